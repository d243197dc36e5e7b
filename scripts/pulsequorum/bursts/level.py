"""The slow level of one station's sum over its band: its steps of gain, and a running median."""

import numpy as np

from pulsequorum.dsp import robust
from pulsequorum.jit import kernel

MEDIAN_SAMPLES = 129  # a running median over so many takes under 3% off a boxcar of three
_PLATEAU = 6  # samples; a step has two level stretches on each side, and no boxcar is so long
_SIDE = 20  # samples on each side that measure a step, to 0.4 sigma
# A step exceeds 1.7 sigma, four times the noise of its measurement, plus 1.2 times what the levels
# move on its two sides, and what they usually drift. No slope does.
_STEP_SIGMA, _STEP_PER_TILT = 1.7, 1.2
_TILT_SIGMA, _TILT_SHARE = 3.0, 0.1  # noise moves them by less, and the top of a burst by more


def level_of(series: np.ndarray, least_sigma: float) -> np.ndarray:
    """A median across a step would take the far tail of each side, and leave a false pulse."""
    at, gain = steps(series, least_sigma).tolist(), np.zeros(series.size)
    for first, i, stop in zip([0, *at], at, [*at[1:], series.size], strict=False):
        before, after = series[max(first, i - _SIDE) : i], series[i : min(stop, i + _SIDE)]
        gain[i:] += np.median(after) - np.median(before)
    level = running_median(series - gain) + gain
    for i in at:  # the step falls within one of these two samples
        sides = np.sort(level[i - 1 : i + 1])
        level[i - 1 : i + 1] = np.clip(series[i - 1 : i + 1], *sides)
    return level


def steps(series: np.ndarray, least_sigma: float) -> np.ndarray:
    """The first sample after each step. The noise is measured, and at least `least_sigma`."""
    n = _PLATEAU
    if series.size < 4 * n:
        return np.empty(0, np.int64)
    sigma = np.fmax(least_sigma, robust.sigma(np.diff(series[:2048])) / np.sqrt(2))
    padded = np.pad(series, n, mode="reflect")  # a step near an end has one stretch there
    medians = _slide_median(padded, np.sort(padded[:n]))
    far, earlier, before, after, later, last = (
        medians[i : medians.size - 3 * n + i] for i in np.array([0, 1, 2, 4, 5, 6]) * n // 2
    )
    height = (after + last - before - far) / 2
    tilt = np.ptp([far, earlier, before], axis=0) + np.ptp([after, later, last], axis=0)
    drift = np.median(np.abs(height))
    is_high = np.abs(height) > _STEP_SIGMA * sigma + _STEP_PER_TILT * (tilt + drift)
    passing = np.flatnonzero(is_high & (tilt < _TILT_SIGMA * sigma + _TILT_SHARE * np.abs(height)))
    found = []
    for run in np.split(passing, np.flatnonzero(np.diff(passing) > n) + 1) if passing.size else ():
        best = run[np.argmax(np.abs(height[run]))]
        # The two levels fit best if they meet where the sum about their middle turns.
        middle = (far[best] + before[best] + after[best] + last[best]) / 4
        near = np.clip((series[best : best + 2 * n - 1] - middle) / height[best], -1, 1)
        found.append(best + 1 + np.argmin(np.cumsum(near)))
    return np.unique(np.array(found, np.int64))


def running_median(series: np.ndarray) -> np.ndarray:
    """Centred, and with the series mirrored at its ends."""
    half = min(MEDIAN_SAMPLES // 2, series.size - 1)
    padded = np.pad(series, half, mode="reflect")
    return _slide_median(padded, np.sort(padded[: 2 * half + 1]))


@kernel
def _slide_median(padded: np.ndarray, ordered: np.ndarray) -> np.ndarray:
    half, out = ordered.size // 2, np.empty(padded.size - ordered.size + 1)
    for i in range(out.size):
        out[i] = (ordered[half] + ordered[-1 - half]) / 2
        if i + 1 < out.size:
            at, new = 0, padded[i + ordered.size]
            for j in range(ordered.size):  # counting is quicker than bisecting so few
                at += ordered[j] < padded[i]
            while at > 0 and ordered[at - 1] > new:
                ordered[at], at = ordered[at - 1], at - 1
            while at < ordered.size - 1 and ordered[at + 1] < new:
                ordered[at], at = ordered[at + 1], at + 1
            ordered[at] = new
    return out
