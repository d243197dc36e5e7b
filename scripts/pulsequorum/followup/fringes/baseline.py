"""The search in delay and rate on one baseline.

It needs no calibration of the bands' phases: each pair of bands is correlated on its own, and their
powers are added. Noise then gives a gamma distribution, with one term for each pair.
"""

import math
from dataclasses import dataclass

import numpy as np
import scipy.fft
from scipy import special

from pulsequorum.followup.fringes.gate import FWHM_SIGMAS, Gate

OVERSAMPLING = 4  # delays in a resolution element; a peak between two keeps 95% of its power
_GATE_FWHMS = 1.25  # to each side, where the gate has fallen to 1%
_OFF_FWHMS = 3.0  # from the burst to the gates before and after it, which see steady sources
_RATE_STEP = 0.35  # in turns across the gate's FWHM; a rate between two keeps 90% of its power
_BLOCK_TURNS = 0.15  # of the fastest rate, within a block that is not turned: it loses 7% of power
_GUARD = 24  # lags of a channel beyond the search, as the ends of the transform ring
_MIN_EXPOSURE = 0.05  # of the gate, for a pair of bands to count
_STEADY_CHANCE = 0.01  # for each of the two outer gates; both pass it once in 10,000
_SPREAD_RATIO = 1.3  # of the variance over delays to that of noise: more is not by chance


@dataclass(frozen=True, kw_only=True)
class Fringe:
    """Power by delay, from `-reach` to `reach` steps; a positive one is later at station `b`."""

    a: int
    b: int
    power: np.ndarray
    before: np.ndarray  # the same in the gates beside the burst
    after: np.ndarray
    terms: int
    n_rates: int
    step_s: float
    rate_s_per_s: float  # at the peak
    is_steady: bool  # whether something that correlates all the time was discounted
    peak_s: float = math.nan  # the best delay, where bands added in phase give it more finely

    @property
    def reach(self) -> int:
        """The largest delay, in steps."""
        return self.power.size // 2


@dataclass(frozen=True)
class Cross:
    """One pair of bands' cross spectrum, by gate (on, before, after), rate and frequency."""

    centres_hz: np.ndarray
    values: np.ndarray
    variance: np.ndarray  # of its transform, by lag of a channel


