"""Dispersed pulses added to a copy of a station's spectra."""

from dataclasses import dataclass

import numpy as np

from pulsequorum.astro.dispersion import delay_s
from pulsequorum.dsp import quantise
from pulsequorum.dsp.streams import Spectra

FWHM_PER_SIGMA = 2.35482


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
        self._spectra = spectra
        timeline, freq_mhz = spectra.timeline, spectra.freq_mhz
        delay = delay_s(pulses.dm, freq_mhz, timeline.ref_freq_mhz) / timeline.sample_s
        channel_mhz = np.median(np.diff(freq_mhz)) if freq_mhz.size > 1 else 0.0
        smear = (
            2 * channel_mhz / freq_mhz * delay_s(pulses.dm, freq_mhz, np.inf) / timeline.sample_s
        )
        sigma = np.sqrt((pulses.fwhm / FWHM_PER_SIGMA) ** 2 + (smear**2 + 1) / 12)[:, None]
        reach = int(np.ceil(4 * sigma.max()))
        arrival = (pulses.centre[:, None] + delay)[..., None]
        sample = np.floor(arrival).astype(np.int64) + np.arange(-reach, reach + 1)
        shape = (
            self.weight[:, None] / sigma * np.exp(-0.5 * ((sample + 0.5 - arrival) / sigma) ** 2)
        )
        shape *= (gain * pulses.snr / np.sqrt((shape**2).sum(axis=(1, 2))))[:, None, None]
        # Rounding at random keeps the sum right where a pulse is below one stored step.
        steps = np.floor(shape / quantise.STEP + np.random.default_rng(seed).random(shape.shape))
        cells = np.nonzero(steps)
        self._channel, self._sample, self._steps = cells[1], sample[cells], steps[cells]

    def read(self, start: int, stop: int) -> np.ndarray:
        """Samples `start` to `stop`, by channel and time."""
        block = self._spectra.read(start, stop)
        inside = (self._sample >= start) & (self._sample < stop)
        cells = self._channel[inside], self._sample[inside] - start
        raised = np.minimum(block[cells] + self._steps[inside], -quantise.MISSING - 1)
        block[cells] = np.where(block[cells] == quantise.MISSING, quantise.MISSING, raised)
        return block
