"""What every reader says about an archive, whatever its format."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pulsequorum.base.record import Record

DAY_S = 86400.0
MAX_CHANNELS = 65536
FIXED, DYNAMIC, LINEAR = "fixed", "dynamic", "linear"
MEASURED, HEADER, GIVEN = "measured", "header", "given"


@dataclass(frozen=True, kw_only=True)
class Band:
    """One station's channels in one frequency range and polarisation, ascending in frequency."""

    station: str
    polarisation: str
    first_mhz: float
    step_mhz: float
    n_channels: int

    @property
    def freq_mhz(self) -> np.ndarray:
        """The centre of each channel."""
        return self.first_mhz + self.step_mhz * np.arange(self.n_channels)


@dataclass(frozen=True, kw_only=True)
class Sampler(Record):
    """How a station's voltages were digitised, and turned into numbers again."""

    origin: str  # with `MEASURED`, power is in squared levels, and so gives the thresholds
    bits: int = 2
    levels: str = FIXED  # `DYNAMIC` ones follow the power; `LINEAR` data need no correction
    band_mhz: float = 0.0  # of one sampler, where that is not each `Band`
    filled: float = 1.0  # the share of the sampled band that the signal is in
    is_complex: bool = False


@dataclass(frozen=True, kw_only=True)
class Flag:
    """Data of one band that the archive marks as bad. Times count from the scan's start."""

    band: int
    start_s: float
    stop_s: float
    first_channel: int = 0
    stop_channel: int = MAX_CHANNELS


@dataclass(frozen=True, kw_only=True)
class Scan:
    """One period of time on one source.

    Times count from `start_s` seconds after the start of day `mjd`, at the geocentre unless the
    scan is of one station's own files. `location` tells the module named by `format` where the
    records are, and means nothing to other code.
    """

    name: str
    format: str
    source: str
    direction: tuple[float, float] | None
    mjd: int
    start_s: float
    duration_s: float
    resolution_s: float
    bands: list[Band]
    files: list[str]
    location: dict[str, Any]
    geocentric: bool = True
    silent_stations: list[str] = field(default_factory=list)
    flags: list[Flag] = field(default_factory=list)
    # Station: (times in s, geocentric minus station time in s), to be interpolated linearly.
    delays: dict[str, tuple[list[float], list[float]]] = field(default_factory=dict)
    calibration_hz: dict[str, float] = field(default_factory=dict)
    kurtosis: dict[str, Any] | None = None
    # Station: ITRF metres, where the archive or the config gives them.
    positions_m: dict[str, list[float]] = field(default_factory=dict)
    # Stations whose correlator divided each band of each integration by its own mean.
    normalised_stations: list[str] = field(default_factory=list)
    # Station: the fields of its `Sampler`, where the archive or the config gives them.
    samplers: dict[str, dict[str, Any]] = field(default_factory=dict)

    @property
    def stations(self) -> list[str]:
        """The stations that have data."""
        return sorted({band.station for band in self.bands})

    @property
    def ref_freq_mhz(self) -> float:
        """The top channel centre of the array."""
        return max(float(band.freq_mhz[-1]) for band in self.bands)

    @property
    def n_samples(self) -> int:
        """The length of the scan at the data's own resolution."""
        return round(self.duration_s / self.resolution_s)


@dataclass(frozen=True, kw_only=True)
class Survey:
    """The scans of an archive, and what its user should know about it."""

    scans: list[Scan]
    notes: list[str] = field(default_factory=list)


@dataclass(frozen=True, kw_only=True)
class Records:
    """Spectra of equal length. Row `i` of `power` belongs to `Scan.bands[band[i]]`.

    `weight` is the fraction of the interval from `start_s` to `stop_s` that held data.
    """

    band: np.ndarray
    start_s: np.ndarray
    stop_s: np.ndarray
    weight: np.ndarray
    power: np.ndarray
    clipped: np.ndarray | None = None  # like `power`: true at the top of the file's range


@dataclass(frozen=True, kw_only=True)
class Filterbank:
    """The header of one station's own file. `start_s` is the start of its first sample."""

    path: str
    format: str
    source: str
    direction: tuple[float, float] | None
    position_m: tuple[float, float, float] | None
    mjd: int
    start_s: float
    sample_s: float
    n_samples: int
    first_mhz: float
    step_mhz: float
    n_channels: int
    n_polarisations: int
    layout: dict[str, Any]
    notes: list[str] = field(default_factory=list)
    telescope: str = ""  # as the header names it
    # Where the channels are not one even band: the first centre, step and channels of each.
    spliced: list[tuple[float, float, int]] = field(default_factory=list)
    coherent_dm: float = 0.0  # the DM at which the backend coherently dedispersed each channel

    @property
    def runs(self) -> list[tuple[float, float, int]]:
        """The first centre, step and channels of each evenly spaced band, as they are read."""
        return self.spliced or [(self.first_mhz, self.step_mhz, self.n_channels)]


def is_on_earth(position_m: Sequence[float]) -> bool:
    """Whether a geocentric position in metres is on the Earth's surface."""
    return 6.3e6 < math.hypot(*position_m) < 6.4e6


def even_runs(freq_mhz: np.ndarray) -> list[tuple[slice, float]]:
    """Ascending channel centres as runs of even spacing, each with its step."""
    steps, runs, start = np.diff(freq_mhz), [], 0
    usual = float(np.median(steps)) if steps.size else 1.0
    while start < freq_mhz.size:
        # Centres saved as 32-bit floats are off by up to a few per cent of a narrow channel.
        uneven = np.flatnonzero(~np.isclose(steps[start:], steps[start : start + 1], rtol=0.05))
        stop = start + 1 + int(uneven[0]) if uneven.size else freq_mhz.size
        if stop - start == 2 and steps[start] > 1.05 * usual:  # one channel, and then a gap
            stop -= 1
        step = float(steps[start : stop - 1].mean()) if stop - start > 1 else usual
        runs.append((slice(start, stop), step))
        start = stop
    return runs
