"""Choose a burst's model: add a tail, scintillation and components only where the data ask."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np
from scipy.ndimage import uniform_filter1d

from pulsequorum.dsp import robust
from pulsequorum.dsp.peaks import Peak
from pulsequorum.followup.measure import model as models
from pulsequorum.followup.measure.model import (
    CURVATURE,
    FLUENCE,
    SLOPE,
    SWEEP,
    TAIL,
    TIME,
    WIDTH,
    Fit,
)

# What each addition must take off chi-square. Noise passes each about once in 3,000 bursts.
_TAIL_GAIN, _COMPONENT_GAIN = 12.0, 28.0
_TAIL_HINT = 1.0  # in sigma: a tail that would pass skews the residuals by more than this
_COMPONENT_HINT = 3.8  # in sigma: the best of a few hundred boxcars of noise seldom reaches it
_SPLIT_SNR = 15.0  # a fainter burst cannot pay for more components
_NOTABLE_BLUR = 0.2  # of a burst's variance: less changes its width by under 10%
_SCINTILLATION_SIGMA = 4.0  # of the rows' scatter, beyond that of noise
_TRANSMITTER_SNR = 5.0  # in one row, which noise gives in one burst of 2,000
_MISFIT = 0.1  # of a bright burst's S/N: its own fine structure can leave this much in a row
MAX_PEAKS = 64  # more would take minutes for one event
_MAX_HIDDEN = 4  # components beyond those that stand apart as peaks
_MAX_REMOVALS = 8  # tried on one event


def best_fit(
    model: models.Model,
    time: float,
    width: float,
    peaks: Sequence[Peak] = (),
    least_noise: float = 1.0,
    is_plain: bool = False,
) -> Fit:
    """From `peaks`, or without any from the search's boxcar, at `time` and `width` in samples.

    The noise is at least `least_noise` times the radiometer's. A fit that `is_plain` gets no tail,
    and no components but those.
    """
    parts = [_seed(model, p.time, p.width, p.rows) for p in peaks] or [_seed(model, time, width)]
    start = np.concatenate([[0, 0], *parts])
    first = _smeared_or_not(models.fit(model, start), start)
    first = _with_scintillation(_without_transmitters(first, start))
    if is_plain:
        return first
    noise = max(least_noise, excess_noise(first)) ** 2

    def cost(fit: Fit) -> float:
        extra = _COMPONENT_GAIN * len(models.components(fit.values))
        return fit.chi_square / noise + extra + _TAIL_GAIN * fit.model.is_scattered

    def with_tail(fit: Fit) -> list[Fit]:
        return [_pruned(each, cost, noise) for each in _with_tail(fit)]

    best = min([first, *with_tail(first)], key=cost)
    best = min([best, *_split(first, noise)], key=cost)
    while len(models.components(best.values)) < len(parts) + _MAX_HIDDEN:
        if (grown := min([best, *_with_component(best, noise)], key=cost)) is best:
            break
        best = grown
    best = _pruned(best, cost, noise)
    if len(models.components(best.values)) > 1:  # the tail may have stood for them, or they for it
        if best.model.is_scattered:
            best = min([best, best.again(is_scattered=False)], key=cost)
        elif best is not first:
            best = min([best, *with_tail(best)], key=cost)
    return best


def _seed(model: models.Model, time: float, width: float, rows: slice | None = None) -> np.ndarray:
    """A component that fits a boxcar, in some `rows` or else in the event's band."""
    part, inside = np.array([0, 0, 0, time, np.log(width / 2.8)]), np.abs(model.place) <= 1.2
    if rows is not None:
        place, inside = model.place[rows], np.ones(model.place.size, bool)
        if place.size < model.place.size:
            bend = -0.5 / (0.45 * (np.ptp(place) or np.ptp(model.place) / model.place.size)) ** 2
            part[:TIME] = bend * np.array([place.mean() ** 2, -2 * place.mean(), 1])
    flux = model.total(model.pieces(np.r_[0, 0, part])) * inside[:, None]
    shape, data = model.whitened(flux), model.data
    size = max(float(np.linalg.norm(shape)), 1e-30)
    seen = (shape * model.whitened(data.flux)).sum()
    if rows is not None:  # the other peaks would pass for baseline, which is near zero already
        size = max(float(np.linalg.norm(flux * model.root_weight)), 1e-30)
        seen = (flux * data.flux * data.weight).sum()
    part[FLUENCE] += np.log(max(seen / size, 1) / size)
    return part


