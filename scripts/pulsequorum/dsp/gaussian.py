"""The width of a Gaussian pulse, and the tail of Gaussian noise."""

import math

import numpy as np
from numpy.typing import ArrayLike

FWHM_PER_SIGMA = 2.35482


def upper_tail(sigma: ArrayLike) -> np.ndarray:
    """The chance that Gaussian noise exceeds `sigma`."""
    return np.vectorize(math.erfc, otypes=[float])(np.asarray(sigma) / math.sqrt(2)) / 2
