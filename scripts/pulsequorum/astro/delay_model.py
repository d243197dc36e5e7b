"""The delay of a station against the geocentre, well enough to find fringes.

It is the consensus model of the IERS Conventions (2010), equation 11.9, with a standard troposphere
and the offset between a dish's axes. Tides, loading and the weather are left out: a few ns.
"""

import math
import warnings
from functools import cache
from typing import Any

import erfa
import numpy as np

from pulsequorum.astro.antenna import Antenna, Orientation, Station
from pulsequorum.astro.sky import Direction, unit_vector

C_M_S = 299792458.0
EARTH_RAD_S = 7.292115e-5
_SUN_S = 4.925491e-6  # GM / c^3
_ZENITH_S, _SCALE_HEIGHT_M = 8.0e-9, 8200.0  # of the troposphere at sea level, dry and wet
_LOWEST_SINE = 0.05  # of the elevation: no dish points below 3 degrees
_UNKNOWN_ARCSEC = 13.5  # UTC keeps within 0.9 s of the Earth's turning
_PREDICTED_ARCSEC = 0.5  # predictions of UT1 are off by about 30 ms after some months


def delay_s(
    antenna: Antenna, source: Direction, orientation: Orientation, mjd: int, seconds: np.ndarray
) -> np.ndarray:
    """How long before the geocentre a wavefront reaches a station, by its UTC at the geocentre."""
    to_earth, terrestrial = _rotation(orientation, mjd, seconds)
    heliocentric, barycentric = erfa.epv00(erfa.DJM0 + mjd, terrestrial)
    sun_to_earth = heliocentric["p"] * erfa.DAU / C_M_S
    orbit = barycentric["v"] * erfa.DAU / erfa.DAYSEC / C_M_S
    position = np.asarray(antenna.position_m) / C_M_S  # lengths in s, and speeds in c
    place = position @ to_earth
    spin = np.cross([0, 0, EARTH_RAD_S], position) @ to_earth
    towards = unit_vector(source)

    def bending(r: np.ndarray) -> np.ndarray:
        return np.log(np.linalg.norm(r, axis=1) + r @ towards)

    gravity = 2 * _SUN_S * (bending(sun_to_earth) - bending(sun_to_earth + place))
    potential = _SUN_S / np.linalg.norm(sun_to_earth, axis=1)
    scale = 1 - 2 * potential - np.vecdot(orbit, orbit / 2 + spin)
    late = gravity - place @ towards * scale - np.vecdot(orbit, place) * (1 + orbit @ towards / 2)
    late /= 1 + (orbit + spin) @ towards

    seen = to_earth @ towards
    up, height_m = _vertical(antenna)
    air = _ZENITH_S * math.exp(-height_m / _SCALE_HEIGHT_M) * air_mass(seen @ up)
    across = np.sqrt(np.maximum(0, 1 - (seen @ _fixed_axis(antenna, up)) ** 2))
    return antenna.axis_offset_m / C_M_S * across - air - late


def stamp_delay_s(
    station: Station, source: Direction, orientation: Orientation, mjd: int, seconds: np.ndarray
) -> np.ndarray:
    """A wavefront's UTC at the geocentre, minus the time stamp that a station gives it."""
    early_s = station.clock_early_s + station.clock_rate * (seconds - station.clock_epoch_s)
    return delay_s(station.antenna, source, orientation, mjd, seconds) - early_s


def elevation_sine(
    antenna: Antenna, source: Direction, orientation: Orientation, mjd: int, second: float
) -> float:
    """The sine of a source's elevation."""
    to_earth = _rotation(orientation, mjd, np.array([second]))[0][0]
    return float(to_earth @ unit_vector(source) @ _vertical(antenna)[0])


def air_mass(sine: np.ndarray | float) -> np.ndarray:
    """The path through the troposphere over that at the zenith, by Chao's mapping function."""
    sine = np.clip(sine, _LOWEST_SINE, 1)
    return 1 / (sine + 0.00143 / (np.tan(np.arcsin(sine)) + 0.0445))


def tabulated_orientation(mjd: float) -> Orientation:
    """The Earth's orientation from the table that ships with Astropy, or unknown beyond it."""
    from astropy.utils import iers  # slow to import, and not needed where a schedule has $EOP

    ut1, status = _table().ut1_utc(erfa.DJM0, mjd, return_status=True)
    if status < 0:
        return Orientation(0.0, 0.0, 0.0, _UNKNOWN_ARCSEC)
    x, y, _ = _table().pm_xy(erfa.DJM0, mjd, return_status=True)
    values = float(ut1.to_value("s")), float(x.to_value("arcsec")), float(y.to_value("arcsec"))
    if status == iers.FROM_IERS_A_PREDICTION:
        return Orientation(*values, _PREDICTED_ARCSEC)
    return Orientation(*values)


def tai_minus_utc_s(mjd: int) -> float:
    """The count of leap seconds on a day, as far as the installed ERFA knows them."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", erfa.ErfaWarning)  # of a year beyond its table
        return float(erfa.dat(*erfa.jd2cal(erfa.DJM0 + mjd, 0)))


@cache
def _table() -> Any:
    from astropy.utils import iers

    return iers.IERS_A.read(iers.IERS_A_FILE)


def _rotation(
    orientation: Orientation, mjd: int, seconds: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The matrices from sky to ITRF, and terrestrial time in days from the start of `mjd`."""
    day = erfa.DJM0 + mjd
    terrestrial = (seconds + tai_minus_utc_s(mjd) + erfa.TTMTAI) / erfa.DAYSEC
    universal = (seconds + orientation.ut1_utc_s) / erfa.DAYSEC
    pole = orientation.x_arcsec * erfa.DAS2R, orientation.y_arcsec * erfa.DAS2R
    return erfa.c2t06a(day, terrestrial, day, universal, *pole), terrestrial


def _vertical(antenna: Antenna) -> tuple[np.ndarray, float]:
    longitude, latitude, height_m = erfa.gc2gd(erfa.WGS84, np.asarray(antenna.position_m, float))
    return unit_vector((longitude, latitude)), max(0.0, float(height_m))


def _fixed_axis(antenna: Antenna, up: np.ndarray) -> np.ndarray:
    pole = np.array([0.0, 0.0, 1.0])
    east = np.cross(pole, up) / max(1e-12, math.hypot(*up[:2]))
    north = np.cross(up, east)
    return {"ha": pole, "x": north, "xns": north, "xew": east}.get(antenna.fixed_axis, up)
