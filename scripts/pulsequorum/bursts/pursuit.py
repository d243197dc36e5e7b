"""Search one block of an octave: each station alone, all together, and then the background.

Triggers are fitted from the strongest down. A loud event is blanked once it is measured, so its
other triggers collapse, what it hid can be found, and it is in none of the backgrounds.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from statistics import NormalDist

import numpy as np

from pulsequorum.bursts import fit, tree, tree_plan
from pulsequorum.bursts.evidence import allowed_snr
from pulsequorum.bursts.fit import DM, FIRST, STOP, TIME, WIDTH, Stream
from pulsequorum.bursts.plan import Octave
from pulsequorum.bursts.streams import Block
from pulsequorum.search.slides import draw_offsets

FOREGROUND, MIRROR = 0, -1  # slides count from 1
LOUD_SNR = 7.5  # noise reaches it about once a day in the finest search
# What noise gives each octave in one pass. The default threshold is 10,000 times rarer, and so
# 1.5 sigma higher, which covers what the first pass loses.
_TRIGGERS_PER_S = 0.25
_INDEPENDENT_CELLS = 6  # sub-bands and widths at each DM and sample, by counting triggers in noise
_ALONE_SNR = 5.7  # a known station on its own gives no candidate from less, but many triggers
_HIDING_SNR = 15.0  # a louder event triggers at other DMs, where it can hide a weak burst
_MAX_PASSES = 3
_MAX_FITS = 2000  # in one pass: several for each second of the longest block
_SUPPORT_SNR = 3.0  # an event that a second station has this strongly is blanked at all of them
# The numbers measured for an event. Each station's S/N and response follow them.
FIELDS = (
    "slide",
    "weight",
    "time",
    "dm",
    "width",
    "first_slice",
    "stop_slice",
    "before",
    "after",
    "offset",
    "fitted_snr",
    "dispersed_snr",
    "filling_snr",
    "flank_snr",
)


@dataclass(frozen=True)
class Trees:
    """An octave's trees: for DMs as they are, and for the mirror, in which sweeps run upwards."""

    octave: Octave

    def lag(self, is_mirror: bool) -> np.ndarray:
        """By bin, in samples for each unit of DM."""
        return self.octave.lag.max() - self.octave.lag if is_mirror else self.octave.lag

    @cached_property
    def upright(self) -> tree_plan.Schedule:
        """For the data as they are, and the slides."""
        return self._tree(is_mirror=False)

    @cached_property
    def mirror(self) -> tree_plan.Schedule:
        """For negative DMs."""
        return self._tree(is_mirror=True)

    def _tree(self, is_mirror: bool) -> tree_plan.Schedule:
        octave = self.octave
        return tree_plan.schedule(
            self.lag(is_mirror), octave.slice_bins, octave.dm_range, octave.step, octave.smear
        )