def _pruned(fit: Fit, cost: Callable[[Fit], float], noise: float) -> Fit:
    """Without the components that a tail or the other components can stand for."""
    kept = 0
    for _ in range(_MAX_REMOVALS):
        parts = models.components(fit.values)
        if len(parts) == 1:
            break
        # The error of a fluence relative to itself, whatever its spectrum, says what it may cost.
        spectra, powers = fit.model.spectra(fit.values), fit.model.place ** np.arange(3)[:, None]
        slopes = spectra @ powers.T / spectra.sum(axis=1, keepdims=True)
        blocks = (fit.covariance[i : i + 3, i : i + 3] for i in range(2, fit.values.size, 5))
        doubt = np.array([own @ block @ own for own, block in zip(slopes, blocks, strict=True)])
        order = np.argsort(-doubt)
        if kept == len(parts) or doubt[order[kept]] * noise * _COMPONENT_GAIN < 1:
            break
        fewer = fit.again(np.r_[fit.values[:2], np.delete(parts, order[kept], 0).ravel()])
        fit, kept = (fewer, 0) if cost(fewer) < cost(fit) else (fit, kept + 1)
    return fit


def snr(fit: Fit) -> float:
    """The S/N of the fitted burst in its own matched filter."""
    return float(np.linalg.norm(fit.model.whitened(fit.flux)))


def excess_noise(fit: Fit) -> float:
    """How much noisier than the radiometer the data are, on the burst's own scale and band."""
    spectrum = np.sqrt(np.square(fit.model.whitened(fit.flux)).sum(axis=1))
    variance = spectrum**2 @ (fit.model.data.weight > 0)
    has_data = variance > 0.5 * variance.max()
    series = (spectrum @ fit.residual)[has_data] / np.sqrt(variance[has_data])
    size = max(1, round(2 * sigma_of(fit)))
    if (count := series.size / size) < 6:
        return 1.0
    scatter = robust.sigma(uniform_filter1d(series, size)) * np.sqrt(size)
    # It counts only if it is 2.5 times its own error.
    return float(scatter) if scatter > 1 + 2.5 / np.sqrt(2 * count) else 1.0


def sigma_of(fit: Fit) -> float:
    """The usual width of the components, in samples."""
    widths = np.exp(np.clip(models.components(fit.values)[:, WIDTH], -8, 8))
    return float(np.hypot(np.median(widths), models.LEAST_SIGMA))


def _smeared_or_not(fit: Fit, start: np.ndarray) -> Fit:
    """No header says whether channels were dedispersed coherently, so ask the burst."""
    energy = np.square(fit.model.whitened(fit.flux)).sum(axis=1) + 1e-30
    if np.average(fit.model.blur, weights=energy) < _NOTABLE_BLUR * sigma_of(fit) ** 2:
        return fit
    sharp = fit.again(start, blur=0 * fit.model.blur)
    return sharp if sharp.chi_square + _TAIL_GAIN < fit.chi_square else fit


def _without_transmitters(fit: Fit, start: np.ndarray) -> Fit:
    """Leave out a row or two that stand out alone, and with another profile than the burst's."""
    data, shape = fit.model.data, fit.model.whitened(fit.flux)
    unit = shape / np.maximum(np.linalg.norm(shape, axis=1, keepdims=True), 1e-300)
    along = np.vecdot(unit, fit.residual)  # which scintillation may explain
    rest, size = fit.residual - along[:, None] * unit, max(1, round(2 * sigma_of(fit)))
    peak = np.abs(uniform_filter1d(rest, size, mode="constant")).max(axis=1) * np.sqrt(size)
    padded = np.pad(peak, 2)
    is_bad = peak > np.maximum(_TRANSMITTER_SNR, 1.5 * np.maximum(padded[:-4], padded[4:]))
    is_bad &= peak > np.maximum(2 * _MISFIT * np.abs(along), _MISFIT * snr(fit))
    if not is_bad.any() or 8 * is_bad.sum() > is_bad.size:
        return fit
    return fit.again(start, data=replace(data, weight=data.weight * ~is_bad[:, None]))


def _with_scintillation(fit: Fit) -> Fit:
    """Give each row a factor of its own, if they scatter about the smooth spectrum."""
    shape = fit.model.whitened(fit.flux)
    energy, excess = np.square(shape).sum(axis=1), (shape * fit.residual).sum(axis=1)
    is_lit = energy > 1
    if (count := int(is_lit.sum())) < 4:
        return fit
    beyond = (excess[is_lit] ** 2 / energy[is_lit]).sum() - count
    if beyond < _SCINTILLATION_SIGMA * np.sqrt(2 * count) + 4:
        return fit
    # Each factor is shrunk towards 1 by as much as its row is noisy.
    return fit.again(scintillation=np.maximum(0, 1 + excess / (energy + energy.sum() / beyond)))


