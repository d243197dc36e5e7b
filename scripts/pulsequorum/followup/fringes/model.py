"""What correlation takes: a burst, the sky around it, and each station's voltages."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from pulsequorum.astro import dispersion
from pulsequorum.astro.antenna import Orientation, Station
from pulsequorum.astro.sky import Direction
from pulsequorum.formats.voltage.frames import Baseband

# To each side of a candidate, in its widths: the error of its time and DM, and then the widest
# gate with a gate of the same shape beside it.
WINDOW_WIDTHS = 6.5
WINDOW_SAMPLES = 4  # more to each side, for candidates of about one sample


@dataclass(frozen=True, kw_only=True)
class Burst:
    """A candidate, which reaches the geocentre at `ref_freq_mhz`, `time_s` into day `mjd`."""

    mjd: int
    time_s: float
    ref_freq_mhz: float
    dm: float
    width_s: float
    sample_s: float  # of the search that found it
    low_mhz: float = 0.0
    high_mhz: float = np.inf
    slack_s: float = 0.0  # the most that a clock has been corrected since the search

    @property
    def window_s(self) -> float:
        """How much of the voltages correlation needs to each side of the track."""
        return WINDOW_WIDTHS * self.width_s + WINDOW_SAMPLES * self.sample_s + self.slack_s

    def sweep_s(self, freq_mhz: ArrayLike) -> np.ndarray:
        """How long after `time_s` it arrives at other frequencies."""
        return dispersion.delay_s(self.dm, freq_mhz, self.ref_freq_mhz)


@dataclass(frozen=True)
class Pointing:
    """Where the dishes point, and how the Earth lies."""

    direction: Direction
    orientation: Orientation


@dataclass(frozen=True)
class Response:
    """What a band adds to its station's clock: a delay, and a phase at the band's middle."""

    delay_s: float
    phase_rad: float  # NaN where only the delay is known

    def turns(self, band: Baseband, freq_hz: np.ndarray) -> np.ndarray:
        """The phase that it gives each sky frequency."""
        middle_hz = 5e5 * (band.low_mhz + band.high_mhz)
        return np.nan_to_num(self.phase_rad) / (2 * np.pi) - (freq_hz - middle_hz) * self.delay_s


@dataclass(frozen=True, kw_only=True)
class Tie:
    """How a station's clock was carried over from a calibrator to a burst."""

    source: str
    since_s: float  # from the calibrator to the burst
    angle_rad: float
    elevation_sine: float  # of the calibrator
    position_error_arcsec: float  # of the calibrator
    snr: float  # of the station's fringes on it
    clock_error_s: float  # from the clock's rate and any jump


@dataclass(frozen=True, kw_only=True)
class Voltages:
    """One station's. `read(band, first, count)` gives samples, and whether each exists.

    Samples count from the start of the burst's day, on the station's clock.
    """

    station: Station
    bands: list[Baseband]
    rate_hz: int
    read: Callable[[int, int, int], tuple[np.ndarray, np.ndarray]]
    clock_breaks_s: Sequence[float] = ()  # when its clock was reset, by the schedule
    responses: Mapping[int, Response] = field(default_factory=dict)  # by band, from a calibrator
    tie: Tie | None = None

    def has_clock_break(self, one_s: float, other_s: float) -> bool:
        """Whether the clock was reset between two times."""
        return any((one_s < at_s) != (other_s < at_s) for at_s in self.clock_breaks_s)


def hand(band: Baseband) -> int:
    """Which of a receiver's two polarisations a band has. Like hands share a calibration."""
    return int(band.polarisation in ("L", "Y", "V", "B"))
