"""Find the delay at which one station's bursts appear at another, if chance cannot explain it.

A delay is accepted in either of two cases. Many bursts may add up to a significant peak at one
delay, though none shows alone. Or bright pulses of the same DM may appear at that delay, at a
station where such events are rare.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pulsequorum.dsp.gaussian import upper_tail
from pulsequorum.followup.clocks import delay
from pulsequorum.followup.clocks.delay import FALSE_DELAY, REACH_S, Delay, Sighting
from pulsequorum.followup.clocks.follow import Followed
from pulsequorum.followup.clocks.seeds import Seed

_BRIGHT_SNR = 6.5  # noise reaches this at one delay in 2e10
# Two pulses have the same DM if their delays between the two halves of the band agree within this
# many widths. That is 2.5 times the error of such a delay at `_BRIGHT_SNR`.
_TILT_WIDTHS = 0.6
_APART_WIDTHS = 3  # peaks that are closer are parts of one burst
# The false-match probability allowed for a single burst, which in a short scan cannot reach
# `FALSE_DELAY`. The second applies if two stations have seen the burst already: it is then from the
# sky, and the match is false only if this station also missed the real burst.
_FALSE_LONE_MATCH, _FALSE_MATCH_OF_SKY = 0.01, 0.1
# A delay with at least this share of the best one's matches, or of its S/N, is a rival to it. A
# pulsar gives rivals at whole periods, where nearly as many pulses match.
_RIVAL_MATCHES, _RIVAL_SNR = 0.5, 0.75
_PERIODIC_MATCHES = 3  # fewer, at several delays, are more likely interference than a pulsar
_MAX_WEIGHT = 2.0  # times the median weight, since the brightest seed may be interference


@dataclass(frozen=True, kw_only=True)
class Look:
    """One seed, followed at its anchor and at another station."""

    seed: Seed
    sighting: Sighting
    anchor: Followed
    other: Followed
    rate_hz: float  # how often the other station has events that could be mistaken for the seed

    @cached_property
    def peaks_s(self) -> list[float]:
        """The delays at which the other station has a bright pulse, of any DM."""
        trace, peaks = self.other.whole, list[float]()
        bright = np.flatnonzero(trace.snr > _BRIGHT_SNR)
        apart_s = _APART_WIDTHS * self.sighting.width_s + self.sighting.band_error_s
        left = trace.times_s[bright[np.argsort(-trace.snr[bright])]] - self.sighting.peak_s
        while left.size:
            peaks.append(float(left[0]))
            left = left[np.abs(left - left[0]) > apart_s]
        return peaks

    @cached_property
    def matches_s(self) -> np.ndarray:
        """Those of `peaks_s` that have the seed's DM."""
        peak_s, width_s = self.sighting.peak_s, self.sighting.width_s
        own = self.anchor.tilt_s(peak_s, 2 * width_s)
        tilts = np.array([self.other.tilt_s(peak_s + lag, 2 * width_s) for lag in self.peaks_s])
        return np.array(self.peaks_s)[np.abs(tilts - own) < _TILT_WIDTHS * width_s]

    @property
    def slack_s(self) -> float:
        """How far from the true delay its match may lie."""
        return self.sighting.width_s / 2 + 2 * self.sighting.band_error_s

    def is_matched_at(self, delay_s: float, slack_s: float) -> bool:
        """Whether it has a match at a delay that is known to `slack_s`."""
        return bool((np.abs(self.matches_s - delay_s) < self.slack_s + slack_s).any())


def match(pair: tuple[str, str], looks: Sequence[Look], n_seeds: int, n_pairs: int) -> Delay | None:
    """The delay of a pair of stations. `n_seeds` counts all the anchor's seeds, followed or not."""
    rivals, count = _bright(looks, n_seeds, n_pairs)
    # Bright matches are the surer sign, unless they are few and the bursts add up elsewhere.
    if count < max(1, len(looks) * _RIVAL_MATCHES):
        rivals = _stacked(looks, n_pairs) or rivals
    if not rivals:
        return None
    rivals = [lag for lag in rivals if _share_scans(looks, rivals[0], lag)]
    sightings, best, ambiguity_s = [look.sighting for look in looks], rivals[0], math.inf
    if len(rivals) > 1:
        own = np.array([each.snr for each in sightings])
        seen = np.array([each.other_snr(np.array(rivals)) for each in sightings]).T
        if (chosen := delay.by_brightness(own, seen)) is None:
            span_s = max(rivals) - min(rivals)
            ambiguity_s = span_s / round(span_s / float(np.diff(sorted(rivals)).min()))
            best = min(rivals, key=abs)
        else:
            best = rivals[chosen]
    delay_s, error_s, count = delay.refine(sightings, best)
    if not count:
        return None
    return Delay(
        anchor=pair[0],
        other=pair[1],
        delay_s=delay_s,
        error_s=error_s,
        width_s=float(np.median([each.width_s for each in sightings])),
        source=delay.BURSTS,
        n_pulses=count,
        ambiguity_s=ambiguity_s,
    )


