"""The bright pulses of each band on its own, and which way they sweep within it."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from pulsequorum.astro.dispersion import delay_s
from pulsequorum.formats.model import Band

_PARTS = 16  # of a band. Sweeps of up to as many samples are tried, and then time is halved
_BLOCK_VALUES, _BLOCK_SAMPLES = 2**22, 8192  # at most, looked at together
_MIN_SNR = 7.0  # in one band; noise gives this about once in 10^11 trials
_MIN_LEAD = 16.0  # in S/N squared, of a sweep over none and the opposite one: 4 sigma
_MAX_PULSES = 4  # the brightest of a band in a block, which bounds the work under interference


class Pulse(NamedTuple):
    """In one band. `sweep` is how many samples later it comes at the bottom than at the top."""

    snr: float
    sample: float
    sweep: float
    low_mhz: float
    high_mhz: float


class PulseFinder:
    """Notes the bright swept pulses of each band, as one piece's spectra go by."""

    def __init__(self, bands: Sequence[Band], sample_s: float, dm: float, first: int) -> None:
        self.pulses: list[Pulse] = []
        self._sample_s, self._dm, self._first = sample_s, dm, first
        self._bands = defaultdict(list)  # polarisations are added
        for i, band in enumerate(bands):
            top_mhz = band.first_mhz + band.step_mhz * (band.n_channels - 1)
            self._bands[band.first_mhz, top_mhz].append(i)

    def watch(
        self, slabs: Iterable[tuple[np.ndarray, np.ndarray]]
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Hand on the slabs of a `Channeliser` unchanged."""
        held = []
        for power, weight in slabs:
            count = min(_PARTS, power.shape[2])
            parts = np.add.reduceat(power, np.arange(count) * power.shape[2] // count, axis=2)
            parts[weight < 0.5] = np.nan
            held.append(parts)
            if sum(map(len, held)) >= min(_BLOCK_SAMPLES, _BLOCK_VALUES // parts[0].size):
                self._search(np.concatenate(held))
                held = []
            yield power, weight
        if held:
            self._search(np.concatenate(held))

    def _search(self, block: np.ndarray) -> None:
        for (low_mhz, high_mhz), own in self._bands.items():
            parts = sum(_standard(np.ascontiguousarray(block[:, i].T)) for i in own)
            longest = float(delay_s(self._dm, low_mhz, high_mhz)) / self._sample_s
            self.pulses += [
                Pulse(snr, self._first + sample, sweep, low_mhz, high_mhz)
                for snr, sample, sweep in _swept(np.asarray(parts), longest)
            ]
        self._first += len(block)


def _standard(parts: np.ndarray) -> np.ndarray:
    """Rows of zero median and unit noise, with zero for what is missing or constant."""
    held = parts[:, np.isfinite(parts[0])]
    if not held.size:
        return np.zeros_like(parts)
    low, middle, high = np.percentile(held[:, :: 1 + held.shape[1] // 1024], [16, 50, 84], axis=1)
    noise = np.where(high > low, (high - low) / 2, np.inf)
    return np.nan_to_num((parts - middle[:, None]) / noise[:, None]).astype(np.float32)


def _swept(parts: np.ndarray, longest: float) -> Iterator[tuple[float, float, float]]:
    """The S/N, middle sample and sweep of the brightest pulses, by ascending part and time."""
    sweeps, peaks, scale = np.arange(-_PARTS, _PARTS + 1), [np.zeros((0, 3))], 1
    lags = np.rint(np.outer(sweeps, np.linspace(0.5, -0.5, len(parts)))).astype(np.int64)
    while (size := parts.shape[1]) > 4 * _PARTS:
        padded = np.pad(parts, [(0, 0), (_PARTS, _PARTS)])
        shifted = np.lib.stride_tricks.sliding_window_view(padded, size, axis=1)
        series = np.zeros((sweeps.size, size), np.float32)
        for part, own in zip(shifted, lags.T, strict=True):
            series += part[_PARTS + own]
        series = series[:, 1:] + series[:, :-1]
        low, middle, high = np.percentile(series[::4, :: 1 + size // 512], [16, 50, 84])
        snr = (series - middle) / max((high - low) / 2, math.sqrt(2 * scale * len(parts)))
        rows, at = np.divmod(np.flatnonzero(snr > math.sqrt(_MIN_SNR**2 - _MIN_LEAD)), size - 1)
        peaks.append(np.column_stack([snr[rows, at], scale * (at + 1), scale * sweeps[rows]]))
        if scale * _PARTS >= longest and scale >= 8:  # wide pulses need their own widths too
            break
        parts, scale = parts[:, : size - 1 : 2] + parts[:, 1::2], 2 * scale
    left = np.concatenate(peaks)
    for _ in range(_MAX_PULSES):
        if not left.size or (best := left[left[:, 0].argmax()])[0] < _MIN_SNR:
            return
        is_near = abs(left[:, 1] - best[1]) <= scale * _PARTS
        rival = left[is_near & (left[:, 2] * best[2] <= 0), 0].max(initial=0)
        if best[0] ** 2 - rival**2 >= _MIN_LEAD:
            yield float(best[0]), float(best[1]), float(best[2])
        left = left[~is_near]
