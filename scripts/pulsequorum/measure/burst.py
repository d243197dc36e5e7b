"""The measurements of one candidate, with their errors."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pulsequorum.measure import structure
from pulsequorum.measure.cleaning import cleaned, without_local
from pulsequorum.measure.model import Fit
from pulsequorum.measure.result import Axes, Result
from pulsequorum.measure.stack import combined, relative_response, stacks
from pulsequorum.products.cutouts import Cutout

_REACH_WIDTHS, _LEAST_REACH = 7, 24  # on each side: the baseline then adds under 10% to the errors
_FAINT_SNR = 15.0  # under it, 16 rows show all that there is to see; over it, 32
_AT_EVENT = 0.4  # of the fit's S/N: the best of five equal components has more
_LEAST_SNR = 4.0  # a fit of six parameters finds this much in noise


@dataclass(frozen=True, kw_only=True)
class Measured:
    """Errors are one sigma. What could not be measured is NaN, and `notes` say why."""

    time_s: float = np.nan  # from the start of the scan, at its reference frequency
    time_error_ms: float = np.nan
    barycentre_error_ms: float = np.nan  # of the time at infinite frequency, which the DM moves
    dm: float = np.nan
    dm_error: float = np.nan
    width_ms: float = np.nan
    width_error_ms: float = np.nan
    resolution_ms: float = np.nan  # the width that smearing and sampling alone would give
    is_width_limit: bool = False
    freq_low_mhz: float = np.nan
    freq_high_mhz: float = np.nan
    scattering_ms: float = np.nan
    scattering_error_ms: float = np.nan
    scattering_freq_mhz: float = np.nan
    n_components: int = 0
    fitted_snr: float = np.nan
    fluence_jy_ms: float = np.nan
    fluence_error_jy_ms: float = np.nan
    fluence_band_mhz: float = np.nan
    own_band_fluence_jy_ms: float = np.nan
    notes: list[str] = field(default_factory=list)


def measure(
    event: Mapping[Any, Any],
    cutout: Cutout,
    gains: Mapping[str, float],
    sefd_jy: Mapping[str, float],
) -> Measured:
    """Fit the stations together. `sefd_jy` is for each stored polarisation, where it is known."""
    centre = (event["time_s"] - cutout.start_s) / cutout.sample_s
    width = max(1.0, event["width_ms"] / 1e3 / cutout.sample_s)
    response = relative_response(cutout, gains)
    per_jy = {n: (1e6 * cutout.sample_s) ** 0.5 / sefd_jy[n] for n in response if n in sefd_jy}
    response = per_jy if len(per_jy) == len(response) else response
    cutout, joined = cleaned(cutout, centre, width), 4 if event["snr"] < _FAINT_SNR else 2
    stations = stacks(cutout, response, joined)
    axes = Axes(event, cutout, next(iter(stations.values())))
    stations, loud = without_local(stations, axes.inside, centre, width)
    whole = combined(stations.values())
    if not whole.around(centre, width).weight[axes.inside].any():
        return Measured(notes=["its cut-out holds no data at the event"])
    for reach in (max(_LEAST_REACH, _REACH_WIDTHS * width), np.inf):
        data = whole.around(centre, reach)
        fit = structure.best_fit(axes.model(data), centre, width)
        if is_held := _is_held(fit):
            break
    noise = structure.excess_noise(fit)
    at_event = fit.model.whitened(fit.flux)[:, np.abs(data.time - centre) <= width + 1]
    is_elsewhere = np.linalg.norm(at_event) < _AT_EVENT * structure.snr(fit)
    if not is_held or is_elsewhere or structure.snr(fit) < _LEAST_SNR * noise:
        return Measured(notes=["no burst could be fitted in its cut-out"])
    is_dropped = data.weight.any(axis=1) & ~fit.model.data.weight.any(axis=1)
    notes = [f"errors are raised {noise:.1f} times for a restless baseline"] * (noise > 1)
    notes += [f"interference at {mhz:.0f} MHz was left out" for mhz in data.freq_mhz[is_dropped]]
    notes += [f"{name} was left out where it is far brighter than the others" for name in loud]
    result = Result(fit, noise, axes, notes)
    in_jy = {n: stations[n].around(centre, reach).scaled(response[n] / per_jy[n]) for n in per_jy}
    found = result.shape() | result.fluence(in_jy)
    return Measured(**found, fitted_snr=structure.snr(fit) / noise, notes=notes)


def _is_held(fit: Fit) -> bool:
    """Whether the burst leaves some of its window for the baseline."""
    series = (fit.flux * fit.model.data.weight.max(axis=1, keepdims=True)).sum(axis=0)
    margin = max(1, series.size // 10)
    return bool(max(series[:margin].max(), series[-margin:].max()) < 0.1 * series.max())
