"""Dedispersed time series of a station, block by block, from its spectra."""

from typing import Protocol

import numpy as np

from pulsequorum.astro.dispersion import shifts
from pulsequorum.astro.timeline import Timeline
from pulsequorum.dsp import highpass
from pulsequorum.dsp.dedisperse import Dedisperser


class Spectra(Protocol):
    """A station's stored spectra."""

    @property
    def timeline(self) -> Timeline:
        """The time grid of the scan."""

    @property
    def freq_mhz(self) -> np.ndarray:
        """The centre of each channel."""

    @property
    def weight(self) -> np.ndarray:
        """The weight of each channel in a sum."""

    def read(self, start: int, stop: int) -> np.ndarray:
        """Samples `start` to `stop`, by channel and time, missing outside the scan."""


def sweeps(timeline: Timeline, dms: np.ndarray) -> np.ndarray:
    """The delay in samples across the whole array's band, by DM."""
    return shifts(dms, [timeline.low_freq_mhz], timeline.ref_freq_mhz, timeline.sample_s)[:, 0]


class SeriesStream:
    """A station's series at several DMs, timed at the array's reference frequency.

    A sample is missing unless its whole sweep lies within the scan.
    """

    def __init__(self, spectra: Spectra, dms: np.ndarray) -> None:
        self.spectra, timeline = spectra, spectra.timeline
        delays = shifts(dms, spectra.freq_mhz, timeline.ref_freq_mhz, timeline.sample_s)
        self._dedisperser = Dedisperser(delays, spectra.weight)
        sweep = sweeps(timeline, dms)
        self._first, self._stop = np.maximum(-sweep, 0), timeline.n_samples - np.maximum(sweep, 0)

    def dedispersed(self, start: int, stop: int, threads: int = 1) -> np.ndarray:
        """Samples `start` to `stop`, by DM and time."""
        kernel = self._dedisperser
        series = kernel(
            self.spectra.read(start + kernel.first, stop + kernel.last), threads=threads
        )
        for row in np.flatnonzero((self._first > start) | (self._stop < stop)):
            series[row, : max(0, self._first[row] - start)] = np.nan
            series[row, max(0, self._stop[row] - start) :] = np.nan
        return series

    def highpassed(
        self, start: int, stop: int, window: int, out: np.ndarray | None = None, threads: int = 1
    ) -> np.ndarray:
        """The same samples, less their moving average."""
        before, after = highpass.margins(window)
        return highpass.highpass(
            self.dedispersed(start - before, stop + after, threads), window, out
        )
