"""What correlation takes: a burst, the sky around it, and each station's voltages."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from pulsequorum.astro import dispersion
from pulsequorum.astro.antenna import Orientation, Station
from pulsequorum.astro.sky import Direction
from pulsequorum.formats.frames import Baseband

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

    @property
    def window_s(self) -> float:
        """How much of the voltages correlation needs to each side of the track."""
        return WINDOW_WIDTHS * self.width_s + WINDOW_SAMPLES * self.sample_s

    def sweep_s(self, freq_mhz: ArrayLike) -> np.ndarray:
        """How long after `time_s` it arrives at other frequencies."""
        return dispersion.delay_s(self.dm, freq_mhz, self.ref_freq_mhz)


@dataclass(frozen=True)
class Pointing:
    """Where the dishes point, and how the Earth lies."""

    direction: Direction
    orientation: Orientation


@dataclass(frozen=True, kw_only=True)
class Voltages:
    """One station's. `read(band, first, count)` gives samples, and whether each exists.

    Samples count from the start of the burst's day, on the station's clock.
    """

    station: Station
    bands: list[Baseband]
    rate_hz: int
    read: Callable[[int, int, int], tuple[np.ndarray, np.ndarray]]
