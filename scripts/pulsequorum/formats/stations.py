"""Several stations' own files, joined into scans on geocentric time."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, replace
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from pulsequorum.astro import sites, sky
from pulsequorum.config.observation import Observation
from pulsequorum.errors import InputError
from pulsequorum.formats import npy, psrfits, sigproc
from pulsequorum.formats.model import DAY_S, Band, Filterbank, Records, Scan, Survey

NAME = "station files"
READERS: dict[str, Any] = {module.NAME: module for module in (sigproc, psrfits, npy)}
SAME_SOURCE_DEG = 0.1  # moves a geometric delay by at most 40 microseconds
_SCAN_GAP_S = 1.0  # backends pause for less between files, and dishes slew for longer
_OPEN_SCANS = 4  # earlier scans that a file may still join, where stations slew at different speeds
_DELAY_STEP_S = 60.0  # linear interpolation is then good to 0.05 microseconds
_VALUES_PER_READ = 2**20

_Recording = tuple[str, Filterbank]


def survey(
    files: Mapping[str, Sequence[Filterbank]],
    observation: Mapping[str, Any],
    *,
    aligned: bool = False,
) -> Survey:
    """Group the files of each station into scans. `aligned` ones are on geocentric time already."""
    recordings = [(station, file) for station, own in files.items() for file in own]
    notes = [note for _, file in recordings for note in file.notes]
    notes += [f"{file.path}: it holds no samples" for _, file in recordings if not file.n_samples]
    recordings = [(station, file) for station, file in recordings if file.n_samples]
    if not recordings:
        return Survey(scans=[], notes=notes)
    array = _Array(
        files, Observation.of(observation), min(file.mjd for _, file in recordings), aligned
    )
    groups = array.group(recordings)
    scans = [array.scan(f"scan{i:04d}", group) for i, group in enumerate(groups, 1)]
    return Survey(scans=scans, notes=notes)


def records(scan: Scan, start_s: float, stop_s: float) -> Iterator[Records]:
    """The spectra of `scan` that may overlap two times."""
    for entry in scan.location["recordings"]:
        file = Filterbank(**entry["file"])
        knots = scan.delays[entry["station"]]
        lead_s = entry["start_s"] + float(np.interp((start_s + stop_s) / 2, *knots))
        slack = 2 + math.ceil(2e-6 * (stop_s - start_s) / file.sample_s)  # the delay's drift
        first = max(0, math.floor((start_s - lead_s) / file.sample_s) - slack)
        stop = min(file.n_samples, math.ceil((stop_s - lead_s) / file.sample_s) + slack)
        step = max(1, _VALUES_PER_READ // file.n_channels)
        for low in range(first, stop, step):
            count = min(step, stop - low)
            power = READERS[file.format].read(file, low, count)
            edges_s = entry["start_s"] + file.sample_s * np.arange(low, low + count + 1)
            edges_s += np.interp(edges_s, *knots)
            for polarisation, band in enumerate(entry["bands"]):
                yield Records(
                    band=np.full(count, band),
                    start_s=edges_s[:-1],
                    stop_s=edges_s[1:],
                    weight=np.ones(count),
                    power=power[:, polarisation],
                )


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
        self.override = None
        if position := observation.source_position:
            try:
                self.override = sky.parse_direction(*position)
            except ValueError as error:
                remedy = 'give ["hh:mm:ss", "dd:mm:ss"] in quotes, or two numbers in degrees'
                raise InputError("source_position", str(error), remedy) from None

    def span_s(self, recording: _Recording) -> tuple[float, float]:
        """The UTC at the station of the start and the end of a file."""
        station, file = recording
        offset_s = self.observation.clock_offsets_ms.get(station, 0) / 1e3
        start_s = (file.mjd - self.mjd) * DAY_S + file.start_s - offset_s
        return start_s, start_s + file.n_samples * file.sample_s

    def direction(self, file: Filterbank) -> sky.Direction | None:
        """Where a file points."""
        if self.is_shifted and not (self.override or file.direction):
            cause = "its header gives no source position, which aligning stations needs"
            raise InputError(file.path, cause, "set source_position for the observation")
        return self.override or file.direction

    def position_m(self, station: str, file: Filterbank) -> Sequence[float]:
        """Where a station is: from the config, else built in, else from its header."""
        given = self.observation.positions.get(station)
        position: Sequence[float] | None = given or sites.VLBA.get(station) or file.position_m
        remedy = f"give it under positions, as {station}: [x, y, z] in ITRF metres"
        if position is None:
            raise InputError(file.path, f"the position of station {station} is unknown", remedy)
        if not 6.3e6 < math.hypot(*position) < 6.4e6:
            raise InputError(file.path, f"station {station} is not on the Earth's surface", remedy)
        return position

    def group(self, recordings: list[_Recording]) -> list[list[_Recording]]:
        """Files that overlap, or follow each other on the same source, form a scan."""
        groups: list[list[_Recording]] = []
        for recording in sorted(recordings, key=self.span_s):
            start_s = self.span_s(recording)[0]
            for group in groups[-_OPEN_SCANS:]:
                end_s = max(self.span_s(member)[1] for member in group)
                if start_s < end_s + _SCAN_GAP_S and self._same_source(recording, group[0]):
                    group.append(recording)
                    break
            else:
                groups.append([recording])
        for earlier, later in pairwise(groups):
            self._check_apart(earlier, later)
        return groups

    def _same_source(self, a: _Recording, b: _Recording) -> bool:
        here, there = self.direction(a[1]), self.direction(b[1])
        return not (here and there) or sky.separation_deg(here, there) < SAME_SOURCE_DEG

    def _check_apart(self, earlier: list[_Recording], later: list[_Recording]) -> None:
        """Scans overlap a little when stations slew at different speeds, but not mostly."""
        first, second = (np.array([self.span_s(r) for r in group]) for group in (earlier, later))
        overlap_s = min(first.max(), second.max()) - second.min()
        if overlap_s > 0.8 * min(np.ptp(first), np.ptp(second)):
            cause = f"it points elsewhere than {earlier[0][1].path}, recorded at the same time"
            raise InputError(later[0][1].path, cause, "set source_position, or remove one of them")

    def scan(self, name: str, group: list[_Recording]) -> Scan:
        """The scan that a group of files makes, on the coarsest of their time grids."""
        spans_s = np.array([self.span_s(recording) for recording in group])
        direction = self.direction(group[0][1])
        knots_s = np.arange(spans_s.min() - 1, spans_s.max() + _DELAY_STEP_S, _DELAY_STEP_S)
        delays_s = {
            station: self._delay_s(station, file, direction, knots_s)
            for station, file in dict(group).items()
        }
        arrivals_s = np.array(
            [
                span + np.interp(span, knots_s, delays_s[station])
                for (station, _), span in zip(group, spans_s, strict=True)
            ]
        )
        start_s = float(arrivals_s.min())
        bands: list[Band] = []
        entries = []
        for (station, file), span in zip(group, spans_s, strict=True):
            own = [
                _band(station, file, polarisation) for polarisation in range(file.n_polarisations)
            ]
            bands += [band for band in own if band not in bands]
            entries.append(
                {
                    "station": station,
                    "file": asdict(file),
                    "start_s": float(span[0]) - start_s,
                    "bands": [bands.index(band) for band in own],
                }
            )
        return Scan(
            name=name,
            format=NAME,
            source=group[0][1].source,
            direction=direction,
            mjd=self.mjd,
            start_s=start_s,
            duration_s=float(arrivals_s.max()) - start_s,
            resolution_s=max(file.sample_s for _, file in group),
            bands=bands,
            files=[str(Path(file.path)) for _, file in group],
            location={"recordings": entries},
            geocentric=self.geocentric,
            silent_stations=sorted(set(self.stations) - set(delays_s)),
            delays={s: ((knots_s - start_s).tolist(), d.tolist()) for s, d in delays_s.items()},
        )

    def _delay_s(
        self, station: str, file: Filterbank, direction: sky.Direction | None, times_s: np.ndarray
    ) -> np.ndarray:
        if not self.is_shifted or direction is None:
            return np.zeros(times_s.size)
        from pulsequorum.astro.earth import geometric_delay_s  # slow to import, and often unused

        return geometric_delay_s(self.position_m(station, file), direction, self.mjd, times_s)


def _band(station: str, file: Filterbank, polarisation: int) -> Band:
    return Band(
        station=station,
        polarisation="total" if file.n_polarisations == 1 else chr(ord("A") + polarisation),
        first_mhz=file.first_mhz,
        step_mhz=file.step_mhz,
        n_channels=file.n_channels,
    )
