"""Candidates in the formats of other tools."""

import math
import re
from datetime import datetime, timedelta

import numpy as np
import pandas as pd

from pulsequorum.astro.timeline import DAY_S, Timeline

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


def heimdall_name(timeline: Timeline) -> str:
    """The name that Heimdall would give: its tools take the start and the beam, 1, from it."""
    start = _MJD_0 + timedelta(days=timeline.mjd, seconds=math.floor(timeline.start_s + 1e-3))
    return f"{start:%Y-%m-%d-%H:%M:%S}_01.cand"


def inf(candidates: pd.DataFrame, timeline: Timeline, channel_mhz: float, telescope: str) -> str:
    """The `.inf` file that PRESTO opens beside a `.singlepulse`, with the best candidate's DM."""
    ra, dec = map(math.degrees, timeline.direction or (0, 0))
    span_mhz = timeline.ref_freq_mhz - timeline.low_freq_mhz
    n_channels = 1 + round(span_mhz / channel_mhz) if span_mhz else 1
    step_mhz = span_mhz / (n_channels - 1) if n_channels > 1 else channel_mhz
    days, start_s = divmod(round(timeline.start_s, 7), DAY_S)
    dm = candidates["dm"].to_numpy()[candidates["snr"].argmax()] if len(candidates) else 0
    # PRESTO's C programs read these by their order, and its Python ones by their first words.
    fields = {
        "Data file name without suffix": timeline.scan,
        "Telescope used": telescope[:39],
        "Instrument used": "Unknown",
        "Object being observed": timeline.source,
        "J2000 Right Ascension (hh:mm:ss.ssss)": _sexagesimal(ra % 360 / 15),
        "J2000 Declination     (dd:mm:ss.ssss)": _sexagesimal(dec),
        "Data observed by": "Unknown",
        "Epoch of observation (MJD)": f"{timeline.mjd + int(days)}" + f"{start_s / DAY_S:.15f}"[1:],
        "Barycentered?           (1 yes, 0 no)": 0,
        "Number of bins in the time series": timeline.n_samples,
        "Width of each time series bin (sec)": f"{timeline.sample_s:.15g}",
        "Any breaks in the data? (1 yes, 0 no)": 0,
        "Type of observation (EM band)": "Radio",
        "Beam diameter (arcsec)": 0,
        "Dispersion measure (cm-3 pc)": f"{dm:.2f}",
        "Central freq of low channel (MHz)": f"{timeline.low_freq_mhz:.12g}",
        "Total bandwidth (MHz)": f"{n_channels * step_mhz:.12g}",
        "Number of channels": n_channels,
        "Channel bandwidth (MHz)": f"{step_mhz:.12g}",
        "Data analyzed by": "pulsequorum",
    }
    plain = {key: re.sub(r"[^ -<>-~]", "_", str(value))[:99] for key, value in fields.items()}
    lines = [f" {key:<39}=  {value}\n" for key, value in plain.items()]
    return (
        "".join(lines) + " Any additional notes:\n    Candidates only; there is no time series.\n\n"
    )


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
    width = max(1, round(width_ms / 1e3 / timeline.sample_s))
    return int(time_s / timeline.sample_s + 1e-6), width


def _sexagesimal(value: float) -> str:
    minutes, ticks = divmod(round(abs(value) * 36_000_000), 600_000)
    return f"{'-' * (value < 0)}{minutes // 60:02d}:{minutes % 60:02d}:{ticks / 1e4:07.4f}"
