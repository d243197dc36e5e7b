"""From the values of a fit to seconds, MHz, DM and Jy ms, with their errors."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from pulsequorum.astro.dispersion import delay_s
from pulsequorum.measure import model as models
from pulsequorum.measure import structure
from pulsequorum.measure.model import LEAST_SIGMA, SWEEP, TAIL, TIME, WIDTH, Fit, Model
from pulsequorum.measure.stack import Stack
from pulsequorum.products.cutouts import Cutout

_FWHM_PER_SIGMA = 2.35482
_BAND_LEVEL = 0.1  # of the peak of the spectrum, at the edges of a burst's band
_SIGNIFICANT = 4.0  # in sigma, for a remark: noise gives it once in 16,000
_AGREEING = 1.6  # stations' fluences may differ so much through nominal SEFDs and elevation
_SCALE = 0.015  # the error of the noise that a cut-out is measured in
_NARROW = 0.6  # of the array's band, at half maximum: bursts that fill less of it often drift
_DRIFT_SNR = 20.0  # from here on, the fit finds parts that lie a width or more apart


class Axes:
    """From the model's samples and places to seconds, MHz and DM."""

    def __init__(self, event: Mapping[Any, Any], cutout: Cutout, data: Stack) -> None:
        self.cutout, self.ref_mhz = cutout, event["ref_freq_mhz"]
        low, high = event["freq_low_mhz"], event["freq_high_mhz"]
        self.middle_mhz, half_mhz = (low + high) / 2, max((high - low) / 2, data.width_mhz.max())
        self.place = (data.freq_mhz - self.middle_mhz) / half_mhz
        self.inside = np.abs(data.freq_mhz - self.middle_mhz) <= half_mhz + data.width_mhz
        lag = delay_s(1, data.freq_mhz, self.middle_mhz) / cutout.sample_s
        self.has_dm = bool(np.ptp(lag) > 0)
        self.dm_per_sweep = 1 / np.abs(lag[self.inside]).max() if self.has_dm else 0.0
        self.lag = lag * self.dm_per_sweep
        smear_s = 2 * data.channel_mhz / data.freq_mhz * delay_s(1, data.freq_mhz, np.inf)
        smear_s *= abs(cutout.dm - cutout.coherent_dm)
        self.smear = (smear_s / cutout.sample_s) ** 2 / 12

    def model(self, data: Stack) -> Model:
        """What is known of a burst in `data` before it is fitted."""
        return Model(
            data=data,
            place=self.place,
            lag=self.lag,
            tail=(data.freq_mhz / self.middle_mhz) ** models.SCATTERING_INDEX,
            blur=self.smear - self.smear.min(),
            scintillation=np.ones(self.place.size),
        )


