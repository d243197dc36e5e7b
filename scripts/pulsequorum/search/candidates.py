"""From the events of all scans to the ranked candidates of an observation."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from pulsequorum.astro.dispersion import delay_s
from pulsequorum.astro.timeline import Timeline
from pulsequorum.config.settings import AnyConfig, Config
from pulsequorum.search.summary import SearchSummary

Labels = tuple[pd.DataFrame, Mapping[str, Any]]
_WINDOW_COLUMNS = ["window_start_mjd", "window_stop_mjd"]


def select(
    scans: Sequence[tuple[pd.DataFrame, Mapping[str, Any]]],
    settings: AnyConfig,
    labels: Labels | None = None,
) -> tuple[pd.DataFrame, list[str]]:
    """The events that pass the threshold and fit the budget, best first, and notes on any cut."""
    options, parts, notes = Config.of(settings).candidates, [], []
    summaries = [SearchSummary.of(stored) for _, stored in scans]
    for (table, _), summary in zip(scans, summaries, strict=True):
        timeline = summary.timeline
        passing = table[table["estimated_false_alarms_per_hour"] <= options.false_alarms_per_hour]
        if len(passing) == len(table) and not summary.is_complete:
            notes.append(f"{timeline.scan}: only its {len(table)} best candidates are kept")
        start_s, stop_s = _window_s(passing, timeline, options.window_margin_ms)
        parts.append(
            passing.assign(
                matches_pulsar=_matches(passing, timeline, labels),
                window_start_mjd=timeline.to_mjd(start_s),
                window_stop_mjd=timeline.to_mjd(stop_s),
            )
        )
    stations = sorted({f"snr_{name}" for summary in summaries for name in summary.stations})
    columns = [name for name in parts[0].columns if name not in stations] + stations
    table = pd.concat([part.reindex(columns=columns) for part in parts], ignore_index=True)
    # Scores of different rules cannot be compared, so scans with one station come last.
    table = table.assign(alone=table["detector"] == "single")
    table = table.sort_values(["alone", "score"], ascending=[True, False], kind="stable")
    table = table.drop(columns="alone").reset_index(drop=True)
    if options.time_budget is not None:
        days = sum(summary.timeline.duration_s for summary in summaries) / 86400
        fitting = _within_budget(table[_WINDOW_COLUMNS].to_numpy(), options.time_budget * days)
        if fitting < len(table):
            notes.append(f"the time budget keeps the best {fitting} of {len(table)} candidates")
        table = table.head(fitting)
    return table.assign(rank=np.arange(1, len(table) + 1)), notes


def _window_s(table: pd.DataFrame, timeline: Timeline, margin_ms: float) -> tuple[np.ndarray, ...]:
    """The whole sweep of each event, with its width and a margin at each end."""
    sweep_s = delay_s(table["dm"], timeline.low_freq_mhz, timeline.ref_freq_mhz)
    time_s, pad_s = table["time_s"].to_numpy(), (table["width_ms"].to_numpy() + margin_ms) / 1e3
    return time_s + np.minimum(sweep_s, 0) - pad_s, time_s + np.maximum(sweep_s, 0) + pad_s


def _within_budget(windows: np.ndarray, budget: float) -> int:
    """How many of the first windows together cover no more than `budget`. Overlaps count once."""

    def covered(count: int) -> float:
        start, stop = windows[:count][np.argsort(windows[:count, 0])].T
        reached = np.r_[-np.inf, np.maximum.accumulate(stop)[:-1]]
        return float(np.maximum(stop - np.maximum(start, reached), 0).sum())

    low, high = 0, len(windows)
    while low < high:
        middle = (low + high + 1) // 2
        low, high = (middle, high) if covered(middle) <= budget else (low, middle - 1)
    return low


def _matches(table: pd.DataFrame, timeline: Timeline, labels: Labels | None) -> np.ndarray:
    """Whether each event follows the track of a labelled pulse, at both ends of the band."""
    if labels is None or timeline.scan not in labels[1]["solutions"]:
        return np.zeros(len(table), bool)
    rows, record = labels
    pulses_s = rows.loc[(rows["scan"] == timeline.scan) & rows["is_pulse"], "time_s"].to_numpy()
    if not pulses_s.size:
        return np.zeros(len(table), bool)
    time_s = table["time_s"].to_numpy()
    nearest = np.rint(np.interp(time_s, pulses_s, np.arange(pulses_s.size))).astype(int)
    top_s = time_s - pulses_s[nearest]
    bottom_s = top_s + delay_s(
        table["dm"] - record["dm"], timeline.low_freq_mhz, timeline.ref_freq_mhz
    )
    slack_s = (table["width_ms"].to_numpy() + record["solutions"][timeline.scan]["fwhm_ms"]) / 1e3
    return np.maximum(np.abs(top_s), np.abs(bottom_s)) <= slack_s + 2 * timeline.sample_s