class BaselineSearch:
    """Add pairs of bands, and then take the `fringe`. The gate applies to station `a` alone.

    So no delay moves `b` out of it. `fine` is the steps of delay in one sample of a channel.
    """

    def __init__(
        self,
        gate: Gate,
        width_hz: float,
        fine: int,
        reach_s: float,
        most_rate: float,
        top_hz: float,
    ) -> None:
        self._gate, self._width_hz, self._fine = gate, width_hz, fine
        self._reach = math.ceil(reach_s * width_hz * fine)
        self.lags = int(scipy.fft.next_fast_len(math.ceil(reach_s * width_hz) + _GUARD, real=True))
        self._rate_step = _RATE_STEP / gate.fwhm_s / top_hz
        # One more rate to each side is no trial, and serves to interpolate.
        most = round(most_rate / self._rate_step) + 1
        self._rates = self._rate_step * np.arange(-most, most + 1)
        self._on = np.zeros((self._rates.size, 2 * self._reach + 1), np.float32)
        self._off = np.zeros((2, self._rates.size - 2, 2 * self._reach + 1), np.float32)
        self.terms, self.size = 0, self._on.size + self._off.size

    def cross_values(self, n_channels: int) -> int:
        """How many values `add` returns for so many channels."""
        return 3 * (self._rates.size - 2) * 2 * self.lags * n_channels

    def add(self, a: np.ndarray, b: np.ndarray, centres_hz: np.ndarray) -> Cross | None:
        """Correlate two stations' aligned voltages, by adjacent channel and sample."""
        middles_s = self._gate.offsets_s(centres_hz / 1e6)
        if not (on := self._correlate(a, b, centres_hz, middles_s, self._rates, self._on)):
            return None
        self.terms += 1
        gates = [on[0][1:-1]]
        for side, power in zip((-1, 1), self._off, strict=True):
            beside_s = middles_s + side * _OFF_FWHMS * self._gate.fwhm_s
            off = self._correlate(a, b, centres_hz, beside_s, self._rates[1:-1], power)
            gates.append(off[0] if off else 0 * gates[0])
        return Cross(centres_hz, np.array(gates), on[1])

    def fringe(self, a: int, b: int) -> Fringe:
        """The best rate at each delay, with what is not the burst's discounted."""
        trials, terms = self._on[1:-1], self.terms
        # Polarisations that carry the same signal make noise spread wider than its terms say.
        spread = np.ptp(np.quantile(trials, [0.25, 0.75]))
        ratio = float(spread / np.ptp(special.gammaincinv(terms, [0.25, 0.75]))) ** 2
        ratio = ratio if ratio > _SPREAD_RATIO else 1.0
        raw, before, after = (terms + (p.max(axis=0) - terms) / ratio for p in (trials, *self._off))
        power = without_steady(raw, before, after, terms, len(trials))
        peak = int(power.argmax())
        row = 1 + int(trials[:, peak].argmax())
        low, top, high = np.log(np.maximum(self._on[row - 1 : row + 2, peak] - terms, 0.1))
        shift = (high - low) / (2 * (2 * top - low - high)) if top > max(low, high) else np.nan
        return Fringe(
            a=a,
            b=b,
            power=power,
            before=before,
            after=after,
            terms=terms,
            n_rates=len(trials),
            step_s=1 / (self._width_hz * self._fine),
            rate_s_per_s=float(self._rates[row] + shift * self._rate_step),
            is_steady=bool(raw.max() > 1.5 * power[peak]),
        )

    def _correlate(
        self,
        a: np.ndarray,
        b: np.ndarray,
        centres_hz: np.ndarray,
        middles_s: np.ndarray,
        rates: np.ndarray,
        total: np.ndarray,
    ) -> tuple[np.ndarray, np.ndarray] | None:
        """Add the power of one gate to `total`, by rate and delay, unless its data are missing.

        Returns the cross spectrum by rate, and its variance, both weighted down by interference.
        """
        half, lags = math.ceil(_GATE_FWHMS * self._gate.fwhm_s * self._width_hz), self.lags
        middles = a.shape[1] // 2 + np.rint(middles_s * self._width_hz).astype(int)
        times_s = np.arange(-half, half + 1) / self._width_hz
        gate = np.exp(-0.5 * (FWHM_SIGMAS * times_s / self._gate.fwhm_s) ** 2).astype(np.float32)
        a, b = _around(a, middles, half) * gate, _around(b, middles, half + lags)
        size = int(scipy.fft.next_fast_len(b.shape[1], real=True))

        # The variance that these very amplitudes would give with random phases. So power that
        # is bright at both stations, but not the same wave, makes no fringes.
        powers = [scipy.fft.rfft(abs(x) ** 2, size) for x in (a, b)]
        variance = scipy.fft.irfft((powers[0].conj() * powers[1]).sum(axis=0), size)[: 2 * lags + 1]
        least = _MIN_EXPOSURE * len(a) * float(gate @ gate)
        if variance.max() < least:
            return None
        steps = np.arange(-self._reach, self._reach + 1)
        variance = np.maximum(variance, least)
        noise = np.interp(steps / self._fine + lags, np.arange(variance.size), variance)
        spectra, excess = np.empty((rates.size, len(a) * 2 * lags), np.complex64), 1.0

        by_block, blocks_s = self._by_block(a, b, rates[-1] * centres_hz[-1])
        for rate, row, cross in zip(rates, total, spectra, strict=True):
            turn = np.exp(2j * np.pi * rate * np.outer(centres_hz, blocks_s)).astype(np.complex64)
            by_lag = (turn[:, None] @ by_block)[:, 0]
            # The channels' cross spectra, end to end, are that of the band.
            cross[:] = scipy.fft.fftshift(scipy.fft.fft(scipy.fft.ifftshift(by_lag, 1)), 1).ravel()
            by_delay = self._fine * scipy.fft.ifft(cross, 2 * lags * self._fine)[steps]
            power = abs(by_delay) ** 2 / noise
            # Interference narrower than a channel has fewer independent samples than is assumed.
            excess = max(1.0, float(np.median(power)) / math.log(2))
            row += power / excess
        return spectra / excess, variance / excess

    def _by_block(
        self, a: np.ndarray, b: np.ndarray, most_hz: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """The correlation by channel, block of time and lag, and the middle of each block in s."""
        count = max(1, math.ceil(a.shape[1] / self._width_hz * most_hz / _BLOCK_TURNS))
        length, n_lags = -(-a.shape[1] // count), 2 * self.lags
        middles = length * np.arange(count) + (length - a.shape[1]) / 2
        padding = (0, 0), (0, count * length - a.shape[1])
        a, b = np.pad(a, padding), np.pad(b, padding)
        size = int(scipy.fft.next_fast_len(length + n_lags, real=True))
        windows = np.lib.stride_tricks.sliding_window_view(b, length + n_lags, axis=1)[:, ::length]
        cross = scipy.fft.fft(windows, size)
        cross *= scipy.fft.fft(a.reshape(len(a), count, length), size).conj()
        return scipy.fft.ifft(cross, overwrite_x=True)[..., :n_lags], middles / self._width_hz


def without_steady(
    power: np.ndarray, before: np.ndarray, after: np.ndarray, terms: int, n_rates: int
) -> np.ndarray:
    """Where the gates on both sides have fringes too, their power is taken for the noise."""
    steady = np.minimum(before, after)
    is_steady = steady > special.gammainccinv(terms, _STEADY_CHANCE / n_rates)
    return np.where(is_steady, power * terms / np.maximum(steady, terms), power)


def _around(values: np.ndarray, middles: np.ndarray, half: int) -> np.ndarray:
    """From each row, `half` samples to each side of its own middle, with zeros beyond the ends."""
    out = np.zeros((len(values), 2 * half + 1), values.dtype)
    for row, first in enumerate(middles - half):
        low, high = max(0, first), min(values.shape[1], first + 2 * half + 1)
        if low < high:
            out[row, low - first : high - first] = values[row, low:high]
    return out
