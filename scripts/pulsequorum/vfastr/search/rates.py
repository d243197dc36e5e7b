"""False-alarm rates, from the events found in time slides or from Gaussian noise."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pulsequorum.rank.rates import TAIL_EVENTS, e_folding

_MIN_TAIL_EVENTS = 5  # with fewer, the slope is not known to a factor of two


@dataclass(frozen=True)
class Rates:
    """By event, in events per hour."""

    measured: np.ndarray
    is_upper_limit: np.ndarray
    # Equal to `measured`, except that it goes on falling where that is only a limit.
    estimated: np.ndarray


def from_slides(
    scores: np.ndarray,
    chance_scores: np.ndarray,
    hours: float,
    tail_scale: Callable[[np.ndarray], np.ndarray],
    fallback: np.ndarray,
) -> Rates:
    """The rate of chance events that score at least as high, counting the event itself as one.

    Above the loudest chance event, the rate is estimated to fall exponentially, with the scale
    of the loudest few. With too few of them to fit, the `fallback` rates stand in.
    """
    ordered = np.sort(chance_scores)
    louder = ordered.size - np.searchsorted(ordered, scores, "left")
    measured = (louder + 1) / hours
    tail = tail_scale(ordered[-TAIL_EVENTS - 1 :])
    beyond = np.minimum(measured, fallback)
    if tail.size > _MIN_TAIL_EVENTS and (scale := e_folding(tail)) > 0:
        beyond = np.exp(-np.maximum(tail_scale(scores) - tail[-1], 0) / scale) / hours
    return Rates(measured, louder == 0, np.where(louder == 0, beyond, measured))


def from_gaussian_noise(snr: np.ndarray, boxcars_per_hour: float) -> np.ndarray:
    """An upper limit on the rate for pure Gaussian noise: every boxcar counts as a trial."""
    return boxcars_per_hour * np.array([math.erfc(x / math.sqrt(2)) / 2 for x in snr.tolist()])
