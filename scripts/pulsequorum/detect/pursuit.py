"""Search one block of an octave: each station alone, all together, and then the background.

Triggers are fitted from the strongest down. A loud event is blanked once it is measured, so its
other triggers collapse and what it hid can be found. Loud sweeps that only one station had are put
back for the slides, in which they meet the other stations' noise and interference by chance.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from statistics import NormalDist

import numpy as np

from pulsequorum.detect import fit, tree, tree_plan
from pulsequorum.detect.fit import DM, FIRST, STOP, TIME, Stream
from pulsequorum.detect.plan import Octave
from pulsequorum.detect.rivals import Fitter, Rivals, track_starts
from pulsequorum.detect.streams import Block
from pulsequorum.rank.evidence import FOREGROUND, LOUD_SNR, MIRROR, weighted_snr
from pulsequorum.rank.offsets import draw_offsets
from pulsequorum.rank.shape import DISPERSED_SIGMA, dispersion_sigma, straightness

# What noise gives each octave in one pass. The default threshold is 10,000 times rarer, and so
# 1.5 sigma higher, which covers what the first pass loses.
_TRIGGERS_PER_S = 0.25
_INDEPENDENT_CELLS = 6  # sub-bands and widths at each DM and sample, by counting triggers in noise
_ALONE_SNR = 5.7  # a known station on its own gives no candidate from less, but many triggers
_HIDING_SNR = 15.0  # a louder event triggers at other DMs, where it can hide a weak burst
_MAX_PASSES = 3
_MAX_FITS = 2000  # in one pass: several for each second of the longest block
# An event is blanked at all stations if the others have this S/N, and this share of what a burst
# would give them. With less, it may be interference that lies on a burst.
_SUPPORT_SNR, _SUPPORT_SHARE = 3.0, 1 / 3
_TESTED_SNR = 6.5  # a weaker event shows too little of its shape for the costly tests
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
    "second_offset",
    "fitted_snr",
    *Rivals._fields,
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
            self.lag(is_mirror), octave.slice_bins, octave.grid, octave.n_sub_bands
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
        self._fitter = Fitter(octave.lag.size, octave.least_slices)
        self._set_aside: list[tuple[np.ndarray, np.ndarray, np.ndarray]] = []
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
            for gains in [block.gains] * block.leans_on_one_dish(self._octave.least_slices) + alone
            for event in self._pursue(gains, block.unslid(), MIRROR, self._level)
        ]

    def slides(self, count: int, rng: np.random.Generator) -> tuple[list[np.ndarray], float, bool]:
        """The events in time slides, how many times over they cover the time that two stations
        share, and whether they could keep all stations a sweep apart."""
        block, needed = self._block, self._octave.sweep + 2 * int(fit.MAX_WIDTH)
        if not (shared := block.shared_samples(block.unslid(), self._span, 2)):
            return [], np.inf, True
        for rows, samples, values in reversed(self._set_aside):
            block.rows.values[rows, samples] += values
        self._set_aside.clear()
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
        is_open, fitter = np.ones(len(shapes), bool), self._fitter
        for _ in range(_MAX_FITS):
            # The exact track has other noise than the tree's, and a blanked one has none.
            index = fit.next_above(stream, shapes, is_open, level - 1.5, fitter.sums)
            if index < 0:
                return
            shape = shapes[index].copy()
            if (snr := fitter.climb(stream, shape, octave.dm_range)) < level:
                continue
            stations = np.empty((2, gains.size))
            fit.by_station(self._block.rows, stream, shape, slide, stations)
            if number > 0 and np.fmax.reduce(stations[0]) > LOUD_SNR:
                self._as_at_loudest(stream, shape, slide, stations)
            rivals, track = self._rivals(stream, shape, snr, number == FOREGROUND, gains)
            reach = fit.extent(*track, fitter.sums)
            if snr > LOUD_SNR:
                bins = self._blank(*track, reach)
                if number == FOREGROUND:
                    is_swept = dispersion_sigma(rivals.dispersed_snr, snr) > DISPERSED_SIGMA
                    self._blank_stations(*track, reach, bins, stations, gains, bool(is_swept))
            else:
                fit.close_met(stream, shapes, is_open, shape, max(reach))
            offsets = self._offsets(stream, shape, slide, stations[0]) if number > 0 else (0, 0)
            yield np.array([number, 1, *shape, *reach, *offsets, snr, *rivals, *stations.ravel()])
        self.was_cut = True

    def _triggers(self, stream: Stream, plan: tree_plan.Schedule, level: float) -> np.ndarray:
        running, widths = np.r_[0, np.cumsum(stream.variance)], np.arange(1, 4)
        variance = np.diff(running[plan.bands[:, :2]], axis=1) * plan.bands[:, 2:] ** 2
        noise = np.sqrt(variance * (widths + 2 * stream.correlation * (widths - 1)))
        noise[noise == 0] = np.inf
        # A boxcar of one sample is the finer octave's of two, where that reaches the same DMs.
        if not self._octave.is_finest_at(np.array(self._octave.dm_range)).any():
            noise[:, 0] = np.inf
        found = tree.triggers(plan, stream.values, self._span, noise, level)
        slices = np.searchsorted(stream.slice_bins, plan.bands[found[:, tree.BAND].astype(int), :2])
        return np.column_stack([found[:, [tree.TIME, tree.DM, tree.WIDTH]], slices])

    def _rivals(
        self, stream: Stream, shape: np.ndarray, snr: float, is_real: bool, gains: np.ndarray
    ) -> tuple[Rivals, tuple[Stream, np.ndarray]]:
        """An event's rivals, and the track that it really follows."""
        fitter = self._fitter
        rivals = fitter.rivals(stream, shape, snr)
        if snr < _TESTED_SNR or dispersion_sigma(rivals.dispersed_snr, snr) < 1:
            return rivals, (stream, shape)
        if is_real and np.count_nonzero(gains) > 1:
            each = [self._block.alone(station, stream.lag) for station in range(gains.size)]
            within = fitter.dispersed_at_each(each, shape, snr)
            rivals = rivals._replace(dispersed_snr=min(rivals.dispersed_snr, within))
        gain, other, bent = fitter.bent(stream, shape)
        track = (other, bent) if straightness(gain, snr) < 1 else (stream, shape)
        return rivals._replace(bend_gain=gain), track

    def _as_at_loudest(
        self, stream: Stream, shape: np.ndarray, slide: np.ndarray, stations: np.ndarray
    ) -> None:
        """Measure `stations` again on the track that the loudest alone gives a slid event, as the
        real search does. A fit to their sum would seek out the others' noise."""
        own, offset = shape.copy(), self._offsets(stream, shape, slide, stations[0])[0]
        own[TIME] += offset
        alone = self._block.alone(_loudest(stations[0])[0], stream.lag)
        self._fitter.climb(alone, own, self._octave.dm_range)
        own[TIME] -= offset
        fit.by_station(self._block.rows, stream, own, slide, stations)

    def _offsets(
        self, stream: Stream, shape: np.ndarray, slide: np.ndarray, snr: np.ndarray
    ) -> list[int]:
        """How much later the two loudest stations really had their parts of a slid event."""
        (begin, end), offsets = self._block.extent, slide[_loudest(snr)].tolist()
        time = shape[TIME] + shape[DM] * stream.lag[stream.slice_bins[int(shape[FIRST])]]
        return [own - (end - begin) if time + own >= end else own for own in offsets]

    def _blank(self, stream: Stream, shape: np.ndarray, reach: np.ndarray) -> np.ndarray:
        """Blank a track in the sum, and return its bins. A burst fades beyond its best band."""
        edges, first, stop = stream.slice_bins, int(shape[FIRST]), int(shape[STOP])
        wing = (stop - first + 1) // 2
        bins = np.arange(edges[max(first - wing, 0)], edges[min(stop + wing, edges.size - 1)])
        fit.blank(stream.values, bins, track_starts(stream, shape, reach[0])[bins], reach.sum())
        return bins

    def _blank_stations(
        self,
        stream: Stream,
        shape: np.ndarray,
        reach: np.ndarray,
        bins: np.ndarray,
        stations: np.ndarray,
        gains: np.ndarray,
        is_swept: bool,
    ) -> None:
        rows, (snr, response) = self._block.rows, np.where(np.isnan(stations), 0, stations)
        loudest, expected = int(np.argmax(snr)), response * self._block.gains
        others = np.where(np.arange(snr.size) == loudest, 0, expected)
        wanted = _SUPPORT_SHARE * snr[loudest] * np.linalg.norm(others) / (expected[loudest] or 1)
        is_shared = weighted_snr(snr[None], others[None])[0] > max(_SUPPORT_SNR, wanted)
        if is_shared and not gains.all():
            return  # it was fitted at one station, and all of them together will fit it better
        chosen = (rows.bin >= bins[0]) & (rows.bin <= bins[-1])
        chosen = np.flatnonzero(chosen & (is_shared | (rows.station == loudest)))
        starts = track_starts(stream, shape, reach[0])[rows.bin[chosen]]
        if is_swept and not is_shared:
            samples = starts.astype(int)[:, None] + np.arange(int(reach.sum()) + 2)
            cells = chosen[:, None], np.clip(samples, 0, rows.values.shape[1] - 1)
            before = rows.values[cells]
            fit.blank(rows.values, chosen, starts, reach.sum())
            self._set_aside.append((*cells, before - rows.values[cells]))
        else:
            fit.blank(rows.values, chosen, starts, reach.sum())


def _loudest(snr: np.ndarray) -> np.ndarray:
    """The two stations with the highest S/N. Those without data come last."""
    return (-snr).argsort(kind="stable")[:2]
