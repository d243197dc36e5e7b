"""Bootstrap intervals on ROC curves, their areas, and the S/N at which pulses are captured."""

from collections.abc import Callable
from statistics import NormalDist

import numpy as np

from pulsequorum.vfastr.evaluation import roc

CAPTURE_PROBABILITY = 0.9
CAPTURE_CONFIDENCE = 0.95
_BATCH_VALUES = 2**22
_RANK_DRAWS = 1000  # places the 5% point of a band to 0.7%
_GRID = np.linspace(-6, 6, 401)
_GRID_TAIL = np.array([NormalDist().cdf(-x) for x in _GRID])  # falls from 1 to 0


def interval(samples: np.ndarray, confidence: float) -> np.ndarray:
    """The low end, median and high end of the percentile interval along the first axis."""
    levels = [(1 - confidence) / 2, 0.5, (1 + confidence) / 2]
    return np.quantile(samples, levels, axis=0, method="inverted_cdf")


def areas(
    ranking: roc.Ranking, max_fprs: list[float], resamples: int, rng: np.random.Generator
) -> np.ndarray:
    """The normalised areas up to each of `max_fprs`, by resample."""

    def draw(count: int) -> np.ndarray:
        counts = ranking.resample(count, rng)
        return np.column_stack([roc.area(*counts, limit) for limit in max_fprs])

    return _in_batches(draw, resamples, ranking.pulses.size)


def smoothed_curves(
    scores: np.ndarray,
    is_pulse: np.ndarray,
    fpr: np.ndarray,
    resamples: int,
    rng: np.random.Generator,
) -> np.ndarray:
    """The true positive rate at each `fpr`, by resample, from kernel-smoothed rates.

    Smoothing is done on the scale on which the negatives are a unit Gaussian. That gives the same
    curve for any rising function of the scores, and keeps ties tied.
    """
    negatives = np.sort(scores[~is_pulse])
    below = (np.searchsorted(negatives, scores) + np.searchsorted(negatives, scores, "right")) / 2
    cell = np.rint(np.interp(below / negatives.size - 1, -_GRID_TAIL, np.arange(_GRID.size)))
    bandwidth = 0.5 * negatives.size ** (-1 / 3)  # the rate that suits a distribution function
    above = np.interp((_GRID - _GRID[:, None]) / bandwidth, _GRID, _GRID_TAIL, 1, 0)
    rates = []
    for members in (~is_pulse, is_pulse):
        cells, counts = np.unique(cell[members].astype(int), return_counts=True)
        drawn = rng.multinomial(counts.sum(), counts / counts.sum(), resamples) / counts.sum()
        smooth = np.einsum("rc,cg->rg", drawn, above[cells])[:, ::-1]
        rates.append(np.pad(smooth, ((0, 0), (1, 1)), constant_values=(0, 1)).clip(0, 1))
    return np.array([np.interp(fpr, false, true) for false, true in zip(*rates, strict=True)])


def rank_band(
    ranking: roc.Ranking, fpr: np.ndarray, confidence: float, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """A distribution-free confidence band, valid however few negatives pass the threshold.

    A bootstrap cannot put a threshold above the highest negative, where the true one may well be.
    Here the negatives above the true threshold are a binomial count, which places it between two
    of their ranks. If that count is zero, nothing says that any pulse is above it.
    """
    n_pulses, n_negatives = ranking.pulses.sum(), ranking.negatives.sum()
    rank = rng.binomial(n_negatives, fpr, (_RANK_DRAWS, fpr.size))
    between, false, true = rng.random(rank.shape), *ranking.curve()
    above, below = (np.interp((rank + side) / n_negatives, false, true) for side in (-0.5, 0.5))
    found = n_pulses * np.where(rank > 0, above + between * (below - above), below)
    tpr = rng.beta(found + 0.5, n_pulses - found + 0.5)
    # The chance of a count of zero is known exactly, and takes its share of the lower tail first.
    none, tail = (1 - fpr) ** n_negatives, (1 - confidence) / 2
    low = np.zeros(fpr.size)
    for i in np.flatnonzero(none < tail):
        low[i] = np.quantile(tpr[rank[:, i] > 0, i], (tail - none[i]) / (1 - none[i]))
    return low, interval(tpr, confidence)[2]


def capture_snr(snr: np.ndarray, captured: np.ndarray) -> np.ndarray:
    """The S/N above which a pulse has a 90% chance of capture, or infinity if there is none.

    This is where the isotonic regression of `captured` (along its last axis) on the ascending
    `snr` reaches 90%: the cut that leaves above it the most captures in excess of that share.
    """
    excess = np.cumsum((captured - CAPTURE_PROBABILITY)[..., ::-1], axis=-1)[..., ::-1]
    cut = np.argmax(excess > excess.max(axis=-1, keepdims=True) - 1e-9, axis=-1)
    return np.where(excess.max(axis=-1) > -1e-9, snr[cut], np.inf)


def capture_snrs(
    scores: np.ndarray,
    is_pulse: np.ndarray,
    snr: np.ndarray,
    budgets: np.ndarray,
    resamples: int,
    rng: np.random.Generator,
) -> np.ndarray:
    """`capture_snr` when `budgets` negatives may be promoted: as observed, then by resample."""
    order = np.flatnonzero(is_pulse)[np.argsort(snr[is_pulse], kind="stable")]
    negatives = np.sort(scores[~is_pulse])[::-1]
    pulses, others = np.arange(order.size), np.arange(negatives.size)
    results = []
    for _ in range(resamples + 1):
        chosen = order[pulses]
        results.append(capture_snr(snr[chosen], scores[chosen] > negatives[others[budgets], None]))
        pulses, others = (np.sort(rng.integers(0, n, n)) for n in (order.size, negatives.size))
    return np.array(results)


def _in_batches(draw: Callable[[int], np.ndarray], total: int, size: int) -> np.ndarray:
    batch = max(1, _BATCH_VALUES // size)
    return np.concatenate([draw(min(batch, total - done)) for done in range(0, total, batch)])
