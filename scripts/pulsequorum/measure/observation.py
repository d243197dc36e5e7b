"""Measure all the candidates of one observation."""

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pulsequorum.astro.dispersion import delay_s
from pulsequorum.measure import table as tables
from pulsequorum.measure.array import Array
from pulsequorum.measure.claims import Claim
from pulsequorum.products.cutouts import Cutout
from pulsequorum.rank.summary import SearchSummary

Row = dict[Any, Any]
# Given some candidates of one scan, yields each in their order with its cut-out, if it has one.
CutoutSource = Callable[[pd.DataFrame], Iterable[tuple[Row, Cutout | None]]]


@dataclass(frozen=True)
class Measurements:
    """The tables of an observation. `is_rejected` marks rows that are no candidates."""

    bursts: pd.DataFrame
    components: pd.DataFrame
    notes: list[str]


def measure_observation(
    candidates: pd.DataFrame,
    cutouts: CutoutSource,
    scans: Mapping[str, tuple[SearchSummary, Array]],
    normalised: Mapping[str, Collection[str]] | None = None,
    fringes: pd.DataFrame | None = None,
) -> Measurements:
    """No flux counts in two rows, and a rejected event takes none that a candidate could have.

    `normalised` has by scan the stations whose spectra were divided by their own mean.
    """
    if "is_rejected" not in candidates:
        candidates = candidates.assign(is_rejected=False)
    rows: list[Row] = []
    for scan, own in candidates.groupby("scan"):
        ordered = own.sort_values(["is_rejected", "snr"], ascending=[True, False], kind="stable")
        stations = (normalised or {}).get(str(scan), ())
        rows += _measure_scan(ordered, cutouts, *scans[str(scan)], stations)
    bursts, notes = tables.bursts(candidates, rows, scans, fringes)
    return Measurements(bursts, tables.components(bursts, rows, scans), notes)


def _measure_scan(
    ordered: pd.DataFrame,
    cutouts: CutoutSource,
    summary: SearchSummary,
    array: Array,
    normalised: Collection[str],
) -> Iterator[Row]:
    timeline, events = summary.timeline, ordered.to_dict("records")
    sweep_s = delay_s(ordered["dm"].to_numpy(), timeline.low_freq_mhz, timeline.ref_freq_mhz)
    # When each crosses the top and the bottom of the band, and the ends of what it has taken.
    track_s = ordered["time_s"].to_numpy() + np.array([0 * sweep_s, sweep_s])
    taken_s = np.zeros((2, len(events)))
    is_rejected, claims = ordered["is_rejected"].to_numpy(), dict[int, Claim]()
    for i, (event, cutout) in enumerate(cutouts(ordered)):
        near = np.empty(0, int)
        if cutout:
            length_s = cutout.sample_s * next(iter(cutout.stations.values())).power.shape[1]
            apart_s = track_s - track_s[:, i, None] + event["time_s"] - cutout.start_s
            is_after = apart_s.max(axis=0) + taken_s[1] > -length_s / 2
            near = np.flatnonzero(is_after & (apart_s.min(axis=0) + taken_s[0] < 1.5 * length_s))
        later = [events[j] for j in near if j > i and is_rejected[j] == is_rejected[i]]
        earlier = [claims[j] for j in near if j in claims]
        row = tables.measured_row(event, cutout, summary, array, normalised, earlier, later)
        if claim := row.pop("claim"):
            claims[i], taken_s[:, i] = claim, claim.edges_s[[0, -1]] - event["time_s"]
        yield row
