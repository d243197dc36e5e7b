"""Candidates in the formats of other tools."""

from datetime import datetime, timedelta

import numpy as np
import pandas as pd

from pulsequorum.astro.timeline import Timeline

_MJD_0 = datetime(1858, 11, 17)


def singlepulse(candidates: pd.DataFrame, timeline: Timeline) -> str:
    """One scan's candidates as a PRESTO `.singlepulse` file."""
    lines = ["# DM      Sigma      Time (s)     Sample    Downfact"]
    for row in candidates.sort_values("time_s").to_dict("records"):
        sample, width = _samples(row["time_s"], row["width_ms"], timeline)
        lines.append(
            f"{row['dm']:7.2f} {row['snr']:7.2f} {row['time_s']:13.6f} {sample:10d} {width:7d}"
        )
    return "\n".join(lines) + "\n"


def heimdall(candidates: pd.DataFrame, timeline: Timeline) -> str:
    """One scan's candidates as a Heimdall `.cand` file of a single beam."""
    lines = []
    for row in candidates.sort_values("time_s").to_dict("records"):
        sample, width = _samples(row["time_s"], row["width_ms"], timeline)
        fields = [f"{row['snr']:.3f}", sample, f"{row['time_s']:.6f}", round(np.log2(width))]
        fields += [row["dm_index"], f"{row['dm']:.3f}", row["members"]]
        lines.append("\t".join(map(str, [*fields, row["first_sample"], row["last_sample"]])) + "\n")
    return "".join(lines)


def voltage_windows(candidates: pd.DataFrame) -> str:
    """The time window of each candidate, as CSV."""
    table = candidates[["rank", "scan", "dm", "snr", "window_start_mjd", "window_stop_mjd"]].copy()
    for end in ("start", "stop"):
        table[f"window_{end}_utc"] = [utc(mjd) for mjd in table[f"window_{end}_mjd"]]
    return table.round({"dm": 2, "snr": 2}).to_csv(index=False, lineterminator="\n")


def utc(mjd: float) -> str:
    """An MJD as ISO 8601, to the nearest millisecond."""
    moment = _MJD_0 + timedelta(milliseconds=round(mjd * 86_400_000))
    return moment.isoformat(timespec="milliseconds")


def _samples(time_s: float, width_ms: float, timeline: Timeline) -> tuple[int, int]:
    return int(time_s / timeline.sample_s + 1e-6), round(width_ms / 1e3 / timeline.sample_s)
