"""How spectra are stored: 16-bit steps of 1/32 sigma.

Rounding adds 0.008% to the noise variance. The steps end at 1024 sigma, and what a sample has
beyond that is kept in a list of its own.
"""

import numpy as np

STEP = 1 / 32
MISSING = -32768
LIMIT = 32767
EXCESS = np.dtype([("sample", "i8"), ("channel", "i4"), ("sigma", "f4")])  # beyond `LIMIT`


def from_stored(stored: np.ndarray) -> np.ndarray:
    """Stored values in noise sigma, with NaN for missing."""
    values = np.asarray(stored * np.float32(STEP))
    values[stored == MISSING] = np.nan
    return values
