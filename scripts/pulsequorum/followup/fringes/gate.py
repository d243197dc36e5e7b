"""The time, DM and width of the gate, from the stations' power alone.

As phases play no part in choosing it, the choice cannot make fringes out of noise.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter1d

from pulsequorum.astro.dispersion import delay_s
from pulsequorum.followup.fringes.align import Aligned
from pulsequorum.followup.fringes.model import Burst

FWHM_SIGMAS = 2 * math.sqrt(2 * math.log(2))
BINS_PER_WIDTH = 16  # of the candidate: two across the narrowest gate
_WIDTHS = 1.25 * 2 ** -np.arange(0, 3.1, 0.5)  # gates to try, as FWHM over the candidate's width
# In summed squared S/N, what a change must gain. Less would follow the noise of a faint burst.
_NARROWER_GAIN, _EDGE_GAIN = 1.0, 4.0
_SUB_BAND_GAIN = 1.3  # the factor by which the candidate's own frequencies must beat the whole band


@dataclass(frozen=True, kw_only=True)
class Gate:
    """A Gaussian in time, and each station's S/N in it. Offsets are from the candidate's track."""

    burst: Burst
    offset_s: float  # at the reference frequency
    dm_offset: float
    fwhm_s: float
    low_mhz: float
    high_mhz: float
    snr: np.ndarray
    times_s: np.ndarray  # from the middle of the gate, for `profiles`
    profiles: np.ndarray  # S/N of each station's power, by time

    def offsets_s(self, freq_mhz: np.ndarray) -> np.ndarray:
        """The middle of the gate at each frequency."""
        return self.offset_s + delay_s(self.dm_offset, freq_mhz, self.burst.ref_freq_mhz)


def binned_power(aligned: Aligned, size: int) -> np.ndarray:
    """The power above the noise, and its variance, by channel and bin of `size` samples."""
    shape = len(aligned.values), -1, size
    count = aligned.exists.reshape(shape).sum(axis=2)
    return np.array([(abs(aligned.values) ** 2).reshape(shape).sum(axis=2) - count, count])


def refine(power: np.ndarray, freq_mhz: np.ndarray, bin_s: float, burst: Burst) -> Gate:
    """The best gate near a candidate. `power` is `binned_power` for each station."""
    excess, variance = power[:, 0], power[:, 1]
    away_s = abs(np.arange(excess.shape[2]) + 0.5 - excess.shape[2] / 2) * bin_s
    is_off = away_s > 2 * burst.width_s + burst.slack_s
    level = excess[..., is_off].sum(axis=2) / np.maximum(variance[..., is_off].sum(axis=2), 1)
    power = np.stack([excess - level[..., None] * variance, variance], axis=1)
    merit, gate = _best(power, freq_mhz, bin_s, burst, 0.0, np.inf)
    own = (freq_mhz >= burst.low_mhz) & (freq_mhz <= burst.high_mhz)
    if own.any() and not own.all():
        part = _best(power[:, :, own], freq_mhz[own], bin_s, burst, burst.low_mhz, burst.high_mhz)
        gate = part[1] if part[0] > _SUB_BAND_GAIN * merit else gate
    return gate


def _best(
    power: np.ndarray, freq_mhz: np.ndarray, bin_s: float, burst: Burst, low: float, high: float
) -> tuple[float, Gate]:
    n_bins = power.shape[3]
    times_s = (np.arange(n_bins) + 0.5 - n_bins / 2) * bin_s
    per_dm_s = delay_s(1, freq_mhz, burst.ref_freq_mhz)
    tilt = per_dm_s - per_dm_s.mean()  # about the middle of the sweep, time and DM are independent
    error_s = burst.width_s / 2 + 1.5 * burst.sample_s
    steps = math.ceil(error_s / bin_s / 2) if tilt.any() else 0
    # A DM that is off by its own size is no refinement, however little the band constrains it.
    most = min(error_s / max(abs(tilt).max(), 1e-12), max(10.0, abs(burst.dm)))
    error_s += burst.slack_s
    near, best = np.flatnonzero(abs(times_s) <= error_s), None
    for dm_offset in most * np.arange(-steps, steps + 1) / max(steps, 1):
        shifted = np.arange(n_bins) + np.rint(dm_offset * tilt / bin_s).astype(int)[:, None]
        summed = power[:, :, np.arange(tilt.size)[:, None], shifted % n_bins].sum(axis=2)
        for narrowing, fwhm_s in enumerate(_WIDTHS * burst.width_s):
            snr = _filtered(summed, fwhm_s / FWHM_SIGMAS / bin_s)
            merits = (np.maximum(snr[:, near], 0) ** 2).sum(axis=0)
            merits -= _EDGE_GAIN * ((times_s[near] / error_s) ** 2 + (dm_offset / most) ** 2)
            merit, at = merits.max() - _NARROWER_GAIN * narrowing, near[merits.argmax()]
            if best is None or merit > best[0]:
                gate = Gate(
                    burst=burst,
                    offset_s=float(times_s[at] - dm_offset * per_dm_s.mean()),
                    dm_offset=float(dm_offset),
                    fwhm_s=float(fwhm_s),
                    low_mhz=low,
                    high_mhz=high,
                    snr=snr[:, at],
                    times_s=times_s - times_s[at],
                    profiles=_filtered(summed, fwhm_s / FWHM_SIGMAS / bin_s / 3),
                )
                best = float(merit), gate
    assert best is not None
    return best


def _filtered(summed: np.ndarray, sigma: float) -> np.ndarray:
    """By station and time, the S/N in a Gaussian of `sigma` bins."""
    signal = gaussian_filter1d(summed[:, 0], sigma, mode="constant")
    variance = gaussian_filter1d(summed[:, 1], sigma / math.sqrt(2), mode="constant")
    return signal / np.sqrt(np.maximum(variance, 1) / (2 * math.sqrt(math.pi) * sigma))
