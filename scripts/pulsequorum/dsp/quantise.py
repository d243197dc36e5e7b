"""How spectra are stored: 16-bit steps of 1/32 sigma.

Rounding adds 0.008% to the noise variance, and one channel can reach 1024 sigma before it clips.
"""

import numpy as np

STEP = 1 / 32
MISSING = -32768


def from_stored(stored: np.ndarray) -> np.ndarray:
    """Stored values in noise sigma, with NaN for missing."""
    return np.where(stored == MISSING, np.float32(np.nan), stored * np.float32(STEP))
