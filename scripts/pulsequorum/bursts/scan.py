"""The search of a whole scan: its segments, and then the table of its distinct events."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pulsequorum.bursts import gains, merge, plan, score
from pulsequorum.bursts.evidence import Evidence
from pulsequorum.bursts.pursuit import FOREGROUND, LOUD_SNR, MIRROR
from pulsequorum.bursts.segment import Searched, Setup, search_segment
from pulsequorum.bursts.stations import stations_of
from pulsequorum.config.settings import Config
from pulsequorum.parallel import ordered_map, progress, spans
from pulsequorum.products.hdf5 import StationFile

_SIGNIFICANT_SCORE = 3.0  # chance gives it once in 20 hours, so it is kept out of the background


class BurstSearch:
    """The receivers and segments of a scan."""

    def __init__(
        self,
        files: Sequence[StationFile],
        config: Config,
        sefd_jy: Mapping[str, float] | None = None,
        trained_gains: Mapping[str, float] | None = None,
    ) -> None:
        self.files, self.config, self.timeline = files, config, files[0].timeline
        sample_s, n_samples = self.timeline.sample_s, self.timeline.n_samples
        self.receivers = plan.receivers(
            [file.freq_mhz for file in files], [file.channel_width_mhz for file in files]
        )
        setups = (
            Setup(
                receiver,
                stations_of(receiver, files, sefd_jy, trained_gains),
                plan.octaves(receiver, sample_s, n_samples, config.search),
                sample_s,
                n_samples,
            )
            for receiver in self.receivers
        )
        self.setups = [setup for setup in setups if setup.stations and setup.octaves]
        octaves = [octave for setup in self.setups for octave in setup.octaves]
        self.spans = spans(n_samples, plan.segment_samples(octaves, len(files)))

    def tasks(self, part: int = 0, n_parts: int = 1) -> list[tuple[int, int]]:
        """The (segment, receiver) that fall to one of `n_parts` jobs."""
        first, stop = (len(self.spans) * i // n_parts for i in (part, part + 1))
        return [(i, j) for i in range(first, stop) for j in range(len(self.setups))]

    def cuts(self, results: Sequence[tuple[int, int, Searched]]) -> dict[str, np.ndarray]:
        """By station, all that was cut as interference, in its file's own channels."""
        cuts = defaultdict(list)
        for _, receiver, result in results:
            for station, each in zip(self.setups[receiver].stations, result.excised, strict=True):
                cuts[station.spectra.station].append(
                    each.cuts + station.rows.start * np.r_[1, 1, 0, 0]
                )
        return {name: np.concatenate(parts) for name, parts in cuts.items()}

    def search(
        self, part: int = 0, n_parts: int = 1, threads: int = 1
    ) -> Iterator[tuple[int, int, Searched]]:
        """(segment, receiver, result) for each of `tasks`."""
        tasks = self.tasks(part, n_parts)

        def search(task: tuple[int, int]) -> tuple[int, int, Searched]:
            return *task, search_segment(self.setups[task[1]], self.spans[task[0]], self.config)

        return ordered_map(search, progress(tasks, f"searching {self.timeline.scan}"), threads)


@dataclass(frozen=True, kw_only=True)
class Judged:
    """The distinct events of one receiver with their scores, and those of its backgrounds."""

    setup: Setup
    evidence: Evidence
    scores: score.Scores
    members: np.ndarray
    chance: dict[str, np.ndarray]  # rows of (score, weight), in the `mirror` and the `slides`
    local: score.Interference
    notes: list[str]


def judge(setup: Setup, results: Sequence[Searched]) -> Judged:
    """Merge and score what the segments of one receiver found."""
    names = [station.spectra.station for station in setup.stations]
    events = pd.concat([result.events for result in results], ignore_index=True)
    events = events.assign(bottom_mhz=setup.receiver.centres_mhz[0], number=-1)
    assumed = np.array([(station.gain, station.gain_scatter) for station in setup.stations]).T
    everything = Evidence.of(events, names, assumed[0], assumed[1].copy())
    slide = events["slide"].to_numpy()
    real = everything.take(np.flatnonzero(slide == FOREGROUND))
    distinct, members = _distinct(real)
    distinct, notes = gains.remeasured(distinct, names)
    if not np.array_equal(distinct.gains, real.gains):
        everything = replace(everything, gains=distinct.gains, gain_scatter=distinct.gain_scatter)
        distinct, members = _distinct(everything.take(np.flatnonzero(slide == FOREGROUND)))
    distinct = replace(distinct, events=distinct.events.assign(number=np.arange(members.size)))
    excised = [
        (station, width * setup.sample_s, snr)
        for result in results
        for station, each in enumerate(result.excised)
        for _, width, snr in each.pulses
    ]
    hours = sum(result.live_s for result in results) / 3600
    local = score.Interference.of(distinct, np.reshape(excised, (-1, 3)), hours)
    scores = score.score(distinct, local, setup.dm_range)

    chance = everything.take(np.flatnonzero((slide != FOREGROUND) & (events["weight"] > 0)))
    is_loud = (distinct.total_snr > LOUD_SNR) | (scores.total > _SIGNIFICANT_SCORE)
    tainted = merge.is_tainted(
        merge.tracks(chance.events, chance.total_snr, chance.column("offset_s")),
        merge.tracks(distinct.events, distinct.total_snr)[is_loud],
    )
    is_mirror = chance.column("slide") == MIRROR
    backgrounds = {}
    for kind, wanted in {
        "mirror": is_mirror & chance.is_one_dish,
        "slides": ~is_mirror & ~chance.is_one_dish,
    }.items():
        own = chance.take(np.flatnonzero(wanted & ~tainted))
        own = _distinct(own)[0] if kind == "mirror" else own
        pairs = np.column_stack(
            [score.score(own, local, setup.dm_range).total, own.column("weight")]
        )
        backgrounds[kind] = pairs[np.isfinite(pairs[:, 0])]
    return Judged(
        setup=setup,
        evidence=distinct,
        scores=scores,
        members=members,
        chance=backgrounds,
        local=local,
        notes=notes,
    )


def _distinct(evidence: Evidence) -> tuple[Evidence, np.ndarray]:
    """The events that no stronger one accounts for, and how many each stands for."""
    track = merge.tracks(evidence.events, evidence.total_snr)
    allowed = evidence.without_excess()
    rank = score.log_odds(allowed, trusting=True)
    leader = merge.leaders(track, rank, allowed.total_snr, evidence.is_refuted, evidence.leans_on)
    leading, members = np.unique(leader, return_counts=True)
    return evidence.take(leading), members
