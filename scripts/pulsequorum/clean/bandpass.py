"""The level and noise of each channel, measured so that pulses do not disturb them.

Everything derives from the mean and scatter of short blocks. A pulse spoils a few blocks, and
medians over blocks ignore those.
"""

from dataclasses import dataclass

import numpy as np

from pulsequorum.base.compat import renamed
from pulsequorum.base.jit import kernel
from pulsequorum.clean.steps import remove_steps
from pulsequorum.dsp import robust
from pulsequorum.dsp.transpose import swapped

BLOCK = 32  # samples: gives a scatter to 13%, and a pulse of milliseconds spoils only one or two
_AT_ONCE = 8  # samples of a block, whose sums then stay in registers
_MIN_BLOCKS = 4  # in a window, for it to set a point of the baseline
_MEDIAN_SCATTER = (1 - 2 / (9 * (BLOCK - 1))) ** 1.5  # of a block of unit noise


@renamed(restless="outlier_share")
@dataclass(frozen=True)
class Channels:
    """By channel: mean power, noise, and the fraction of blocks far from the baseline."""

    level: np.ndarray
    sigma: np.ndarray
    outlier_share: np.ndarray
    knots: np.ndarray | None = None  # the baseline, by window and channel
    wander: np.ndarray | float = 0.0  # the rms of blocks about it


