"""A strip of one station's spectra along an event's track, in units of the radiometer's noise."""

from dataclasses import dataclass

import numpy as np

from pulsequorum.base.jit import kernel
from pulsequorum.clean.reduce import blank
from pulsequorum.dsp import quantise
from pulsequorum.products.hdf5 import StationFile

_READ_VALUES = 2**23  # at once: 16 MB
_NOISE_VALUES = 2**15  # give the noise to about 1%
_OUTLIER = 6.0  # a difference of samples, in sigma: noise passes it once in 45,000
_BASELINE_SUMS = 384  # reading's baseline, if over more sums than this, hardly touches the event


@dataclass(frozen=True)
class Strip:
    """By cell and time: sums of weight times power, and their variance, which is 0 without data."""

    sums: np.ndarray
    variance: np.ndarray


def read_strip(
    file: StationFile,
    rows: slice,
    cell: np.ndarray,
    firsts: np.ndarray,
    factor: int,
    length: int,
    cuts: np.ndarray,
) -> Strip:
    """`length` sums of `factor` samples. `cell` and the `firsts` sample are by channel."""
    weight, index = file.weight[rows].astype(np.float32), np.unique(cell, return_inverse=True)[1]
    sums, variance = np.zeros((2, index[-1] + 1, length), np.float32)
    # A few channels at a time, each only for the part of the sweep that it needs.
    n_samples, changes = length * factor, np.zeros((2, 2))
    n_groups = 1 + 2 * np.ptp(firsts) // max(n_samples, 2048)
    n_groups = min(cell.size, n_groups + cell.size * n_samples // _READ_VALUES)
    for group in np.array_split(np.arange(cell.size), n_groups):
        low, first = rows.start + int(group[0]), int(firsts[group].min())
        own = slice(low, low + group.size)
        block = np.ascontiguousarray(file.read(first, int(firsts[group].max()) + n_samples, own))
        blank(block, np.maximum(cuts - [low, low, 0, 0], [0, 0, -(2**62), -(2**62)]), first)
        changes += _changes(block, _NOISE_VALUES // n_groups)
        arrays = firsts[group] - first, weight[group], index[group]
        _add(block, quantise.MISSING, *arrays, factor, sums, variance)
    if changes[0, 1] < _NOISE_VALUES / 4:  # a few channels need a longer stretch
        reach = _NOISE_VALUES // cell.size // 2
        changes += _changes(file.read(first - reach, first + reach, rows), _NOISE_VALUES)
    sums *= quantise.STEP
    if 0 < file.baseline[0] <= _BASELINE_SUMS * factor:
        sums += variance * _baseline(file, rows, index, firsts, factor, length)
    return Strip(sums / np.float32(factor**0.5 * _long_noise(changes)), variance / factor)


def _changes(block: np.ndarray, n_values: int) -> np.ndarray:
    """For samples 1 and 2 apart: the sum of their squared differences, and their number."""
    length = min(block.shape[1], max(256, n_values // len(block)))
    part = block[:: max(1, len(block) * length // max(n_values, 1))]
    values = quantise.from_stored(part[:, (block.shape[1] - length) // 2 :][:, :length])
    squares = [np.square(values[:, lag:] - values[:, :-lag]) for lag in (1, 2)]
    return np.array([(k.sum(), k.size) for k in (s[s < _OUTLIER**2] for s in squares)], float)


def _long_noise(changes: np.ndarray) -> float:
    """The noise of a long sum for each root of a sample, which the radiometer equation predicts.

    Regridding shares each record between two samples. That shrinks the noise of a sample, by which
    reading scaled the spectra, by up to root 2, and leaves that of a long sum as it was.
    Differences give the correlation of neighbours, whatever bursts are there.
    """
    if changes[:, 1].min() < 100:
        return 1.0
    near, far = changes[:, 0] / changes[:, 1]
    correlation = np.clip(1 - near / (far or 1), 0, 0.5) * bool(far)
    # The 0.1 is for reading's own estimate of the noise, which correlation lowers by up to 3%.
    return float(np.sqrt(1 + 2.1 * correlation))


def _baseline(
    file: StationFile, rows: slice, index: np.ndarray, firsts: np.ndarray, factor: int, length: int
) -> np.ndarray:
    """By cell and time, the baseline that reading took off, which a wide burst is part of."""
    (window, rises), weight = file.baseline, file.weight[rows]
    starts = np.bincount(index, firsts) / np.bincount(index) / window - 0.5
    times = factor * (np.arange(length) + 0.5) / window
    first, last = np.clip([int(starts.min()), int(starts.max() + times[-1]) + 1], 0, len(rises) - 1)
    level = np.cumsum(rises[first : last + 1, rows], axis=0) * weight
    knots = np.add.reduceat(level, np.flatnonzero(np.diff(index, prepend=-1)), axis=1)
    knots = (knots - np.median(knots, axis=0)) / np.bincount(index, weight**2)
    places = np.arange(first, last + 1)
    return np.array(
        [np.interp(at + times, places, own) for at, own in zip(starts, knots.T, strict=True)]
    )


@kernel
def _add(
    block: np.ndarray,
    missing: int,
    firsts: np.ndarray,
    weight: np.ndarray,
    cell: np.ndarray,
    factor: int,
    sums: np.ndarray,
    variance: np.ndarray,
) -> None:
    for channel in range(len(block)):
        values, own = block[channel, firsts[channel] :], weight[channel]
        totals, counts = sums[cell[channel]], variance[cell[channel]]
        for sample in range(totals.size):
            total, count = np.int32(0), np.int32(0)
            for i in range(factor):
                value = values[np.uint64(sample * factor + i)]
                total = np.int32(total + (value if value != missing else 0))
                count = np.int32(count + (value != missing))
            totals[sample] += own * np.float32(total)
            counts[sample] += own * own * np.float32(count)


@kernel
def dm_plane(values: np.ndarray, firsts: np.ndarray, length: int) -> np.ndarray:
    """By trial and time, the sum of the rows of `values`, each from its one of `firsts`."""
    plane = np.zeros((len(firsts), length), np.float32)
    for trial in range(len(firsts)):
        total = plane[trial]
        for row in range(len(values)):
            own = values[row, firsts[trial, row] :]
            for i in range(length):
                total[i] += own[i]
    return plane
