"""Light travel times across the Earth and its orbit, from Astropy, with no downloads."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cache

import numpy as np
from astropy import constants, coordinates, units
from astropy.time import Time, TimeDelta
from astropy.utils import iers
from astropy.utils.exceptions import AstropyWarning
from erfa import ErfaWarning

from pulsequorum.astro.sky import Direction, unit_vector

DAY_S = 86400.0
_JD_OF_MJD_0 = 2400000.5


@contextmanager
def _offline() -> Iterator[None]:
    """Use the tables that ship with Astropy, however old.

    Past their end UT1 is off by under 2 s, which moves a geometric delay by under 3 microseconds.
    """
    with (
        iers.conf.set_temp("auto_download", False),
        iers.conf.set_temp("auto_max_age", None),
        iers.conf.set_temp("iers_degraded_accuracy", "ignore"),
        warnings.catch_warnings(),
    ):
        warnings.simplefilter("ignore", AstropyWarning)
        warnings.simplefilter("ignore", ErfaWarning)
        yield


@cache
def orientation_table() -> iers.IERS_B:
    """The Earth's rotation and pole from Astropy's file. Its own reader takes seconds a job."""
    columns = np.loadtxt(iers.IERS_B_FILE, usecols=(4, 5, 6, 7), unpack=True, encoding="utf-8")
    unit_of = {"MJD": units.day, "PM_x": units.arcsec, "PM_y": units.arcsec, "UT1_UTC": units.s}
    return iers.IERS_B(
        [own * unit for own, unit in zip(columns, unit_of.values(), strict=True)],
        names=list(unit_of),
    )


def _utc(mjd: int, seconds: np.ndarray) -> Time:
    """Times that tick in SI seconds from the midnight before the middle one.

    A fraction of a UTC day will not do, since a day with a leap second has 86,401 of them.
    """
    days = int(np.median(seconds) // DAY_S) if np.size(seconds) else 0
    midnight = Time(mjd + days, format="mjd", scale="utc")
    return midnight + TimeDelta(seconds - days * DAY_S, format="sec")


def geometric_delay_s(
    position_m: Sequence[float], source: Direction, mjd: int, seconds: np.ndarray
) -> np.ndarray:
    """How long before the geocentre a wavefront reaches a station at an ITRF position."""
    return geometric_delays_s([position_m], np.array(source), mjd, seconds)[0]


def geometric_delays_s(
    positions_m: Sequence[Sequence[float]], sources: np.ndarray, mjd: int, seconds: np.ndarray
) -> np.ndarray:
    """`geometric_delay_s` by station and time, towards one direction or one for each time."""
    with _offline(), iers.earth_orientation_table.set(orientation_table()):
        frame = coordinates.ITRS(obstime=_utc(mjd, seconds))
        apparent = coordinates.SkyCoord(*sources.T, unit="rad").transform_to(frame)
        return np.asarray(positions_m) @ apparent.cartesian.xyz.value / constants.c.value


def barycentric_offset_s(source: Direction, mjd: int, seconds: np.ndarray) -> np.ndarray:
    """TDB at the solar system's barycentre minus UTC at the geocentre, for one wavefront."""
    with _offline():
        tdb = _utc(mjd, seconds).tdb
        earth = coordinates.get_body_barycentric("earth", tdb, "builtin").xyz.to_value(units.m)
        clock_s = (tdb.jd1 - _JD_OF_MJD_0 - mjd + tdb.jd2) * DAY_S - seconds
        return clock_s + unit_vector(source) @ earth / constants.c.value


def from_ecliptic(longitude_deg: float, latitude_deg: float) -> Direction:
    """The direction of J2000 ecliptic coordinates."""
    with _offline():
        ecliptic = coordinates.SkyCoord(
            longitude_deg, latitude_deg, unit="deg", frame="barycentricmeanecliptic"
        )
        return float(ecliptic.icrs.ra.rad), float(ecliptic.icrs.dec.rad)
