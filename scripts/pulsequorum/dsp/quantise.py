"""How spectra are stored: 16-bit steps of 1/32 sigma.

Rounding adds 0.008% to the noise variance, and one channel can reach 1024 sigma before it clips.
"""

import numpy as np

STEP = 1 / 32
MISSING = -32768


def to_stored(sigma: np.ndarray) -> np.ndarray:
    """Round values in noise sigma, with NaN for missing, to their stored form."""
    steps = np.rint(sigma * np.float32(1 / STEP))
    np.clip(steps, MISSING + 1, -MISSING - 1, out=steps)
    return np.asarray(np.fmax(steps, MISSING, out=steps).astype(np.int16))


def from_stored(stored: np.ndarray) -> np.ndarray:
    """The inverse of `to_stored`."""
    return np.where(stored == MISSING, np.float32(np.nan), stored * np.float32(STEP))