def _bright(looks: Sequence[Look], n_seeds: int, n_pairs: int) -> tuple[list[float], int]:
    """The best significant delay of bright matches with its rivals, and how many bursts it has."""
    counts, claimed, most = dict[float, int](), list[tuple[float, float]](), 0
    for first in sorted(looks, key=lambda look: look.slack_s):
        for lag in first.matches_s.tolist():
            if any(abs(lag - other) < first.slack_s + slack_s for other, slack_s in claimed):
                continue
            claimed.append((lag, 2 * first.slack_s))
            others = [k for k in looks if k is not first and k.is_matched_at(lag, first.slack_s)]
            # Zero delay is expected in advance, so a match there counts as one trial, not many.
            span_s = 2 * (first.slack_s if abs(lag) < first.slack_s else REACH_S)
            chance = _rate_hz(first) * span_s
            if others:
                chance *= math.comb(len(looks), len(others) + 1) * n_pairs / FALSE_DELAY
                chance *= math.prod(2 * (k.slack_s + first.slack_s) * _rate_hz(k) for k in others)
            else:
                is_from_sky = len(first.seed.snr) > 1
                chance *= n_seeds / (
                    _FALSE_MATCH_OF_SKY if is_from_sky else _FALSE_LONE_MATCH / n_pairs
                )
            counts[lag] = len(others) + 1
            most = max(most, counts[lag] * (chance < 1))
    ordered = sorted(counts, key=lambda lag: -counts[lag])
    rivals = [lag for lag in ordered if counts[lag] > _RIVAL_MATCHES * most]
    is_clear = most >= _PERIODIC_MATCHES or (most and len(rivals) == 1)
    return (rivals, most) if is_clear else ([], 0)


def _share_scans(looks: Sequence[Look], best_s: float, rival_s: float) -> bool:
    """Whether two delays show in the same scans, as a pulsar's do. A slipping clock's do not."""
    by_scan: dict[str, np.ndarray] = defaultdict(lambda: np.zeros(2))
    for look in looks:
        by_scan[look.seed.scan] += np.nan_to_num(
            look.sighting.other_snr(np.array([best_s, rival_s]))
        )
    sums = np.maximum(list(by_scan.values()), 0)
    return bool(sums.min(axis=1).sum() >= _RIVAL_MATCHES * sums.sum(axis=0).min())


def _rate_hz(look: Look) -> float:
    """The rate of events like the seed. Those seen here count too, as the search may miss some."""
    return max(look.rate_hz, (len(look.matches_s) - 1) / (2 * REACH_S))


def _stacked(looks: Sequence[Look], n_pairs: int) -> list[float]:
    """The delay at which the bursts add up best, if that is significant, and its rivals."""
    widths_s = [look.sighting.width_s for look in looks]
    step_s = min(look.other.whole.step_s for look in looks)
    lags = np.arange(-REACH_S, REACH_S, step_s)
    weights = np.array([look.sighting.snr for look in looks])
    weights = np.minimum(weights, _MAX_WEIGHT * np.median(weights))
    total, variance = np.zeros((2, lags.size))
    for look, weight in zip(looks, weights, strict=True):
        ranked = look.other.ranked.at(look.sighting.peak_s + lags)
        total += weight * np.where(ranked == ranked, ranked, 0)
        variance += weight**2 * (ranked == ranked)
    snr, rivals = total / np.sqrt(np.maximum(variance, 1e-30)), list[float]()
    # Each pair is tried in both directions, and at every step of delay.
    if upper_tail(best := snr.max()) * lags.size * 2 * n_pairs > FALSE_DELAY:
        return []
    while snr[top := int(snr.argmax())] > _RIVAL_SNR * best:
        rivals.append(float(lags[top]))
        snr[np.abs(lags - lags[top]) < _APART_WIDTHS * np.median(widths_s)] = 0
    return rivals
