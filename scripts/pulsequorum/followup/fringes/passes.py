"""The two passes over a candidate's voltages: one for its gate, and one for its fringes."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from itertools import combinations, product

import numpy as np
import scipy.fft

from pulsequorum.astro.delay_model import C_M_S, EARTH_RAD_S
from pulsequorum.followup.fringes import gate as gating
from pulsequorum.followup.fringes.align import Aligned, Aligner
from pulsequorum.followup.fringes.baseline import OVERSAMPLING, BaselineSearch, Cross, Fringe
from pulsequorum.followup.fringes.grid import Grid, overlap
from pulsequorum.followup.fringes.joined import Joined, n_delays
from pulsequorum.followup.fringes.model import Burst, Pointing, Voltages, hand

# Searched beyond the field, for each station. A wrong clock then still gives its fringes.
KNOWN_CLOCK_S, UNKNOWN_CLOCK_S = 25e-6, 500e-6
_MIN_DELAYS = 500  # independent ones to each side, from which the noise is checked
_MIN_SHARE = 0.2  # of a baseline's widest pair of bands; a narrower adds more noise than signal
_KEPT_VALUES = 2**24  # aligned voltages kept from gating for correlating; any more are made again
_SEARCHED_VALUES = 2**26  # delays and rates of the baselines in one pass; more take another
_JOINED_VALUES = 2**25  # of cross spectra kept for adding bands; fainter baselines go without
_JOINED_DELAYS = 2**23  # across a baseline's bands; receivers so far apart share no phase anyway

_Baseline = tuple[int, int]
_Slab = list[dict[int, tuple[range, Aligned]]]  # by station and band


class Correlator:
    """Two passes over the aligned voltages, a slab of channels at a time."""

    def __init__(
        self,
        array: Sequence[Voltages],
        burst: Burst,
        pointing: Pointing,
        grid: Grid,
        radius: float,
        clock_error_s: float,
    ) -> None:
        self._array, self._burst, self._grid, self._radius = array, burst, grid, radius
        is_calibrated = all(own.tie for own in array)
        self._clock_s = [_clock_reach_s(own, clock_error_s, is_calibrated) for own in array]
        reach_s = max(self._reach_s(*pair) for pair in combinations(range(len(array)), 2))
        self._bin = max(1, int(burst.width_s * grid.width_hz / gating.BINS_PER_WIDTH))
        length = 2 * self._bin * math.ceil((burst.window_s + reach_s) * grid.width_hz / self._bin)
        self._aligners = [Aligner(own, burst, pointing, grid.width_hz, length) for own in array]
        self._slabs, self._n_bins = grid.slabs(length), length // self._bin
        self._centres_hz = np.concatenate([grid.centres_hz(slab) for slab in self._slabs])
        self._kept: dict[range, _Slab] = {}
        self._room = _KEPT_VALUES

    def gate(self) -> gating.Gate:
        """The gate that the power of all stations gives."""
        parts = []
        for channels in self._slabs:
            power = np.zeros((len(self._array), 2, len(channels), self._n_bins), np.float32)
            for own, bands in zip(power, self._aligned(channels), strict=True):
                for span, aligned in bands.values():
                    own[:, _within(span, channels)] += gating.binned_power(aligned, self._bin)
            parts.append(power)
        bin_s = self._bin / self._grid.width_hz
        return gating.refine(np.concatenate(parts, 2), self._centres_hz / 1e6, bin_s, self._burst)

    def mean_freq_mhz(self, gate: gating.Gate) -> float:
        """The frequency of the mean dispersion delay in the gate."""
        freq_mhz = self._centres_hz / 1e6
        own = freq_mhz[(freq_mhz >= gate.low_mhz) & (freq_mhz <= gate.high_mhz)]
        return float(np.mean(own**-2) ** -0.5)

    def fringes(self, gate: gating.Gate) -> tuple[list[Fringe], list[Joined]]:
        """Every baseline that has data, and those whose bands can be added in phase.

        The station with the brighter burst is a baseline's `a`.
        """
        baselines = combinations(np.argsort(-gate.snr, kind="stable").tolist(), 2)
        pairs = {(a, b): list(self._pairs(a, b, gate)) for a, b in baselines}
        widths = {key: max(len(span) for *_, span in own) for key, own in pairs.items() if own}
        fine = int(scipy.fft.next_fast_len(OVERSAMPLING * max(widths.values(), default=1)))
        fringes, joined, searches = [], list[Joined](), {}
        kept: dict[_Baseline, dict[int, list[Cross]]] = {}
        room = _JOINED_VALUES
        for count, (a, b) in enumerate(widths, 1):
            limits = self._reach_s(a, b), EARTH_RAD_S * self._field_s(a, b), self._centres_hz.max()
            searches[a, b] = search = BaselineSearch(gate, self._grid.width_hz, fine, *limits)
            pairs[a, b] = [own for own in pairs[a, b] if len(own[2]) >= _MIN_SHARE * widths[a, b]]
            spans = [span for i, j, span in pairs[a, b] if self._has_phase(a, i, b, j)]
            if len(spans) > len({hand(band) for band in self._array[a].bands}):
                across = max(span.stop for span in spans) - min(span.start for span in spans)
                room -= search.cross_values(sum(map(len, spans)))
                if room >= 0 and n_delays(across, search.lags) <= _JOINED_DELAYS:
                    kept[a, b] = defaultdict(list)
            if count == len(widths) or sum(s.size for s in searches.values()) > _SEARCHED_VALUES:
                self._search(searches, pairs, kept)
                fringes += [own.fringe(*key) for key, own in searches.items() if own.terms]
                searches = {}
        self._kept.clear()
        for fringe in fringes:
            if hands := kept.get((fringe.a, fringe.b)):
                joined.append(Joined(fringe, list(hands.values()), self._grid.width_hz))
        return fringes, joined

    def _search(
        self,
        searches: Mapping[_Baseline, BaselineSearch],
        pairs: Mapping[_Baseline, list[tuple[int, int, range]]],
        kept: Mapping[_Baseline, dict[int, list[Cross]]],
    ) -> None:
        for channels in self._slabs:
            slab = self._aligned(channels)
            for (a, b), search in searches.items():
                for i, j, span in (own for own in pairs[a, b] if own[2].start in channels):
                    one, other = (x.values[_within(span, r)] for r, x in (slab[a][i], slab[b][j]))
                    cross = search.add(one, other, self._grid.centres_hz(span))
                    if cross and (a, b) in kept and self._has_phase(a, i, b, j):
                        kept[a, b][hand(self._array[a].bands[i])].append(cross)
            del slab

    def _has_phase(self, a: int, i: int, b: int, j: int) -> bool:
        """Whether a calibrator gave the phase between band `i` of `a` and band `j` of `b`."""
        one, other = self._array[a], self._array[b]
        responses = one.responses.get(i), other.responses.get(j)
        is_known = all(own and not math.isnan(own.phase_rad) for own in responses)
        return is_known and hand(one.bands[i]) == hand(other.bands[j])

    def _pairs(self, a: int, b: int, gate: gating.Gate) -> Iterator[tuple[int, int, range]]:
        """Bands of two stations that can correlate, and the channels that they share in a slab."""
        held = self._grid.held
        for (i, one), (j, other) in product(held[a].items(), held[b].items()):
            feeds = {self._array[a].bands[i].polarisation, self._array[b].bands[j].polarisation}
            # Linear feeds turn against each other with the sky, so all their products count.
            if feeds == {"R", "L"} or not overlap(one, other):
                continue
            for channels in self._slabs:
                span = overlap(overlap(one, other), channels)
                freq_mhz = self._grid.centres_hz(span) / 1e6
                low, high = np.searchsorted(freq_mhz, [gate.low_mhz, gate.high_mhz + 1e-9])
                if span := span[low:high]:
                    yield i, j, span

    def _aligned(self, channels: range) -> _Slab:
        if channels in self._kept:
            return self._kept[channels]
        slab = [
            {
                band: (span, aligner.channels(band, self._grid.centres_hz(span)))
                for band, whole in held.items()
                if (span := overlap(whole, channels))
            }
            for aligner, held in zip(self._aligners, self._grid.held, strict=True)
        ]
        self._room -= sum(aligned.values.size for own in slab for _, aligned in own.values())
        if self._room >= 0:
            self._kept[channels] = slab
        return slab

    def _field_s(self, a: int, b: int) -> float:
        """The largest delay that a source in the field can have."""
        ends = (self._array[i].station.antenna.position_m for i in (a, b))
        return math.dist(*ends) * self._radius / C_M_S

    def _reach_s(self, a: int, b: int) -> float:
        width_hz = 1e6 * min(self._array[i].bands[0].width_mhz for i in (a, b))
        return max(
            self._field_s(a, b) + self._clock_s[a] + self._clock_s[b], _MIN_DELAYS / width_hz
        )


def _clock_reach_s(own: Voltages, clock_error_s: float, is_calibrated: bool) -> float:
    """A calibrator sets clocks against each other, and not against a station that it left out."""
    tied_s = max(KNOWN_CLOCK_S, min(UNKNOWN_CLOCK_S, 5 * own.tie.clock_error_s if own.tie else 0))
    given_s = 5 * clock_error_s if own.station.has_clock else UNKNOWN_CLOCK_S
    return tied_s if is_calibrated else max(tied_s, given_s)


def _within(span: range, whole: range) -> slice:
    return slice(span.start - whole.start, span.stop - whole.start)
