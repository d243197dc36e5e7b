"""Dispersed pulses added to a copy of a station's spectra."""

from dataclasses import dataclass

import numpy as np

from pulsequorum.astro.dispersion import delay_s, smear_s
from pulsequorum.detect.shapes import GAUSSIAN, Part, added_to, drawn
from pulsequorum.dsp.gaussian import FWHM_PER_SIGMA
from pulsequorum.dsp.streams import Spectra


@dataclass(frozen=True)
class Pulses:
    """Gaussian pulses of one DM and width. Times are in samples, at the reference frequency."""

    centre: np.ndarray
    snr: np.ndarray
    dm: float
    fwhm: float


class WithPulses:
    """Spectra that read as if pulses were in them. The file itself is not touched."""

    def __init__(self, spectra: Spectra, pulses: Pulses, gain: float, seed: int) -> None:
        """An ideal filter on unit white noise gives `gain` times each pulse's S/N here."""
        self.timeline = spectra.timeline
        self.freq_mhz, self.weight = spectra.freq_mhz, spectra.weight
        self._spectra, self._seed = spectra, seed
        timeline, freq_mhz = spectra.timeline, spectra.freq_mhz
        delay = delay_s(pulses.dm, freq_mhz, timeline.ref_freq_mhz) / timeline.sample_s
        channel_mhz = np.median(np.diff(freq_mhz)) if freq_mhz.size > 1 else 0.0
        smear = smear_s(pulses.dm, channel_mhz, freq_mhz) / timeline.sample_s
        sigma = np.sqrt((pulses.fwhm / FWHM_PER_SIGMA) ** 2 + (smear**2 + 1) / 12)
        height = self.weight / sigma
        height *= gain / np.sqrt(Part(GAUSSIAN, delay, sigma, height).energy)
        self._parts = [
            Part(GAUSSIAN, centre + delay, sigma, snr * height)
            for centre, snr in zip(pulses.centre, pulses.snr, strict=True)
        ]

    def read(self, start: int, stop: int) -> np.ndarray:
        """Samples `start` to `stop`, by channel and time."""
        signal = drawn(self._parts, self.freq_mhz.size, start, stop)
        return added_to(self._spectra.read(start, stop), signal, start + self._seed)
