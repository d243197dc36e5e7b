"""Measure all the candidates of one observation."""

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pulsequorum.astro.dispersion import delay_s
from pulsequorum.followup.measure import table as tables
from pulsequorum.followup.measure.array import Array
from pulsequorum.followup.measure.claims import Claim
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
        ordered = own.sort_values("snr", ascending=False, kind="stable")
        stations = (normalised or {}).get(str(scan), ())
        measurer = _Scan(ordered, cutouts, *scans[str(scan)], stations)
        for is_rejected in (False, True):
            rows += measurer.measure(np.flatnonzero(ordered["is_rejected"] == is_rejected).tolist())
    bursts, notes = tables.bursts(candidates, rows, scans, fringes)
    return Measurements(bursts, tables.components(bursts, rows, scans), notes)


class _Scan:
    """Measures the events of one scan, which are `ordered`, and remembers what each has taken."""

    def __init__(
        self,
        ordered: pd.DataFrame,
        cutouts: CutoutSource,
        summary: SearchSummary,
        array: Array,
        normalised: Collection[str],
    ) -> None:
        self._ordered, self._cutouts, self._context = ordered, cutouts, (summary, array, normalised)
        timeline, self._events = summary.timeline, ordered.to_dict("records")
        sweep_s = delay_s(ordered["dm"].to_numpy(), timeline.low_freq_mhz, timeline.ref_freq_mhz)
        # When each crosses the top and the bottom of the band, and the ends of what it has taken.
        self._track_s = ordered["time_s"].to_numpy() + np.array([0 * sweep_s, sweep_s])
        self._taken_s, self._claims = np.zeros((2, len(ordered))), dict[int, Claim]()

    def measure(self, which: list[int]) -> list[Row]:
        """The rows of some events. Those that left peaks to one that failed get a second turn."""
        rows, waited_for = dict[int, Row](), dict[int, list[int]]()
        pending = set(which)
        for i, cutout in self._each(which):
            pending.remove(i)
            waited_for[i] = [j for j in self._near(i, cutout) if j in pending]
            rows[i] = self._row(i, cutout, waited_for[i])
        failed = {i for i in which if not rows[i]["is_measured"]}
        again = [i for i in which if i not in failed and failed.intersection(waited_for[i])]
        for i, cutout in self._each(again):
            if (row := self._row(i, cutout, []))["is_measured"]:
                rows[i] = row
        return list(rows.values())

    def _each(self, which: list[int]) -> Iterator[tuple[int, Cutout | None]]:
        cutouts = (cutout for _, cutout in self._cutouts(self._ordered.iloc[which]))
        return zip(which, cutouts, strict=True)

    def _near(self, i: int, cutout: Cutout | None) -> list[int]:
        """The other events that may show in a cut-out, or be near its ends."""
        if not cutout:
            return []
        length_s = cutout.sample_s * next(iter(cutout.stations.values())).power.shape[1]
        at_s = self._track_s - self._track_s[:, i, None] + self._track_s[0, i] - cutout.start_s
        first_s, last_s = np.sort(at_s, axis=0) + self._taken_s
        is_near = (last_s > -length_s / 2) & (first_s < 1.5 * length_s)
        return [j for j in np.flatnonzero(is_near).tolist() if j != i]

    def _row(self, i: int, cutout: Cutout | None, later: list[int]) -> Row:
        claims = [self._claims[j] for j in self._near(i, cutout) if j in self._claims]
        event, others = self._events[i], [self._events[j] for j in later]
        row = tables.measured_row(event, cutout, *self._context, claims, others)
        if claim := row.pop("claim"):
            self._claims[i], self._taken_s[:, i] = claim, claim.edges_s[[0, -1]] - event["time_s"]
        return row
