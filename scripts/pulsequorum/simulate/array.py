"""The set-up of the 2010 observation, which the simulation copies."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pulsequorum.astro.sky import parse_direction
from pulsequorum.config.settings import AnyConfig, Config

STATIONS = ("BR", "FD", "HN", "KP", "LA", "MK", "NL", "OV", "PT", "SC")
# (band edge in MHz, sideband): four bands of 8 MHz from 1400 to 1674 MHz.
BANDS = ((1400.0, "U"), (1496.67, "L"), (1577.33, "U"), (1674.0, "L"))
BAND_MHZ, FFT_CHANNELS = 8.0, 128
MJD, FIRST_SCAN_S, SCAN_SPACING_S = 55251, 1800, 300
# DiFX fits whole FFTs into a nominal millisecond, and ends each 20 ms with what is left.
RECORD_WIDTHS_NS = np.array([960_000] * 20 + [800_000])
CYCLES_PER_S = 50
CALIBRATION_HZ = 80

SOURCE, RA, DEC = "B0329+54", "03:32:59.4096", "+54:34:43.329"
DIRECTION = parse_direction(RA, DEC)
SPIN_HZ, SPIN_DOWN, EPOCH_MJD, DM = 1.399541538720, -4.011970e-15, 46473.0, 26.7641
PAR = f"""\
# From the ATNF Pulsar Catalogue (Manchester et al. 2005).
PSRB    {SOURCE}
RAJ     {RA}
DECJ    {DEC}
F0      {SPIN_HZ}
F1      {SPIN_DOWN}
PEPOCH  {EPOCH_MJD}
DM      {DM}
UNITS   TDB
"""


@dataclass(frozen=True)
class Job:
    """One scan, correlated as a job of its own."""

    number: int
    settings: AnyConfig

    @cached_property
    def config(self) -> Config:
        """`settings`, typed."""
        return Config.of(self.settings)

    @property
    def name(self) -> str:
        """The stem of the job's files."""
        return f"demo_{self.number}"

    @property
    def stations(self) -> tuple[str, ...]:
        """The stations that observe."""
        return STATIONS[: self.config.simulate.n_stations]

    @property
    def duration_s(self) -> int:
        """The length of the scan."""
        return int(self.config.simulate.scan_s)

    @property
    def start_s(self) -> int:
        """The start of the scan, from the start of day `MJD`."""
        return FIRST_SCAN_S + self.number * max(SCAN_SPACING_S, self.duration_s + 58)

    @property
    def freq_mhz(self) -> np.ndarray:
        """The centres of the channels, by band."""
        merged = FFT_CHANNELS // self.config.simulate.channels_per_band
        low = np.array([edge - BAND_MHZ * (sideband == "L") for edge, sideband in BANDS])
        fft_channel = np.arange(0, FFT_CHANNELS, merged) + (merged - 1) / 2
        return low[:, None] + fft_channel * BAND_MHZ / FFT_CHANNELS

    def rng(self, *purpose: int) -> np.random.Generator:
        """Random numbers of this scan. Purposes are apart, so that each can change alone."""
        return np.random.default_rng([self.config.random.seed, 1 + self.number, *purpose])

    def array_rng(self, purpose: int) -> np.random.Generator:
        """Random numbers that all scans share."""
        return np.random.default_rng([self.config.random.seed, 0, purpose])