def _with_tail(fit: Fit) -> Iterator[Fit]:
    parts, sigma = models.components(fit.values), sigma_of(fit)
    if len(parts) == 1:
        lag = parts[0, TIME] + fit.values[SWEEP] * fit.model.lag
        z = (fit.model.data.time - lag[:, None]) / sigma
        skew = fit.model.whitened(fit.flux * (z**3 - 1.5 * z))
        if (skew * fit.residual).sum() < _TAIL_HINT * np.linalg.norm(skew):
            return
    values = fit.values.copy()
    values[TAIL] = np.log(sigma)
    models.components(values)[:, TIME:] -= [0.7 * sigma, 0.5]
    yield fit.again(values, is_scattered=True)


def _split(fit: Fit, noise: float) -> Iterator[Fit]:
    """Parts that drift down the band pass for one burst of a higher DM, so try them along it."""
    spectra = fit.model.spectra(fit.values)
    brightest = int(spectra.sum(axis=1).argmax())
    _, slope, curvature, _, _ = part = models.components(fit.values)[brightest]
    if snr(fit) ** 2 < noise * _SPLIT_SNR**2 or curvature >= 0:
        return
    centre, spread = -slope / (2 * curvature), (-2 * curvature) ** -0.5
    place = fit.model.place
    if spread > np.ptp(place) / 3 or not place.min() < centre < place.max():
        return
    for offsets in ([-0.6, 0.6], [-1.0, 0.0, 1.0]):
        centres, narrower = centre + spread * np.array(offsets), 2.2 * curvature
        peak = part[FLUENCE] - curvature * centre**2 - 0.3
        parts = np.tile(part, (centres.size, 1))
        parts[:, FLUENCE], parts[:, SLOPE] = peak + narrower * centres**2, -2 * narrower * centres
        parts[:, CURVATURE], parts[:, WIDTH] = narrower, part[WIDTH] - 0.4
        # Each part is stood more upright than the whole, by about its own width across its band.
        lags = np.interp(centres, place, fit.model.lag)
        across = np.ptp(np.interp(centre + spread * np.r_[-0.5, 0.5], place, fit.model.lag))
        tilt = 1.5 * sigma_of(fit) / max(across, 1e-9)
        parts[:, TIME] += tilt * lags
        others = models.components(fit.values).copy()
        others[:, TIME] += tilt * (spectra @ fit.model.lag) / spectra.sum(axis=1)
        parts = np.r_[parts, np.delete(others, brightest, 0)]
        yield fit.again(np.r_[fit.values[SWEEP] - tilt, fit.values[TAIL], parts.ravel()])


def _with_component(fit: Fit, noise: float) -> Iterator[Fit]:
    """One more, at the best boxcar in the residuals, if it is near the burst."""
    data, place, sigma = fit.model.data, fit.model.place, sigma_of(fit)
    shifts = np.rint(fit.values[SWEEP] * fit.model.lag).astype(int)[:, None]
    index = (np.arange(data.time.size) + shifts) % data.time.size
    sums, weight = (
        np.take_along_axis(a, index, 1) for a in (fit.residual * np.sqrt(data.weight), data.weight)
    )
    middles = np.r_[place.mean(), np.linspace(place.min(), place.max(), 5)]
    spreads = np.r_[4, [0.15] * 5] * (np.ptp(place) or 1)
    bands = np.exp(-0.5 * ((place - middles[:, None]) / spreads[:, None]) ** 2)
    times = models.components(fit.values)[:, TIME]
    reach = 8 * sigma + 2 * models.decay_time(fit.values) * fit.model.is_scattered
    is_near = np.abs(data.time - times[:, None]).min(axis=0) < reach
    best, part = _COMPONENT_HINT * noise**0.5, None
    for size in np.unique(np.maximum(1, np.rint(sigma * np.array([0.7, 1.5, 3, 6])))).astype(int):
        total = uniform_filter1d(bands @ sums, size, mode="constant")
        variance = np.maximum(uniform_filter1d(bands**2 @ weight, size), 1e-9 * weight.max())
        each = total * np.sqrt(size / variance) * is_near
        band, at = np.unravel_index(each.argmax(), each.shape)
        if each[band, at] > best:
            best, bend = each[band, at], -0.5 / spreads[band] ** 2
            peak = np.log(size * total[band, at] / variance[band, at]) + bend * middles[band] ** 2
            part = [peak, -2 * bend * middles[band], bend, data.time[at], np.log(size / 2.8)]
    if part is not None:
        yield fit.again(np.r_[fit.values, part])
