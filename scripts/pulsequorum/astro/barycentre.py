"""Arrival times at the solar system's barycentre."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from pulsequorum.astro import earth
from pulsequorum.astro.dispersion import DISPERSION_CONSTANT
from pulsequorum.astro.sky import Direction


def mjd_tdb_at_infinity(
    mjd: int,
    seconds: ArrayLike,
    dm: ArrayLike,
    freq_mhz: float,
    source: Direction,
    position_m: Sequence[float] | None = None,
    dispersion_constant: float = DISPERSION_CONSTANT,
) -> np.ndarray:
    """When a burst reaches the barycentre at infinite frequency, as an MJD in TDB.

    It reached `position_m` (ITRF), or else the geocentre, `seconds` into the UTC day `mjd` at
    `freq_mhz`. The DM and the frequency are those that the Earth sees.
    """
    delay_s = dispersion_constant * np.asarray(dm, float) / freq_mhz**2
    at_s = np.atleast_1d(np.asarray(seconds, float) - delay_s)
    if position_m is not None:
        at_s = at_s + earth.geometric_delay_s(position_m, source, mjd, at_s)
    return mjd + (at_s + earth.barycentric_offset_s(source, mjd, at_s)) / earth.DAY_S