def subtract_baseline(power: np.ndarray, window: int, channel_mhz: float | None = None) -> Channels:
    """Remove in place from each channel a line through the medians of each `window` samples.

    With `channel_mhz`, steps of gain go first, as no such line can follow them.
    """
    means, scatters = _block_moments(power)
    if np.isnan(scatters).any():
        ceiling = _median_over_blocks(means) + _sigma(scatters) / 2
        _blank_filler(power, ceiling, _filler_length(power, scatters))
    if channel_mhz and remove_steps(power, np.array([means, scatters]), BLOCK, window, channel_mhz):
        means, scatters = _block_moments(power)
    per_window = window // BLOCK
    padded = np.full(
        (-(-len(means) // per_window) * per_window, means.shape[1]), np.nan, np.float32
    )
    padded[: len(means)] = means
    windows = padded.reshape(-1, per_window, means.shape[1])
    knots = robust.median(swapped(windows), min_count=_MIN_BLOCKS)
    level, sigma = _median_over_blocks(means), _sigma(scatters)
    with np.errstate(invalid="ignore", over="ignore"):
        offsets = np.abs(windows - knots[:, None])
        far = offsets > 5 * sigma / np.sqrt(BLOCK)
    wander = _median_over_blocks(offsets.reshape(padded.shape)[::4]) / 0.6745
    outlier_share = far.sum(axis=(0, 1)) / np.maximum(np.isfinite(means).sum(axis=0), 1)
    _subtract_line(power, knots := _filled(knots, level), window)
    return Channels(level, sigma, outlier_share, knots, wander)


def noise(power: np.ndarray) -> np.ndarray:
    """The noise of each channel, or NaN if it has none."""
    return _sigma(_block_moments(power)[1])


def _sigma(scatters: np.ndarray) -> np.ndarray:
    return np.asarray(_median_over_blocks(scatters) / _MEDIAN_SCATTER, np.float32)


def _median_over_blocks(values: np.ndarray) -> np.ndarray:
    return robust.median(swapped(values))  # rows sort faster than columns


def _filler_length(power: np.ndarray, scatters: np.ndarray) -> np.ndarray:
    """By channel, the shortest constant run that noise gives less than once in 1e9 samples.

    Coarsely digitised noise repeats its value often, and such runs are data.
    """
    repeats = _repeat_share(power, scatters).clip(1e-3, 0.99)
    return np.maximum(BLOCK, np.log(1e-9) / np.log(repeats)).astype(np.int64)


@kernel
def _repeat_share(power: np.ndarray, scatters: np.ndarray) -> np.ndarray:
    """By channel, how often a sample equals the one before, in blocks that are not constant."""
    repeats, count = np.zeros(power.shape[1]), np.ones(power.shape[1])
    for sample in range(1, len(power), 5):
        now, before, varies = power[sample], power[sample - 1], scatters[sample // BLOCK]
        for c in range(now.size):
            count[c] += varies[c] > 0
            repeats[c] += (varies[c] > 0) & (abs(now[c] - before[c]) <= 1e-6 * abs(now[c]))
    return repeats / count


def _filled(knots: np.ndarray, level: np.ndarray) -> np.ndarray:
    """Windows in a gap take the value of the nearest window with data."""
    present = np.isfinite(knots)
    if present.all():
        return knots
    index = np.arange(len(knots))[:, None]
    before = np.maximum.accumulate(np.where(present, index, -2 * len(knots)), axis=0)
    after = np.minimum.accumulate(np.where(present, index, 3 * len(knots))[::-1], axis=0)[::-1]
    nearest = np.clip(np.where(index - before <= after - index, before, after), 0, len(knots) - 1)
    return np.where(present.any(axis=0), np.take_along_axis(knots, nearest, 0), level)


@kernel
def _block_moments(power: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean and scatter of each block, or NaN where it is mostly missing or constant."""
    n_blocks, n_channels = -(-len(power) // BLOCK), power.shape[1]
    means = np.empty((n_blocks, n_channels), np.float32)
    scatters = np.empty((n_blocks, n_channels), np.float32)
    count, total, squares = np.empty(n_channels), np.empty(n_channels), np.empty(n_channels)
    for block in range(n_blocks):
        count[:], total[:], squares[:] = 0, 0, 0
        for first in range(block * BLOCK, min((block + 1) * BLOCK, len(power)), _AT_ONCE):
            rows = power[first : first + _AT_ONCE]
            if len(rows) < _AT_ONCE:
                rows = _padded(rows)
            for c in range(n_channels):
                own_count, own_total, own_squares = np.float32(0), 0.0, 0.0
                for i in range(_AT_ONCE):
                    present = rows[i, c] == rows[i, c]
                    value = np.float64(rows[i, c] if present else np.float32(0))
                    own_count += np.float32(present)
                    own_total, own_squares = own_total + value, own_squares + value * value
                count[c] += own_count
                total[c] += own_total
                squares[c] += own_squares
        for c in range(n_channels):
            mean = total[c] / count[c]
            variance = (squares[c] - mean * total[c]) / (count[c] - 1)
            # Regridding a constant leaves rounding errors, of about 1e-7 of its value.
            usable = count[c] >= BLOCK // 2 and variance > 1e-12 * mean * mean
            means[block, c] = mean if usable else np.nan
            scatters[block, c] = np.sqrt(variance) if usable else np.nan
    return means, scatters


@kernel
def _padded(rows: np.ndarray) -> np.ndarray:
    padded = np.full((_AT_ONCE, rows.shape[1]), np.nan, rows.dtype)
    for i in range(len(rows)):
        for c in range(rows.shape[1]):
            padded[i, c] = rows[i, c]
    return padded


@kernel
def _blank_filler(power: np.ndarray, ceiling: np.ndarray, length: np.ndarray) -> None:
    """Mark constant runs as missing. Those above `ceiling` may be a pulse that saturates."""
    run = np.zeros(power.shape[1], np.int64)
    held = power[0].copy()
    for sample in range(len(power)):
        for c in range(power.shape[1]):
            value = power[sample, c]
            if abs(value - held[c]) <= 1e-6 * abs(value) and value <= ceiling[c]:
                run[c] += 1
            else:
                run[c], held[c] = 1, value
            if run[c] >= length[c]:
                for i in range(sample if run[c] > length[c] else sample - run[c] + 1, sample + 1):
                    power[i, c] = np.nan


@kernel
def _subtract_line(power: np.ndarray, knots: np.ndarray, window: int) -> None:
    last = len(knots) - 1
    for sample in range(len(power)):
        position = min(max((sample + 0.5) / window - 0.5, 0.0), last)
        left = int(position)
        right, share = min(left + 1, last), np.float32(position - left)
        for c in range(power.shape[1]):
            power[sample, c] -= knots[left, c] + share * (knots[right, c] - knots[left, c])


def smooth_baseline(knots: np.ndarray) -> np.ndarray:
    """A baseline by window and channel, about its usual level, without the moves of a few channels.

    The search puts the baseline back for wide bursts, but not a transmitter that comes and goes.
    """
    moves = knots - _median_over_blocks(knots)
    size = 2 * max(2, moves.shape[1] // 32) + 1  # so up to a 32nd of the band is left out
    if moves.shape[1] < 2 * size:
        return moves
    step = max(1, size // 16)
    windows = np.lib.stride_tricks.sliding_window_view(
        np.pad(moves, ((0, 0), (size // 2, size // 2)), "reflect"), size, axis=1
    )
    usual = robust.median(windows[:, ::step, ::step]).repeat(step, axis=1)[:, : moves.shape[1]]
    scatter = robust.sigma(np.diff(moves, axis=1).reshape(1, -1)) / np.sqrt(2)
    return np.where(np.abs(moves - usual) > 4 * scatter, usual, moves)
