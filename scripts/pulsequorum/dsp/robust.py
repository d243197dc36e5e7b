"""Statistics that ignore missing values (NaN) and resist outliers."""

from statistics import NormalDist

import numpy as np

from pulsequorum.base.jit import inner_kernel, summing_kernel

_MAD_TO_SIGMA = 1.4826  # for a Gaussian
_CLIP = 3.0  # in sigma: keeps 99.7% of the noise
_CLIPPED_SIGMA = 0.98658  # of a unit Gaussian cut at +-3


def median(values: np.ndarray, axis: int = -1, min_count: int = 1) -> np.ndarray:
    """The median along `axis`, or NaN where fewer than `min_count` values are present.

    Sorting is several times faster than `numpy.nanmedian`, and raises no warnings.
    """
    ordered, medians = _sorted(values if axis == -1 else np.moveaxis(values, axis, -1))
    _medians(ordered, max(min_count, 1), medians.reshape(-1))
    return medians


def quantiles(values: np.ndarray, *shares: float) -> np.ndarray:
    """`numpy.quantile` of a short series with nothing missing, in a tenth of its time."""
    places = np.arange(values.size)
    return np.asarray(np.interp(np.multiply(shares, places[-1]), places, np.sort(values)))


def sigma(values: np.ndarray) -> np.ndarray:
    """The standard deviation of the Gaussian core along the last axis, or NaN if it has none.

    The median absolute deviation sets a cut, and the rms inside the cut refines it.
    """
    ordered, sigmas = _sorted(values)
    _sigmas(ordered, sigmas.reshape(-1))
    return sigmas


def running_median(values: np.ndarray, size: int) -> np.ndarray:
    """The median of each value's `size` neighbours. It follows a monotonic slope exactly."""
    padded = values.take(np.arange(-(size // 2), values.size + size // 2), mode="clip")
    return median(np.lib.stride_tricks.sliding_window_view(padded, size))


def quantile_sigma(values: np.ndarray, share: float) -> np.ndarray:
    """That of the Gaussian which has the same `share` as near its median, along the last axis."""
    ordered, deviations = _sorted(values)
    _deviations(ordered, int(share * values.shape[-1]), deviations.reshape(-1))
    return deviations / NormalDist().inv_cdf((1 + share) / 2)


def _sorted(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each row along the last axis in ascending order, with NaN last, and room for its result."""
    kind = np.float32 if values.dtype == np.float32 else np.float64
    ordered, result = np.array(values, kind, order="C"), np.empty(values.shape[:-1], kind)
    ordered.sort()
    return ordered.reshape(result.size, values.shape[-1]), result


@inner_kernel
def _present(ordered: np.ndarray) -> int:
    count = ordered.size
    while count and np.isnan(ordered[count - 1]):
        count -= 1
    return count


@inner_kernel
def _middle(ordered: np.ndarray) -> float:
    if not ordered.size:
        return np.nan
    return float(ordered[(ordered.size - 1) // 2] / 2 + ordered[ordered.size // 2] / 2)


@inner_kernel
def _deviation(ordered: np.ndarray, rank: int) -> float:
    """The distance from the median that has this `rank` among all, counted from 0."""
    middle, low, high = _middle(ordered), 0, ordered.size - rank - 1
    if high < 0:
        return np.nan
    # The nearest values adjoin each other. This finds the first of them.
    while low < high:
        first = (low + high) // 2
        if middle - ordered[first] > ordered[first + rank + 1] - middle:
            low = first + 1
        else:
            high = first
    return float(max(abs(middle - ordered[low]), abs(ordered[low + rank] - middle)))


@inner_kernel
def _medians(ordered: np.ndarray, min_count: int, out: np.ndarray) -> None:
    for row in range(out.size):
        count = _present(ordered[row])
        out[row] = _middle(ordered[row, :count]) if count >= min_count else np.nan


@inner_kernel
def _deviations(ordered: np.ndarray, rank: int, out: np.ndarray) -> None:
    for row in range(out.size):
        out[row] = _deviation(ordered[row, : _present(ordered[row])], rank)


@summing_kernel
def _sigmas(ordered: np.ndarray, out: np.ndarray) -> None:
    for row in range(out.size):
        own = ordered[row, : _present(ordered[row])]
        usual = _deviation(own, max(own.size - 1, 0) // 2) + _deviation(own, own.size // 2)
        middle, scale = _middle(own), _MAD_TO_SIGMA * usual / 2
        for _ in range(2):
            power, count, limit = 0.0, 0, _CLIP * scale
            for i in range(own.size):
                offset = own[i] - middle
                power += offset * offset if abs(offset) <= limit else 0.0
                count += abs(offset) <= limit
            scale = np.sqrt(power / count) / _CLIPPED_SIGMA
        out[row] = scale if 0 < scale < np.inf else np.nan
