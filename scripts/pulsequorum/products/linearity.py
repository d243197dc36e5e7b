"""What makes a station's spectra linear in flux: a gain and an offset, by sampler band and time.

The dataset `linearity` holds both, and `sampler_band` each row's band. The offset is in sigma. A
gain has a minus sign where the sampler saturates.
"""

from dataclasses import dataclass

import h5py
import numpy as np

from pulsequorum.astro.dispersion import delay_s
from pulsequorum.base.record import Record
from pulsequorum.dsp.quantise import MISSING, STEP

COMPRESSED = "though its bands are compressed"
_NAME = "linearity"


@dataclass(frozen=True, kw_only=True)
class Sampling(Record):
    """A station's samplers, as its `quality` record has them. The defaults are for linear ones."""

    quantisation: str = "not corrected, as an earlier release read it"  # what was assumed
    is_linearised: bool = False  # whether the gains and offsets apply
    is_blind: bool = False  # a band's power does not follow its input, as with 1 bit
    sampler_mhz: float = 0.0
    # The share of its S/N that a faint burst keeps in a few channels, and in a sampler's band.
    efficiency: float = 1.0
    band_efficiency: float = 1.0
    # The same two for the noise of the linear spectra, over that of the stored ones.
    channel_noise: float = 1.0
    band_noise: float = 1.0

    def kept(self, dm: float, width_s: float, freq_mhz: float) -> float:
        """The share of its S/N that a faint burst keeps in the stored spectra."""
        share = self._share(dm, width_s, freq_mhz)
        return self.efficiency + share * (self.band_efficiency - self.efficiency)

    def noise(self, dm: float, width_s: float, freq_mhz: float) -> float:
        """How much more its fluence scatters in the linear spectra than their sigma says."""
        share = self._share(dm, width_s, freq_mhz)
        return float(
            np.hypot(share**0.5 * self.band_noise, (1 - share) ** 0.5 * self.channel_noise)
        )

    def _share(self, dm: float, width_s: float, freq_mhz: float) -> float:
        """Of a sampler's band, what a Gaussian burst fills at one instant."""
        sweep_s = 2 * self.sampler_mhz / freq_mhz * delay_s(dm, freq_mhz, np.inf)
        return float(1 / np.hypot(1, sweep_s / (1.5 * width_s)))


def write(file: h5py.File, start: int, series: np.ndarray, n_samples: int) -> None:
    """Store gains and offsets, each by band and time, from sample `start` on."""
    dataset = file.require_dataset(_NAME, (*series.shape[:2], n_samples), np.float16)
    dataset[:, :, start : start + series.shape[2]] = series


def applied(file: h5py.File, block: np.ndarray, start: int, rows: slice) -> np.ndarray:
    """A `block` of stored steps from sample `start` on, as a linear sampler would give it."""
    (gain, offset), band = _series(file, start, block.shape[1], rows)
    linear = block * np.abs(gain)[band] + (offset / np.float32(STEP))[band]
    linear[block == MISSING] = MISSING
    return linear


def saturated(file: h5py.File, start: int, stop: int, rows: slice) -> np.ndarray | None:
    """By row and sample, where a sampler saturates, or None if none does."""
    (gain, _), band = _series(file, start, stop - start, rows)
    return (gain < 0)[band] if (gain < 0).any() else None


def _series(file: h5py.File, start: int, length: int, rows: slice) -> tuple[np.ndarray, np.ndarray]:
    dataset, band = file[_NAME], file["sampler_band"][rows]
    low, high = (min(max(edge, 0), dataset.shape[2]) for edge in (start, start + length))
    series = np.zeros((2, np.ptp(band) + 1, length), np.float32)
    own = dataset[:, band.min() : band.max() + 1, low:high]
    series[:, :, max(0, low - start) :][:, :, : high - low] = own
    return series, band - band.min()
