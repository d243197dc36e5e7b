"""Astropy's quantities, times, coordinates and masks, as the plain values that the stages take."""

import numbers
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
from astropy import units
from astropy.coordinates import BaseCoordinateFrame, EarthLocation, SkyCoord
from astropy.time import Time, TimeDelta
from astropy.utils import iers
from astropy.utils.masked import Masked

from pulsequorum.astro.timeline import DAY_S
from pulsequorum.errors import InputError

# An argument's unit is in its name, or else here. Any other is a pure number.
_UNITS = {"positions": "m", "bands": "MHz", "source_position": "deg", "start_mjd": "d"}
_UNITS |= dict.fromkeys(("dm_min", "dm_max", "coherent_dm"), "pc / cm3")
_UNITS |= {"calibrators.dm": "pc / cm3", "calibrators.position": "deg", "calibrators.mjd": "d"}
_POSITIONS, _MOMENTS = ("source_position", "calibrators.position"), ("start_mjd", "calibrators.mjd")
_ENDINGS = {
    "_per_hour": "1 / h",
    "_per_s": "1 / s",
    "_hours": "h",
    "_s": "s",
    "_ms": "ms",
    "_ns": "ns",
    "_hz": "Hz",
    "_mhz": "MHz",
    "_jy": "Jy",
    "_deg": "deg",
    "_arcsec": "arcsec",
}
_LOGARITHMIC = (units.dB, units.mag, units.dex)


def plain(name: str, value: Any) -> Any:
    """The argument `name` as YAML would give it, in its own unit."""
    if isinstance(value, Mapping) and name == "calibrators":  # its keys differ in unit
        return {key: plain(f"{name}.{key}", item) for key, item in value.items()}
    if isinstance(value, Time) and name in _MOMENTS:
        return mjd(name, value)
    if isinstance(value, Mapping):
        return {k: plain(k if k == "band_mhz" else name, item) for k, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(name, item) for item in value]
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if np.any(_mask(value)):
        raise InputError(name, "it has masked values", "give them, or mask the power instead")
    value = _as_quantity(name, value.unmasked if isinstance(value, Masked) else value)
    if (unit := getattr(value, "unit", None)) is not None:
        return _converted(name, value, unit)
    if hasattr(value, "units"):
        raise InputError(name, "its units are not Astropy's", f"give {_expected(name)}")
    if not hasattr(value, "__array__"):
        return value
    if (array := np.asarray(value)).dtype.kind in "mM":
        raise InputError(name, f"it is a NumPy {array.dtype}", f"give {_expected(name)}")
    return plain(name, array.tolist()) if array.dtype == object else array.tolist()


def number(name: str, value: Any) -> float:
    """One number, in the unit of the argument `name`."""
    if not isinstance(found := plain(name, value), numbers.Real):
        raise InputError(name, f"it is {found!r:.60}", f"give {_expected(name)}, and only one")
    return float(found)


def whole(name: str, value: Any) -> int:
    """One whole number, such as a count of samples."""
    if not (found := number(name, value)).is_integer():
        raise InputError(name, f"it is {found}", "give a whole number")
    return int(found)


def mjd(name: str, value: Any) -> float:
    """An MJD in UTC. On the day of a leap second too, its fraction counts days of 86,400 s."""
    if not isinstance(value, Time):
        return number(name, value)
    if value.size != 1 or np.any(value.mask) or value.scale == "local":
        raise InputError(name, "it is not one known moment", "give one Time, not masked or local")
    with _offline():
        year, month, day, hour, minute, second = np.asarray(value.utc.ravel().ymdhms)[0].tolist()
    days = np.datetime64(f"{year:04d}-{month:02d}-{day:02d}") - np.datetime64("1858-11-17")
    return float(days.astype(int) + (3600 * hour + 60 * minute + second) / DAY_S)


def power_of(station: str, power: Any) -> np.ndarray:
    """A station's power without its unit, and with NaN where it is masked."""
    name = f"power of {station}"
    if isinstance(power, list | tuple) and any(hasattr(row, "shape") for row in power):
        if len({(np.shape(row), getattr(row, "unit", None)) for row in power}) > 1:
            raise InputError(name, "its rows differ in length or unit", "give one array")
        return np.array([power_of(station, row) for row in power])
    unit = getattr(power, "unit", None)
    if isinstance(unit, units.FunctionUnitBase) or (unit is not None and unit in _LOGARITHMIC):
        raise InputError(name, f"it is in {unit}, which is logarithmic", "give linear power")
    try:
        values = np.asarray(power.unmasked if isinstance(power, Masked) else power)
    except (TypeError, ValueError):
        raise InputError(name, "it is no array", "give real numbers by time and channel") from None
    if values.dtype.kind in "fiu" and np.any(mask := _mask(power)):
        return np.where(mask, np.float32(np.nan), values)
    return values


def _mask(value: Any) -> Any:
    """That of NumPy's masked arrays, and of Astropy's arrays, columns, times and coordinates."""
    mask = getattr(value, "mask", False)
    if mask is None or callable(mask):  # pandas has a method of this name
        return False
    return np.asarray(mask).tolist() if np.asarray(mask).dtype.names else mask


def _as_quantity(name: str, value: Any) -> Any:
    if isinstance(value, TimeDelta):
        return value.to(units.s)
    if isinstance(value, EarthLocation):
        return units.Quantity(value.geocentric)
    if isinstance(value, SkyCoord | BaseCoordinateFrame) and name in _POSITIONS:
        try:
            with _offline():
                sky = SkyCoord(value).icrs.spherical
        except (AttributeError, TypeError, ValueError):
            raise InputError(name, "it cannot be turned into ICRS", "give it in ICRS") from None
        return units.Quantity([sky.lon.deg, sky.lat.deg], units.deg).squeeze()
    if isinstance(value, Time | SkyCoord | BaseCoordinateFrame):
        raise InputError(name, f"it is a {type(value).__name__}", f"give {_expected(name)}")
    return value


def _converted(name: str, value: Any, unit: Any) -> Any:
    try:
        converted = units.Unit(unit).to(units.Unit(_unit_of(name)), np.asarray(value, float))
    except (TypeError, ValueError):
        cause = f"it is in {unit}" if str(unit) else "it is a quantity without a unit"
        raise InputError(name, cause, f"give {_expected(name)}") from None
    if unit != _unit_of(name):  # to 15 digits, or 1.001 GHz would be 1000.9999999999999 MHz
        converted = np.vectorize(lambda x: float(f"{x:.15g}"), otypes=[float])(converted)
    return np.asarray(converted).tolist()


def _unit_of(name: str) -> str:
    by_ending = (unit for ending, unit in _ENDINGS.items() if name.endswith(ending))
    return _UNITS.get(name) or next(by_ending, "")


def _expected(name: str) -> str:
    if name in _MOMENTS:
        return "an MJD or an Astropy Time"
    unit = _unit_of(name)
    return f"a number in {unit}, or a quantity of that kind" if unit else "it without a unit"


@contextmanager
def _offline() -> Iterator[None]:
    with iers.conf.set_temp("auto_download", False), iers.conf.set_temp("auto_max_age", None):
        yield