class Pursuit:
    """The events of one block, as rows of `FIELDS`. Times are in the block's own samples."""

    def __init__(self, block: Block, trees: Trees, span: tuple[int, int], least_snr: float) -> None:
        """Tracks start within `span`."""
        self._block, self._trees, self._span = block, trees, span
        self._octave = octave = block.octave
        trials_per_s = _INDEPENDENT_CELLS * octave.dms.size / octave.sample_s
        chance = min(0.01, _TRIGGERS_PER_S / trials_per_s)
        self._level = max(least_snr, -NormalDist().inv_cdf(chance))
        n_slices = octave.slice_bins.size - 1
        self._least, self._sums = (
            max(1, n_slices // tree_plan.NARROWEST),
            np.zeros((2, n_slices + 1)),
        )
        self._alone = np.eye(block.gains.size)
        self.was_cut = False

    def foreground(self, is_unknown: np.ndarray) -> list[np.ndarray]:
        """The events in the data as they are. `is_unknown` says whose gains are not known."""
        block, found = self._block, list[np.ndarray]()
        for gains, unknown in (
            zip(self._alone, is_unknown, strict=True) if len(is_unknown) > 1 else ()
        ):
            level = self._level if unknown else max(self._level, _ALONE_SNR)
            if unknown or not self._octave.is_costly:
                found += self._pursue(gains, block.unslid(), FOREGROUND, level)
        for _ in range(_MAX_PASSES):
            events = list(self._pursue(block.gains, block.unslid(), FOREGROUND, self._level))
            found += events
            if (
                max((event[FIELDS.index("fitted_snr")] for event in events), default=0)
                < _HIDING_SNR
            ):
                break
        return found

    def mirror(self, is_unknown: np.ndarray) -> list[np.ndarray]:
        """The events at negative DM, which are the background of events at one dish."""
        block = self._block
        alone = list(self._alone[is_unknown]) if is_unknown.size > 1 else []
        return [
            event
            for gains in [block.gains] * block.leans_on_one_dish(self._least) + alone
            for event in self._pursue(gains, block.unslid(), MIRROR, self._level)
        ]

    def slides(self, count: int, rng: np.random.Generator) -> tuple[list[np.ndarray], float, bool]:
        """The events in time slides, how many times over they cover the time that two stations
        share, and whether they could keep all stations a sweep apart."""
        block, needed = self._block, self._octave.sweep + 2 * int(fit.MAX_WIDTH)
        if not (shared := block.shared_samples(block.unslid(), self._span, 2)):
            return [], np.inf, True
        length = block.extent[1] - block.extent[0]
        offsets, reached = draw_offsets(count, block.gains.size, length, needed, rng)
        slides = [np.r_[row % length, block.extent] for row in offsets[1:]]
        cover = sum(block.shared_samples(slide, self._span, 2) for slide in slides) / shared
        found = [
            event
            for number, slide in enumerate(slides if cover else [], 1)
            for event in self._pursue(block.gains, slide, number, self._level)
        ]
        for event in found:  # each stands for so many chance events in the data as they are
            event[FIELDS.index("weight")] = 1 / cover
        return found, cover, reached >= self._octave.sweep + tree_plan.MAX_WIDTH

    def _pursue(
        self, gains: np.ndarray, slide: np.ndarray, number: int, level: float
    ) -> Iterator[np.ndarray]:
        octave, is_mirror = self._octave, number == MIRROR
        stream = self._block.stream(gains, slide, self._trees.lag(is_mirror))
        shapes = self._triggers(
            stream, self._trees.mirror if is_mirror else self._trees.upright, level
        )
        is_open = np.ones(len(shapes), bool)
        for _ in range(_MAX_FITS):
            # The exact track has other noise than the tree's, and a blanked one has none.
            index = fit.next_above(stream, shapes, is_open, level - 1.5, self._sums)
            if index < 0:
                return
            shape = shapes[index].copy()
            snr = fit.climb(stream, shape, octave.dm_range, self._least, self._sums)
            if snr < level:
                continue
            event = self._measure(stream, shape, snr, slide, number)
            before, after = event[FIELDS.index("before") :][:2]
            if number == FOREGROUND and snr > LOUD_SNR:
                self._blank(stream, shape, before, after, event[len(FIELDS) :].reshape(2, -1))
            else:
                is_open &= ~_meet(shapes, shape, stream, max(before, after))
            yield event
        self.was_cut = True

    def _triggers(self, stream: Stream, plan: tree_plan.Schedule, level: float) -> np.ndarray:
        running, widths = np.r_[0, np.cumsum(stream.variance)], np.arange(1, 4)
        variance = np.diff(running[plan.bands[:, :2]], axis=1) * plan.bands[:, 2:] ** 2
        noise = np.sqrt(variance * (widths + 2 * stream.correlation * (widths - 1)))
        noise[noise == 0] = np.inf
        # A boxcar of one sample is the finer octave's of two, where that reaches the same DMs.
        if self._octave.finer_dm > np.abs(self._octave.dm_range).max():
            noise[:, 0] = np.inf
        found = tree.triggers(plan, stream.values, self._span, noise, level)
        slices = np.searchsorted(stream.slice_bins, plan.bands[found[:, tree.BAND].astype(int), :2])
        return np.column_stack([found[:, [tree.TIME, tree.DM, tree.WIDTH]], slices])

    def _measure(
        self, stream: Stream, shape: np.ndarray, snr: float, slide: np.ndarray, number: int
    ) -> np.ndarray:
        sums, stations = self._sums, np.empty((2, self._block.gains.size))
        fit.by_station(self._block.rows, stream, shape, slide, stations)
        (begin, end), loudest = self._block.extent, np.argmax(np.nan_to_num(stations[0]))
        # Where the loudest station really had its part, which a burst there could account for.
        middle = shape[TIME] + shape[DM] * stream.lag[stream.slice_bins[int(shape[FIRST])]]
        offset = slide[loudest] - (end - begin) * (middle + slide[loudest] >= end and number > 0)
        tests = (
            fit.snr_beyond_zero_dm(stream, shape, max(1, self._least // 2), sums),
            fit.filling_snr(stream, shape, sums),
            fit.flank_snr(stream, shape, sums),
        )
        reach = fit.extent(stream, shape, sums)
        return np.array([number, 1, *shape, *reach, offset, snr, *tests, *stations.ravel()])

    def _blank(
        self, stream: Stream, shape: np.ndarray, before: float, after: float, stations: np.ndarray
    ) -> None:
        rows, edges = self._block.rows, stream.slice_bins
        snr, response = np.nan_to_num(stations)
        wings = np.clip([shape[FIRST] - self._least, shape[STOP] + self._least], 0, edges.size - 1)
        bins = np.arange(*edges[wings.astype(int)])
        starts = shape[TIME] + shape[DM] * stream.lag - before
        fit.blank(stream.values, bins, starts[bins], before + after)
        others = np.delete(snr, np.argmax(snr))
        support = max(others.max(), others.sum() / others.size**0.5) if others.size else 0.0
        is_shared = support > _SUPPORT_SNR
        # Interference that falls on a burst must leave it to be fitted at the other stations.
        is_shared &= allowed_snr(snr[None], response[None] * self._block.gains).max() == snr.max()
        chosen = (rows.bin >= bins[0]) & (rows.bin <= bins[-1])
        chosen = np.flatnonzero(chosen & (is_shared | (rows.station == np.argmax(snr))))
        fit.blank(rows.values, chosen, starts[rows.bin[chosen]], before + after)


def _meet(shapes: np.ndarray, shape: np.ndarray, stream: Stream, reach: float) -> np.ndarray:
    """Whether each of `shapes` crosses or touches the track of `shape`, in a band of both."""
    first, stop = (
        np.maximum(shapes[:, FIRST], shape[FIRST]),
        np.minimum(shapes[:, STOP], shape[STOP]),
    )
    ends = stream.slice_bins[np.array([first, np.maximum(stop, 1)], int)] - [[0], [1]]
    apart = shapes[:, TIME] - shape[TIME] + (shapes[:, DM] - shape[DM]) * stream.lag[ends]
    slack = reach + shapes[:, WIDTH]
    return (first < stop) & (apart.min(axis=0) <= slack) & (apart.max(axis=0) >= -slack)
