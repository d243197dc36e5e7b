"""Undo the compression of a sampler that passes only part of a rise in its band's power.

A sampler of few bits, or one behind a fast gain control, shrinks whatever all its channels share.
That takes S/N from wide bursts, and makes the other channels dip when interference enters one. It
shrinks the noise that they share as well, and so shows in the data: their sum is too quiet.
"""

from dataclasses import dataclass

import numpy as np

from pulsequorum.base.jit import summing_kernel
from pulsequorum.dsp import robust

_SPECTRA = 512  # differences of neighbouring ones, which give a band's noise to 3%
_LEAST_CHANNELS, _MOST_BANDS = 8, 32  # a filterbank does not say where its samplers' bands lie
# Above the first, under 10% of S/N is at stake. Below the second the spectra were normalised, and
# what they shared is gone.
_MOST_PASSED, _LEAST_PASSED = 0.88, 0.45
_ALIKE = 0.05  # by which two measurements of what passes may differ


@dataclass(frozen=True)
class Compression:
    """The channels are `n_bands` equal bands, each of which passes this share of its mean."""

    n_bands: int = 1
    passed: float = 1.0


@np.errstate(all="ignore")  # damaged data may hold any value
def measure(power: np.ndarray, sigma: np.ndarray) -> Compression:
    """`power` is by time and channel. `sigma` is NaN for channels that are left out."""
    n_channels, step = power.shape[1], max(2, len(power) // _SPECTRA)
    counts = [n for n in range(1, _MOST_BANDS + 1) if n_channels % n == 0]
    counts = [n for n in counts if n_channels >= _LEAST_CHANNELS * n]
    changes = np.clip((power[1::step] - power[:-1:step]) / sigma, -8, 8)
    if (is_missing := np.isnan(changes)).any():
        changes = np.where(is_missing, 0, changes)[~is_missing.all(axis=1)]
    if not counts or len(changes) < _SPECTRA / 2:
        return Compression()
    variance, passed = np.einsum("tc,tc->c", changes, changes) / len(changes), []
    for n in counts:  # the median ignores bands that interference makes louder
        noise = robust.sigma(np.einsum("tbc->bt", changes.reshape(len(changes), n, -1)))
        expected = variance.reshape(n, -1).sum(axis=1)
        passed.append(robust.median(noise / np.sqrt(np.maximum(expected, 1e-9))))
    least = np.fmin.reduce(passed)
    if not _LEAST_PASSED < least < _MOST_PASSED:
        return Compression()
    # Several samplers together are as quiet as each, and half of one is less so.
    best = np.flatnonzero(np.array(passed) < least + _ALIKE)[-1]
    return Compression(counts[best], float(passed[best]))


@summing_kernel
def scale_means(power: np.ndarray, sigma: np.ndarray, n_bands: int, factor: float) -> None:
    """Multiply in place the mean of each band, in units of `sigma`, by `factor`."""
    size = power.shape[1] // n_bands
    for sample in range(len(power)):
        for first in range(0, power.shape[1], size):
            own, noise, total, count = power[sample, first:], sigma[first:], np.float32(0), 0
            for c in range(size):
                value = own[c] / noise[c]
                total += value if value == value else np.float32(0)
                count += value == value
            change = np.float32((factor - 1) * total / max(count, 1))
            for c in range(size):
                own[c] += change * noise[c] if noise[c] == noise[c] else np.float32(0)
