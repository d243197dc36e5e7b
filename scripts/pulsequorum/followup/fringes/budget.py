"""What besides noise makes a station's delay wrong, with a calibrator and without. All 1 sigma."""

import math

from pulsequorum.astro import delay_model
from pulsequorum.astro.antenna import Station
from pulsequorum.followup.fringes.model import Pointing, Tie

ARCSEC = math.pi / 648000
EARTH_RADIUS_S = 6371e3 / delay_model.C_M_S
# Of a clock in a schedule, which comes from GPS. Correlators' fringe fits move those of public
# schedules by 0.15 to 2.6 microseconds.
GIVEN_CLOCK_S = 1.5e-6
_MODEL_S = 1e-9  # tides and loading, which the model leaves out; with a calibrator, cables' drift
_TROPOSPHERE_S = 1e-9  # at the zenith: the weather, mostly water vapour
_IONOSPHERE_S_MHZ2 = 20 * 1.345e-3  # at the zenith: 20 TEC units, as by day; it is not modelled
_SHELL = 6371 / (6371 + 450)  # the Earth's radius over that of the ionosphere
# Over which the air changes by as much as it is: a third of a TEC unit a degree, and 5 an hour.
_AIR_RAD, _AIR_S = math.radians(60), 4 * 3600.0
_BAND_PHASE_RAD = 0.03  # between bands: their phases are not quite straight in frequency
_BAND_DRIFT_RAD_S = 0.1 / 3600  # and they move with the temperature of the filters


def given_clock_s(clock_error_ns: float | None) -> float:
    """Of a clock that no calibrator sets, for the setting `fringes.clock_error_ns`."""
    return GIVEN_CLOCK_S if clock_error_ns is None else clock_error_ns / 1e9


def change(angle_rad: float, since_s: float) -> float:
    """The share by which the air towards a burst differs from that towards a calibrator."""
    return math.hypot(angle_rad / _AIR_RAD, since_s / _AIR_S)


def path_error_s(
    station: Station, tie: Tie | None, pointing: Pointing, mjd: int, time_s: float, freq_mhz: float
) -> float:
    """From the air, the station's position and the model. A calibrator takes most of them out."""
    sky = pointing.direction, pointing.orientation, mjd, time_s
    sine = delay_model.elevation_sine(station.antenna, *sky)
    air_s, place_s = _air_s(sine, freq_mhz), station.position_error_m / delay_model.C_M_S
    if tie is None:
        return math.hypot(_MODEL_S, *air_s, place_s)
    share = min(math.sqrt(2), change(tie.angle_rad, tie.since_s))
    slanted_s = (a - b for a, b in zip(air_s, _air_s(tie.elevation_sine, freq_mhz), strict=True))
    # How far the two directions are apart, as the turning Earth sees them.
    turned = min(2.0, math.hypot(tie.angle_rad, delay_model.EARTH_RAD_S * tie.since_s))
    earth_s = pointing.orientation.error_arcsec * ARCSEC * EARTH_RADIUS_S
    moved_s = turned * math.hypot(place_s, earth_s)
    return math.hypot(_MODEL_S, *slanted_s, share * math.hypot(*air_s), moved_s)


def band_phase_error_rad(tie: Tie) -> float:
    """Of one band's phase against the others, by the time of the burst."""
    return math.hypot(_BAND_PHASE_RAD, _BAND_DRIFT_RAD_S * tie.since_s)


def _air_s(sine: float, freq_mhz: float) -> tuple[float, float]:
    slant = (1 - _SHELL**2 * (1 - max(0.0, sine) ** 2)) ** -0.5
    troposphere_s = _TROPOSPHERE_S * float(delay_model.air_mass(sine))
    return troposphere_s, _IONOSPHERE_S_MHZ2 * slant / freq_mhz**2
