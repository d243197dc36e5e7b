"""A burst as Gaussian components that share a DM and a scattering tail, and its fit to a stack.

Each component has a smooth spectrum: the exponential of a parabola, which can be flat, sloping or
a narrow bell. Times are in samples of the cut-out.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr

from pulsequorum.followup.measure.stack import Stack

SCATTERING_INDEX = -4.0
# A component's parameters: the logarithm of its fluence, the slope and the curvature of that across
# the band, its time, and the logarithm of its sigma. Before all components come the two below.
FLUENCE, SLOPE, CURVATURE, TIME, WIDTH = range(5)
SWEEP, TAIL = range(2)  # the DM beyond the cut-out's, as samples of lag; the logarithm of the decay
LEAST_SIGMA = 0.4  # a sample's own length, and the rounding of each channel's delay
_MAX_STEPS = 25  # a fit that converges takes about 6
_TOLERANCE = 0.02  # in chi-square, which leaves the values within 0.15 sigma
_MOST_DAMPING = 1e6
_REACH_SIGMAS, _REACH_DECAYS = 5.5, 12  # beyond them a component has under 1e-5 of its peak


class Piece(NamedTuple):
    """One component. `slopes` are by the two shared values and its own five, row and sample."""

    samples: slice
    slopes: np.ndarray

    @property
    def flux(self) -> np.ndarray:
        """By row and sample. It is its own derivative by the logarithm of its fluence."""
        return np.asarray(self.slopes[2 + FLUENCE])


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
    has_ceiling: bool = False  # whether samples with any clipping are only lower limits

    def spectra(self, values: np.ndarray) -> np.ndarray:
        """The fluence by component and row, without scintillation."""
        powers = self.place ** np.arange(3)[:, None]
        return np.exp(np.clip(components(values)[:, :TIME] @ powers, -60, 60))

    def pieces(self, values: np.ndarray) -> list[Piece]:
        """Each component, on the samples that it reaches."""
        decay = decay_time(values) * self.tail[:, None] if self.is_scattered else None
        place, spectra = self.place[:, None], self.spectra(values) * self.scintillation
        after, found = 0 if decay is None else _REACH_DECAYS * decay, []
        for part, spectrum in zip(components(values), spectra, strict=True):
            free = np.exp(2 * np.clip(part[WIDTH], -8, 8))
            sigma = np.sqrt(LEAST_SIGMA**2 + free + self.blur)[:, None]
            centre, side = (part[TIME] + values[SWEEP] * self.lag)[:, None], _REACH_SIGMAS * sigma
            ends = (centre - side).min(), (centre + side + after).max()
            near = slice(*np.searchsorted(self.data.time, ends).tolist())
            time = self.data.time[near] - centre
            height, rise, bend = (spectrum[:, None] * a for a in profile(time, sigma, decay))
            # Stretching time, sigma and decay alike only lowers the profile.
            longer = 0 * time if decay is None else -(height + time * rise + sigma**2 * bend)
            own = height, height * place, height * place**2, -rise, free * bend
            found.append(Piece(near, np.array([-rise * self.lag[:, None], longer, *own])))
        return found

    def total(self, pieces: list[Piece]) -> np.ndarray:
        """Their flux by row and sample."""
        flux = np.zeros(self.data.flux.shape)
        for piece in pieces:
            flux[:, piece.samples] += piece.flux
        return flux

    def whitened(self, flux: np.ndarray) -> np.ndarray:
        """In sigma, without each row's mean: so the fit allows for any level of the baseline."""
        level = np.vecdot(flux, self.shares)[..., None]
        return (flux - level) * self.root_weight

    @cached_property
    def is_clipped(self) -> np.ndarray:
        """By row and sample, whether the data are only a lower limit."""
        return (self.data.clipped > 0) & self.has_ceiling

    @cached_property
    def shares(self) -> np.ndarray:
        """What each sample counts in the level of its row."""
        weight = self.data.weight * ~self.is_clipped
        return np.asarray(weight / np.maximum(weight.sum(axis=1, keepdims=True), 1e-300))

    @cached_property
    def root_weight(self) -> np.ndarray:
        """One over the noise of each sample."""
        return np.sqrt(self.data.weight)


