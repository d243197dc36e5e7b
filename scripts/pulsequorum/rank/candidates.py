"""From the events of all scans to the ranked candidates of an observation."""

from collections.abc import Mapping, Sequence
from typing import Any
from urllib.parse import quote

import numpy as np
import pandas as pd

from pulsequorum.astro.dispersion import delay_s
from pulsequorum.astro.timeline import Timeline
from pulsequorum.config.settings import AnyConfig, Config
from pulsequorum.formats.export.candidates import utc
from pulsequorum.rank.columns import MAX_REJECTED, from_papers_search, worth_a_look
from pulsequorum.rank.rates import like_scans, with_rates
from pulsequorum.rank.summary import SearchSummary

Labels = tuple[pd.DataFrame, Mapping[str, Any]]
Rated = Sequence[tuple[pd.DataFrame, SearchSummary]]
_WINDOW_COLUMNS = ["window_start_mjd", "window_stop_mjd"]


def select(
    scans: Sequence[tuple[pd.DataFrame, Mapping[str, Any]]],
    settings: AnyConfig,
    labels: Labels | None = None,
    observation: str = "",
) -> tuple[pd.DataFrame, list[str]]:
    """The events that pass the threshold and fit the budget, best first, and notes on any cut."""
    return passing_events(rated(scans), settings, labels, observation)


def passing_events(
    scans: Rated, settings: AnyConfig, labels: Labels | None, observation: str
) -> tuple[pd.DataFrame, list[str]]:
    """`select`, for events that have their rates."""
    options, parts, notes = Config.of(settings).candidates, [], []
    for table, summary in scans:
        passing = table[table["false_alarms_per_hour"] <= options.false_alarms_per_hour]
        if len(passing) == len(table) and not summary.is_complete:
            scan = summary.timeline.scan
            notes.append(f"{scan}: only its {len(table)} best candidates are kept")
        notes += _edge_notes(passing, summary)
        parts.append((passing, summary))
    table = _named(parts, options.window_margin_ms, labels, observation)
    table["id"] = pd.Series(_numbered(table["id"]), dtype=str)
    if options.time_budget is not None:
        days = sum(summary.timeline.duration_s for _, summary in parts) / 86400
        fitting = _within_budget(table[_WINDOW_COLUMNS].to_numpy(), options.time_budget * days)
        if fitting < len(table):
            notes.append(f"the time budget keeps the best {fitting} of {len(table)} candidates")
        table = table.head(fitting)
    return table.assign(rank=np.arange(1, len(table) + 1)), notes


def rejected(
    scans: Rated,
    settings: AnyConfig,
    candidates: pd.DataFrame,
    labels: Labels | None = None,
    observation: str = "",
) -> tuple[pd.DataFrame, list[str]]:
    """The bright, dispersed events that miss the threshold, as rows that follow `candidates`."""
    options = Config.of(settings).candidates
    parts = [
        (worth_a_look(table[table["false_alarms_per_hour"] > options.false_alarms_per_hour]), own)
        for table, own in scans
    ]
    every = _named(parts, options.window_margin_ms, labels, observation)
    table = worth_a_look(every).reset_index(drop=True)
    stems = candidates["id"].str.replace(r"-\d+$", "", regex=True)
    table["id"] = pd.Series(_numbered(pd.concat([stems, table["id"]]))[len(stems) :], dtype=str)
    note = f"only the brightest {len(table)} of the rejected, dispersed events are kept for review"
    ranked = table.assign(rank=len(candidates) + np.arange(1, len(table) + 1))
    return ranked, [note] * (len(table) == MAX_REJECTED)


def rated(scans: Sequence[tuple[pd.DataFrame, Mapping[str, Any]]]) -> Rated:
    """Each scan's events with their rates, from the backgrounds of all like scans."""
    summaries = [SearchSummary.of(stored) for _, stored in scans]
    return [
        (from_papers_search(events, own) if own.is_papers else with_rates(events, like), own)
        for (events, _), own, like in zip(scans, summaries, like_scans(summaries), strict=True)
    ]


def _named(
    parts: Rated,
    margin_ms: float,
    labels: Labels | None,
    observation: str,
) -> pd.DataFrame:
    """The events of all scans as one table, best first, with their ids and windows."""
    tables = []
    for events, summary in parts:
        timeline = summary.timeline
        start_s, stop_s = _window_s(events, timeline, margin_ms)
        tables.append(
            events.assign(
                id=_ids(events, timeline, observation),
                observation=observation,
                source=timeline.source,
                method=summary.method,
                matches_pulsar=_matches(events, timeline, labels),
                window_start_mjd=timeline.to_mjd(start_s),
                window_stop_mjd=timeline.to_mjd(stop_s),
            ).astype(dict.fromkeys(("id", "observation", "source", "method"), str))
        )
    stations = sorted({f"snr_{name}" for _, summary in parts for name in summary.stations})
    columns = [name for name in tables[0].columns if name not in stations] + stations
    table = pd.concat([each.reindex(columns=columns) for each in tables], ignore_index=True)
    table = table.sort_values(["false_alarms_per_hour", "score"], ascending=[True, False])
    return table.reset_index(drop=True)


def _numbered(ids: pd.Series) -> np.ndarray:
    """Events within the same tenth of a second are told apart by a number."""
    ids = ids.reset_index(drop=True)
    copies = ids.groupby(ids).cumcount()
    return (ids + np.where(copies > 0, "-" + (copies + 1).astype(str), "")).to_numpy()


def _ids(table: pd.DataFrame, timeline: Timeline, observation: str) -> list[str]:
    """The observation, and the UTC to 0.1 s at which each event crosses the middle of the band.

    That time hardly depends on the fitted DM, so other settings give the same event the same id.
    """
    middle_s = delay_s(table["dm"], timeline.low_freq_mhz, timeline.ref_freq_mhz) / 2
    stamps = (utc(mjd)[:-2] for mjd in timeline.to_mjd(table["time_s"] + middle_s).tolist())
    prefix = f"{quote(observation, safe='+')}_" * bool(observation)
    return [prefix + stamp.replace("-", "").replace(":", "") for stamp in stamps]


def _edge_notes(table: pd.DataFrame, summary: SearchSummary) -> list[str]:
    """A burst beyond the searched DMs shows at their end, with a wrong DM and too low an S/N."""
    if len(summary.dms) < 3 or not (count := int((table["dm"] >= summary.dms[-1]).sum())):
        return []
    return [
        f"{summary.timeline.scan}: {count} candidate(s) lie at the highest DM searched, so their "
        "true DM may be higher; raise search.dm_max"
    ]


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
    """Whether each event follows the track of a labelled pulse, at both ends of its band."""
    if labels is None or timeline.scan not in labels[1]["solutions"]:
        return np.zeros(len(table), bool)
    rows, record = labels
    pulses_s = rows.loc[(rows["scan"] == timeline.scan) & rows["is_pulse"], "time_s"].to_numpy()
    if not pulses_s.size:
        return np.zeros(len(table), bool)
    time_s = table["time_s"].to_numpy()
    nearest = np.rint(np.interp(time_s, pulses_s, np.arange(pulses_s.size))).astype(int)
    top_s = time_s - pulses_s[nearest]
    band_mhz = table[["freq_low_mhz", "freq_high_mhz"]].to_numpy().T
    apart_s = top_s + delay_s(table["dm"] - record["dm"], band_mhz, timeline.ref_freq_mhz)
    slack_s = (table["width_ms"].to_numpy() + record["solutions"][timeline.scan]["fwhm_ms"]) / 1e3
    return np.abs(apart_s).max(axis=0) <= slack_s + 2 * timeline.sample_s
