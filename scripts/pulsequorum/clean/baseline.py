"""Baselines that follow the width: each octave takes off what is slow on its own scale.

Reading takes off what lasts over half a second, and with it part of a wide burst. So for long
samples that baseline is put back, and one that is as many times longer is taken off.
"""

import numpy as np

from pulsequorum.base.jit import kernel
from pulsequorum.clean.reduce import Reduced, Source, add_lines
from pulsequorum.dsp import quantise

_KNOT_SAMPLES, _KNOTS = 16, 7  # a median of 7 means of 16 samples takes 3% off a boxcar of three
_OWN_BASELINE = 128  # an octave has one where reading's window is under so many of its samples
_WANDERING = 1.5  # times the usual row: one that moves more keeps the short baseline that it needs


def flatten(reduced: Reduced, source: Source) -> None:
    """Give `reduced` the baseline that suits its samples, in place."""
    values, (window, _) = reduced.values, source.spectra.baseline
    if 0 < window < _OWN_BASELINE * reduced.factor:
        knots, place = _removed_baseline(reduced, source)
        add_lines(values, np.ascontiguousarray(knots.T, np.float32), place)
        knots = _own_knots(values)
        place = (np.arange(values.shape[1]) + 0.5) / _KNOT_SAMPLES - 0.5
        add_lines(values, -knots, np.clip(place, 0, knots.shape[1] - 1))


def _removed_baseline(reduced: Reduced, source: Source) -> tuple[np.ndarray, np.ndarray]:
    """What reading took off, in steps by knot and row, and each sample's place among the knots."""
    (window, rises), n_samples = source.spectra.baseline, reduced.values.shape[1]
    # A long sample spans several knots, and is given the mean of the line through them.
    points = -(-8 * reduced.factor // window)
    centres = reduced.start + (np.arange(n_samples * points) + 0.5) / points
    place = centres * reduced.factor / window - 0.5
    first, last = np.clip([int(place[0]), int(place[-1]) + 1], 0, len(rises) - 1)
    level = np.cumsum(rises[first : last + 1, source.rows] * source.weight, axis=0, dtype=float)
    firsts = np.flatnonzero(np.diff(reduced.row_of, prepend=-1))
    knots = np.add.reduceat(level - np.median(level, axis=0), firsts, axis=1)
    knots *= np.sqrt(reduced.factor) / quantise.STEP / np.maximum(reduced.weight, 1e-30)
    if len(knots) > 1:
        wander = np.diff(knots, axis=0).std(axis=0)
        knots *= np.minimum(1, _WANDERING * np.median(wander) / np.maximum(wander, 1e-30)) ** 2
    place = np.clip(place - first, 0, last - first)
    if points == 1:
        return knots, place
    lines = (np.interp(place, np.arange(len(knots)), own) for own in knots.T)
    means = [line.reshape(n_samples, points).mean(axis=1) for line in lines]
    return np.column_stack(means), np.arange(n_samples, dtype=float)


@kernel
def _own_knots(values: np.ndarray) -> np.ndarray:
    n_knots = -(-values.shape[1] // _KNOT_SAMPLES)
    means, knots = np.empty(n_knots, np.float32), np.empty((len(values), n_knots), np.float32)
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
            knots[row, knot] = near[trim : count - trim].mean() if count else 0.0
    return knots
