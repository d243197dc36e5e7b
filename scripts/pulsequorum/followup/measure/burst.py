"""The measurements of one candidate, with their errors."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Any

import numpy as np

from pulsequorum.dsp.peaks import Peak
from pulsequorum.followup.measure import baseline, bright, structure
from pulsequorum.followup.measure.axes import Axes
from pulsequorum.followup.measure.claims import Claim, unclaimed
from pulsequorum.followup.measure.cleaning import cleaned, without_local
from pulsequorum.followup.measure.model import Fit
from pulsequorum.followup.measure.neighbours import boxcar_of, share_of
from pulsequorum.followup.measure.result import Component, Result
from pulsequorum.followup.measure.stack import Stack, combined, relative_response, stacks
from pulsequorum.products.cutouts import Cutout

_REACH_WIDTHS, _LEAST_REACH = 7, 24  # on each side: the baseline then adds under 10% to the errors
_FAINT_SNR = 15.0  # under it, 16 rows show all that there is to see; over it, 32
_AT_EVENT = 0.4  # of the fit's S/N: the best of five equal components has more
_GHOST_SHARE, _GHOST_SNR = 0.6, 6.0  # of the search's S/N, and the least that is real in any case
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
    is_clipped: bool = False  # the fluences are then lower limits
    counted_in: str = ""  # the id of the row that has its flux, if it has none of its own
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
    stations, takers = unclaimed(stations, claims, per_second, axes, centre, width)
    whole = combined(stations.values())
    whole = replace(whole, weight=whole.weight * bright.trust(recorded, recorded.flux - whole.flux))
    share = share_of(event, cutout, whole, later)
    whole = replace(whole, weight=whole.weight * share.is_kept)
    peaks = _at_most(share.peaks, structure.MAX_PEAKS)
    usually_clipped = bright.usual_share(recorded)
    has_ceiling = usually_clipped < bright.RARELY_CLIPPED
    restless = _restlessness(whole, axes, peaks, centre, width)
    for span in (_span(peaks, centre, width), (-np.inf, np.inf)):
        data = whole.between(*span)
        model = replace(axes.model(data), has_ceiling=has_ceiling)
        fit = structure.best_fit(model, centre, width, peaks, restless)
        # Where noise clips too, a flat top cannot be told from the shape of the burst.
        if not has_ceiling and bright.is_clipped(fit, usually_clipped):
            fit = structure.best_fit(model, centre, width, peaks, restless, is_plain=True)
        if is_held := _is_held(fit):
            break
    if len(peaks) < 2:  # the search's boxcar is narrower than a burst in flicker
        restless = max(
            restless, _restlessness(whole, axes, (), centre, 2.8 * structure.sigma_of(fit))
        )
    noise = max(restless, structure.excess_noise(fit))
    at_event = fit.model.whitened(fit.flux)[:, np.abs(data.time - centre) <= width + 1]
    least = _LEAST_SNR * noise if peaks else _AT_EVENT * structure.snr(fit)
    is_seen = np.linalg.norm(at_event) >= least and structure.snr(fit) >= _LEAST_SNR * noise
    # What is left of a subtracted neighbour can be fitted too, so such a fit must be twice as good.
    fitted = structure.snr(fit) / (2 if (recorded.flux != whole.flux).any() else 1)
    if not (is_held and is_seen) or _is_ghost(event, fit, fitted, axes):
        if not takers:
            return Measured(notes=["no burst could be fitted in its cut-out"])
        note = f"its flux is counted in {' and '.join(takers)}"
        return Measured(counted_in=takers[0], notes=[note])
    is_dropped = data.weight.any(axis=1) & ~fit.model.data.weight.any(axis=1)
    notes = [f"errors are raised {noise:.1f} times for a restless baseline"] * (noise > 1)
    notes += [f"interference at {mhz:.0f} MHz was left out" for mhz in data.freq_mhz[is_dropped]]
    notes += [f"{name} was left out where it is far brighter than the others" for name in loud]
    notes += share.notes
    if len(peaks) < len(share.peaks):
        notes.append(f"its {len(share.peaks)} peaks were joined into {len(peaks)} components")
    if is_clipped := bright.is_clipped(fit, usually_clipped):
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


def _at_most(peaks: list[Peak], count: int) -> list[Peak]:
    """With the closest ones joined, until there are no more than `count`."""
    peaks = list(peaks)
    while len(peaks) > count:
        i = int(np.argmin([b.stop - a.start for a, b in pairwise(peaks)]))
        a, b = peaks[i : i + 2]
        width = b.time - a.time + (a.width + b.width) / 2
        peaks[i : i + 2] = [replace(a, time=(a.time + b.time) / 2, width=width, stop=b.stop)]
    return peaks


def _restlessness(
    whole: Stack, axes: Axes, peaks: Sequence[Peak], centre: float, width: float
) -> float:
    is_quiet = np.abs(whole.time - centre - width) > 3 * width
    if len(peaks) > 1:
        is_quiet[:], width = True, float(np.median([peak.width for peak in peaks]))
    for peak in peaks:
        is_quiet &= (whole.time < peak.start - peak.width) | (
            whole.time > peak.stop + 2 * peak.width
        )
    return baseline.restlessness(whole, is_quiet, axes.inside, width / 2.8)


def _is_ghost(event: Mapping[Any, Any], fit: Fit, fitted_snr: float, axes: Axes) -> bool:
    """Whether a faint fit has little of what the search saw, as beside a very bright burst."""
    model, (centre, width) = fit.model, boxcar_of(event, axes.cutout)
    in_box = axes.inside[:, None] & (np.abs(model.data.time - centre) <= width / 2 + 0.5)
    box = model.whitened(in_box.astype(float))
    snr = (box * model.whitened(model.data.flux)).sum() / (np.linalg.norm(box) or 1)
    return bool(max(snr, fitted_snr) < min(_GHOST_SHARE * event["snr"], _GHOST_SNR))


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
