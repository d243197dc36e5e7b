"""The events of a segment, and the chance events of its time slides."""

from dataclasses import dataclass, replace

import numpy as np

from pulsequorum.discriminants.evidence import snr_without_strongest
from pulsequorum.search import cluster
from pulsequorum.search.first_pass import ROW, SLIDE, START, WIDTH
from pulsequorum.search.segment import Rule, Scored, Segment

_BRIGHT_SNR = 10.0
# An event is beyond doubt when it passes both, the second without its strongest station.
_SURE_SNR, _SURE_SNR_OF_OTHERS = 7.0, 6.0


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
    """The events that one rule finds in the unshifted data, and the scores of its chance events."""
    discriminant, parameters = rule
    usable = np.isfinite(scored.scores[name])
    triggers, score = scored.triggers[usable], scored.scores[name][usable]
    quorum, loudest = scored.quorum_snr[usable], scored.loudest_start[usable]
    # Where the score saturates, S/N places a bright pulse. Such triggers lead before all others.
    paired = scored.paired_snr[usable]
    trusted = (score > discriminant.convincing) | (quorum >= _BRIGHT_SNR) & (score > 0)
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
    # Slide triggers that lean on a sure event are dropped, just as that event claims its own.
    others = snr_without_strongest(found.snr, parameters.gains)
    sure = (found.quorum_snr >= _SURE_SNR) & (others >= _SURE_SNR_OF_OTHERS)
    sure |= found.score > discriminant.convincing
    loudest_track = cluster.tracks(loudest, triggers[:, WIDTH], sweep)
    slid = np.flatnonzero(triggers[:, SLIDE] > 0)
    slid = slid[~cluster.meet_any(loudest_track[slid], track[real[leading[sure]]])]
    chance, _ = cluster.leaders(triggers[slid, SLIDE], track[slid], rank[slid])
    return found, score[slid[chance]]


def _with_followers(events: Events, leader: np.ndarray) -> Events:
    """Give each leader the extent and the number of all that it claims."""
    first, last = events.first.copy(), events.last.copy()
    np.minimum.at(first, leader, events.first)
    np.maximum.at(last, leader, events.last)
    members = np.bincount(leader, events.members, leader.size).astype(np.int64)
    return replace(events, first=first, last=last, members=members)
