"""Statistics that ignore missing values (NaN) and resist outliers."""

from statistics import NormalDist
from typing import Any

import numpy as np

_MAD_TO_SIGMA = 1.4826  # for a Gaussian
_CLIP = 3.0  # in sigma: keeps 99.7% of the noise
_CLIPPED_SIGMA = 0.98658  # of a unit Gaussian cut at +-3


def median(values: np.ndarray, axis: int = -1, min_count: int = 1) -> np.ndarray:
    """The median along `axis`, or NaN where fewer than `min_count` values are present.

    Sorting is several times faster than `numpy.nanmedian`, and raises no warnings.
    """
    ordered = np.sort(values, axis=axis)
    size = ordered.shape[axis]
    before: tuple[Any, ...] = (slice(None),) * (axis % ordered.ndim)
    # NaN sorts last, so the last value says whether any is missing.
    if size >= max(min_count, 1) and not np.isnan(ordered[*before, -1]).any():
        return np.asarray(ordered[*before, (size - 1) // 2] / 2 + ordered[*before, size // 2] / 2)
    count = np.count_nonzero(ordered == ordered, axis=axis, keepdims=True)
    low = np.take_along_axis(ordered, np.maximum(count - 1, 0) // 2, axis)
    high = np.take_along_axis(ordered, count // 2, axis)
    return np.where(count >= min_count, low / 2 + high / 2, np.nan).squeeze(axis)


def sigma(values: np.ndarray) -> np.ndarray:
    """The standard deviation of the Gaussian core along the last axis, or NaN if it has none.

    The median absolute deviation sets a cut, and the rms inside the cut refines it.
    """
    deviation = np.abs(values - median(values)[..., None])
    scale = _MAD_TO_SIGMA * median(deviation)
    with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
        for _ in range(2):
            inside = deviation <= _CLIP * scale[..., None]
            power = (np.where(inside, deviation, 0) ** 2).sum(axis=-1) / inside.sum(axis=-1)
            scale = (np.sqrt(power) / _CLIPPED_SIGMA).astype(deviation.dtype)
    return np.where((scale > 0) & (scale < np.inf), scale, np.nan)


def running_median(values: np.ndarray, size: int) -> np.ndarray:
    """The median of each value's `size` neighbours. It follows a monotonic slope exactly."""
    padded = np.pad(values, size // 2, mode="edge")
    return median(np.lib.stride_tricks.sliding_window_view(padded, size))


def quantile_sigma(values: np.ndarray, share: float) -> np.ndarray:
    """That of the Gaussian which has the same `share` as near its median, along the last axis."""
    deviation = np.sort(np.abs(values - median(values)[..., None]))
    return deviation[..., int(share * values.shape[-1])] / NormalDist().inv_cdf((1 + share) / 2)
