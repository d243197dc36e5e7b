"""The events of a segment, and the chance events of its time slides."""

from dataclasses import dataclass, replace

import numpy as np

from pulsequorum.vfastr.discriminants.evidence import snr_without_strongest
from pulsequorum.vfastr.search import cluster
from pulsequorum.vfastr.search.first_pass import ROW, SLIDE, START, WIDTH
from pulsequorum.vfastr.search.segment import Rule, Scored, Segment

_BRIGHT_SNR = 10.0  # about where the ECDF and the likelihood saturate
# An event is significant if it reaches the first S/N with all stations, and the second without its
# strongest. Noise reaches 7 sigma about once an hour in a search of 400 DMs.
_SIGNIFICANT_SNR, _SIGNIFICANT_SNR_OF_OTHERS = 7.0, 6.0


@dataclass(frozen=True)
class Events:
    """Arrays by event. Times are in samples from the start of the scan."""

    row: np.ndarray
    width: np.ndarray
    start: np.ndarray
    first: np.ndarray
    last: np.ndarray
    members: np.ndarray
    score: np.ndarray
    rank: np.ndarray
    quorum_snr: np.ndarray
    snr: np.ndarray  # by event and station

    def take(self, index: np.ndarray) -> "Events":
        """Some of the events."""
        return Events(**{name: values[index] for name, values in vars(self).items()})


def merge(parts: list[Events], sweeps: np.ndarray) -> Events:
    """Join the events of several segments, best first. A pulse on a boundary is in two of them."""
    joined = Events(
        **{n: np.concatenate([vars(part)[n] for part in parts]) for n in vars(parts[0])}
    )
    track = cluster.tracks(joined.start, joined.width, sweeps[joined.row])
    leading, leader = cluster.leaders(np.zeros(len(track)), track, joined.rank)
    return _with_followers(joined, leader).take(leading)


def find_events(
    segment: Segment, scored: Scored, name: str, rule: Rule
) -> tuple[Events, np.ndarray]:
    """The events that a discriminant finds in the unshifted data, and its scores in the slides."""
    discriminant, parameters = rule
    usable = np.isfinite(scored.scores[name])
    triggers, score = scored.triggers[usable], scored.scores[name][usable]
    quorum, loudest = scored.quorum_snr[usable], scored.loudest_start[usable]
    # Where the score saturates, S/N places a bright pulse. Such triggers lead before all others.
    paired = scored.paired_snr[usable]
    trusted = (score > discriminant.significant_score) | (quorum >= _BRIGHT_SNR) & (score > 0)
    rank = np.where(discriminant.saturates & trusted & (paired >= _BRIGHT_SNR), 1e6 + paired, score)
    sweep = segment.sweeps[triggers[:, ROW]]
    track = cluster.tracks(triggers[:, START], triggers[:, WIDTH], sweep)

    real = np.flatnonzero(triggers[:, SLIDE] == 0)
    leading, leader = cluster.leaders(triggers[real, SLIDE], track[real], rank[real])
    start = triggers[real, START].astype(np.int64) + segment.span[0]
    everything = Events(
        row=triggers[real, ROW],
        width=triggers[real, WIDTH],
        start=start,
        first=start,
        last=start + triggers[real, WIDTH] - 1,
        members=np.ones(real.size, np.int64),
        score=score[real],
        rank=rank[real],
        quorum_snr=quorum[real],
        snr=np.empty((real.size, 0)),
    )
    found = _with_followers(everything, leader).take(leading)
    found = replace(found, snr=segment.snr(triggers[real[leading]]))

    # Sky pulses are in the slides too, one station at a time, and would pass for interference.
    # So a slide's trigger is dropped if its loudest station lies on a significant event's track.
    others = snr_without_strongest(found.snr, parameters.gains)
    significant = (found.quorum_snr >= _SIGNIFICANT_SNR) & (others >= _SIGNIFICANT_SNR_OF_OTHERS)
    significant |= found.score > discriminant.significant_score
    loudest_track = cluster.tracks(loudest, triggers[:, WIDTH], sweep)
    slid = np.flatnonzero(triggers[:, SLIDE] > 0)
    slid = slid[~cluster.meet_any(loudest_track[slid], track[real[leading[significant]]])]
    chance, _ = cluster.leaders(triggers[slid, SLIDE], track[slid], rank[slid])
    return found, score[slid[chance]]


def _with_followers(events: Events, leader: np.ndarray) -> Events:
    """Give each leader the extent and the number of all that it claims."""
    first, last = events.first.copy(), events.last.copy()
    np.minimum.at(first, leader, events.first)
    np.maximum.at(last, leader, events.last)
    members = np.bincount(leader, events.members, leader.size).astype(np.int64)
    return replace(events, first=first, last=last, members=members)
