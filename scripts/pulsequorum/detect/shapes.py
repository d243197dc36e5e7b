"""Simulated bursts of the shapes that real ones have."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pulsequorum.astro.dispersion import delay_s, smear_s
from pulsequorum.base.jit import kernel
from pulsequorum.dsp import quantise
from pulsequorum.dsp.gaussian import FWHM_PER_SIGMA
from pulsequorum.products.hdf5 import StationFile

# By shape: its width over that of a plain burst, and its bandwidth in MHz, both at half maximum.
# Repeating sources fill from 10 MHz to a few hundred, and drift down the band in parts. A staircase
# is a burst that the backend has dedispersed within each channel.
WIDTHS = {
    "plain": 1.0,
    "narrow_band": 1.0,
    "scattered": 4.0,
    "drifting": 0.5,
    "wide": 25.0,
    "staircase": 0.5,
}
BANDWIDTHS_MHZ = {"narrow_band": 25.0, "drifting": 60.0}
_DRIFT_PARTS, _DRIFT_MHZ = 3, 30.0  # each part comes one plain width later, and this much lower
_SCATTERING_INDEX = -4.0
_RISE = 0.1  # of a scattered burst, as a share of its decay time
# Profiles are tabulated from -4 to 8 of their own scale: a Gaussian's sigma, or the decay time.
_GRID = np.linspace(-4, 8, 1201)
GAUSSIAN = np.exp(-0.5 * _GRID**2) * (_GRID < 4)
_SCATTERED = np.exp(-np.maximum(_GRID, 0)) / (1 + np.exp(-1.7 * _GRID / _RISE))


@dataclass(frozen=True, kw_only=True)
class Burst:
    """`time_s` is at the scan's top channel. A narrow one is brightest at `centre_mhz`."""

    shape: str
    snr: float
    time_s: float
    dm: float
    width_s: float  # of a plain burst, at half maximum
    band_mhz: tuple[float, float]
    centre_mhz: float
    coherent_dm: float = 0.0


@dataclass(frozen=True)
class Part:
    """One component of a burst at one station. Arrays are by channel, and times in samples."""

    profile: np.ndarray
    arrival: np.ndarray
    scale: np.ndarray
    height: np.ndarray

    @cached_property
    def span(self) -> tuple[int, int]:
        """The samples in which it has any power."""
        first, last = (self.arrival + edge * self.scale for edge in _GRID[[0, -1]])
        return int(first.min()), int(last.max()) + 1

    @property
    def energy(self) -> float:
        """Its squared S/N in an ideal filter."""
        return float(self.height**2 @ self.scale * np.trapezoid(self.profile**2, _GRID))


def parts(burst: Burst, file: StationFile) -> list[Part]:
    """A burst of unit fluence at a station of unit gain."""
    timeline, freq_mhz = file.timeline, file.freq_mhz
    smearing_dm = (burst.dm - burst.coherent_dm) * (burst.shape != "staircase")
    smear = smear_s(smearing_dm, file.channel_width_mhz, freq_mhz) / timeline.sample_s
    blur = (smear**2 + 1) / 12
    arrival = (
        burst.time_s + delay_s(burst.dm, freq_mhz, timeline.ref_freq_mhz)
    ) / timeline.sample_s
    plain, (low, high) = burst.width_s / timeline.sample_s, burst.band_mhz
    flat = file.weight * (freq_mhz >= low) * (freq_mhz <= high)
    width = WIDTHS[burst.shape] * plain
    if burst.shape == "scattered":
        decay = np.sqrt(
            (width * (2 * freq_mhz / (low + high)) ** _SCATTERING_INDEX) ** 2 + 4 * blur
        )
        return [Part(_SCATTERED, arrival, decay, flat / decay)]
    sigma = np.sqrt((width / FWHM_PER_SIGMA) ** 2 + blur)
    if burst.shape not in BANDWIDTHS_MHZ:
        return [Part(GAUSSIAN, arrival, sigma, flat / sigma)]
    found, count = [], _DRIFT_PARTS if burst.shape == "drifting" else 1
    for step in np.arange(count) - (count - 1) / 2:
        offset = freq_mhz - burst.centre_mhz + step * _DRIFT_MHZ
        spectrum = np.exp(-0.5 * (FWHM_PER_SIGMA * offset / BANDWIDTHS_MHZ[burst.shape]) ** 2)
        found.append(Part(GAUSSIAN, arrival + step * plain, sigma, flat * spectrum / sigma))
    return found


def drawn(added: Sequence[Part], n_channels: int, start: int, stop: int) -> np.ndarray:
    """Their sum in samples `start` to `stop`, in sigma, by channel and time."""
    signal = np.zeros((n_channels, stop - start), np.float32)
    for part in added:
        if part.span[0] < stop and part.span[1] > start:
            arrays = part.arrival - start, part.scale, part.height
            _draw(signal, part.profile, _GRID[0], _GRID[1] - _GRID[0], *arrays)
    return signal


def added_to(block: np.ndarray, signal: np.ndarray, start: int) -> np.ndarray:
    """Stored spectra from sample `start` on, plus a `signal` in sigma where they have data."""
    # Dither keeps the sum right where a burst is under one step, and the same at each read.
    dither = (np.arange(start, start + block.shape[1]) * 0.381966 % 1).astype(np.float32)
    steps = np.floor(signal / np.float32(quantise.STEP) + dither)
    total = np.clip(block + steps, -quantise.LIMIT, quantise.LIMIT)
    return np.where(block == quantise.MISSING, block, total.astype(np.int16))


@kernel
def _draw(
    signal: np.ndarray,
    profile: np.ndarray,
    first: float,
    step: float,
    arrival: np.ndarray,
    scale: np.ndarray,
    height: np.ndarray,
) -> None:
    for c in range(len(signal)):
        begin, per_sample = arrival[c] + first * scale[c], 1 / (step * scale[c])
        stop = min(signal.shape[1], int(begin + (profile.size - 2) / per_sample))
        for i in range(max(0, int(begin) + 1), stop if height[c] else 0):
            signal[c, i] += (
                height[c] * profile[int((i + 0.5 - begin) * per_sample + 0.5) % profile.size]
            )
