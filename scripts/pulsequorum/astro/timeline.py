"""The time grid that all stations of a scan share."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

DAY_S = 86400.0


@dataclass(frozen=True, kw_only=True)
class Timeline:
    """Sample `i` covers `i` to `i + 1` times `sample_s`, from `start_s` into day `mjd`."""

    scan: str
    source: str
    direction: tuple[float, float] | None
    mjd: int
    start_s: float
    sample_s: float
    n_samples: int
    ref_freq_mhz: float
    low_freq_mhz: float
    geocentric: bool

    @property
    def duration_s(self) -> float:
        """The length of the scan."""
        return self.n_samples * self.sample_s

    def to_mjd(self, time_s: ArrayLike) -> np.ndarray:
        """The MJD of times that count from the start of the scan."""
        return self.mjd + (self.start_s + np.asarray(time_s, float)) / DAY_S
