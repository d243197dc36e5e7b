"""A calibrator's voltages as the geocentre would have had them, a whole band at a time."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.fft

from pulsequorum.astro.delay_model import stamp_delay_s
from pulsequorum.errors import InputError
from pulsequorum.followup.fringes.align import chirp_turns, phasor, sky_bins
from pulsequorum.followup.fringes.gate import FWHM_SIGMAS
from pulsequorum.followup.fringes.model import Burst, Pointing, Voltages
from pulsequorum.formats.voltage.frames import Baseband

_BLOCK_S = 256e-6  # the Earth moves a station by under 0.4 ns in it, so one delay serves
BIN_GROUP = 16  # bins of a block in one channel of a cross spectrum: about 62 kHz
_MAX_SWEEP = 2**25  # raw samples of one band across a burst's sweep, which take about 1 GB


@dataclass(frozen=True, kw_only=True)
class Calibrator:
    """A source of known position, for `duration_s` about `time_s` into day `mjd`, or one burst.

    One that `is_named` is taken on trust. Any other must look like a steady source at `pointing`.
    """

    source: str
    pointing: Pointing
    mjd: int
    time_s: float
    duration_s: float = 0.0
    burst: Burst | None = None
    is_named: bool = False
    error_arcsec: float = 0.01  # catalogues are better, but sources have structure


class Feed(NamedTuple):
    """One recorded band of one station, and what it is taken to hold."""

    station: int
    number: int
    band: Baseband


class Span(NamedTuple):
    """A range of sky frequency, in the bins of a block."""

    low_hz: float
    n_bins: int


class Sight:
    """An array looking at a calibrator. Times count from `calibrator.time_s`.

    `bands` and `clocks_s` are what is believed so far. `clocks_s` has the stations with fringes,
    and how much further ahead their time stamps are than was given.
    """

    def __init__(self, array: Sequence[Voltages], calibrator: Calibrator) -> None:
        self.array, self.calibrator = array, calibrator
        self.bands = [list(own.bands) for own in array]
        self.clocks_s: dict[int, float] = {}
        common_hz = math.gcd(*(own.rate_hz for own in array))
        self.block_s = 2 ** max(0, round(math.log2(_BLOCK_S * common_hz))) / common_hz
        reach_s = 2 + calibrator.duration_s
        if burst := calibrator.burst:
            reach_s += abs(burst.sweep_s([b.low_mhz for own in self.bands for b in own])).max()
        knots_s, sky = np.linspace(-reach_s, reach_s, 9), calibrator.pointing
        at = sky.direction, sky.orientation, calibrator.mjd, calibrator.time_s + knots_s
        self.models_s = [
            np.polynomial.Polynomial.fit(knots_s, stamp_delay_s(own.station, *at), 4)
            for own in array
        ]

    def feeds(self, station: int) -> list[Feed]:
        """A station's bands."""
        return [Feed(station, i, band) for i, band in enumerate(self.bands[station])]

    def span(self, low_mhz: float, high_mhz: float, most_hz: float = math.inf) -> Span | None:
        """The middle of a range, of a length that is quick to transform, unless it is too small."""
        groups = min(1e6 * (high_mhz - low_mhz), most_hz) * self.block_s / BIN_GROUP + 1e-6
        if groups < 8:
            return None
        count = int(groups)
        while scipy.fft.next_fast_len(count) != count:
            count -= 1
        width_hz = count * BIN_GROUP / self.block_s
        return Span(5e5 * (low_mhz + high_mhz) - width_hz / 2, count * BIN_GROUP)

    def gate(self, span: Span, n_blocks: int) -> np.ndarray | float:
        """The weight of each sample of a `series`, which is all alike for a steady source."""
        if not (burst := self.calibrator.burst):
            return 1.0
        times_s = (np.arange(n_blocks * span.n_bins) / span.n_bins - n_blocks / 2) * self.block_s
        return np.exp(-0.5 * (FWHM_SIGMAS * times_s / burst.width_s) ** 2).astype(np.float32)

    def series(self, feed: Feed, span: Span, middle_s: float, n_blocks: int) -> np.ndarray:
        """Complex voltages, mixed down from the span's lower edge. A burst is dedispersed."""
        if not (burst := self.calibrator.burst):
            return self._tracked(feed, span, middle_s, n_blocks)
        width_hz = span.n_bins / self.block_s
        edges_hz = span.low_hz + width_hz * np.array([0, 0.5, 1])
        arrivals_s = burst.sweep_s(edges_hz / 1e6)
        spare = math.ceil(abs(arrivals_s - arrivals_s[1]).max() / self.block_s)
        total = n_blocks + 2 * spare
        if total * self.block_s * self.array[feed.station].rate_hz > _MAX_SWEEP:
            cause = f"the burst takes over {_MAX_SWEEP} samples to cross a band"
            raise InputError("calibrators", cause, "use a narrower burst, or one of lower DM")
        values = self._tracked(feed, span, middle_s + arrivals_s[1], total)
        spectrum = scipy.fft.fft(values, overwrite_x=True)
        offset_hz = (np.arange(values.size) / values.size - 0.5) * width_hz
        spectrum *= phasor(-chirp_turns(burst.dm, edges_hz[1], offset_hz))
        values = scipy.fft.ifft(spectrum, overwrite_x=True)
        return values[spare * span.n_bins : (spare + n_blocks) * span.n_bins]

    def _tracked(self, feed: Feed, span: Span, middle_s: float, n_blocks: int) -> np.ndarray:
        own, block_s = self.array[feed.station], self.block_s
        model_s = self.models_s[feed.station] - self.clocks_s.get(feed.station, 0.0)
        second, part_s = divmod(self.calibrator.time_s, 1)
        starts_s = middle_s + (np.arange(n_blocks) - n_blocks / 2) * block_s
        delays_s, drift = model_s(starts_s + block_s / 2), model_s.deriv()(middle_s)
        starts_s += part_s

        # Delay: whole samples in time, and the rest as a slope of phase in each block.
        exact, size = (starts_s - delays_s) * own.rate_hz, round(block_s * own.rate_hz)
        firsts = np.rint(exact).astype(np.int64)
        first = int(firsts[0]) + int(second) * own.rate_hz
        raw, _ = own.read(feed.number, first, int(firsts[-1] - firsts[0]) + size)
        blocks = np.lib.stride_tricks.sliding_window_view(raw, size)[firsts - firsts[0]]
        zero_hz = 1e6 * feed.band.zero_mhz
        lowest = round((span.low_hz * (1 + drift) - zero_hz) * block_s)
        bins = lowest + np.arange(span.n_bins)
        spectra = sky_bins(blocks, feed.band, bins)
        spectra *= phasor(np.outer(((exact - firsts) / size).astype("f4"), bins.astype("f4")))
        series = scipy.fft.ifft(spectra, overwrite_x=True)

        # Fringe rotation: a phase for each block, and one rate within all of them.
        within_s = np.arange(span.n_bins) * block_s / span.n_bins
        doppler_hz = (span.low_hz + span.n_bins / block_s / 2) * drift
        series *= phasor((zero_hz - span.low_hz) * starts_s - zero_hz * delays_s)[:, None]
        series *= phasor(
            within_s * (lowest / block_s + zero_hz - span.low_hz)
            - doppler_hz * (within_s - block_s / 2)
        )
        return series.ravel()
