"""How much more a burst's measurements scatter than the radiometer's noise would make them."""

import numpy as np
from scipy.ndimage import correlate1d

from pulsequorum.dsp import robust
from pulsequorum.followup.measure.stack import Stack

_REACH_SIGMAS = 16  # of baseline on each side, much as the fit has
_SIGNIFICANT = 2.0  # in its own errors, for an excess to count
_LEAST_COUNT = 8  # of places that are independent


def restlessness(data: Stack, is_quiet: np.ndarray, inside: np.ndarray, sigma: float) -> float:
    """From the fluences that a Gaussian of `sigma` gets at all the times that are quiet.

    Gain flickers in all the rows `inside` a band at once, so wide bursts suffer most.
    """
    weight = data.weight[inside] * is_quiet
    level = np.vecdot(data.flux[inside], weight) / np.maximum(weight.sum(axis=1), 1e-300)
    total = weight.sum(axis=0)
    has_data = total > 0.5 * np.median(total[total > 0]) if total.any() else total > 0
    series = ((data.flux[inside] - level[:, None]) * weight).sum(axis=0)
    series = series * has_data / np.sqrt(np.where(has_data, total, 1))
    reach = int(min(_REACH_SIGMAS * sigma + 4, series.size // 4))
    z = np.arange(-reach, reach + 1) / sigma
    bell = np.exp(-0.5 * z * z)
    kernel = np.linalg.pinv(np.c_[bell, (z * z - 1) * bell, np.ones(z.size)])[0]
    variance = correlate1d(has_data.astype(float), kernel**2, mode="constant")
    is_whole = variance > 0.9 * kernel @ kernel
    if (count := is_whole.sum() / max(1, 3.5 * sigma)) < _LEAST_COUNT:
        return 1.0
    fluences = correlate1d(series, kernel, mode="constant")[is_whole] / np.sqrt(variance[is_whole])
    scatter = robust.sigma(fluences)
    return float(scatter) if scatter > 1 + _SIGNIFICANT / np.sqrt(2 * count) else 1.0
