"""A station's S/N against time, through a filter that matches a pulse."""

import math
from dataclasses import dataclass

import numpy as np

from pulsequorum.dsp import robust

WIDTH_PER_SIGMA = 2.8  # the boxcar that best fits a Gaussian pulse, in its standard deviations
_NOISE_VALUES = 4096  # enough to measure the noise to 1.5%


@dataclass(frozen=True)
class Trace:
    """S/N at times from `start_s` on, with NaN where there are no data."""

    snr: np.ndarray
    start_s: float
    step_s: float
    sigma_s: float  # of the Gaussian filter

    @property
    def times_s(self) -> np.ndarray:
        """The time of each value."""
        return self.start_s + self.step_s * np.arange(self.snr.size)

    def at(self, time_s: np.ndarray | float) -> np.ndarray:
        """The S/N at any times."""
        place = (np.asarray(time_s) - self.start_s) / self.step_s
        return np.interp(place, np.arange(self.snr.size), self.snr, np.nan, np.nan)

    def peak_s(self, near_s: float, within_s: float) -> float:
        """When the S/N is highest, between samples too. NaN if it has no peak there."""
        ends = (near_s - self.start_s + np.array([-within_s, within_s])) / self.step_s
        first = max(0, math.floor(ends[0]) - 1)
        part = self.snr[first : max(first, math.ceil(ends[1]) + 2)]
        top = int(np.argmax(np.nan_to_num(part, nan=-np.inf))) if part.size else 0
        if not 0 < top < part.size - 1:
            return math.nan
        before, peak, after = part[top - 1 : top + 2].tolist()
        place = first + top + (after - before) / (4 * peak - 2 * before - 2 * after)
        return self.start_s + self.step_s * place

    def slope(self, time_s: float) -> float:
        """The rise of the S/N in each second, over one `sigma_s` on each side."""
        before, after = self.at(time_s + self.sigma_s * np.array([-1, 1]))
        return float(after - before) / (2 * self.sigma_s)

    @property
    def slope_noise(self) -> float:
        """The error of `slope`: the filter correlates its two values by 1 / e."""
        return math.sqrt(2 - 2 / math.e) / (2 * self.sigma_s)


def matched(series: np.ndarray, sigma: float) -> np.ndarray:
    """Each row through a Gaussian of `sigma` samples, less its baseline, in units of its noise."""
    taps = np.exp(-0.5 * (np.arange(-math.ceil(3 * sigma), math.ceil(3 * sigma) + 1) / sigma) ** 2)
    length = series.shape[1]
    size = min(length, 16 * taps.size)  # a median of so many takes under 2% off a pulse's S/N
    blocks = series[:, : length // size * size].reshape(len(series), -1, size)
    centres, result = (np.arange(blocks.shape[1]) + 0.5) * size, np.full_like(series, np.nan)
    for row, levels, out in zip(series, map(robust.median, blocks), result, strict=True):
        if (known := np.isfinite(levels)).any():
            level = np.interp(np.arange(length), centres[known], levels[known])
            smooth = np.convolve(np.where(row == row, row - level, 0), taps)
            out[:] = np.where(row == row, smooth[taps.size // 2 :][:length], np.nan)
    result /= robust.sigma(result[:, :: 1 + length // _NOISE_VALUES])[:, None]
    return result
