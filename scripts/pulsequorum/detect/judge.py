"""From all that the segments of one receiver found to distinct events, scores and backgrounds."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pulsequorum.detect import merge
from pulsequorum.detect.segment import Searched, Setup
from pulsequorum.rank import background, gains, score
from pulsequorum.rank.evidence import FOREGROUND, LOUD_SNR, MIRROR, Quorum
from pulsequorum.rank.slides import without_significant

_QUIET_PREFERENCE = 0.8  # of the squared S/N: what a fit loses in the next octave
_BEYOND_NOISE = 5.5  # at one station; the first pass finds few such events in noise
_OFFSETS = ("offset_s", "second_offset_s")  # of a slid event, at its two loudest stations


@dataclass(frozen=True, kw_only=True)
class Judged:
    """The distinct events of one receiver with their scores, and its backgrounds."""

    setup: Setup
    evidence: Quorum
    scores: np.ndarray
    members: np.ndarray
    hours: float
    chance: dict[str, np.ndarray]  # as in `SearchSummary`
    background: np.ndarray
    notes: list[str]


def judge(setup: Setup, results: Sequence[Searched], stations: Sequence[str]) -> Judged:
    """Backgrounds number the stations as `stations` lists them."""
    names = [station.spectra.station for station in setup.stations]
    numbers = np.array([stations.index(name) for name in names])
    events = pd.concat([result.events for result in results], ignore_index=True)
    events = events.assign(bottom_mhz=setup.receiver.centres_mhz[0], widest_s=setup.widest_s)
    assumed = np.array([(station.gain, station.gain_scatter) for station in setup.stations]).T
    everything = Quorum.of(events, names, assumed[0], assumed[1].copy())
    slide = events["slide"].to_numpy()
    real, members = _distinct(everything.take(np.flatnonzero(slide == FOREGROUND)))
    real, notes = gains.remeasured(real, names)
    if not np.array_equal(real.gains, everything.gains):
        everything = replace(everything, gains=real.gains, gain_scatter=real.gain_scatter)
        real, members = _distinct(everything.take(np.flatnonzero(slide == FOREGROUND)))
    tracks = _tracks(real)

    mirrored = _distinct(everything.take(np.flatnonzero(slide == MIRROR)))[0]
    is_echo = merge.owners(_tracks(mirrored), tracks[real.total_snr > LOUD_SNR]) >= 0
    mirrored = mirrored.take(np.flatnonzero(~is_echo))
    pulses = np.concatenate([each.pulses[:, 1:3] for result in results for each in result.excised])
    local = background.measured(real, mirrored, pulses, numbers)
    hours = max(sum(result.live_s for result in results) / 3600, 1e-9)

    def scored(evidence: Quorum) -> np.ndarray:
        return score.score(evidence, local, numbers, hours, setup.dm_range)

    def as_chance(evidence: Quorum, scores: np.ndarray) -> np.ndarray:
        """Real events get their mimics from all scans, and chance events from their own."""
        mimics = background.mimics(background.Looks.of(evidence, numbers), local, setup.sweep_s)[0]
        octave = np.rint(np.log2(1e3 * evidence.column("width_s")))
        own = background.beside(scores, mimics / hours)
        return np.column_stack([own, evidence.column("weight"), octave])

    slid = everything.take(np.flatnonzero((slide > 0) & (events["weight"] > 0)))
    scores = scored(real)
    real_scores, slid_scores = as_chance(real, scores), as_chance(slid, scored(slid))
    # A slide says nothing of an event that one dish has to itself, and the mirror stands in.
    counts = np.isfinite(slid_scores[:, 0]) & (slid.is_confirmed | ~slid.is_one_dish)
    counts &= ~slid.is_refuted  # as a real event it would be no candidate either
    owner = np.column_stack([merge.owners(_tracks(slid, name), tracks) for name in _OFFSETS])
    # Nor would it be one if it owes its S/N to interference that fits better, and so claims it.
    counts &= _best_claims(real, slid) < score.log_odds(slid, trusting=True)
    counts[counts] = without_significant(
        real_scores[:, ::2], slid_scores[counts, ::2], owner[counts]
    )
    is_noise = mirrored.is_one_dish & ~mirrored.is_confirmed & (mirrored.total_snr < LOUD_SNR)
    return Judged(
        setup=setup,
        evidence=real,
        scores=scores,
        members=members,
        hours=hours,
        chance={
            "mirror": as_chance(mirrored, scored(mirrored))[is_noise],
            "confirmed": slid_scores[counts & slid.is_confirmed],
            "slides": slid_scores[counts & ~slid.is_confirmed],
        },
        background=local,
        notes=notes,
    )


def _best_claims(real: Quorum, slid: Quorum) -> np.ndarray:
    """By slid event, the log odds of the loud real event that would claim it.

    It has a time at each of its two loudest stations. Each real event is looked for at only one of
    them, or slid events would be claimed twice as often as real ones are.
    """
    real = real.take(np.flatnonzero(real.loudest_snr > _BEYOND_NOISE))
    odds, tracks = score.log_odds(real, trusting=True), _tracks(real)
    claims, slid_tracks = np.full(len(slid.snr), -np.inf), [_tracks(slid, o) for o in _OFFSETS]
    for station in np.unique(slid.second).tolist():
        own, is_there = slid.second == station, real.loudest == station
        for track, rivals in zip(slid_tracks, (~is_there, is_there), strict=True):
            owner = merge.owners(track[own], tracks[rivals])
            claims[own] = np.maximum(claims[own], np.r_[odds[rivals], -np.inf][owner])
    return claims


def _tracks(evidence: Quorum, offset: str = _OFFSETS[0]) -> np.ndarray:
    return merge.tracks(evidence.events, evidence.total_snr, evidence.column(offset))


def _distinct(evidence: Quorum) -> tuple[Quorum, np.ndarray]:
    """The events that no stronger one accounts for, and how many each stands for."""
    rank = score.log_odds(evidence, trusting=True)
    # Of two fits that are about as good, the one in the quieter data stands for both.
    rank *= np.maximum(evidence.shape_weights["noisy"].to_numpy(), _QUIET_PREFERENCE)
    is_local = evidence.is_refuted | evidence.falls_short
    local_at = np.where(is_local, evidence.loudest, -1)
    leader = merge.claimants(_tracks(evidence), rank, local_at, evidence.snr_without)
    leading, members = np.unique(leader, return_counts=True)
    distinct = evidence.take(leading)
    snr = merge.without_borrowed(_tracks(distinct), distinct.snr, is_local[leading])
    response = np.where(np.isnan(snr), np.nan, distinct.response)
    return replace(distinct, snr=snr, response=response), members
