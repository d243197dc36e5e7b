"""False-alarm rates from the backgrounds of like scans together."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pulsequorum.search.columns import NO_EVENTS
from pulsequorum.search.summary import SearchSummary

LEAST_PER_HOUR = 1e-9  # once in 100,000 years: no extrapolation deserves more trust
_TAIL_EVENTS = 30  # give the tail's slope to 18%, and stay within its top few e-folds
# Scores are made so that noise falls by a factor e for each unit. That counts as much as the
# events of the tail, and the fit may only make the tail longer than that of noise.
_NOISE_SCALE = 1.0
# One dish has no second station to thin out the many weak fits, and its tail in noise is longer.
_PRIOR_SCALES = {"mirror": 1.25, "slides": _NOISE_SCALE}


@dataclass(frozen=True)
class PooledRates:
    """By event, in events per hour."""

    rate: np.ndarray
    error_factor: np.ndarray  # the rate times or over this covers about 68%
    is_extrapolated: np.ndarray  # no chance event scored as high
    limit: np.ndarray  # counting the event itself as one more chance event


def like_scans(summaries: Sequence[SearchSummary]) -> list[list[SearchSummary]]:
    """For each scan, all that had its stations, sampling and trials, itself included."""
    groups: dict[str, list[SearchSummary]] = {}
    for summary in summaries:
        groups.setdefault(summary.setup, []).append(summary)
    return [groups[summary.setup] for summary in summaries]


def with_rates(events: pd.DataFrame, like: Sequence[SearchSummary]) -> pd.DataFrame:
    """`events` with their false-alarm rates: that of the background, and that of interference."""
    pooled = pooled_rates(events["noise_score"].to_numpy(float), like)
    interference = events["interference_per_hour"].to_numpy(float)
    rate = pooled.rate + interference
    rated = events.assign(
        false_alarms_per_hour=rate,
        is_upper_limit=rate <= 2 * LEAST_PER_HOUR,
        estimated_false_alarms_per_hour=rate,
        is_extrapolated=pooled.is_extrapolated,
        # The rate of interference rests on the few pulses that one scan has.
        false_alarm_error_factor=np.where(interference > pooled.rate, 3.0, pooled.error_factor),
        counted_limit_per_hour=pooled.limit,
    )
    first = [name for name in NO_EVENTS if name in rated]
    return rated[[*first, *(name for name in rated if name not in first)]]


def pooled_rates(scores: np.ndarray, like: Sequence[SearchSummary]) -> PooledRates:
    """How often chance gives each score or more, in the mirror and the slides together."""
    hours = max(sum(summary.searched_s for summary in like) / 3600, 1e-12)
    rate, variance, counted = np.zeros((3, scores.size))
    for kind, prior_scale in _PRIOR_SCALES.items():
        chance = np.reshape([pair for summary in like for pair in summary.chance[kind]], (-1, 2))
        own, error, louder = _tail(scores, chance, hours, prior_scale)
        rate, variance, counted = rate + own, variance + (own * error) ** 2, counted + louder
    error = np.sqrt(variance) / np.maximum(rate, 1e-300)
    # With too few chance events to fit, as in very short data, the score stands for itself.
    if sum(len(pairs) for summary in like for pairs in summary.chance.values()) < _TAIL_EVENTS / 3:
        rate, error = np.maximum(rate, np.exp(-np.maximum(scores, -50))), np.full(scores.size, 1.0)
    background_hours = max(sum(summary.slid_hours for summary in like), 1e-12)
    return PooledRates(
        np.where(np.isfinite(scores), np.maximum(rate, LEAST_PER_HOUR), np.inf),
        np.where(rate > LEAST_PER_HOUR, np.exp(np.minimum(error, 20)), np.nan),
        counted == 0,
        counted + 1 / background_hours,
    )


def _tail(
    scores: np.ndarray, chance: np.ndarray, hours: float, prior_scale: float
) -> tuple[np.ndarray, ...]:
    """For one background: the rate, the error of its logarithm, and the rate as counted."""
    if not len(chance):
        return tuple(np.zeros((3, scores.size)))
    level, weight = chance[np.argsort(-chance[:, 0], kind="stable")].T
    louder = np.searchsorted(-level, -scores, "right")
    running = np.r_[0, np.cumsum(weight)] / hours
    n_tail = min(_TAIL_EVENTS, level.size)
    excess = level[:n_tail] - level[n_tail - 1]
    # An outlier is counted as it is. It says little of the slope, so its excess is cut.
    fitted = (np.minimum(excess, 6).sum() + _TAIL_EVENTS * prior_scale) / (
        n_tail - 1 + _TAIL_EVENTS
    )
    folds = np.maximum(scores - level[n_tail - 1], 0) / max(fitted, _NOISE_SCALE)
    smooth, counted = running[n_tail] * np.exp(-folds), running[louder]
    smooth_error = np.sqrt(1 / n_tail + folds**2 / (n_tail + _TAIL_EVENTS))
    is_counted = (louder >= n_tail) | (counted > smooth)
    error = np.where(is_counted, 1 / np.sqrt(np.maximum(louder, 1)), smooth_error)
    return np.where(is_counted, counted, smooth), error, counted
