"""Simulated bursts of the shapes that real ones have, added to a copy of a station's spectra."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pulsequorum.astro.dispersion import delay_s
from pulsequorum.dsp import quantise
from pulsequorum.jit import kernel
from pulsequorum.products.hdf5 import StationFile

FWHM_PER_SIGMA = 2.35482
# Each shape, for a plain burst of width 1 and a band of width 1. Repeating sources fill about a
# sixth of a band of a few hundred MHz, and drift down it in parts.
WIDTHS = {"plain": 1.0, "narrow_band": 1.0, "scattered": 4.0, "drifting": 0.5, "wide": 25.0}
_BANDWIDTH = 1 / 6  # at half maximum
_DRIFT_PARTS, _DRIFT_STEP = 3, 0.1  # each part comes one plain width later, and this much lower
_SCATTERING_INDEX = -4.0
_RISE = 0.1  # of a scattered burst, as a share of its decay time
# Profiles are tabulated from -4 to 8 of their own scale: a Gaussian's sigma, or the decay time.
_GRID = np.linspace(-4, 8, 1201)
_GAUSSIAN = np.exp(-0.5 * _GRID**2) * (_GRID < 4)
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


@dataclass(frozen=True)
class Part:
    """One component of a burst at one station. Arrays are by channel, and times in samples."""

    profile: np.ndarray
    arrival: np.ndarray
    scale: np.ndarray
    height: np.ndarray

    @property
    def energy(self) -> float:
        """Its squared S/N in an ideal filter."""
        return float(self.height**2 @ self.scale * np.trapezoid(self.profile**2, _GRID))


def parts(burst: Burst, file: StationFile) -> list[Part]:
    """A burst of unit fluence at a station of unit gain."""
    timeline, freq_mhz = file.timeline, file.freq_mhz
    smear_s = 2 * file.channel_width_mhz / freq_mhz * delay_s(burst.dm, freq_mhz, np.inf)
    blur = ((smear_s / timeline.sample_s) ** 2 + 1) / 12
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
    if burst.shape in ("plain", "wide"):
        return [Part(_GAUSSIAN, arrival, sigma, flat / sigma)]
    found, count = [], _DRIFT_PARTS if burst.shape == "drifting" else 1
    for step in np.arange(count) - (count - 1) / 2:
        offset = (freq_mhz - burst.centre_mhz) / max(high - low, 1e-9) + step * _DRIFT_STEP
        spectrum = np.exp(-0.5 * (FWHM_PER_SIGMA * offset / _BANDWIDTH) ** 2)
        found.append(Part(_GAUSSIAN, arrival + step * plain, sigma, flat * spectrum / sigma))
    return found


class WithBursts:
    """Spectra that read as if bursts were in them. The file itself is not touched."""

    def __init__(self, file: StationFile, added: Sequence[Part]) -> None:
        self.station, self.freq_mhz, self.weight = file.station, file.freq_mhz, file.weight
        self.baseline: tuple[int, Any] = file.baseline
        self._file, self._parts = file, added
        is_normalised = file.attributes["quality"].get("is_normalised")
        self._bands = file.column("band") if is_normalised else None
        self._spans = np.reshape(
            [
                ((p.arrival + _GRID[0] * p.scale).min(), (p.arrival + _GRID[-1] * p.scale).max())
                for p in added
            ],
            (-1, 2),
        )

    def read(self, start: int, stop: int, rows: slice = slice(None)) -> np.ndarray:
        """Samples `start` to `stop`, by channel and time."""
        block = self._file.read(start, stop, rows)
        near = np.flatnonzero((self._spans[:, 0] < stop) & (self._spans[:, 1] > start))
        if not near.size:
            return block
        signal = np.zeros(block.shape, np.float32)
        for part in (self._parts[i] for i in near.tolist()):
            arrays = part.arrival[rows] - start, part.scale[rows], part.height[rows] / quantise.STEP
            _draw(signal, part.profile, _GRID[0], _GRID[1] - _GRID[0], *arrays)
        if self._bands is not None:  # the correlator would have divided each spectrum by its mean
            for band in np.unique(bands := self._bands[rows]):
                signal[bands == band] -= signal[bands == band].mean(axis=0)
        block = np.ascontiguousarray(block)
        _add(block, signal, start, quantise.MISSING)
        return block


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


@kernel
def _add(block: np.ndarray, signal: np.ndarray, start: int, missing: int) -> None:
    for c in range(len(block)):
        values, added = block[c], signal[c]
        for i in range(values.size):
            # Dither keeps the sum right where a burst is under one step, and the same at each read.
            dither = np.float32((40503 * c + 25033 * (start + i)) & 65535) / np.float32(65536)
            total = min(max(values[i] + np.floor(added[i] + dither), -32767), 32767)
            values[i] = missing if values[i] == missing else np.int32(total)
