"""The time and DM of an event, more finely than the trials give them."""

from collections.abc import Sequence

import numpy as np

from pulsequorum.astro.dispersion import delay_s
from pulsequorum.dsp import quantise
from pulsequorum.dsp.streams import Spectra
from pulsequorum.vfastr.discriminants.evidence import paired_snr

_STEPS = np.linspace(-1, 1, 9)


def cutout(station: Spectra, first: np.ndarray, length: int) -> np.ndarray:
    """`length` samples of each channel from its own `first`, in noise sigma."""
    block = station.read(int(first.min()), int(first.max()) + length)
    index = (first - first.min())[:, None] + np.arange(length)
    return quantise.from_stored(np.take_along_axis(block, index, axis=1))


def refine(
    stations: Sequence[Spectra],
    gains: np.ndarray,
    centre: float,
    width: int,
    dms: np.ndarray,
    row: int,
) -> tuple[float, float]:
    """The centre, in samples, and the DM near trial `row` that best fit a Gaussian pulse."""
    timeline, dm = stations[0].timeline, float(dms[row])
    lags = [delay_s(1, s.freq_mhz, timeline.ref_freq_mhz) / timeline.sample_s for s in stations]
    everywhere = np.concatenate(lags)
    step = np.diff(dms[max(0, row - 1) : row + 2]).max(initial=0)
    reach = max(step, width / (2 * np.ptp(everywhere))) if step else 0.0
    trial_dms = np.clip(dm + reach * _STEPS, dms[0], dms[-1])
    # Tracks turn about the middle of the band, where the time does not depend on the DM.
    centres = centre + _STEPS * max(1, width / 3) - ((trial_dms - dm) * everywhere.mean())[:, None]
    sigma = max(0.5, width / 2.8)
    snr = [
        _template_snr(station, centres[..., None] + trial_dms[:, None, None] * lag, sigma)
        for station, lag in zip(stations, lags, strict=True)
    ]
    fit = np.nan_to_num(paired_snr(np.stack(snr, axis=-1), gains), nan=-np.inf)
    best = np.unravel_index(np.argmax(fit), fit.shape)
    return float(centres[best]), float(trial_dms[best[0]])


def _template_snr(station: Spectra, arrival: np.ndarray, sigma: float) -> np.ndarray:
    """The S/N of pulses that arrive in each channel (the last axis) at these times."""
    margin = int(3 * sigma) + 1
    first = np.floor(arrival.min(axis=(0, 1))).astype(np.int64) - margin
    length = int((arrival - first).max()) + margin + 1
    values = cutout(station, first, length)
    # The template is tabulated at quarter steps of its own width.
    knots = np.arange(0, length + sigma, sigma / 4)
    template = np.exp(-0.5 * ((np.arange(length) + 0.5 - knots[:, None]) / sigma) ** 2)
    template /= np.sqrt((template**2).sum(axis=1, keepdims=True) + 1e-9)
    smooth = np.einsum("ct,kt->ck", np.nan_to_num(values), template.astype(np.float32))
    nearest = np.rint((arrival - first) / (sigma / 4)).astype(np.int64)
    total = np.einsum("...c,c", smooth[np.arange(first.size), nearest], station.weight)
    variance = (station.weight**2 * np.isfinite(values).mean(axis=1)).sum()
    return total / np.sqrt(variance) if variance else total * np.nan
