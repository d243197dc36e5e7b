"""Correlate one candidate on every baseline, and place it on the sky."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import combinations, product

import numpy as np
import scipy.fft

from pulsequorum.astro.delay_model import C_M_S, EARTH_RAD_S
from pulsequorum.astro.dispersion import DISPERSION_CONSTANT
from pulsequorum.config.settings import Fringes
from pulsequorum.fringes import gate as gating
from pulsequorum.fringes.align import Aligned, Aligner
from pulsequorum.fringes.baseline import OVERSAMPLING, BaselineSearch, Fringe
from pulsequorum.fringes.grid import Grid, common_grid, overlap
from pulsequorum.fringes.localise import ARCSEC, Delays, Position, localise
from pulsequorum.fringes.model import WINDOW_WIDTHS, Burst, Pointing, Voltages
from pulsequorum.fringes.solve import Solution, solve

USUAL_DISH_M = 25.0  # where a schedule gives no diameter; a 12 m dish is at half power at its null
# Searched beyond the field, for each station. A wrong clock then still gives its fringes.
KNOWN_CLOCK_S, UNKNOWN_CLOCK_S = 25e-6, 500e-6
_MIN_DELAYS = 500  # independent ones to each side, from which the noise is checked
_MIN_SHARE = (
    0.2  # of a baseline's widest pair of bands; a narrower pair adds more noise than signal
)
_MAX_WINDOW = 2**26  # raw samples of one band around the track, which take 1 GB to transform
_MAX_VOLTAGES = 2**27  # the same for all bands and stations, which take about half a minute
_USUAL_WIDTH_S = 0.01  # most bursts are narrower, and get their whole width however long it takes
_KEPT_VALUES = 2**26  # aligned voltages kept from gating for correlating; any more are made again

_Slab = list[dict[int, tuple[range, Aligned]]]  # by station and band


@dataclass(frozen=True, kw_only=True)
class Correlation:
    """All that was found. `fringes` and `solution` number the stations as `stations` does."""

    stations: list[str]
    gate: gating.Gate
    fringes: list[Fringe]
    solution: Solution
    is_coherent: bool
    position: Position
    radius_arcsec: float
    freq_mhz: float
    remarks: list[str]


def field_radius(array: Sequence[Voltages], settings: Fringes) -> float:
    """The radius to search in radians: by default to the first null of the smallest dish."""
    if settings.field_radius_arcsec:
        return settings.field_radius_arcsec * ARCSEC
    dish_m = min(own.station.antenna.diameter_m or USUAL_DISH_M for own in array)
    low_hz = 1e6 * min(band.low_mhz for own in array for band in own.bands)
    return 1.22 * C_M_S / low_hz / max(dish_m, 1.0)


def correlate(
    array: Sequence[Voltages], burst: Burst, pointing: Pointing, settings: Fringes
) -> Correlation | None:
    """`None` if no two stations have voltages of the burst in one band and polarisation."""
    remarks = []
    if burst.width_s > (widest_s := _widest_s(array)):
        burst = replace(burst, width_s=widest_s)
        remarks.append(
            f"Only the middle {1e3 * burst.width_s:.3g} ms of it are used: it is too wide."
        )
    grid, radius = common_grid(array, burst), field_radius(array, settings)
    if not any(grid.held):
        return None
    correlator = _Correlator(array, burst, pointing, grid, radius, settings.clock_error_ns / 1e9)
    gate = correlator.gate()
    if not (fringes := correlator.fringes(gate)):
        return None
    names = [own.station.name for own in array]
    solution = solve(fringes, settings.chance_probability)
    is_coherent = solution.log_chance < math.log(settings.chance_probability)
    freq_mhz = correlator.mean_freq_mhz(gate)
    if solution.tied:
        # The Earth turns during the sweep, which tilts the phase across a band. So a group delay
        # is the delay of a moment as far before the arrival at infinite frequency as it is after.
        lag_s = DISPERSION_CONSTANT * burst.dm * (burst.ref_freq_mhz**-2.0 + freq_mhz**-2.0)
        delays = Delays(
            stations=[array[i].station for i in solution.tied],
            values_s=solution.delays_s,
            covariance_s2=solution.covariance_s2,
            mjd=burst.mjd,
            time_s=burst.time_s - lag_s,
            freq_mhz=freq_mhz,
        )
        position = localise(delays, pointing, radius, settings.clock_error_ns / 1e9)
    elif is_coherent:
        position = Position(remark="No position: no single station's delay is beyond chance.")
    else:
        position = Position(remark="No fringes. A faint burst can be real and still have none.")
    correlated = {station for fringe in fringes for station in (fringe.a, fringe.b)}
    if idle := [name for i, name in enumerate(names) if i not in correlated]:
        remarks.append(f"{', '.join(idle)}: no voltages of it in a band that another station has.")
    if solution.tied and (loose := sorted(correlated - set(solution.tied))):
        remarks.append(f"No fringes to {', '.join(names[i] for i in loose)}.")
    if any(fringe.is_steady for fringe in fringes):
        remarks.append("Fringes that are also there before and after it were discounted.")
    return Correlation(
        stations=names,
        gate=gate,
        fringes=fringes,
        solution=solution,
        is_coherent=is_coherent,
        position=position,
        radius_arcsec=radius / ARCSEC,
        freq_mhz=freq_mhz,
        remarks=[position.remark, *remarks],
    )


def _widest_s(array: Sequence[Voltages]) -> float:
    """The width beyond which a candidate would take too much time or memory."""
    per_width = [2 * WINDOW_WIDTHS * own.rate_hz for own in array]
    total = sum(count * len(own.bands) for count, own in zip(per_width, array, strict=True))
    return min(_MAX_WINDOW / max(per_width), max(_USUAL_WIDTH_S, _MAX_VOLTAGES / total))


class _Correlator:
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
        self._clock_s = [
            max(KNOWN_CLOCK_S, 5 * clock_error_s) if own.station.has_clock else UNKNOWN_CLOCK_S
            for own in array
        ]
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

    def fringes(self, gate: gating.Gate) -> list[Fringe]:
        """Every baseline that has data. The station with the brighter burst is its `a`."""
        baselines = combinations(np.argsort(-gate.snr, kind="stable").tolist(), 2)
        pairs = {(a, b): list(self._pairs(a, b, gate)) for a, b in baselines}
        widths = {key: max(len(span) for *_, span in own) for key, own in pairs.items() if own}
        fine = int(scipy.fft.next_fast_len(OVERSAMPLING * max(widths.values(), default=1)))
        searches = {}
        for a, b in widths:
            limits = self._reach_s(a, b), EARTH_RAD_S * self._field_s(a, b), self._centres_hz.max()
            searches[a, b] = BaselineSearch(gate, self._grid.width_hz, fine, *limits)
        for channels in self._slabs:
            slab = self._aligned(channels)
            for (a, b), search in searches.items():
                for i, j, span in pairs[a, b]:
                    if span.start in channels and len(span) >= _MIN_SHARE * widths[a, b]:
                        one, other = (
                            x.values[_within(span, r)] for r, x in (slab[a][i], slab[b][j])
                        )
                        search.add(one, other, self._grid.centres_hz(span))
        return [search.fringe(*pair) for pair, search in searches.items() if search.terms]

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


def _within(span: range, whole: range) -> slice:
    return slice(span.start - whole.start, span.stop - whole.start)
