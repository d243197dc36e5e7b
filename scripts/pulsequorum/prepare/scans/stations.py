"""Several stations' own files, joined into scans on geocentric time."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np

from pulsequorum.astro import sky
from pulsequorum.config.observation import Observation
from pulsequorum.errors import InputError
from pulsequorum.formats.filterbank import clipping
from pulsequorum.formats.model import DAY_S, Band, Filterbank, Records, Scan, Survey, is_on_earth
from pulsequorum.prepare.scans import files as station_files
from pulsequorum.prepare.scans import groups as station_groups
from pulsequorum.prepare.scans import overlaps as station_overlaps
from pulsequorum.prepare.scans import sites as station_sites
from pulsequorum.prepare.scans.files import Recording, is_same_band

NAME = "station files"
READERS = station_files.READERS
SAME_SOURCE_DEG = station_groups.SAME_SOURCE_DEG
_DELAY_STEP_S = 60.0  # linear interpolation is then good to 0.05 microseconds
_MAX_ALIKE_NOTES = 3  # a warning that more files than this share is given once for all of them


def survey(
    files: Mapping[str, Sequence[Filterbank]],
    observation: Mapping[str, Any],
    *,
    aligned: bool = False,
) -> Survey:
    """Group the files of each station into scans. `aligned` ones are on geocentric time already."""
    notes = _file_notes([file for own in files.values() for file in own])
    days = [file.mjd for own in files.values() for file in own if file.n_samples]
    if not days:
        return Survey(scans=[], notes=notes)
    array = _Array(files, Observation.of(observation), min(days), aligned)
    recordings = [
        array.place(station, file)
        for station, own in files.items()
        for file in own
        if file.n_samples
    ]
    groups = station_groups.into_scans(recordings)
    scans = [array.scan(f"scan{i:04d}", group) for i, group in enumerate(groups, 1)]
    return Survey(scans=scans, notes=notes + array.notes)


def records(scan: Scan, start_s: float, stop_s: float) -> Iterator[Records]:
    """The spectra of `scan` that may overlap two times."""
    knots = {station: np.array(pair) for station, pair in scan.delays.items()}
    delays_s = {s: float(np.interp((start_s + stop_s) / 2, *pair)) for s, pair in knots.items()}
    for entry in scan.location["recordings"]:
        sample_s, n_samples = entry["file"]["sample_s"], entry["file"]["n_samples"]
        lead_s = entry["start_s"] + delays_s[entry["station"]]
        slack = 2 + math.ceil(2e-6 * (stop_s - start_s) / sample_s)  # the delay's drift
        first = max(entry.get("overlap", 0), math.floor((start_s - lead_s) / sample_s) - slack)
        stop = min(n_samples, math.ceil((stop_s - lead_s) / sample_s) + slack)
        if first >= stop:
            continue
        file = Filterbank(**entry["file"])
        ends = np.cumsum([n_channels for _, _, n_channels in file.runs]).tolist()
        step = max(1, station_files.VALUES_PER_READ // file.n_channels)
        for low in range(first, stop, step):
            count = min(step, stop - low)
            power, marks = _read_marked(file, low, count)
            edges_s = entry["start_s"] + sample_s * np.arange(low, low + count + 1)
            edges_s += np.interp(edges_s, *knots[entry["station"]])
            for i, band in enumerate(entry["bands"]):
                run, polarisation = divmod(i, file.n_polarisations)
                own = np.s_[:, polarisation, ends[run] - file.runs[run][2] : ends[run]]
                yield Records(
                    band=np.full(count, band),
                    start_s=edges_s[:-1],
                    stop_s=edges_s[1:],
                    weight=np.ones(count),
                    power=power[own],
                    clipped=None if marks is None else marks[own],
                )


def _read_marked(file: Filterbank, first: int, count: int) -> tuple[np.ndarray, np.ndarray | None]:
    """A reader that knows the range of its samples says which are clipped."""
    if marked := getattr(READERS[file.format], "read_marked", None):
        return marked(file, first, count)
    power = READERS[file.format].read(file, first, count)
    return power, clipping.clipped(power)


def only(scan: Scan, station: str) -> Scan:
    """`scan` with the bands, files and flags of one station, so that `records` reads no other.

    Bands keep their order and are numbered from 0. The times are those of the whole scan.
    """
    kept = [i for i, band in enumerate(scan.bands) if band.station == station]
    number = {old: new for new, old in enumerate(kept)}
    entries = [
        entry | {"bands": [number[band] for band in entry["bands"]]}
        for entry in scan.location["recordings"]
        if entry["station"] == station
    ]
    return replace(
        scan,
        bands=[scan.bands[i] for i in kept],
        files=[entry["file"]["path"] for entry in entries],
        location=scan.location | {"recordings": entries},
        flags=[replace(flag, band=number[flag.band]) for flag in scan.flags if flag.band in number],
    )


def overlapped_s(scan: Scan, station: str) -> float:
    """The seconds of a station's files that `records` leaves out, as other data have their times.

    Exact repeats are not counted. Files that each hold a part of the band count by that part.
    """
    total = sum(band.n_channels for band in scan.bands if band.station == station)
    return sum(
        entry["overlap"]
        * entry["file"]["sample_s"]
        * sum(scan.bands[band].n_channels for band in entry["bands"])
        / total
        for entry in scan.location.get("recordings", [])
        if entry["station"] == station and not entry.get("is_repeat", True)
    )


def _file_notes(files: list[Filterbank]) -> list[str]:
    """The warnings of each file, with those that very many share told once."""
    alike: dict[str, list[str]] = {}
    for file in files:
        for note in file.notes + [f"{file.path}: it holds no samples"] * (not file.n_samples):
            alike.setdefault(note.removeprefix(file.path), []).append(note)
    notes = []
    for own in alike.values():
        many = f"{own[0]} (the same holds for {len(own) - 1} more files)"
        notes += [many] if len(own) > _MAX_ALIKE_NOTES else own
    return notes


class _Array:
    """The stations of an observation, with times in seconds from the start of day `mjd`."""

    def __init__(
        self,
        files: Mapping[str, Sequence[Filterbank]],
        observation: Observation,
        mjd: int,
        aligned: bool,
    ) -> None:
        self.stations, self.observation, self.mjd = list(files), observation, mjd
        self.geocentric = len(files) > 1
        self.is_shifted = self.geocentric and not aligned
        self.positions_m, self.notes = station_sites.locate(files, observation.positions)
        self.override = sky.configured_direction(observation.source_position)

    def place(self, station: str, file: Filterbank) -> Recording:
        """When a file starts and where it points, by its header and the config."""
        direction = self.override or file.direction
        if self.is_shifted and not direction:
            cause = "its header gives no source position, which aligning stations needs"
            raise InputError(file.path, cause, "set source_position for the observation")
        offset_s = self.observation.clock_offsets_ms.get(station, 0) / 1e3
        start_s = (file.mjd - self.mjd) * DAY_S + file.start_s - offset_s
        return Recording(station, file, start_s, direction)

    def scan(self, name: str, group: list[Recording]) -> Scan:
        """The scan that a group of files makes, on the coarsest of their time grids."""
        first, last_s = group[0], max(recording.stop_s for recording in group)
        knots_s = np.arange(first.start_s - 1, last_s + _DELAY_STEP_S, _DELAY_STEP_S)
        delays_s = self._delays_s(group, knots_s)
        arrivals_s = [
            time_s + np.interp(time_s, knots_s, delays_s[recording.station])
            for recording in group
            for time_s in (recording.start_s, recording.stop_s)
        ]
        start_s = float(min(arrivals_s))
        bands: list[Band] = []
        numbers = [[_number(band, bands) for band in recording.bands] for recording in group]
        overlaps = station_overlaps.in_time(group, numbers)
        self.notes += station_overlaps.notes(name, group, numbers, bands, overlaps)
        if not station_groups.is_same_source(first.direction, group[-1].direction):
            self.notes.append(
                f"{name}: its files are one recording that drifts across the sky, and the position "
                f"given for it is that of {first.file.path}; for the position of a candidate, see "
                "the header of the file that holds it"
            )
        entries = []
        for recording, own in zip(group, numbers, strict=True):
            entry: dict[str, Any] = {"station": recording.station, "bands": own}
            if overlap := overlaps.get(recording):
                entry |= {"overlap": overlap.n_samples, "is_repeat": overlap.is_repeat}
            entries.append(
                entry | {"file": asdict(recording.file), "start_s": recording.start_s - start_s}
            )
        return Scan(
            name=name,
            format=NAME,
            source=first.file.source,
            direction=first.direction,
            mjd=self.mjd,
            start_s=start_s,
            duration_s=float(max(arrivals_s)) - start_s,
            resolution_s=max(recording.file.sample_s for recording in group),
            bands=bands,
            files=[str(Path(recording.file.path)) for recording in group],
            location={"recordings": entries},
            geocentric=self.geocentric,
            silent_stations=sorted(set(self.stations) - set(delays_s)),
            delays={s: ((knots_s - start_s).tolist(), d.tolist()) for s, d in delays_s.items()},
            positions_m={s: at for s, at in self.positions_m.items() if s in delays_s},
        )

    def _delays_s(self, group: list[Recording], knots_s: np.ndarray) -> dict[str, np.ndarray]:
        """Each station's geometric delay, towards where the scan points at each knot."""
        examples = {recording.station: recording.file for recording in group}
        delays_s = np.zeros((len(examples), knots_s.size))
        if self.is_shifted:
            from pulsequorum.astro.earth import geometric_delays_s  # slow to import

            positions_m = [self._position_m(station, file) for station, file in examples.items()]
            pointings = [group[0]]
            for recording in group:
                if not station_groups.is_same_source(recording.direction, pointings[-1].direction):
                    pointings.append(recording)
            which = np.searchsorted([p.start_s for p in pointings[1:]], knots_s, "right")
            directions = np.array([pointing.direction for pointing in pointings])[which]
            delays_s = geometric_delays_s(positions_m, directions, self.mjd, knots_s)
        return dict(zip(examples, delays_s, strict=True))

    def _position_m(self, station: str, file: Filterbank) -> Sequence[float]:
        position, remedy = self.positions_m.get(station), station_sites.remedy(station)
        if position is None and file.position_m is None:
            raise InputError(file.path, f"the position of station {station} is unknown", remedy)
        if position is None or not is_on_earth(position):
            raise InputError(file.path, f"station {station} is not on the Earth's surface", remedy)
        return position


def _number(band: Band, bands: list[Band]) -> int:
    """The place of `band` in `bands`, to which it is added if it is new."""
    for number, known in enumerate(bands):
        if is_same_band(band, known):
            return number
    bands.append(band)
    return len(bands) - 1
