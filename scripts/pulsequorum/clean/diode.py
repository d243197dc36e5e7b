"""Removal of a switched noise diode: a square wave, on for the first half of each cycle."""

from dataclasses import dataclass

import numpy as np

from pulsequorum.base.jit import kernel, summing_kernel
from pulsequorum.dsp import robust

_FOUND_SNR = 6.0  # for a wave of unknown phase
_FOUND_SNR_AT_KNOWN_PHASE = 4.0  # one trial, which noise passes once in 30,000 segments
_PHASE_SLACK = 0.002  # in cycles: the delay's drift over one segment, at most


@dataclass(frozen=True)
class Phase:
    """The wave's phase in cycles at the start of the data, and how far the model was off."""

    cycles: float
    model_error: float | None


@np.errstate(all="ignore")  # damaged data may hold any value
def quiet_series(power: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """The weighted sum over channels, with pulses and interference set to zero."""
    series = _weighted_sum(power, weight.astype(np.float32))
    series[series == 0] = np.nan
    some = series[:: 1 + series.size // 2001]
    if not (some := some[np.isfinite(some)]).size:
        return np.zeros_like(series)
    # A strong wave gives the series two levels, many sigma apart, and both are quiet.
    low, high = robust.quantiles(some, 0.25, 0.75)
    reach = 4.3 * robust.sigma(np.diff(series[:2001])) / np.sqrt(2)
    reach = np.fmax(reach, 0.5 * (high - low))
    return np.where((series > low - reach) & (series < high + reach), series, 0)


def find_phase(series: np.ndarray, cycles_per_sample: float, model: float | None) -> Phase | None:
    """The phase that the delay `model` gives, unless the data clearly have another."""
    expected = None if model is None else Phase(model, None)
    if cycles_per_sample > 0.45 or not series.any():
        return expected
    turns = 2 * np.pi * cycles_per_sample * (np.arange(series.size) + 0.5)
    cosine, sine = (series * np.cos(turns)).sum(), (series * np.sin(turns)).sum()
    snr = np.hypot(cosine, sine) / np.sqrt((series.astype(float) ** 2).sum() / 2)
    if snr < _FOUND_SNR:
        return expected
    fitted = float(np.arctan2(cosine, sine) / (2 * np.pi))
    if model is None:
        return Phase(fitted, None)
    error = (fitted - model + 0.5) % 1 - 0.5
    if abs(error) < 4 / (2 * np.pi * snr) + _PHASE_SLACK:
        return Phase(model, error)
    return Phase(fitted, error)


def is_present(series: list[np.ndarray], waves: np.ndarray) -> bool:
    """Whether a station's bands, together, follow their waves."""
    match = spread = 0.0
    for values, wave in zip(series, waves, strict=True):
        if values.any():
            template = _template(values, wave)
            match += float((values * template).sum())
            spread += float((template**2).sum() * np.mean(values[values != 0] ** 2))
    return match > _FOUND_SNR_AT_KNOWN_PHASE * spread**0.5 > 0


def subtract(power: np.ndarray, series: np.ndarray, wave: np.ndarray) -> np.ndarray:
    """Fit `wave` to each channel where `series` is quiet, remove it, and return its heights."""
    if not series.any():
        return np.full(power.shape[1], np.nan)
    centred = (wave - wave[series != 0].mean()).astype(np.float32)
    return _fit_and_subtract(power, _template(series, wave), centred)


def _template(series: np.ndarray, wave: np.ndarray) -> np.ndarray:
    quiet = series != 0
    return np.where(quiet, wave - wave[quiet].mean(), 0).astype(np.float32)


@summing_kernel
def _weighted_sum(power: np.ndarray, weight: np.ndarray) -> np.ndarray:
    series = np.empty(len(power), np.float32)
    for sample in range(len(power)):
        total = np.float32(0)
        for c in range(power.shape[1]):
            value = power[sample, c] * weight[c]
            total += value if value == value else np.float32(0)
        series[sample] = total
    return series


@kernel
def _fit_and_subtract(power: np.ndarray, template: np.ndarray, wave: np.ndarray) -> np.ndarray:
    n_channels, zero = power.shape[1], np.float32(0)
    match, norm = np.zeros(n_channels, np.float32), np.zeros(n_channels, np.float32)
    for sample in range(len(power)):
        level = template[sample]
        for c in range(n_channels):
            present = power[sample, c] == power[sample, c]
            match[c] += level * power[sample, c] if present else zero
            norm[c] += level * level if present else zero
    for c in range(n_channels):
        match[c] = match[c] / norm[c] if norm[c] > 0 else zero
    for sample in range(len(power)):
        for c in range(n_channels):
            power[sample, c] -= match[c] * wave[sample]
    return match