@dataclass(frozen=True)
class Fit:
    """The best `values` of a model."""

    model: Model
    values: np.ndarray
    covariance: np.ndarray
    flux: np.ndarray  # as it would be recorded, so no higher than a clipped sample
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
    """Least squares, by Levenberg and Marquardt. Loose priors about `start` hold what the data do
    not fix. A clipped sample counts only while the model lies below it.

    SciPy's solvers want every derivative at every sample, which is too slow for a train.
    """
    span, data = float(model.data.time.size), model.whitened(model.data.flux)
    stiffness = np.r_[span, 2, np.tile([5, 10, 10, span, 2], len(components(start)))] ** -2.0

    def state(values: np.ndarray) -> tuple[float, list[Piece], np.ndarray, np.ndarray]:
        pieces = model.pieces(values)
        residual = data - model.whitened(model.total(pieces))
        counts = ~(model.is_clipped & (residual < 0))
        cost = np.square(residual * counts).sum() + stiffness @ (values - start) ** 2
        return float(cost), pieces, residual, counts

    values, damping = start, 1e-3
    cost, pieces, residual, counts = state(values)
    for _ in range(_MAX_STEPS):
        curvature, pull = _normal_equations(model, pieces, residual, counts)
        curvature, pull = curvature + np.diag(stiffness), pull - stiffness * (values - start)
        before = cost
        while cost == before and damping < _MOST_DAMPING:
            step = np.linalg.solve(curvature + damping * np.diag(np.diag(curvature)), pull)
            if (tried := state(values + step))[0] < cost:
                values, (cost, pieces, residual, counts) = values + step, tried
            damping = max(damping / 5, 1e-7) if cost < before else damping * 10
        if before - cost < _TOLERANCE:
            break
    curvature = _normal_equations(model, pieces, residual, counts)[0] + np.diag(stiffness)
    scale = np.outer(*[np.abs(np.diag(curvature)) ** -0.5] * 2)
    covariance = scale * np.linalg.pinv(curvature * scale, rcond=1e-14, hermitian=True)
    flux = model.total(pieces) + residual * ~counts / np.maximum(model.root_weight, 1e-300)
    return Fit(model, values, covariance, flux, residual * counts)


def _normal_equations(
    model: Model, pieces: list[Piece], residual: np.ndarray, counts: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The products of the whitened derivatives with each other, and with the residual."""
    root, size = model.root_weight * counts, 2 + 5 * len(pieces)
    curvature, pull = np.zeros((size, size)), np.zeros(size)
    levels, sums = np.zeros((2, size, len(root)))
    own = [np.r_[:2, 2 + 5 * i : 7 + 5 * i] for i in range(len(pieces))]
    scaled = [piece.slopes * root[:, piece.samples] for piece in pieces]
    for i, (near, slopes) in enumerate(pieces):
        pull[own[i]] += np.tensordot(scaled[i], residual[:, near])
        levels[own[i]] += np.vecdot(slopes, model.shares[:, near])
        sums[own[i]] += np.vecdot(scaled[i], root[:, near])
        for j, (other, _) in enumerate(pieces[: i + 1]):
            if (low := max(near.start, other.start)) < (high := min(near.stop, other.stop)):
                a = scaled[i][..., low - near.start : high - near.start].reshape(7, -1)
                b = scaled[j][..., low - other.start : high - other.start].reshape(7, -1)
                curvature[np.ix_(own[i], own[j])] += (block := a @ b.T)
                curvature[np.ix_(own[j], own[i])] += block.T * (j < i)
    # Whitening also takes each row's level off the derivatives.
    curvature += levels * np.vecdot(root, root) @ levels.T - sums @ levels.T - levels @ sums.T
    return curvature, pull - levels @ np.vecdot(root, residual)
