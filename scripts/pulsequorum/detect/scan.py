"""The search of a whole scan, segment by segment."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property

import numpy as np

from pulsequorum.base.parallel import ordered_map, part_of, progress, spans
from pulsequorum.config.settings import Config
from pulsequorum.detect import plan
from pulsequorum.detect.segment import Searched, Setup, search_segment
from pulsequorum.detect.stations import coherent_dm, stations_of
from pulsequorum.products.hdf5 import StationFile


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
            [file.freq_mhz for file in files],
            [file.channel_width_mhz for file in files],
            coherent_dm(files, config),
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
        names = {station.spectra.station for setup in self.setups for station in setup.stations}
        self.stations = sorted(names) or [files[0].station]
        octaves = [octave for setup in self.setups for octave in setup.octaves]
        self.spans = spans(n_samples, plan.segment_samples(octaves, len(files)))

    @property
    def detector(self) -> str:
        """The name that tables give this search."""
        return "likelihood" if len(self.stations) > 1 else "single"

    @cached_property
    def dms(self) -> np.ndarray:
        """At each DM, the trials of the finest octave that reaches it."""
        trials = (o.dms[o.is_finest_at(o.dms)] for setup in self.setups for o in setup.octaves)
        return np.unique(np.concatenate([[], *trials]))

    def tasks(self, part: int = 0, n_parts: int = 1) -> list[tuple[int, int]]:
        """The (segment, receiver) that fall to one of `n_parts` jobs."""
        segments = part_of(len(self.spans), part, n_parts)
        return [(i, j) for i in segments for j in range(len(self.setups))]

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
