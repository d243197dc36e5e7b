"""Baselines that follow the width: each octave takes off what is slow on its own scale.

Arrays are one station's `Reduced` values, and are changed in place.
"""

import numpy as np

from pulsequorum.bursts.level import MEDIAN_SAMPLES, level_of
from pulsequorum.bursts.reduce import Reduced
from pulsequorum.bursts.stations import Station
from pulsequorum.dsp import quantise, robust
from pulsequorum.jit import kernel

_DRIFT = 0.3  # in sigma, over a quarter of the median's length: five times what noise gives
_KNOT_SAMPLES, _KNOTS = 16, 7  # each row's own baseline: a median of 7 means of 16 samples
_OWN_BASELINE = 128  # an octave has one where reading's window is under so many of its samples
_SIGNIFICANT = 0.4  # in sigma: 3.6 times the noise of the running median


def flatten(reduced: Reduced, station: Station) -> float:
    """Put back the baseline that reading took off, and take off the octave's own.

    Returns the share that is left of a pulse at DM 0.
    """
    values, (window, _) = reduced.values, station.spectra.baseline
    shape = (reduced.weight / np.linalg.norm(reduced.weight)).astype(np.float32)
    knots, place = removed_baseline(reduced, station)
    common = np.interp(place, np.arange(len(knots)), knots @ shape)
    series, coverage = _band_sum(values, shape)
    has_data = coverage > 0.5
    level, is_drifting = np.zeros(series.size), False
    if has_data.any():
        total = series[has_data] / coverage[has_data] + common[has_data]
        median = level_of(total, 1 / quantise.STEP)
        level[has_data], is_drifting = median - common[has_data], _is_drifting(median)
    if 0 < window < _OWN_BASELINE * reduced.factor:
        own = knots - np.outer(knots @ shape, shape)
        _add_baseline(values, np.ascontiguousarray(own.T, np.float32), place)
        _subtract(values, shape, level.astype(np.float32))
        _subtract_own(values)
        series = _band_sum(values, shape)[0]
    else:
        level[np.abs(level) < _SIGNIFICANT / quantise.STEP] = 0
        _subtract(values, shape, level.astype(np.float32))
        series = series - level * coverage
    return _whiten(values, shape, series / np.maximum(coverage, 0.1), has_data, is_drifting)


