"""The cold-plasma dispersion law."""

import numpy as np
from numpy.typing import ArrayLike

# The conventional value of PRESTO and PINT, in s MHz^2 cm^3 / pc.
DISPERSION_CONSTANT = 1 / 2.41e-4


def delay_s(dm: ArrayLike, freq_mhz: ArrayLike, ref_freq_mhz: ArrayLike) -> np.ndarray:
    """How much later a pulse arrives at `freq_mhz` than at `ref_freq_mhz`."""
    inverse_square = np.asarray(freq_mhz, float) ** -2 - np.asarray(ref_freq_mhz, float) ** -2
    return DISPERSION_CONSTANT * np.asarray(dm, float) * inverse_square


def smear_s(dm: ArrayLike, channel_mhz: ArrayLike, freq_mhz: ArrayLike) -> np.ndarray:
    """How long a pulse takes to cross one channel."""
    return 2 * np.asarray(channel_mhz) / np.asarray(freq_mhz) * delay_s(dm, freq_mhz, np.inf)


def shifts(dms: ArrayLike, freq_mhz: ArrayLike, ref_freq_mhz: float, sample_s: float) -> np.ndarray:
    """Delays in whole samples, by DM and channel."""
    delays = delay_s(np.asarray(dms, float)[:, None], freq_mhz, ref_freq_mhz)
    return np.asarray(np.rint(delays / sample_s), np.int64)