class Result:
    """The quantities that follow from a fit."""

    def __init__(self, fit: Fit, noise: float, axes: Axes, notes: list[str]) -> None:
        self.fit, self.noise, self.axes, self.notes = fit, noise, axes, notes
        data, self.sample_ms = fit.model.data, 1e3 * axes.cutout.sample_s
        # Rows that are flagged throughout count only where the burst is seen on both sides.
        seen = np.flatnonzero(data.weight.any(axis=1))
        self.band_mhz = np.zeros(data.width_mhz.size)
        self.band_mhz[seen[0] : seen[-1] + 1] = data.width_mhz[seen[0] : seen[-1] + 1]
        spectrum = fit.model.spectra(fit.values).sum(axis=0) * (self.band_mhz > 0)
        lit = np.flatnonzero(spectrum >= _BAND_LEVEL * spectrum.max())
        self.lit = slice(lit[0], lit[-1] + 1)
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
            self.covariance[SWEEP, SWEEP] += (
                _FWHM_PER_SIGMA * structure.sigma_of(fit) / sweep
            ) ** 2
            notes.append("it is too faint to tell drift from dispersion, which dm_error allows for")

    def shape(self) -> dict[str, Any]:
        """Everything but the fluence."""
        fit, axes, data = self.fit, self.axes, self.fit.model.data
        parts = models.components(fit.values)
        offset, dm_error = self._with_error(lambda v: v[SWEEP] * axes.dm_per_sweep)
        time_s, time_error_s = self._with_error(lambda v: self._time_s(v, axes.ref_mhz))
        width, width_error = self._with_error(self._width)
        resolution = _FWHM_PER_SIGMA * np.sqrt(LEAST_SIGMA**2 + np.median(axes.smear[self.lit]))
        edges = data.freq_mhz[self.lit] + data.width_mhz[self.lit] * np.c_[[-0.5, 0.5]]
        if not axes.has_dm:
            self.notes.append("one channel cannot measure a DM")
        if len(parts) == structure.MAX_COMPONENTS:
            self.notes.append("it may have more components than were fitted")
        infinite_s = self._with_error(lambda v: self._time_s(v, np.inf))[1]
        found = {
            "time_s": time_s,
            "time_error_ms": 1e3 * time_error_s,
            "barycentre_error_ms": 1e3 * infinite_s if axes.has_dm else np.nan,
            "dm": axes.cutout.dm + offset,
            "dm_error": dm_error if axes.has_dm else np.nan,
            "width_ms": width * self.sample_ms,
            "width_error_ms": width_error * self.sample_ms,
            "resolution_ms": resolution * self.sample_ms,
            "is_width_limit": bool(width - 2 * width_error < resolution),
            "freq_low_mhz": edges.min(),
            "freq_high_mhz": edges.max(),
            "n_components": len(parts),
        }
        if fit.model.is_scattered:
            decay_ms = models.decay_time(fit.values) * self.sample_ms
            found["scattering_ms"], found["scattering_freq_mhz"] = decay_ms, axes.middle_mhz
            found["scattering_error_ms"] = decay_ms * self._with_error(lambda v: v[TAIL])[1]
        return found

    def fluence(self, stations: Mapping[str, Stack]) -> dict[str, Any]:
        """From those stations whose flux is in Jy, each of which scales the fitted burst."""
        energy, scale = np.zeros((2, len(stations)))
        for i, data in enumerate(stations.values()):
            is_kept = self.fit.model.data.weight > 0
            model = self.axes.model(replace(data, weight=data.weight * is_kept))
            shape = model.whitened(self.fit.flux)
            energy[i] = np.square(shape).sum()
            scale[i] = (shape * model.whitened(data.flux)).sum() / (energy[i] or 1)
        if not energy.any() or (factor := float(energy @ scale / energy.sum())) <= 0:
            self.notes.append("no station that saw it has an SEFD, so there is no fluence")
            return {}
        scatter = 0.0
        for name, each, snr in zip(stations, scale / factor, factor * energy**0.5, strict=True):
            is_off = not 1 / _AGREEING < each < _AGREEING
            if is_off and abs(each - 1) * snr > _SIGNIFICANT * self.noise:
                scatter = np.sqrt(np.average((scale / factor - 1) ** 2, weights=energy))
                self.notes.append(
                    f"{name} gives {max(each, 0):.1f} times this fluence; check its SEFD and clock"
                )
        total, error = self._with_error(lambda v: self._fluences(v).sum())
        # Stations without an SEFD helped to fix the shape, but not the scale.
        lost = max(0.0, 1 / (factor**2 * energy.sum()) - structure.snr(self.fit) ** -2)
        error = np.hypot(error, total * np.sqrt(self.noise**2 * lost + scatter**2 + _SCALE**2))
        own = (self._spectra(self.fit.values).sum(axis=0) * self.band_mhz)[self.lit].sum()
        unit = factor * self.sample_ms
        return {
            "fluence_jy_ms": unit * total,
            "fluence_error_jy_ms": unit * error,
            "fluence_band_mhz": self.band_mhz.sum(),
            "own_band_fluence_jy_ms": unit * own / self.band_mhz[self.lit].sum(),
        }

    def _with_error(self, quantity: Callable[[np.ndarray], Any]) -> tuple[float, float]:
        values, covariance = self.fit.values, self.covariance
        value, steps = float(quantity(values)), 1e-3 * np.sqrt(np.abs(np.diag(covariance))) + 1e-9
        slopes = np.array([quantity(values + step) - value for step in np.diag(steps)]) / steps
        return value, float(np.sqrt(abs(slopes @ covariance @ slopes)))

    def _spectra(self, values: np.ndarray) -> np.ndarray:
        return self.fit.model.spectra(values) * self.fit.model.scintillation

    def _fluences(self, values: np.ndarray) -> np.ndarray:
        """Of each component, averaged over the band."""
        return self._spectra(values) @ self.band_mhz / self.band_mhz.sum()

    def _time_s(self, values: np.ndarray, freq_mhz: float) -> float:
        """The mean time of the components before scattering. The cut-out's own DM is taken out."""
        axes, cutout = self.axes, self.axes.cutout
        time = np.average(models.components(values)[:, TIME], weights=self._fluences(values))
        lag_s = delay_s(values[SWEEP] * axes.dm_per_sweep, freq_mhz, axes.middle_mhz)
        return float(cutout.start_s + time * cutout.sample_s + lag_s)

    def _width(self, values: np.ndarray) -> float:
        """As observed, between the outermost points at half the peak."""
        parts, added = models.components(values), np.median(self.fit.model.blur[self.lit])
        own = np.exp(2 * np.clip(parts[:, WIDTH], -8, 8))
        sigma = np.sqrt(LEAST_SIGMA**2 + own + added)[:, None]
        decay = models.decay_time(values) if self.fit.model.is_scattered else None
        centres = parts[:, TIME, None]
        time = np.linspace(
            (centres - 3 * sigma).min(), (centres + 3 * sigma).max() + 2 * (decay or 0), 400
        )
        series = self._fluences(values) @ models.profile(time - centres, sigma, decay)[0]
        half = series.max() / 2
        first, last = np.flatnonzero(series > half)[[0, -1]].clip(1, time.size - 2)
        start = np.interp(half, series[[first - 1, first]], time[[first - 1, first]])
        return float(np.interp(half, series[[last + 1, last]], time[[last + 1, last]]) - start)
