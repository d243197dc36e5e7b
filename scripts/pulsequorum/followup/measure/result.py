"""From the values of a fit to seconds, MHz, DM and Jy ms, with their errors."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pulsequorum.astro.dispersion import delay_s
from pulsequorum.dsp.gaussian import FWHM_PER_SIGMA
from pulsequorum.followup.measure import model as models
from pulsequorum.followup.measure import structure
from pulsequorum.followup.measure.axes import Axes
from pulsequorum.followup.measure.model import LEAST_SIGMA, SWEEP, TAIL, TIME, WIDTH, Fit
from pulsequorum.followup.measure.stack import Stack

_BAND_LEVEL = 0.1  # of the peak of the spectrum, at the edges of a burst's band
_SIGNIFICANT = 4.0  # in sigma, for a remark: noise gives it once in 16,000
_AGREEING = 1.6  # stations' fluences may differ so much through nominal SEFDs and elevation
# The error of the noise that a cut-out is measured in. Clean data give it to 1%, but weak
# interference, a noise diode and a sampler's compression each move it unseen by as much or more.
_SCALE = 0.03
_NARROW = 0.6  # of the array's band, at half maximum: bursts that fill less of it often drift
_SUMMED_SNR = 4.0  # in one sample: so bright a one says more of its flux than a smooth model does
_DRIFT_SNR = 20.0  # from here on, the fit finds parts that lie a width or more apart


@dataclass(frozen=True, kw_only=True)
class Component:
    """One Gaussian of a burst, with the burst's DM and tail. Fields are as in `Measured`."""

    time_s: float
    time_error_ms: float
    width_ms: float
    width_error_ms: float
    freq_low_mhz: float
    freq_high_mhz: float
    snr: float
    fluence_jy_ms: float
    fluence_error_jy_ms: float
    is_clipped: bool


