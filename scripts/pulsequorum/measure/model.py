"""A burst as Gaussian components that share a DM and a scattering tail, and its fit to a stack.

Each component has a smooth spectrum: the exponential of a parabola, which can be flat, sloping or
a narrow bell. Times are in samples of the cut-out.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.optimize import leastsq
from scipy.special import log_ndtr

from pulsequorum.measure.stack import Stack

SCATTERING_INDEX = -4.0
# A component's parameters: the logarithm of its fluence, the slope and the curvature of that across
# the band, its time, and the logarithm of its sigma. Before all components come the two below.
FLUENCE, SLOPE, CURVATURE, TIME, WIDTH = range(5)
SWEEP, TAIL = range(2)  # the DM beyond the cut-out's, as samples of lag; the logarithm of the decay
LEAST_SIGMA = 0.4  # a sample's own length, and the rounding of each channel's delay
_MAX_STEPS = 25  # a fit that converges takes about 6


@dataclass(frozen=True, kw_only=True)
class Model:
    """What is known before the fit. Arrays are by row."""

    data: Stack
    place: np.ndarray  # in the band: -1 to 1 across that of the event
    lag: np.ndarray  # the delay that a `SWEEP` of 1 gives, about the middle of the event's band
    tail: np.ndarray  # the decay time, over that at the middle of the event's band
    blur: np.ndarray  # the variance that smearing adds, beyond that of the sharpest row
    scintillation: np.ndarray  # a factor that all components share
    is_scattered: bool = False

    def spectra(self, values: np.ndarray) -> np.ndarray:
        """The fluence by component and row, without scintillation."""
        powers = self.place ** np.arange(3)[:, None]
        return np.exp(np.clip(components(values)[:, :TIME] @ powers, -60, 60))

    def evaluate(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The flux by row and sample, and before those axes its derivative by each value."""
        slopes = np.zeros((values.size, *self.data.flux.shape))
        decay = decay_time(values) * self.tail[:, None] if self.is_scattered else None
        place, spectra = self.place[:, None], self.spectra(values) * self.scintillation
        for i, (part, spectrum) in enumerate(zip(components(values), spectra, strict=True)):
            own, free = slopes[2 + 5 * i :], np.exp(2 * np.clip(part[WIDTH], -8, 8))
            sigma = np.sqrt(LEAST_SIGMA**2 + free + self.blur)[:, None]
            time = self.data.time - (part[TIME] + values[SWEEP] * self.lag)[:, None]
            height, rise, bend = (spectrum[:, None] * a for a in profile(time, sigma, decay))
            own[FLUENCE], own[SLOPE], own[CURVATURE] = height, height * place, height * place**2
            own[TIME], own[WIDTH] = -rise, free * bend
            slopes[SWEEP] -= rise * self.lag[:, None]
            if decay is not None:  # stretching time, sigma and decay alike only lowers the profile
                slopes[TAIL] -= height + time * rise + sigma**2 * bend
        return slopes[2 + FLUENCE :: 5].sum(axis=0), slopes

    def whitened(self, flux: np.ndarray) -> np.ndarray:
        """In sigma, without each row's mean: so the fit allows for any level of the baseline."""
        level = np.vecdot(flux, self._shares)[..., None]
        return (flux - level) * self._root_weight

    @cached_property
    def _shares(self) -> np.ndarray:
        return self.data.weight / np.maximum(self.data.weight.sum(axis=1, keepdims=True), 1e-300)

    @cached_property
    def _root_weight(self) -> np.ndarray:
        return np.sqrt(self.data.weight)


@dataclass(frozen=True)
class Fit:
    """The best `values` of a model."""

    model: Model
    values: np.ndarray
    covariance: np.ndarray
    flux: np.ndarray
    residual: np.ndarray  # in sigma

    @property
    def chi_square(self) -> float:
        """The sum of the squared residuals."""
        return float(np.square(self.residual).sum())

    def again(self, values: np.ndarray | None = None, **changes: object) -> "Fit":
        """Fit anew from other values, or with changes to the model."""
        model = replace(self.model, **changes)  # type: ignore[arg-type]
        return fit(model, self.values if values is None else values)


def components(values: np.ndarray) -> np.ndarray:
    """A view of `values` with one row for each component."""
    return values[2:].reshape(-1, 5)


def decay_time(values: np.ndarray) -> float:
    """The scattering time at the middle of the event's band."""
    return float(np.exp(np.clip(values[TAIL], -4, 8)))


def profile(
    time: np.ndarray, sigma: np.ndarray, decay: np.ndarray | float | None
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A Gaussian of unit area with an exponential tail, and its first two derivatives in time."""
    z = time / sigma
    bell = np.exp(-0.5 * np.minimum(z * z, 200)) / (np.sqrt(2 * np.pi) * sigma)
    if decay is None:
        return bell, -z / sigma * bell, (z * z - 1) / sigma**2 * bell
    decay = np.maximum(decay, 1e-3 * sigma)  # a shorter tail would be lost in rounding
    ratio = sigma / decay
    height = np.exp(np.maximum(ratio * (ratio / 2 - z) + log_ndtr(z - ratio), -100)) / decay
    rise = (bell - height) / decay
    return height, rise, (-z / sigma * bell - rise) / decay


def fit(model: Model, start: np.ndarray) -> Fit:
    """Least squares. Loose priors about `start` hold what the data do not fix."""
    span = float(model.data.time.size)
    looseness = np.r_[span, 2, np.tile([5, 10, 10, span, 2], len(components(start)))]
    data, last = model.whitened(model.data.flux), dict[bytes, tuple[np.ndarray, np.ndarray]]()

    def evaluate(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if values.tobytes() not in last:
            last.clear()
            last[values.tobytes()] = model.evaluate(values)
        return last[values.tobytes()]

    def misfit(values: np.ndarray) -> np.ndarray:
        residual = model.whitened(evaluate(values)[0]) - data
        return np.concatenate([residual.ravel(), (values - start) / looseness])

    def slopes(values: np.ndarray) -> np.ndarray:
        own = model.whitened(evaluate(values)[1]).reshape(values.size, -1)
        return np.concatenate([own, np.diag(1 / looseness)], axis=1)

    tolerance = 0.02 / data.size  # in chi-square, this leaves the values within 0.15 sigma
    best = leastsq(
        misfit,
        start,
        Dfun=slopes,
        col_deriv=True,
        full_output=True,
        ftol=tolerance,
        maxfev=_MAX_STEPS,
    )[0]
    jacobian, flux = slopes(best), evaluate(best)[0]
    covariance = np.linalg.pinv(jacobian @ jacobian.T, rcond=1e-14, hermitian=True)
    return Fit(model, best, covariance, flux, data - model.whitened(flux))
