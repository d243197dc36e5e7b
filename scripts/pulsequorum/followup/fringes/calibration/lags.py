"""The wide search for a station's clock: a few bands of one baseline, over milliseconds."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.fft

from pulsequorum.followup.fringes.align import TONE_POWER, phasor
from pulsequorum.followup.fringes.calibration.sight import BIN_GROUP, Feed, Sight, Span
from pulsequorum.followup.fringes.solve import log_tail

REACH_S = 0.0105  # two clocks that are each 5 ms out; the worst in public schedules is 2.3 ms
MOST_RATE_HZ = 1.0  # 7e-10 at 1.4 GHz: ten times the drift of a poor rubidium clock
TIME_BINS = 8  # in which the phase is followed
_CHUNK_S = 0.064  # of one transform; a delay of 5 ms leaves 92% of it in common
_MOST_HZ = 16e6  # of each band. A source too faint for this is too faint to calibrate a band.
_CHANCE = 1e-7  # for one search, as an experiment has thousands and a false clock is ruinous
_CELL = 4  # half-samples of delay. Bands' delays differ, so each gives its best of two cells.
_NOISE_LAGS = 4096  # from which the noise is taken, since a burst raises it at its own delay
_KEPT_VALUES = 2**25  # of spectra that the next baseline may need again: 270 MB
_CURVE_POINTS = 500

Link = tuple[Feed, Feed]


@dataclass(frozen=True)
class Peak:
    """How much later the second station is than the first, and the S/N at all delays searched."""

    delay_s: float
    snr: float
    curve_delays_s: np.ndarray
    curve_snr: np.ndarray


class LagSearch:
    """Searches of one sight, which share their transforms."""

    def __init__(self, sight: Sight) -> None:
        self._sight, self._room = sight, _KEPT_VALUES
        self._kept: dict[tuple[Feed, Span, float, float], np.ndarray] = {}
        self._n_blocks = 2 ** round(math.log2(_CHUNK_S / sight.block_s))

    def span(self, a: Feed, b: Feed) -> Span | None:
        """The frequencies in which two bands are compared."""
        low, high = max(a.band.low_mhz, b.band.low_mhz), min(a.band.high_mhz, b.band.high_mhz)
        return self._sight.span(low, high, _MOST_HZ)

    def find(self, links: Sequence[Link], share: float, reach_s: float = REACH_S) -> Peak | None:
        """Add the powers of `links` over a `share` of the time, until a peak is beyond chance."""
        spans = [(a, b, span) for a, b in links if (span := self.span(a, b))]
        if not spans:
            return None
        chunk_s = self._n_blocks * self._sight.block_s
        count = max(1, int(share * self._sight.calibrator.duration_s / chunk_s))
        middles_s = (np.arange(count) - (count - 1) / 2) * chunk_s
        most = round(2 * MOST_RATE_HZ * count * chunk_s)
        rates_hz = np.arange(-most, most + 1) / (2 * count * chunk_s)
        size = 2 * self._n_blocks * max(span.n_bins for *_, span in spans)
        half = _NOISE_LAGS * math.ceil(min(reach_s / chunk_s, 0.25) * size / _NOISE_LAGS)
        delays_s = (np.arange(-half, half - _CELL, _CELL) + _CELL - 0.5) * chunk_s / size
        is_near = abs(delays_s) <= reach_s
        total = np.zeros((rates_hz.size, int(is_near.sum())), np.float32)
        unpooled = np.zeros((rates_hz.size, 2 * half), np.float32)
        for terms, (a, b, span) in enumerate(spans, 1):
            cross, times_s = self._cross(a, b, span, middles_s)
            for rate, turn in enumerate(phasor(np.outer(rates_hz, times_s))):
                power = _normalised(scipy.fft.ifft(turn @ cross, size), half)
                cells = np.maximum.reduce([power[i::_CELL] for i in range(_CELL)])
                total[rate] += np.maximum(cells[:-1], cells[1:])[is_near]
                unpooled[rate] += power
            trials = math.log(len(spans) * total.size) + terms * math.log(2 * _CELL)
            if trials + log_tail(terms, float(total.max())) < math.log(_CHANCE):
                rate, cell = divmod(int(total.argmax()), total.shape[1])
                first = _CELL * (cell + int(is_near.argmax()))
                lag = first + int(unpooled[rate, first : first + 2 * _CELL].argmax()) - half
                snr = np.sqrt(2 * np.maximum(total.max(axis=0) - terms, 0))
                starts = np.arange(0, snr.size, max(1, snr.size // _CURVE_POINTS))
                curve = delays_s[is_near][starts], np.maximum.reduceat(snr, starts)
                return Peak(lag * chunk_s / size, float(snr.max()), *curve)
        return None

    def _cross(
        self, a: Feed, b: Feed, span: Span, middles_s: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The cross spectrum by bin of time, and the middle of each bin."""
        groups = np.array_split(middles_s, min(TIME_BINS, middles_s.size))
        cross = np.zeros((len(groups), self._n_blocks * span.n_bins), np.complex64)
        for row, group in zip(cross, groups, strict=True):
            for middle_s in group:
                first = self._spectrum(a, span, middle_s)
                if self._sight.calibrator.burst:  # only one is gated, so no clock moves it out
                    gate = self._sight.gate(span, self._n_blocks)
                    first = scipy.fft.fft(scipy.fft.ifft(first) * gate)
                row += first.conj() * self._spectrum(b, span, middle_s)
        return cross, np.array([group.mean() for group in groups])

    def _spectrum(self, feed: Feed, span: Span, middle_s: float) -> np.ndarray:
        key = feed, span, middle_s, self._sight.clocks_s.get(feed.station, 0.0)
        if key in self._kept:
            return self._kept[key]
        series = self._sight.series(feed, span, middle_s, self._n_blocks)
        spectrum = scipy.fft.fft(series, overwrite_x=True).reshape(span.n_bins // BIN_GROUP, -1)
        power = abs(spectrum) ** 2
        levels = power.mean(axis=1, keepdims=True)
        if usual := np.median(levels):
            # Tones go, and channels with interference count for less.
            spectrum[power > TONE_POWER * levels] = 0
            spectrum *= np.sqrt(usual) / np.maximum(levels, usual)
        if self._room >= spectrum.size:
            self._kept[key], self._room = spectrum.ravel(), self._room - spectrum.size
        return spectrum.ravel()


def _normalised(lags: np.ndarray, half: int) -> np.ndarray:
    """The power over the noise at `half` lags to each side of zero."""
    power = (abs(lags.take(np.arange(-half, half), mode="wrap")) ** 2).reshape(-1, _NOISE_LAGS)
    # The mean of a square root heeds the peak itself far less than the mean does.
    noise = 4 / np.pi * np.sqrt(power).mean(axis=1, keepdims=True) ** 2
    return (power / np.where(noise > 0, noise, 1)).ravel()
