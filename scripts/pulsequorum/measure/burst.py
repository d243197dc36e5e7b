"""The measurements of one candidate, with their errors."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy.ndimage import maximum_filter1d

from pulsequorum.dsp.peaks import Peak
from pulsequorum.measure import structure
from pulsequorum.measure.axes import Axes
from pulsequorum.measure.cleaning import cleaned, without_local
from pulsequorum.measure.model import Fit
from pulsequorum.measure.neighbours import Claim, boxcar_of, share_of
from pulsequorum.measure.result import Component, Result
from pulsequorum.measure.stack import Stack, combined, relative_response, stacks
from pulsequorum.products.cutouts import Cutout

_REACH_WIDTHS, _LEAST_REACH = 7, 24  # on each side: the baseline then adds under 10% to the errors
_FAINT_SNR = 15.0  # under it, 16 rows show all that there is to see; over it, 32
_AT_EVENT = 0.4  # of the fit's S/N: the best of five equal components has more
_LEAST_SNR = 4.0  # a fit of six parameters finds this much in noise
_NOISE_SIGMA = 3.0  # what a sample has beyond this is taken for signal
# Shares of a bright sample to which it can be modelled: its own noise and packing limit the first,
# and the second is for flux that another row's fit has subtracted.
_FIDELITY, _SUBTRACTED_FIDELITY = 0.04, 0.2
_RARELY_CLIPPED = 0.02  # of the samples beside a burst; noise in 1 or 2 bits has over 0.1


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
    is_clipped: bool = False  # the fluences are then lower limits
    notes: list[str] = field(default_factory=list)
    components: list[Component] = field(default_factory=list)  # in order of time
    claim: Claim | None = None  # for the events that are measured after it


def measure(
    event: Mapping[Any, Any],
    cutout: Cutout,
    gains: Mapping[str, float],
    sefd_jy: Mapping[str, float],
    claims: Sequence[Claim] = (),
    later: Sequence[Mapping[Any, Any]] = (),
) -> Measured:
    """Fit the stations together. `sefd_jy` is for each stored polarisation, where it is known.

    The `claims` of events measured before are subtracted, and `later` events keep their peaks.
    """
    centre, width = boxcar_of(event, cutout)
    response = relative_response(cutout, gains)
    per_jy = {n: (1e6 * cutout.sample_s) ** 0.5 / sefd_jy[n] for n in response if n in sefd_jy}
    response = per_jy if len(per_jy) == len(response) else response
    per_second = {name: each / cutout.sample_s**0.5 for name, each in response.items()}
    cutout, joined = cleaned(cutout, centre, width), 4 if event["snr"] < _FAINT_SNR else 2
    stations = stacks(cutout, response, joined)
    axes = Axes(event, cutout, next(iter(stations.values())))
    stations, loud = without_local(stations, axes.inside, centre, width)
    recorded = combined(stations.values())
    if not recorded.between(centre - width, centre + width).weight[axes.inside].any():
        return Measured(notes=["its cut-out holds no data at the event"])
    stations, takers = _unclaimed(stations, claims, per_second, axes, centre, width)
    whole = combined(stations.values())
    whole = replace(whole, weight=whole.weight * _trust(recorded, recorded.flux - whole.flux))
    share = share_of(event, cutout, whole, later)
    whole = replace(whole, weight=whole.weight * share.is_kept)
    peaks = _at_most(share.peaks, structure.MAX_PEAKS)
    usually_clipped = _usual_share(recorded)
    has_ceiling = usually_clipped < _RARELY_CLIPPED
    for span in (_span(peaks, centre, width), (-np.inf, np.inf)):
        data = whole.between(*span)
        model = replace(axes.model(data), has_ceiling=has_ceiling)
        fit = structure.best_fit(model, centre, width, peaks)
        if not has_ceiling and _is_clipped(fit, usually_clipped) and fit.model.is_scattered:
            fit = structure.best_fit(model, centre, width, peaks, may_scatter=False)
        if is_held := _is_held(fit):
            break
    noise = structure.excess_noise(fit)
    at_event = fit.model.whitened(fit.flux)[:, np.abs(data.time - centre) <= width + 1]
    least = _LEAST_SNR * noise if peaks else _AT_EVENT * structure.snr(fit)
    if not is_held or np.linalg.norm(at_event) < least or structure.snr(fit) < _LEAST_SNR * noise:
        why = f"its flux is counted in {' and '.join(takers)}"
        return Measured(notes=[why if takers else "no burst could be fitted in its cut-out"])
    is_dropped = data.weight.any(axis=1) & ~fit.model.data.weight.any(axis=1)
    notes = [f"errors are raised {noise:.1f} times for a restless baseline"] * (noise > 1)
    notes += [f"interference at {mhz:.0f} MHz was left out" for mhz in data.freq_mhz[is_dropped]]
    notes += [f"{name} was left out where it is far brighter than the others" for name in loud]
    notes += share.notes
    if len(peaks) < len(share.peaks):
        notes.append(f"its {len(share.peaks)} peaks were joined into {len(peaks)} components")
    if is_clipped := _is_clipped(fit, usually_clipped):
        names = [n for n, own in stations.items() if (own.between(*span).clipped * fit.flux).any()]
        notes.append(f"it is clipped at {' '.join(names)}, so its fluence is a lower limit")
    result = Result(fit, noise, axes, notes, recorded.between(*span).weight, is_clipped)
    in_jy = {n: stations[n].between(*span).scaled(response[n] / per_jy[n]) for n in per_jy}
    claim = Claim(
        name=event.get("id", ""),
        flux=result.recorded,
        freq_mhz=data.freq_mhz,
        width_mhz=data.width_mhz,
        edges_s=cutout.start_s + cutout.sample_s * np.r_[data.time - 0.5, data.time[-1] + 0.5],
        dm=cutout.dm,
        response=per_second,
    )
    return Measured(**result.everything(in_jy), is_clipped=is_clipped, notes=notes, claim=claim)


def _unclaimed(
    stations: Mapping[str, Stack],
    claims: Sequence[Claim],
    per_second: Mapping[str, float],
    axes: Axes,
    centre: float,
    width: float,
) -> tuple[dict[str, Stack], list[str]]:
    """The stations less what other rows have taken, and those that took much at the event."""
    left, takers, data = dict(stations), [], combined(stations.values())
    at_event = data.weight * axes.inside[:, None] * (np.abs(data.time - centre) <= width / 2 + 0.5)
    for claim in claims:
        if not (flux := claim.seen_in(data, axes.cutout, axes.ref_mhz)).any():
            continue
        for name in left.keys() & claim.response.keys():
            own = left[name]
            left[name] = replace(
                own, flux=own.flux - flux * claim.response[name] / per_second[name]
            )
        rest = combined(left.values())
        if ((data.flux - rest.flux) * at_event).sum() > _NOISE_SIGMA * np.sqrt(at_event.sum()):
            takers.append(claim.name)
        data = rest
    return left, takers


def _trust(data: Stack, subtracted: np.ndarray) -> np.ndarray:
    """The share of its weight that each sample keeps, as no model is as exact as a bright burst.

    Each channel's delay was also rounded to a sample, which matters on a steep flank.
    """
    sigma = data.flux * np.sqrt(data.weight)
    height = np.maximum(maximum_filter1d(sigma, 3) - _NOISE_SIGMA, 0)
    slope = np.maximum(np.abs(np.gradient(sigma, axis=1)) - _NOISE_SIGMA, 0)
    rounding = slope**2 * (data.channel_mhz / data.width_mhz)[:, None] / 12
    taken = _SUBTRACTED_FIDELITY**2 * maximum_filter1d(subtracted, 3) ** 2 * data.weight
    return np.asarray(1 / (1 + (_FIDELITY * height) ** 2 + rounding + taken))


def _usual_share(data: Stack) -> float:
    """Of the samples that noise alone clips, from the quieter times."""
    shares = (data.clipped * data.weight).sum(axis=0)[data.weight.any(axis=0)]
    return float(np.median(shares / data.weight.sum(axis=0)[data.weight.any(axis=0)]))


def _is_clipped(fit: Fit, usual: float) -> bool:
    """Whether over 0.5% of the flux is in clipped samples, and far more than noise puts there."""
    flux = np.maximum(fit.flux, 0) * (fit.model.data.weight > 0)
    share = (flux * fit.model.data.clipped).sum() / (flux.sum() or 1)
    return bool(share > 0.005 + usual + min(0.2, max(usual, usual**0.5 / 2)))


def _at_most(peaks: list[Peak], count: int) -> list[Peak]:
    """With the closest ones joined, until there are no more than `count`."""
    peaks = list(peaks)
    while len(peaks) > count:
        i = int(np.argmin([b.stop - a.start for a, b in zip(peaks, peaks[1:], strict=False)]))
        a, b = peaks[i : i + 2]
        width = b.time - a.time + (a.width + b.width) / 2
        peaks[i : i + 2] = [replace(a, time=(a.time + b.time) / 2, width=width, stop=b.stop)]
    return peaks


def _span(peaks: Sequence[Peak], centre: float, width: float) -> tuple[float, float]:
    """The times to fit: the peaks, or the search's boxcar, with some baseline."""
    times, widths = np.array([(peak.time, peak.width) for peak in peaks] or [(centre, width)]).T
    reach = np.maximum(_LEAST_REACH, _REACH_WIDTHS * widths)
    return (times - reach).min(), (times + reach).max()


def _is_held(fit: Fit) -> bool:
    """Whether the burst leaves some of its window for the baseline."""
    series = (fit.flux * fit.model.data.weight.max(axis=1, keepdims=True)).sum(axis=0)
    margin = max(1, min(series.size // 10, round(4 * structure.sigma_of(fit))))
    return bool(max(series[:margin].max(), series[-margin:].max()) < 0.1 * series.max())
