"""From the segments of a scan to its stations' spectra, in one job or in several."""

import json
import os
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from itertools import chain
from pathlib import Path

import numpy as np

from pulsequorum.astro.timeline import Timeline
from pulsequorum.base.parallel import ordered_map, part_of, progress
from pulsequorum.config.settings import Config
from pulsequorum.errors import InputError
from pulsequorum.formats.model import Scan
from pulsequorum.prepare.scans import stations
from pulsequorum.prepare.spectra import parts as part_files
from pulsequorum.prepare.spectra.cleaner import ALL, Cleaner, Masks
from pulsequorum.prepare.spectra.quality import SpanQuality
from pulsequorum.prepare.spectra.segments import is_packed
from pulsequorum.products import hdf5
from pulsequorum.products.hdf5 import StationFile

_Task = tuple[Cleaner, tuple[int, int]]  # one segment, of one station or of all
_Files = dict[str, StationFile]
_Qualities = dict[str, list[SpanQuality]]


def cleaners_of(scan: Scan, config: Config, masks: Masks) -> list[Cleaner]:
    """Stations with files of their own are read apart, which leaves room for longer segments."""
    if scan.format == stations.NAME:
        return [Cleaner(stations.only(scan, name), config, masks) for name in scan.stations]
    return [Cleaner(scan, config, masks)]


def read_part(
    scan: Scan, output: Path, config: Config, part: tuple[int, int], threads: int, masks: Masks
) -> None:
    """Read the stations and times that fall to `part`: a number from 0, and the number of parts."""
    reading = Reading(scan, config, masks)
    tasks = [reading.tasks[i] for i in part_of(len(reading.tasks), *part)]
    spans = defaultdict[str, list[int]](list)
    for cleaner, span in tasks:
        for station in cleaner.maps:
            spans[station] += span
    with hdf5.write_folder(output, part_files.PRODUCT, reading.recorded) as folder:
        files, starts = {}, {station: own[0] for station, own in spans.items()}
        for station, own in spans.items():
            timeline = replace(reading.whole.timeline, n_samples=own[-1] - own[0])
            files[station] = reading.create(folder, station, timeline)
            files[station].file.attrs["first_sample"] = own[0]
        for station, start, quality in reading.segments(tasks, files, starts, threads):
            part_files.write_quality(files[station], start, quality)


class Reading:
    """The segments of a scan, and how they become its stations' files."""

    def __init__(self, scan: Scan, config: Config, masks: Masks) -> None:
        if unknown := sorted(masks.keys() - {ALL, *scan.stations, *scan.silent_stations}):
            remedy = f"use all, or one of {', '.join(scan.stations)}"
            raise InputError("mask_mhz", f"{scan.name} has no station {unknown[0]}", remedy)
        self.whole, cleaners = Cleaner(scan, config, masks), cleaners_of(scan, config, masks)
        self.tasks = [(cleaner, span) for cleaner in cleaners for span in cleaner.spans]
        self.recorded = config.part("read") | ({"mask_mhz": masks} if masks else {})
        self._windows = {name: cleaner.window for cleaner in cleaners for name in cleaner.maps}
        n_rows = sum(layout.freq_mhz.size for layout in self.whole.maps.values())
        input_bytes = sum(map(os.path.getsize, set(scan.files)))
        self._is_packed = is_packed(self.whole.timeline.n_samples * n_rows, input_bytes)

    def create(self, folder: hdf5.FolderWriter, station: str, timeline: Timeline) -> StationFile:
        """An empty file."""
        return folder.create(station, timeline, self._is_packed, **self._columns(station))

    def read(self, folder: hdf5.FolderWriter, threads: int) -> tuple[_Files, _Qualities]:
        """All segments, from the archive."""
        files = {name: self.create(folder, name, self.whole.timeline) for name in self.whole.maps}
        segments = self.segments(self.tasks, files, dict.fromkeys(files, 0), threads)
        return files, self._stored(files, segments)

    def joined(self, folder: hdf5.FolderWriter, paths: Sequence[Path]) -> tuple[_Files, _Qualities]:
        """All segments, from the folders that `read_part` wrote."""
        files, qualities, timeline = {}, _Qualities(), self.whole.timeline
        with ExitStack() as stack:
            found = [
                part
                for path in paths
                if not path.is_dir() or any(path.glob("*.h5"))  # a short scan leaves some empty
                for part in stack.enter_context(hdf5.read_folder(path, part_files.PRODUCT))
            ]
            found.sort(key=lambda part: part.attributes["first_sample"])
            for name in self.whole.maps:
                own = [part for part in found if part.station == name]
                if not self._fill_the_scan(own):
                    cause = f"the parts do not make up station {name} of {timeline.scan}"
                    remedy = "give every part once, all made with the same settings"
                    raise InputError(paths[0], cause, remedy)
                files[name] = folder.join(own, timeline, **self._columns(name))
                read = ((name, *each) for part in own for each in part_files.read_qualities(part))
                qualities |= self._stored(files, read)
        return files, qualities

    def segments(
        self, tasks: Sequence[_Task], files: _Files, starts: Mapping[str, int], threads: int
    ) -> Iterator[tuple[str, int, SpanQuality]]:
        """Write spectra into `files` that begin at `starts`. Gives station, start and quality."""

        def write(task: _Task) -> list[tuple[str, int, SpanQuality]]:
            cleaned, start = task[0].clean(task[1]), task[1][0]
            for station, (spectra, _) in cleaned.items():
                files[station].write(start - starts[station], spectra)
            return [(station, start, quality) for station, (_, quality) in cleaned.items()]

        todo = progress(tasks, f"reading {self.whole.scan.name}")
        return chain.from_iterable(ordered_map(write, todo, threads))

    def _stored(
        self, files: _Files, segments: Iterable[tuple[str, int, SpanQuality]]
    ) -> _Qualities:
        """Store what lies beside the spectra, in order of time, and keep what is to be summed."""
        qualities, none = defaultdict(list), np.empty(0)
        for station, start, own in segments:
            files[station].write_baseline(start, self._windows[station], own.baseline_rises)
            files[station].write_extremes(start, own.excess, own.clipped)
            kept = replace(own, baseline_rises=none, excess=none, clipped=None)
            if own.correction:
                files[station].write_linearity(start, own.correction.series)
                kept = replace(kept, correction=replace(own.correction, series=none))
            qualities[station].append(kept)
        return qualities

    def _fill_the_scan(self, parts: Sequence[StationFile]) -> bool:
        timeline, reached = self.whole.timeline, 0
        for part in parts:
            origin = (
                part.timeline.scan,
                part.attributes["settings"],
                part.attributes["first_sample"],
            )
            if origin != (timeline.scan, json.loads(json.dumps(self.recorded)), reached):
                return False
            reached += part.timeline.n_samples
        return reached == timeline.n_samples

    def _columns(self, station: str) -> dict[str, np.ndarray]:
        layout = self.whole.maps[station]
        return {
            "freq_mhz": layout.freq_mhz,
            "weight": layout.weight,
            "channel_width_mhz": layout.width_mhz,
            "n_polarisations": layout.n_polarisations,
            "band": layout.band,
        }
