"""One file of one station, placed in time, and how it compares with another."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from pulsequorum.astro.sky import Direction
from pulsequorum.formats.filterbank import npy, psrfits, sigproc
from pulsequorum.formats.model import Band, Filterbank

READERS: dict[str, Any] = {module.NAME: module for module in (sigproc, psrfits, npy)}
VALUES_PER_READ = 2**20
_SAME_CHANNEL = 0.01  # in channels: headers round their frequencies differently
_SAME_NOISE = 0.6  # two copies of the same noise correlate this well, even if each has one bit


@dataclass(frozen=True, eq=False)
class Recording:
    """A file, with the UTC at its station at which it starts, in s from the observation's day."""

    station: str
    file: Filterbank
    start_s: float
    direction: Direction | None

    @property
    def stop_s(self) -> float:
        """When the last sample ends."""
        return self.start_s + self.file.n_samples * self.file.sample_s

    @cached_property
    def bands(self) -> list[Band]:
        """The file's evenly spaced bands, each in all its polarisations."""
        count = self.file.n_polarisations
        return [
            Band(
                station=self.station,
                polarisation="total" if count == 1 else chr(ord("A") + polarisation),
                first_mhz=first_mhz,
                step_mhz=step_mhz,
                n_channels=n_channels,
            )
            for first_mhz, step_mhz, n_channels in self.file.runs
            for polarisation in range(count)
        ]

    @cached_property
    def n_unpadded(self) -> int:
        """The samples before any spectra of zeros that fill up the end of the file."""
        stop, step = self.file.n_samples, 16
        while stop:
            first = max(0, stop - step)
            live = np.flatnonzero(np.nan_to_num(self._read(first, stop - first)).any(axis=(1, 2)))
            if live.size:
                return first + int(live[-1]) + 1
            stop, step = first, min(4 * step, max(1, VALUES_PER_READ // self.file.n_channels))
        return 0

    def lead(self, earlier: "Recording") -> float:
        """By how many of its samples this starts before the data of `earlier` end."""
        lead = (earlier.stop_s - self.start_s) / self.file.sample_s
        padding = earlier.file.n_samples - earlier.n_unpadded if lead > 0.5 else 0
        return lead - padding * earlier.file.sample_s / self.file.sample_s

    def has_channels_of(self, other: "Recording") -> bool:
        """Whether two files are of one station, with the same channels."""
        pairs = zip(self.bands, other.bands, strict=False)
        return len(self.bands) == len(other.bands) and all(is_same_band(*pair) for pair in pairs)

    def repeats(self, earlier: "Recording") -> bool:
        """Whether every value of the time shared with `earlier` is the same in both."""
        shift, count = self._shared(earlier)
        step = max(1, VALUES_PER_READ // self.file.n_channels)
        return count > 0 and all(
            np.array_equal(
                self._read(first, min(step, count - first)),
                earlier._read(first + shift, min(step, count - first)),
                equal_nan=True,
            )
            for first in range(0, count, step)
        )

    def resembles(self, earlier: "Recording") -> bool:
        """Whether the time shared with `earlier` has the same noise, however it was scaled."""
        shift, count = self._shared(earlier)
        size = min(count, max(32, 2**14 // self.file.n_channels))
        if size < 8:
            return self.repeats(earlier)
        first = (count - size) // 2
        parts = self._read(first, size), earlier._read(first + shift, size)
        with np.errstate(all="ignore"):
            a, b = (np.nan_to_num(np.diff(part.astype(float), axis=0)) for part in parts)
            correlation = (a * b).sum(axis=0) / np.sqrt((a * a).sum(axis=0) * (b * b).sum(axis=0))
        live = correlation[np.isfinite(correlation)]
        return bool(np.median(live) > _SAME_NOISE) if live.size else self.repeats(earlier)

    def _shared(self, earlier: "Recording") -> tuple[int, int]:
        """The sample of `earlier` at which this starts, and how many the two can compare."""
        sample_s = self.file.sample_s
        if not self.has_channels_of(earlier) or abs(earlier.file.sample_s / sample_s - 1) > 1e-6:
            return 0, 0
        shift = round((self.start_s - earlier.start_s) / sample_s)
        return shift, max(0, min(self.n_unpadded, earlier.n_unpadded - shift)) if shift >= 0 else 0

    def _read(self, first: int, count: int) -> np.ndarray:
        return READERS[self.file.format].read(self.file, first, count)


def is_same_band(a: Band, b: Band) -> bool:
    """Whether two bands differ by no more than the rounding of their frequencies."""
    error_mhz = abs(a.first_mhz - b.first_mhz) + abs(a.step_mhz - b.step_mhz) * a.n_channels
    alike = (a.station, a.polarisation, a.n_channels) == (b.station, b.polarisation, b.n_channels)
    return alike and error_mhz < _SAME_CHANNEL * a.step_mhz


def covered(band: Band, by: Band) -> np.ndarray:
    """Which channels of `band` lie in another band of its station and polarisation."""
    place = (band.freq_mhz - by.first_mhz) / by.step_mhz
    alike = (band.station, band.polarisation) == (by.station, by.polarisation)
    return alike & (place >= -0.5) & (place <= by.n_channels - 0.5)
