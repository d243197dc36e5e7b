"""Share out what a cut-out holds, so that each peak counts in one row of the table.

Rows are measured from the brightest down. What a row has fitted is subtracted from the cut-outs of
later ones. It leaves a peak to a later row that lies nearer, and takes all others within its reach.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pulsequorum.astro.dispersion import delay_s
from pulsequorum.dsp import peaks
from pulsequorum.dsp.peaks import Peak
from pulsequorum.followup.measure import crossing
from pulsequorum.followup.measure.stack import Stack
from pulsequorum.products.cutouts import Cutout, reach_s

Event = Mapping[Any, Any]
_PARALLEL_WIDTHS = 2.0  # by which the tracks of two events at one DM may part across a band
_TRACK_WIDTHS = 1.5  # left out on each side of another event's track
_NOTED_SNR = 10.0  # of a peak that is left out: the search would have listed one on its own
_MAX_CROSSINGS = 6


@dataclass(frozen=True)
class Share:
    """What belongs to one event."""

    peaks: list[Peak]  # none if it has only one, for which the search's boxcar will do
    is_kept: np.ndarray  # by row and sample
    notes: list[str]


def share_of(event: Event, cutout: Cutout, data: Stack, later: Sequence[Event]) -> Share:
    """The peaks of `event` in `data`, without those of the events that are measured `later`."""
    view, notes = _View(event, cutout, data), list[str]()
    is_kept, parallel = np.ones(data.flux.shape, bool), []
    for other in later:
        if view.is_parallel(other):
            parallel.append(other)
        elif (cells := view.cells(other, _TRACK_WIDTHS))[view.core].mean() < 0.5:
            is_kept &= ~cells
    for turn in range(_MAX_CROSSINGS + 1):
        weight = data.weight * is_kept
        found = peaks.find(data.flux, weight, view.reach / 2)
        at_event = [p for p in found if p.start <= view.stop and p.stop >= view.start]
        main = max(at_event, key=lambda peak: peak.snr, default=None)
        others = [p for p in found if p is not main and not view.is_left_to(p, parallel)]
        near = [p for p in others if abs(p.time - view.centre) <= view.reach + p.width / 2]
        model = replace(main or view.boxcar(), snr=max(event["snr"], main.snr if main else 0))
        tracks = crossing.strays(near, found, model, data.flux, weight, view.sweeps)
        if not (track := next(tracks, None)):
            break
        is_kept &= ~track.cells
        if track.snr >= _NOTED_SNR:
            notes.append(
                f"a signal of DM {track.share_of_dm * cutout.dm:.0f} beside it was left out"
            )
        if turn == _MAX_CROSSINGS:
            near = [p for p in near if p in at_event]
    # What runs off an end of the cut-out has no baseline there, and would spoil the whole fit.
    open_ended = [
        p for p in near if p not in at_event and not 0 < p.start < p.stop < data.time.size
    ]
    near = [p for p in near if p not in open_ended]
    notes += ["a signal at the end of its cut-out was left out"] * len(open_ended)
    own = sorted([*near, *([main] if main else [])], key=lambda peak: peak.time)
    is_other, is_own = np.zeros((2, data.time.size), bool)
    for peak in found:
        margin = 0 if peak in own else round(peak.width) + 1
        (is_own if peak in own else is_other)[max(0, peak.start - margin) : peak.stop + margin] = 1
    is_own |= view.core.any(axis=0) & (main is None)
    is_kept &= is_own | ~is_other
    if main is None and own:  # too faint for a peak, but the search says that it is there
        own.append(view.boxcar())
    is_alone = len(own) <= 1 and len(at_event) <= 1
    return Share([] if is_alone else own, is_kept, list(dict.fromkeys(notes)))


def boxcar_of(event: Event, cutout: Cutout) -> tuple[float, float]:
    """The search's time, in the middle of its band, and its width, in samples of a cut-out."""
    band_mhz = np.array([event["freq_low_mhz"], event["freq_high_mhz"]])
    lag_s = delay_s(event.get("dm", cutout.dm) - cutout.dm, band_mhz, event["ref_freq_mhz"])
    centre = (event["time_s"] + lag_s.mean() - cutout.start_s) / cutout.sample_s
    return float(centre), max(1.0, event["width_ms"] / 1e3 / cutout.sample_s)


