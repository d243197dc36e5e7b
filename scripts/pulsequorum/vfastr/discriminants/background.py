"""Each station's distribution of responses, learnt from the scan itself without labels."""

from functools import cached_property

import numpy as np

from pulsequorum.base.jit import kernel
from pulsequorum.vfastr.discriminants.evidence import Evidence

# Densities are tabulated on a grid that is even in asinh(S/N / 4): fine in the core, coarse
# in the tails, from -200 to 3000 sigma.
GRID_SCALE, GRID_FIRST, GRID_STEP, GRID_SIZE = 4.0, -4.6, 0.0467, 256
GRID = GRID_SCALE * np.sinh(GRID_FIRST + GRID_STEP * np.arange(GRID_SIZE))

# The background is a mixture of fixed Gaussians, of which only the weights are learnt: the noise,
# narrower and wider cores, and a ladder of bumps along each tail. It can take any smooth shape.
_UP, _DOWN = 3 * 1.7 ** np.arange(14), -3 * 1.7 ** np.arange(9)
MEANS = np.r_[0, 0, 0, 0, 0, _UP, _DOWN]
SIGMAS = np.r_[1, 0.85, 0.7, 1.5, 2.5, np.maximum(1, 0.35 * np.abs(MEANS[5:]))]
_FIRST_WEIGHTS = np.r_[1, 0.3, 0.3, np.full(MEANS.size - 3, 1e-4)]
# A scan with no interference does not prove that there is none. The least weights bound the
# evidence that one station can give, and fall with amplitude as the prior on pulses does.
_LEAST_WEIGHTS = np.r_[0, 0, 0, 0, 0, 5e-7 * (_UP / 3) ** -0.5, 3e-7 * (_DOWN / -3) ** -0.5]
# The sample misses the peaks of rare interference, so a tail may fall no faster than this a rung.
_LEAST_RATIO = 0.2
# Interference lasts, and the high-pass filter spreads it further. So a station has one
# background for each state of its surroundings: quiet, noisy or very noisy.
_FLANK_RMS_EDGES = (1.5, 2.5)
N_STATES = len(_FLANK_RMS_EDGES) + 1
# By state, the share of the surroundings' level that is taken off a response. Where a station is
# quiet that level is only noise; where it is noisy, it is slow interference or its trough.
_PEDESTAL_SHARE = np.array([0, 0.5, 1], np.float32)
_QUIET_PRIOR_COUNT = 20  # a state that was seldom seen is taken to be like the quiet one
_LOUD = 3.0  # in sigma: noise reaches it at one station in 740
_ITERATIONS = 40  # of the fit, which starts near its answer
ZERO_DM_SCATTER = 0.3  # real interference does not have quite a flat spectrum


def normal_density(x: np.ndarray, mean: np.ndarray, sigma: np.ndarray) -> np.ndarray:
    """The Gaussian probability density."""
    return np.exp(-0.5 * ((x - mean) / sigma) ** 2) / (np.sqrt(2 * np.pi) * sigma)


def grid_position(snr: np.ndarray) -> np.ndarray:
    """Where responses fall on `GRID`, as fractional indices."""
    position = (np.arcsinh(snr / np.float32(GRID_SCALE)) - GRID_FIRST) / GRID_STEP
    return np.clip(position, 0, GRID_SIZE - 1.001)


def placed(evidence: Evidence) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each station's state, and its `grid_position` as it is and with the pedestal taken off."""
    state = np.array([evidence.flank_rms > edge for edge in _FLANK_RMS_EDGES]).sum(
        axis=0, dtype=np.int8
    )
    snr, pedestal = (x.astype(np.float32, copy=False) for x in (evidence.snr, evidence.pedestal))
    return state, grid_position(snr), grid_position(snr - _PEDESTAL_SHARE[state] * pedestal)