def _is_drifting(median: np.ndarray) -> bool:
    """Whether a running median moves most of the time, and not only at a few steps of gain."""
    lag = min(MEDIAN_SAMPLES // 4, median.size // 2)
    return bool(lag and np.median(np.abs(median[lag:] - median[:-lag])) > _DRIFT / quantise.STEP)


def removed_baseline(reduced: Reduced, station: Station) -> tuple[np.ndarray, np.ndarray]:
    """What reading took off, in steps by knot and row, and each sample's place among the knots."""
    (window, rises), n_samples = station.spectra.baseline, reduced.values.shape[1]
    if not window:
        return np.zeros((1, reduced.weight.size)), np.zeros(n_samples)
    # A long sample spans several knots, and is given the mean of the line through them.
    points = -(-8 * reduced.factor // window)
    centres = reduced.start + (np.arange(n_samples * points) + 0.5) / points
    place = centres * reduced.factor / window - 0.5
    first, last = np.clip([int(place[0]), int(place[-1]) + 1], 0, len(rises) - 1)
    level = np.cumsum(rises[first : last + 1, station.rows] * station.weight, axis=0, dtype=float)
    firsts = np.flatnonzero(np.diff(reduced.row_of, prepend=-1))
    knots = np.add.reduceat(level - np.median(level, axis=0), firsts, axis=1)
    knots *= np.sqrt(reduced.factor) / quantise.STEP / np.maximum(reduced.weight, 1e-30)
    place = np.clip(place - first, 0, last - first)
    if points == 1:
        return knots, place
    lines = (np.interp(place, np.arange(len(knots)), own) for own in knots.T)
    means = [line.reshape(n_samples, points).mean(axis=1) for line in lines]
    return np.column_stack(means), np.arange(n_samples, dtype=float)


def _whiten(
    values: np.ndarray,
    shape: np.ndarray,
    series: np.ndarray,
    has_data: np.ndarray,
    is_drifting: bool,
) -> float:
    """Where the whole band flickers or wanders, scale that down to the noise of its channels.

    Both are measured in the widest boxcar, which is where a slow wander shows most.
    """
    starts = np.flatnonzero(has_data[:-2] & has_data[1:-1] & has_data[2:])
    starts = starts[:: 1 + starts.size // 1024]
    if starts.size < 14 or np.count_nonzero(shape) < 8:
        return 1.0
    boxes, rows = starts + np.arange(3)[:, None], np.flatnonzero(shape)[:: 1 + shape.size // 32]
    cells, whole = values[rows[:, None, None], boxes], series[boxes].sum(axis=0)
    own = cells.sum(axis=1) - np.outer(shape[rows], whole)
    # A median cuts across the turns of a drift, and what it leaves there shows only in the tails.
    scatter = np.quantile(np.abs(whole), 0.97) / 2.17 if is_drifting else robust.sigma(whole)
    excess = scatter / robust.sigma(own[cells.all(axis=1)])
    if not excess > 1.2 + 4 / np.sqrt(starts.size):  # within the error of the measurement
        return 1.0
    # Unlike noise, a drift that the stations share adds up in step, so it is scaled further.
    kept = 1 / excess / (2 if is_drifting else 1)
    _subtract(values, shape, ((1 - kept) * series).astype(np.float32))
    return float(kept)


@kernel
def _band_sum(values: np.ndarray, shape: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The sum over rows, weighted by `shape`, and the share of the weight that has data."""
    series, coverage = np.zeros(values.shape[1], np.float32), np.zeros(values.shape[1], np.float32)
    for row in range(len(values)):
        own, weight = values[row], shape[row]
        for i in range(own.size):
            series[i] += weight * np.float32(own[i])
            coverage[i] += weight * weight if own[i] != 0 else np.float32(0)
    return series, coverage


@kernel
def _shifted(value: np.int16, change: np.float32, i: int) -> np.int32:
    """A sample plus `change`. Only a missing one is zero, before and after."""
    total = np.int32(
        np.rint(max(min(np.float32(value) + change, np.float32(32767)), np.float32(-32767)))
    )
    return np.int32(0) if value == 0 else total if total != 0 else np.int32(1 - 2 * (i & 1))


@kernel
def _subtract(values: np.ndarray, shape: np.ndarray, level: np.ndarray) -> None:
    where = np.flatnonzero(level)
    for row in range(len(values) if where.size else 0):
        own, weight = values[row, where[0] : where[-1] + 1], shape[row]
        levels = level[where[0] :]
        # The offsets dither the rounding, or a change of under half a step would be lost.
        offset = np.float32((row * 0.618034) % 1 - 0.5)
        for i in range(own.size):
            own[i] = _shifted(own[i], offset * np.float32(0.999) - weight * levels[i], i)


@kernel
def _add_baseline(values: np.ndarray, knots: np.ndarray, place: np.ndarray) -> None:
    last = knots.shape[1] - 1
    for row in range(len(values)):
        own, level = values[row], knots[row]
        for i in range(own.size):
            left = np.uint64(place[i])
            rise = level[min(np.int64(left) + 1, last)] - level[left]
            own[i] = _shifted(own[i], level[left] + np.float32(place[i] - left) * rise, i)


@kernel
def _subtract_own(values: np.ndarray) -> None:
    n_knots = -(-values.shape[1] // _KNOT_SAMPLES)
    means, knots = np.empty(n_knots, np.float32), np.empty(n_knots, np.float32)
    near = np.empty(_KNOTS, np.float32)
    for row in range(len(values)):
        own = values[row]
        for knot in range(n_knots):
            part, total, count = own[knot * _KNOT_SAMPLES :][:_KNOT_SAMPLES], 0, 0
            for i in range(part.size):
                total, count = total + part[i], count + (part[i] != 0)
            means[knot] = total / count if 4 * count >= _KNOT_SAMPLES else np.nan
        for knot in range(n_knots):
            first, count = max(0, min(knot - _KNOTS // 2, n_knots - _KNOTS)), 0
            for mean in means[first : first + _KNOTS]:
                if mean == mean:
                    at, count = count, count + 1
                    while at > 0 and near[at - 1] > mean:
                        near[at], at = near[at - 1], at - 1
                    near[at] = mean
            # Without its two extremes on each side, the mean resists a burst and is less noisy.
            trim = min(2, (count - 1) // 2)
            knots[knot] = near[trim : count - trim].mean() if count else 0.0
        for i in range(own.size):
            place = min(max((i + 0.5) / _KNOT_SAMPLES - 0.5, 0.0), n_knots - 1)
            left = int(place)
            rise = knots[min(left + 1, n_knots - 1)] - knots[left]
            own[i] = _shifted(own[i], -(knots[left] + np.float32(place - left) * rise), i)