class _View:
    """Events as tracks through the rows and samples of one event's cut-out."""

    def __init__(self, event: Event, cutout: Cutout, data: Stack) -> None:
        self.event, self.cutout, self.data = event, cutout, data
        self.centre, self.width = boxcar_of(event, cutout)
        self.start, self.stop = self.centre - self.width / 2, self.centre + self.width / 2
        self.reach = reach_s(event["width_ms"]) / cutout.sample_s
        self.core = self.cells(event, 0.5) & self.band(event)[:, None]
        # The delays at the edges of each row that dedispersion has taken out.
        edges_mhz = data.freq_mhz + data.width_mhz * np.c_[[0.5, -0.5]]
        self.sweeps = delay_s(cutout.dm, edges_mhz, data.freq_mhz[-1]) / cutout.sample_s

    def track(self, event: Event) -> np.ndarray:
        """Its time in each row."""
        lag_s = delay_s(
            event.get("dm", self.cutout.dm) - self.cutout.dm,
            self.data.freq_mhz,
            self.event["ref_freq_mhz"],
        )
        return np.asarray((event["time_s"] + lag_s - self.cutout.start_s) / self.cutout.sample_s)

    def width_of(self, event: Event) -> float:
        """Of its boxcar."""
        return float(max(1.0, event["width_ms"] / 1e3 / self.cutout.sample_s))

    def band(self, event: Event) -> np.ndarray:
        """Which rows lie in its band, or else the nearest."""
        low, high = event["freq_low_mhz"], event["freq_high_mhz"]
        apart = np.abs(self.data.freq_mhz - (low + high) / 2)
        return np.asarray(apart <= max((high - low) / 2, apart.min()))

    def cells(self, event: Event, widths: float) -> np.ndarray:
        """By row and sample, what lies within so many of its `widths` of its track."""
        track = self.track(event)
        smear = np.abs(np.gradient(track)) if track.size > 1 else 0 * track
        reach = widths * self.width_of(event) + np.minimum(smear, 2 * np.median(smear)) / 2
        return np.asarray(np.abs(self.data.time - track[:, None]) <= reach[:, None])

    def is_parallel(self, other: Event) -> bool:
        """Whether it has this event's DM, as far as their widths can tell."""
        parting = np.ptp(self.track(other)[self.band(other) if self.band(other).sum() > 1 else ...])
        return bool(parting <= _PARALLEL_WIDTHS * (self.width + self.width_of(other)))

    def is_left_to(self, peak: Peak, others: Sequence[Event]) -> bool:
        """Whether one of `others` lies nearer to a peak, and will find it in its own cut-out."""
        for other in others:
            apart = abs(self.track(other)[peak.rows].mean() - peak.time)
            reach = reach_s(other["width_ms"]) / self.cutout.sample_s
            is_on_it = apart <= self.width_of(other) / 2 < self.width / 2
            is_nearer = apart < min(abs(peak.time - self.centre), 0.9 * reach)
            is_its_own = apart <= (self.width_of(other) + peak.width) / 2
            if is_on_it or (is_nearer and (is_its_own or peak.snr <= other["snr"])):
                return True
        return False

    def boxcar(self) -> Peak:
        """The search's own, as a peak."""
        rows = np.flatnonzero(self.band(self.event))
        band = slice(int(rows[0]), int(rows[-1]) + 1)
        return Peak(self.centre, self.width, 0.0, band, int(self.start), int(self.stop) + 1)