class Background:
    """The distributions behind a sample of responses. Each is worked out on first use."""

    def __init__(self, sample: Evidence) -> None:
        self.sample = sample

    @cached_property
    def _sorted(self) -> list[np.ndarray]:
        return [np.sort(column[column == column]) for column in self.sample.snr.T]

    def cdf(self, snr: np.ndarray) -> np.ndarray:
        """The fraction of each station's sample that lies below each of its responses."""
        columns = [
            np.searchsorted(known, column) / known.size if known.size else column * np.nan
            for known, column in zip(self._sorted, snr.T, strict=True)
        ]
        return np.where(snr == snr, np.column_stack(columns), np.nan)

    @cached_property
    def _fitted(self) -> tuple[np.ndarray, np.ndarray]:
        snr, zero_dm_snr = (
            x.astype(np.float32, copy=False) for x in (self.sample.snr, self.sample.zero_dm_snr)
        )
        counts = _histogram(snr, zero_dm_snr, *placed(self.sample))
        density = normal_density(GRID[:, None], MEANS, SIGMAS)
        density[density < 1e-100] = 0  # denormal floats are slow
        weights = _fit_weights(
            counts.reshape(-1, GRID_SIZE), density, _FIRST_WEIGHTS, _LEAST_WEIGHTS
        )
        weights = weights.reshape(-1, N_STATES + 1, MEANS.size)
        for rung in np.flatnonzero(_UP[1] < MEANS):
            weights[..., rung] = np.maximum(
                weights[..., rung], _LEAST_RATIO * weights[..., rung - 1]
            )
        return weights, counts.sum(axis=2, keepdims=True)

    @property
    def weights(self) -> np.ndarray:
        """The weights of the mixture by station, state and component, less the pedestal."""
        weights, seen = (part[:, :N_STATES] for part in self._fitted)
        return (seen * weights + _QUIET_PRIOR_COUNT * weights[:, :1]) / (seen + _QUIET_PRIOR_COUNT)

    @property
    def overall_weights(self) -> np.ndarray:
        """The weights by station and component, for responses as they are in any state."""
        return self._fitted[0][:, N_STATES]


@kernel
def _histogram(
    snr: np.ndarray,
    zero_dm_snr: np.ndarray,
    state: np.ndarray,
    position: np.ndarray,
    levelled: np.ndarray,
) -> np.ndarray:
    """Count each station's responses where the others are quiet: in each state, then in any.

    Local backgrounds are independent, so this selects none of them, but it keeps sky pulses out
    of the tail. Responses that DM 0 explains are left out too, as they are modelled separately.
    """
    counts = np.zeros((snr.shape[1], N_STATES + 1, GRID_SIZE))
    for event in range(len(snr)):
        total, present, loud = 0.0, 0, 0
        for x in snr[event]:
            if x == x:
                total, present = total + min(max(x, -_LOUD), _LOUD), present + 1
                loud += x > _LOUD
        limit = 2 * np.sqrt(max(present - 1, 1))
        for station in range(snr.shape[1]):
            x, expected = snr[event, station], zero_dm_snr[event, station]
            quiet = loud == (x > _LOUD) and total - min(max(x, -_LOUD), _LOUD) < limit
            spread = 1 + (ZERO_DM_SCATTER * expected) ** 2
            if x == x and quiet and not (expected > 1 and (x - expected) ** 2 < 9 * spread):
                _count(counts[station, state[event, station]], levelled[event, station])
                _count(counts[station, N_STATES], position[event, station])
    return counts


@kernel
def _count(counts: np.ndarray, position: float) -> None:
    """Share a count between two cells, so that a rounding error cannot move all of it."""
    cell = int(position)
    counts[cell] += cell + 1 - position
    counts[cell + 1] += position - cell


@kernel
def _fit_weights(
    counts: np.ndarray, density: np.ndarray, first: np.ndarray, least: np.ndarray
) -> np.ndarray:
    """The mixture that fits each row of `counts`, by expectation-maximisation."""
    weights = np.empty((len(counts), first.size))
    for row in range(len(counts)):
        weight, filled = weights[row], np.flatnonzero(counts[row])
        for k in range(weight.size):
            weight[k] = first[k] / first.sum()
        n_counted = counts[row].sum()
        for _ in range(_ITERATIONS if filled.size else 0):
            claimed = np.zeros(weight.size)
            for cell in filled:
                total = 1e-300
                for k in range(weight.size):
                    total += weight[k] * density[cell, k]
                share = counts[row, cell] / total
                for k in range(weight.size):
                    claimed[k] += share * weight[k] * density[cell, k]
            for k in range(weight.size):
                weight[k] = claimed[k] / n_counted + least[k]
    return weights
