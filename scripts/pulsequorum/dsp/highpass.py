"""The paper's high-pass filter: subtract a moving average, here aware of gaps."""

import numpy as np

from pulsequorum.base.jit import kernel


def margins(window: int) -> tuple[int, int]:
    """The samples that the filter needs before and after those that it returns."""
    return window // 2, window - window // 2 - 1


def highpass(padded: np.ndarray, window: int, out: np.ndarray | None = None) -> np.ndarray:
    """Subtract from each row the mean of the `window` samples around each sample.

    `padded` includes the `margins`. Missing samples (NaN) stay missing and enter no mean.
    """
    shape = (padded.shape[0], padded.shape[1] - window + 1)
    result = np.empty(shape, np.float32) if out is None else out
    _subtract_mean(np.ascontiguousarray(padded, np.float32), window, result)
    return result


@kernel
def _subtract_mean(padded: np.ndarray, window: int, out: np.ndarray) -> None:
    sums = np.zeros(padded.shape[1] + 1, np.float64)
    counts = np.zeros(padded.shape[1] + 1, np.int32)
    later_sums, later_counts = sums[window:], counts[window:]
    for row in range(padded.shape[0]):
        values, result = padded[row], out[row]
        total, count = 0.0, 0
        for i in range(values.size):
            present = values[i] == values[i]
            total += values[i] if present else 0.0
            count += present
            sums[i + 1], counts[i + 1] = total, count
        centres = values[window // 2 :]
        for i in range(result.size):
            mean = np.float32(later_sums[i] - sums[i]) / np.float32(later_counts[i] - counts[i])
            result[i] = centres[i] - mean