class Result:
    """The quantities that follow from a fit."""

    def __init__(
        self,
        fit: Fit,
        noise: float,
        axes: Axes,
        notes: list[str],
        weight: np.ndarray,
        is_clipped: bool,
    ) -> None:
        """`weight` is that of the radiometer's noise alone, by row and sample."""
        self.fit, self.noise, self.axes, self.notes = fit, noise, axes, notes
        data, self.sample_ms = fit.model.data, 1e3 * axes.cutout.sample_s
        # Rows that are flagged throughout count only where the burst is seen on both sides.
        seen = np.flatnonzero(data.weight.any(axis=1))
        self.band_mhz = np.zeros(data.width_mhz.size)
        self.band_mhz[seen[0] : seen[-1] + 1] = data.width_mhz[seen[0] : seen[-1] + 1]
        self.weight, self.is_clipped = weight * (data.weight > 0), is_clipped
        is_summed = (fit.flux * np.sqrt(self.weight) > _SUMMED_SNR) | fit.model.is_clipped
        missed = fit.residual / np.maximum(fit.model.root_weight, 1e-300)
        self.recorded = fit.flux + missed * is_summed  # by row and sample
        self.pieces = fit.model.pieces(fit.values)
        self.shares = self._recorded_shares().clip(1e-30)
        spectrum = fit.model.spectra(fit.values).sum(axis=0) * (self.band_mhz > 0)
        self.lit = self._lit(spectrum)
        self.covariance = fit.covariance * noise**2
        # Each channel's delay was rounded to a sample, which limits the DM of a bright burst.
        n_channels = (data.width_mhz / data.channel_mhz)[self.lit].sum()
        self.covariance[SWEEP, SWEEP] += 1 / (12 * n_channels * axes.lag[self.lit].var() or np.inf)
        is_bright = spectrum >= spectrum.max() / 2
        is_narrow = self.band_mhz[is_bright].sum() < _NARROW * self.band_mhz.sum()
        is_faint = structure.snr(fit) < _DRIFT_SNR * noise
        sweep = np.abs(np.diff(axes.lag, prepend=axes.lag[0]))[is_bright].sum()
        if is_narrow and is_faint and sweep and len(models.components(fit.values)) == 1:
            # Parts that drift by about the burst's width across its band would pass for more DM.
            self.covariance[SWEEP, SWEEP] += (FWHM_PER_SIGMA * structure.sigma_of(fit) / sweep) ** 2
            notes.append("it is too faint to tell drift from dispersion, which dm_error allows for")
        if len(self.pieces) > 1 and axes.has_dm and (spread := self._sweep_spread()):
            self.covariance[SWEEP, SWEEP] += spread**2
            notes.append("its components disagree about the DM, which dm_error allows for")

    def everything(self, stations: Mapping[str, Stack]) -> dict[str, Any]:
        """The fields of a measurement. Its fluence is from those `stations` that are in Jy."""
        found, (unit, unit_error) = self._shape(), self._unit(stations)
        values, model = self.fit.values, self.fit.model
        total = np.maximum(model.total(self.pieces), 1e-300)
        energy = np.square(self.fit.flux.clip(0, total) / total) * self.weight
        snr = np.sqrt([(np.square(p.flux) * energy[:, p.samples]).sum() for p in self.pieces])
        found["fitted_snr"] = (
            np.linalg.norm(
                replace(model, data=replace(model.data, weight=self.weight)).whitened(self.fit.flux)
            )
            / self.noise
        )
        fluences, errors = self._with_error(lambda v: np.r_[(f := self._fluences(v)), f.sum()])
        if self.is_clipped:  # the model's height is then unsure, but not what was recorded
            errors = fluences / np.maximum(np.r_[snr / self.noise, found["fitted_snr"]], 1)
        fluences, errors = unit * fluences, unit * np.hypot(errors, fluences * unit_error)
        if np.isfinite(unit):
            own = (self._spectra(values).sum(axis=0) * self.band_mhz)[self.lit].sum()
            found["fluence_jy_ms"], found["fluence_error_jy_ms"] = fluences[-1], errors[-1]
            found["fluence_band_mhz"] = self.band_mhz.sum()
            found["own_band_fluence_jy_ms"] = unit * own / self.band_mhz[self.lit].sum()
        times_s, errors_s = self._with_error(lambda v: self._times_s(v, self.axes.ref_mhz))
        limit = np.where((model.data.clipped > 0) & self.is_clipped, total / 4, np.inf)
        is_cut = [
            bool((p.flux > np.maximum(limit[:, p.samples], p.flux.max(initial=0) / 10)).any())
            for p in self.pieces
        ]
        found["components"] = [
            Component(
                time_s=times_s[i],
                time_error_ms=1e3 * errors_s[i],
                **self._width_ms([i]),
                **self._edges_mhz(self._lit(model.spectra(values)[i])),
                snr=snr[i] / self.noise,
                fluence_jy_ms=fluences[i],
                fluence_error_jy_ms=errors[i],
                is_clipped=is_cut[i],
            )
            for i in np.argsort(times_s).tolist()
        ]
        return found

    def _shape(self) -> dict[str, Any]:
        fit, axes = self.fit, self.axes
        parts = models.components(fit.values)
        offset, dm_error = self._with_error(lambda v: v[SWEEP] * axes.dm_per_sweep)
        time_s, time_error_s = self._with_error(lambda v: self._time_s(v, axes.ref_mhz))
        width = self._width_ms(list(range(len(parts))))
        resolution = FWHM_PER_SIGMA * np.sqrt(LEAST_SIGMA**2 + np.median(axes.smear[self.lit]))
        resolution *= self.sample_ms
        if not axes.has_dm:
            self.notes.append("one channel cannot measure a DM")
        infinite_s = self._with_error(lambda v: self._time_s(v, np.inf))[1]
        found = {
            "time_s": time_s,
            "time_error_ms": 1e3 * time_error_s,
            "barycentre_error_ms": 1e3 * infinite_s if axes.has_dm else np.nan,
            "dm": axes.cutout.dm + offset,
            "dm_error": dm_error if axes.has_dm else np.nan,
            **width,
            "resolution_ms": resolution,
            "is_width_limit": bool(width["width_ms"] - 2 * width["width_error_ms"] < resolution),
            **self._edges_mhz(self.lit),
            "n_components": len(parts),
        }
        if fit.model.is_scattered:
            decay_ms = models.decay_time(fit.values) * self.sample_ms
            found["scattering_ms"], found["scattering_freq_mhz"] = decay_ms, axes.middle_mhz
            found["scattering_error_ms"] = decay_ms * self._with_error(lambda v: v[TAIL])[1]
        return found

    def _unit(self, stations: Mapping[str, Stack]) -> tuple[float, float]:
        """The model's unit of fluence in Jy ms, and its relative error. Each station gives one."""
        energy, scale = np.zeros((2, len(stations)))
        trust = self.fit.model.data.weight / np.where(self.weight > 0, self.weight, np.inf)
        for i, data in enumerate(stations.values()):
            model = self.axes.model(replace(data, weight=data.weight * trust))
            shape = model.whitened(self.fit.flux)
            energy[i] = np.square(shape).sum()
            scale[i] = (shape * model.whitened(data.flux)).sum() / (energy[i] or 1)
        if not energy.any() or (factor := float(energy @ scale / energy.sum())) <= 0:
            self.notes.append("no station that saw it has an SEFD, so there is no fluence")
            return np.nan, np.nan
        scatter = 0.0
        for name, each, snr in zip(stations, scale / factor, factor * energy**0.5, strict=True):
            is_off = not 1 / _AGREEING < each < _AGREEING
            if is_off and abs(each - 1) * snr > _SIGNIFICANT * self.noise:
                scatter = np.sqrt(np.average((scale / factor - 1) ** 2, weights=energy))
                self.notes.append(
                    f"{name} gives {max(each, 0):.1f} times this fluence; check its SEFD and clock"
                )
        # Stations without an SEFD helped to fix the shape, but not the scale.
        lost = max(0.0, 1 / (factor**2 * energy.sum()) - structure.snr(self.fit) ** -2)
        return factor * self.sample_ms, np.sqrt(self.noise**2 * lost + scatter**2 + _SCALE**2)

    def _sweep_spread(self) -> float:
        """How far the sweeps that the components would have on their own scatter beyond noise."""
        model, offsets, weights = self.fit.model, [], []
        for near, slopes in self.pieces:
            design = (slopes * model.root_weight[:, near]).reshape(len(slopes), -1)
            design = np.delete(design, TAIL, 0)
            inverse = np.linalg.pinv(design @ design.T, hermitian=True)
            offsets.append(inverse[SWEEP] @ design @ self.fit.residual[:, near].ravel())
            weights.append(1 / (inverse[SWEEP, SWEEP] * self.noise**2 or np.inf))
        misfit, count = np.square(offsets) @ np.abs(weights), len(offsets) - 1
        if misfit < count + _SIGNIFICANT**2 + _SIGNIFICANT * np.sqrt(2 * (count - 1)):
            return 0.0
        return float(
            np.sqrt(np.average(np.square(offsets), weights=self._fluences(self.fit.values)))
        )

    def _recorded_shares(self) -> np.ndarray:
        """For each component, the flux that was recorded over the flux of its model."""
        total, band = self.fit.model.total(self.pieces), self.band_mhz[:, None] * (self.weight > 0)
        ratio = np.divide(self.recorded, total, out=np.ones(total.shape), where=total > 0)
        own = [(piece.flux * band[:, piece.samples], piece.samples) for piece in self.pieces]
        return np.array([(f * ratio[:, at]).sum() / f.sum() if f.any() else 1 for f, at in own])

    def _with_error(
        self, quantity: Callable[[np.ndarray], Any], chosen: Any = slice(None)
    ) -> tuple[Any, Any]:
        """Of one number or each in an array, which depends on the `chosen` values."""
        values, covariance = self.fit.values[chosen], self.covariance[chosen][:, chosen]
        value = quantity(values)
        steps = np.minimum(1e-3 * np.sqrt(np.abs(np.diag(covariance))), 1e-4) + 1e-7
        slopes = np.array([quantity(values + step) - value for step in np.diag(steps)]).T / steps
        return value, np.sqrt(np.abs(np.vecdot(slopes @ covariance, slopes)))

    def _spectra(self, values: np.ndarray) -> np.ndarray:
        return self.fit.model.spectra(values) * self.fit.model.scintillation * self.shares[:, None]

    def _fluences(self, values: np.ndarray) -> np.ndarray:
        """Of each component, averaged over the band."""
        return self._spectra(values) @ self.band_mhz / self.band_mhz.sum()

    def _times_s(self, values: np.ndarray, freq_mhz: float) -> np.ndarray:
        """Of each component before scattering. The cut-out's own DM is taken out."""
        axes, cutout = self.axes, self.axes.cutout
        lag_s = delay_s(values[SWEEP] * axes.dm_per_sweep, freq_mhz, axes.middle_mhz)
        return np.asarray(
            cutout.start_s + models.components(values)[:, TIME] * cutout.sample_s + lag_s
        )

    def _time_s(self, values: np.ndarray, freq_mhz: float) -> float:
        return float(np.average(self._times_s(values, freq_mhz), weights=self._fluences(values)))

    def _lit(self, spectrum: np.ndarray) -> slice:
        spectrum = spectrum * (self.band_mhz > 0)
        lit = np.flatnonzero(spectrum >= _BAND_LEVEL * spectrum.max())
        return slice(lit[0], lit[-1] + 1)

    def _edges_mhz(self, lit: slice) -> dict[str, float]:
        data = self.fit.model.data
        edges = data.freq_mhz[lit] + data.width_mhz[lit] * np.c_[[-0.5, 0.5]]
        return {"freq_low_mhz": edges.min(), "freq_high_mhz": edges.max()}

    def _width_ms(self, which: list[int]) -> dict[str, float]:
        """Of some components together, between the outermost points at half their peak."""
        model, values = self.fit.model, self.fit.values
        added = np.median(model.blur[self.lit])
        chosen = np.r_[:2, (2 + 5 * np.c_[which] + np.arange(5)).ravel()]

        def series(own: np.ndarray, time: np.ndarray) -> np.ndarray:
            parts, decay = (
                models.components(own),
                models.decay_time(own) if model.is_scattered else None,
            )
            sigma = np.sqrt(LEAST_SIGMA**2 + np.exp(2 * np.clip(parts[:, WIDTH], -8, 8)) + added)
            heights = (model.spectra(own) * model.scintillation) @ self.band_mhz
            profile = models.profile(time - parts[:, TIME, None], sigma[:, None], decay)[0]
            return np.asarray(heights @ profile)

        own = values[chosen]
        parts, decay = models.components(own), models.decay_time(own) * model.is_scattered
        sigma = np.sqrt(LEAST_SIGMA**2 + np.exp(2 * np.clip(parts[:, WIDTH], -8, 8)) + added)
        grids = np.linspace(parts[:, TIME] - 3 * sigma, parts[:, TIME] + 3 * sigma + 2 * decay, 200)
        flux = series(own, time := np.unique(grids))
        half, top = flux.max() / 2, time[flux.argmax()]
        first, last = np.flatnonzero(flux >= half)[[0, -1]].clip(1, time.size - 2)
        pairs = [first - 1, first], [last + 1, last]
        ends = np.array([np.interp(half, flux[pair], time[pair]) for pair in pairs])
        steepness = np.array([abs(np.diff(flux[p])[0] / np.diff(time[p])[0]) for p in pairs])

        def widening(changed: np.ndarray) -> float:
            *at_ends, at_top = series(changed, np.r_[ends, top])
            return float(((np.array(at_ends) - at_top / 2) / np.maximum(steepness, 1e-300)).sum())

        error = self._with_error(widening, chosen)[1]
        return {"width_ms": np.ptp(ends) * self.sample_ms, "width_error_ms": error * self.sample_ms}
