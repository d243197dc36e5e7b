"""The search in delay with a baseline's bands added as voltages, which a calibrator allows.

The two hands are still added as powers, since feeds turn on the sky by angles that nobody gives.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
import scipy.fft
from scipy.ndimage import maximum_filter1d

from pulsequorum.followup.fringes.baseline import OVERSAMPLING, Cross, Fringe, without_steady


@dataclass(frozen=True)
class Spectrum:
    """One hand's visibility by channel, turned to zero delay. Its sum has unit noise."""

    freq_hz: np.ndarray
    values: np.ndarray
    n_bands: int


def n_delays(n_channels: int, lags: int) -> int:
    """The length of the transform across so many channels, gaps included."""
    return OVERSAMPLING * n_channels * 2 * lags


class Joined:
    """The cross spectra of one baseline, by hand. `apart` is its search with powers added."""

    def __init__(self, apart: Fringe, hands: list[list[Cross]], width_hz: float) -> None:
        self.apart, self._hands, self._width_hz = apart, hands, width_hz
        self._low_hz = min(cross.centres_hz[0] for own in hands for cross in own)
        high_hz = max(cross.centres_hz[-1] for own in hands for cross in own)
        self._bins = hands[0][0].variance.size - 1  # in one channel
        fine = round(1 / (width_hz * apart.step_s))
        n_channels = round((high_hz - self._low_hz) / width_hz) + 1
        # So many delays of the whole span lie in one step of a single band.
        self._pool = int(scipy.fft.next_fast_len(math.ceil(OVERSAMPLING * n_channels / fine)))
        self._size = self._bins * fine * self._pool
        self._excess = [1.0] * len(hands)

    def fringe(self) -> Fringe:
        """In the steps of `apart`, the best multi-band delay within a step to each side."""
        apart, pool = self.apart, self._pool
        steps = np.arange(-apart.reach * pool, apart.reach * pool + 1)
        lags = steps * self._bins / self._size + self._bins // 2
        noises = [self._noise(own, lags).astype(np.float32) for own in self._hands]
        best, peak_s = np.zeros((3, apart.power.size), np.float32), math.nan
        for gate, rate in np.ndindex(3, apart.n_rates):
            total = np.zeros(steps.size, np.float32)
            for number, (own, noise) in enumerate(zip(self._hands, noises, strict=True)):
                power = abs(self._by_delay(own, gate, rate)[steps]) ** 2 / noise
                excess = max(1.0, float(np.median(power[::OVERSAMPLING])) / math.log(2))
                self._excess[number] = self._excess[number] if gate else excess
                total += power / excess
            if not gate and total.max() > best[0].max():
                peak_s = float(steps[total.argmax()] * apart.step_s / pool)
            best[gate] = np.maximum(best[gate], maximum_filter1d(total, 2 * pool + 1)[::pool])
        terms, trials = len(self._hands), apart.n_rates * (2 * pool + 1)
        power = without_steady(best[0], best[1], best[2], terms, trials)
        is_steady = apart.is_steady or bool(best[0].max() > 1.5 * power.max())
        if power.max() < best[0].max():  # the highest peak was a steady source's
            peak_s = math.nan
        found = replace(apart, power=power, before=best[1], after=best[2], peak_s=peak_s)
        return replace(found, terms=terms, n_rates=trials, is_steady=is_steady)

    def spectra(self, delay_s: float) -> list[Spectrum]:
        """Near one delay, at the rate with the most power there."""
        within_hz = (np.arange(self._bins) / self._bins - 0.5) * self._width_hz
        turn = np.exp(2j * np.pi * within_hz * delay_s) / self._bins
        lag = np.array([delay_s * self._width_hz + self._bins // 2])
        by_hand = []
        for own, excess in zip(self._hands, self._excess, strict=True):
            parts = [
                cross.values[0].reshape(self.apart.n_rates, -1, self._bins)
                @ turn
                * np.exp(2j * np.pi * cross.centres_hz * delay_s)
                for cross in own
            ]
            by_hand.append([p / math.sqrt(self._noise(own, lag)[0] * excess) for p in parts])
        rate = np.argmax(sum(abs(part.sum(axis=1)) ** 2 for own in by_hand for part in own))
        return [
            Spectrum(
                np.concatenate([cross.centres_hz for cross in own]),
                np.concatenate([part[rate] for part in parts]),
                len(own),
            )
            for own, parts in zip(self._hands, by_hand, strict=True)
        ]

    def _noise(self, own: list[Cross], lags: np.ndarray) -> np.ndarray:
        return np.interp(lags, np.arange(self._bins + 1), np.sum([c.variance for c in own], axis=0))

    def _by_delay(self, own: list[Cross], gate: int, rate: int) -> np.ndarray:
        whole = np.zeros(self._size, np.complex64)
        for cross in own:
            start = self._bins * round((cross.centres_hz[0] - self._low_hz) / self._width_hz)
            whole[start : start + cross.values.shape[2]] += cross.values[gate, rate] / self._bins
        return scipy.fft.ifft(whole, norm="forward", overwrite_x=True)
