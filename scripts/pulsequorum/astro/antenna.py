"""A dish on the turning Earth: what the delay model takes."""

from collections.abc import Sequence
from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class Antenna:
    """A dish at an ITRF position. A diameter of 0 is unknown."""

    position_m: Sequence[float]
    fixed_axis: str = "az"  # az, ha, x or xns (north to south), or xew (east to west)
    axis_offset_m: float = 0.0
    diameter_m: float = 0.0


@dataclass(frozen=True)
class Orientation:
    """UT1 - UTC and the position of the pole, with the angle by which they may be wrong."""

    ut1_utc_s: float
    x_arcsec: float
    y_arcsec: float
    error_arcsec: float = 0.02  # of values that were predicted some days ahead


@dataclass(frozen=True, kw_only=True)
class Station:
    """A dish and its clock, whose time stamps are `clock_early_s` ahead of UTC at an epoch."""

    name: str
    antenna: Antenna
    position_error_m: float = 0.0
    has_clock: bool = False  # without one, the stamps are taken for UTC
    clock_early_s: float = 0.0
    clock_rate: float = 0.0
    clock_epoch_s: float = 0.0
