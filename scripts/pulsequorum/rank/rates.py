"""False-alarm rates from the backgrounds of like scans together."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pulsequorum.rank import background
from pulsequorum.rank.columns import COMMON, LEAST_PER_HOUR, NO_EVENTS
from pulsequorum.rank.summary import SearchSummary

TAIL_EVENTS = 30  # give the tail's slope to 18%, and stay within its top few e-folds
_COMPLETE_SCORE = -5.5  # the first pass misses many of the events that would score less
_LIKE_OCTAVES = 3  # of width: a factor of 3 on each side of an event's
_COMMON_PER_HOUR = 30.0  # above it some octaves run out of triggers, so all are counted together
KINDS = ("mirror", "confirmed", "slides")  # of chance events; the last are the unconfirmed ones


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
    """`events` with their scores and false-alarm rates, by the backgrounds of `like` scans.

    A confirmed event is counted against confirmed chance events, and any other against all.
    """
    hours = max(sum(summary.searched_s for summary in like) / 3600, 1e-12)
    scores, own = events[["noise_score", "interference_per_hour"]].to_numpy(float).T
    local = background.tally(np.array([row for summary in like for row in summary.background]))
    looks = background.Looks.of_table(events, like[0].stations)
    mimics, count = background.mimics(looks, local, like[0].unsearched_s)
    # Known interference has the rate of its own scan, as all events of format 2 have.
    is_own = ~events["rejected_as"].isin(["", COMMON]).to_numpy() | (not like[0].has_background)
    own, mimics = np.where(is_own, own, 0), np.where(is_own, 0, mimics / hours)
    scores = background.beside(scores, mimics)
    rate, error, limit = np.zeros((3, len(events)))
    is_extrapolated = np.zeros(len(events), bool)
    is_confirmed = events["is_confirmed"].to_numpy(bool) & like[0].has_background
    octave = np.rint(np.log2(events["width_ms"].to_numpy(float)))
    for only_confirmed, own_octave in set(zip(is_confirmed.tolist(), octave.tolist(), strict=True)):
        rows = (is_confirmed == only_confirmed) & (octave == own_octave)
        pooled = pooled_rates(scores[rows], like, own_octave, only_confirmed=only_confirmed)
        per_hour = np.exp(-scores[rows].clip(-50))
        shared, alone = (
            np.minimum(per_hour, background.total(local, kind) / hours)
            for kind in (background.SHARED, background.UNDISPERSED)
        )
        chance, unslid = pooled.rate, shared + alone * (not only_confirmed)
        # The widest octaves may run out of triggers below that rate, which a low score then shows.
        if (is_common := np.maximum(chance, per_hour / 10) > _COMMON_PER_HOUR).any():
            every = pooled_rates(scores[rows], like).rate
            alike = pooled_rates(scores[rows], like, only_confirmed=only_confirmed).rate
            # Unconfirmed events have `alone` added to their rates, so fewer of them get as far.
            common = alike + np.maximum(every - alike, 0) * np.maximum(1 - alone / every, 0)
            chance = np.where(is_common, common.clip(np.sqrt(_COMMON_PER_HOUR * chance)), chance)
        unslid = np.maximum(unslid, mimics[rows]) + own[rows]
        rate[rows], limit[rows] = chance + unslid, pooled.limit
        errors = np.log(pooled.error_factor), 1 / np.sqrt(np.maximum(count[rows], 1))
        error[rows] = np.where(unslid > pooled.rate, errors[1], errors[0])
        is_extrapolated[rows] = pooled.is_extrapolated
    rated = events.assign(
        score=background.beside(scores, own),
        false_alarms_per_hour=rate,
        is_upper_limit=rate <= 2 * LEAST_PER_HOUR,
        estimated_false_alarms_per_hour=rate,
        is_extrapolated=is_extrapolated,
        false_alarm_error_factor=np.where(rate > 2 * LEAST_PER_HOUR, np.exp(error), np.nan),
        counted_limit_per_hour=limit,
        interference_per_hour=own + mimics,
        rejected_as=events["rejected_as"].where(is_own, np.where(mimics > 1, COMMON, "")),
    )
    first = [name for name in NO_EVENTS if name in rated]
    return rated[[*first, *(name for name in rated if name not in first)]]


def pooled_rates(
    scores: np.ndarray,
    like: Sequence[SearchSummary],
    octave: float | None = None,
    *,
    only_confirmed: bool = False,
) -> PooledRates:
    """How often chance gives each score or more, in the mirror and the slides together.

    With an `octave`, the logarithm to base 2 of a width in ms, chance events of like width stand
    for all. So what is left of slow interference does not count against short bursts.
    """
    hours = max(sum(summary.searched_s for summary in like) / 3600, 1e-12)
    rate, variance, counted = np.zeros((3, scores.size))
    n_chance, near = 0, (-np.inf, np.inf)
    if octave is not None and like[0].has_background:
        searched = np.rint(np.log2(1e3 * like[0].timeline.sample_s * np.array(like[0].widths)))
        low = max(searched[0], min(octave - _LIKE_OCTAVES // 2, searched[-1] + 1 - _LIKE_OCTAVES))
        hours *= min(1, _LIKE_OCTAVES / (np.ptp(searched) + 1))
        near = low, low + _LIKE_OCTAVES + (low + _LIKE_OCTAVES > searched[-1])
    for kind in ["confirmed"] if only_confirmed else KINDS:
        rows = [row for summary in like for row in summary.chance.get(kind, ())]
        pairs = [row[:2] for row in rows if len(row) < 3 or near[0] <= row[2] < near[1]]
        own, error, louder = _tail(scores, np.reshape(pairs, (-1, 2)), hours)
        rate, variance, counted = rate + own, variance + (own * error) ** 2, counted + louder
        n_chance += sum(score > _COMPLETE_SCORE for score, _ in pairs)
    error = np.sqrt(variance) / np.maximum(rate, 1e-300)
    # With too few chance events to fit, as in very short data, the score stands for itself.
    if n_chance < TAIL_EVENTS / 3:
        rate, error = (
            np.maximum(rate, np.exp(-np.maximum(scores, _COMPLETE_SCORE))),
            np.full(scores.size, 1.0),
        )
    background_hours = max(sum(summary.slid_hours for summary in like), 1e-12)
    return PooledRates(
        np.where(np.isfinite(scores), np.maximum(rate, LEAST_PER_HOUR), np.inf),
        np.where(rate > LEAST_PER_HOUR, np.exp(np.minimum(error, 20)), np.nan),
        counted == 0,
        counted + 1 / background_hours,
    )


def e_folding(loudest: np.ndarray, most: float = np.inf) -> float:
    """The scale of the exponential that best fits the `loudest` scores above the least of them."""
    return float(np.minimum(loudest - loudest.min(), most).sum() / max(loudest.size - 1, 1))


def _tail(scores: np.ndarray, chance: np.ndarray, hours: float) -> tuple[np.ndarray, ...]:
    """For one background: the rate, the error of its logarithm, and the rate as counted.

    Scores are made so that in noise the rate falls by a factor e for each unit.
    """
    if not len(chance):
        return tuple(np.zeros((3, scores.size)))
    level, weight = chance[np.argsort(-chance[:, 0], kind="stable")].T
    louder = np.searchsorted(-level, -scores, "right")
    running = np.r_[0, np.cumsum(weight)] / hours
    n_tail = int(np.clip(np.sum(level > _COMPLETE_SCORE), 1, TAIL_EVENTS))
    # An outlier is counted as it is. It says little of the slope, so its excess is cut.
    scale = e_folding(level[:n_tail], most=6)
    # The tail is taken to be longer than that of noise only by as much as is beyond its error.
    folds = np.maximum(scores - level[n_tail - 1], 0) / max(scale * (1 - 1.5 / n_tail**0.5), 1)
    smooth, counted = running[n_tail] * np.exp(-folds), running[louder]
    smooth_error = np.sqrt(1 / n_tail + folds**2 / (n_tail + TAIL_EVENTS))
    # The loudest is left out, so that no single chance event can hide a burst.
    is_counted = (louder >= max(n_tail, 2)) | ((counted > smooth) & (louder > 1))
    error = np.where(is_counted, 1 / np.sqrt(np.maximum(louder, 1)), smooth_error)
    return np.where(is_counted, counted, smooth), error, counted
