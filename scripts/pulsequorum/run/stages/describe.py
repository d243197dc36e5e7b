"""What a file is, in words, before any run."""

import re
import textwrap
from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import yaml

from pulsequorum.astro import sites
from pulsequorum.config.observation import Observation
from pulsequorum.config.schema import default_config
from pulsequorum.config.settings import Config
from pulsequorum.errors import InputError
from pulsequorum.formats import paths
from pulsequorum.formats.difx import dump as difx_dump
from pulsequorum.formats.difx.job import Job, Setup
from pulsequorum.formats.export.candidates import utc
from pulsequorum.formats.model import DAY_S, Scan, Survey
from pulsequorum.formats.voltage import frame_files, vex_text
from pulsequorum.formats.voltage.vex import Schedule
from pulsequorum.prepare.scans import archive, stations
from pulsequorum.prepare.voltages import description
from pulsequorum.prepare.voltages.survey import survey
from pulsequorum.products.index import sizes
from pulsequorum.run.planning.needs import ScanSize

_MAX_LISTED = 20
_REPORT_BYTES = 5e6


def paragraphs(patterns: list[str], threads: int = 1) -> Iterator[str]:
    """The description of each file, and then a config block for those that can be searched."""
    describer = Describer(threads)
    named = [path for pattern in patterns for path in paths.named(pattern)]
    folders = {chunk: path for path in named for chunk in paths.chunks(path)}
    given = dict.fromkeys(folders.get(path, path) for path in archive.expand(patterns))
    # A schedule goes first, as it says what the raw voltages beside it leave out.
    for path in sorted(given, key=vex_text.recognise, reverse=True):
        facts = textwrap.indent("\n".join(describer.describe(path)), "  ")
        yield f"{path}\n{facts}\n\n"
    if together := describer.voltages_together():
        yield (
            "The voltages with their schedule\n"
            + textwrap.indent("\n".join(together), "  ")
            + "\n\n"
        )
    if config := describer.config():
        yield f"# For config.yaml:\n{config}"


class Describer:
    """Describes files one by one, and gathers those that can be searched into a config."""

    def __init__(self, threads: int = 1) -> None:
        self._threads = threads
        self._data: list[Path] = []
        self._stations: dict[str, list[str]] = {}
        self._unplaced: set[str] = set()
        self._voltages: dict[str, list[str]] = {}
        self._schedule: Schedule | None = None

    def describe(self, path: Path) -> list[str]:
        """Lines of `topic: facts` about a data file, a DiFX job file or a vex schedule."""
        if path.suffix in paths.JOB_SUFFIXES:
            return list(_job(path.with_suffix(".input")))
        if vex_text.recognise(path):
            self._schedule = Schedule(path)
            return list(description.schedule_lines(self._schedule))
        kind = archive.identify([*paths.chunks(path), path][0])
        if kind in frame_files.FORMATS:
            station = description.station_name(path, self._schedule) or _station_name(path)
            self._voltages.setdefault(station, []).append(str(path))
            return list(description.voltage_lines(path, self._schedule))
        if kind == difx_dump.NAME and difx_dump.is_kurtosis(path):
            return ["format: DiFX kurtosis dump", "use: under kurtosis, beside the power dump"]
        if kind in stations.READERS:
            header, station = stations.READERS[kind].header(path), _station_name(path)
            found = archive.survey({"stations": {station: str(path)}})
        else:
            found = archive.survey({"data": str(path)}, self._threads)
        lines = [f"format: {kind}", *_contents(found)]
        try:
            usable = archive.searchable(found, str(path))
        except InputError as error:
            return [*lines, f"cannot be searched: {error}"]
        if kind in stations.READERS:
            self._stations.setdefault(station, []).append(str(path))
            self._unplaced |= set() if header.position_m or sites.identify(station) else {station}
        else:
            self._data.append(path)
        return [
            *lines,
            *(f"note: {note}" for note in usable.notes[len(found.notes) :]),
            _disk(usable),
        ]

    def voltages_together(self) -> list[str]:
        """Lines about the raw voltages so far as one observation, if a schedule was among them."""
        if not (self._voltages and self._schedule):
            return []
        given = Observation(stations=self._voltages, schedule=str(self._schedule.path))
        try:
            return list(_contents(survey(given, Config.of({})).found, "notes"))
        except InputError as error:
            return [f"cannot be searched: {error}"]

    def config(self) -> str:
        """A block for config.yaml, or nothing if no file can be searched."""
        observations: dict[str, dict[str, Any]] = {}
        if self._data:
            entry = {"data": _one_or_list(map(str, self._data))}
            beside = [path.with_suffix(".kurtosis") for path in self._data if path.is_file()]
            if kurtosis := [str(path) for path in beside if path.is_file()]:
                entry["kurtosis"] = _one_or_list(kurtosis)
            observations[_safe(self._data[0].stem)] = entry
        if self._stations:
            files = {name: _one_or_list(own) for name, own in self._stations.items()}
            observations["filterbanks"] = {"stations": files}
        if not (observations or self._voltages):
            return ""
        text = "observations:\n" + _indented(observations)
        if len(self._stations) > 1:
            text += "    # Station names are guessed from the file names: check them.\n"
            if self._unplaced:
                unknown = ", ".join(f"{name}: [x, y, z]" for name in sorted(self._unplaced))
                text += f"    # positions: {{{unknown}}}  # needed, in ITRF metres\n"
        return text + self._voltage_config()

    def _voltage_config(self) -> str:
        if not self._voltages:
            return ""
        entry: dict[str, Any] = {
            "stations": {s: _one_or_list(f) for s, f in self._voltages.items()}
        }
        if self._schedule:
            return _indented({"voltages": entry | {"schedule": str(self._schedule.path)}})
        return _indented({"voltages": entry}) + (
            "    # One of these is needed. A band is [edge MHz, width MHz, U or L, polarisation].\n"
            "    # schedule: experiment.vex\n"
            f"    # bands: {{{next(iter(self._voltages))}: [[1400, 16, U, R], [1400, 16, U, L]]}}\n"
        )


def _indented(observations: dict[str, Any]) -> str:
    text = yaml.safe_dump(observations, sort_keys=False, allow_unicode=True)
    return textwrap.indent(text, "  ") if observations else ""


def _contents(found: Survey, notes: str = "damage") -> Iterator[str]:
    bands = {band for scan in found.scans for band in scan.bands}
    names = sorted({band.station for band in bands})
    yield f"stations: {len(names)} ({', '.join(names)})"
    ranges = sorted({(band.first_mhz, band.step_mhz, band.n_channels) for band in bands})
    polarisations = ", ".join(sorted({band.polarisation for band in bands}))
    kept = "in total intensity" if polarisations == "total" else f"polarisations {polarisations}"
    yield f"bands: {len(ranges)}, {kept}"
    yield from _listing(
        f"{count} channels of {step:.6g} MHz, centred from {first:.3f} to "
        f"{first + step * (count - 1):.3f} MHz"
        for first, step, count in ranges
    )
    yield f"scans: {len(found.scans)}"
    yield from _listing(map(_scan, found.scans))
    resolutions = sorted({scan.resolution_s for scan in found.scans})
    yield "resolution: " + ", ".join(f"{1e3 * value:.6g} ms" for value in resolutions)
    yield f"{notes}: {'' if found.notes else 'none found'}".rstrip()
    yield from _listing(found.notes)


def _scan(scan: Scan) -> str:
    return (
        f"{scan.name}: {scan.source}, from {utc(scan.mjd + scan.start_s / DAY_S)} UTC, "
        f"{scan.duration_s:.6g} s, {scan.n_samples} samples"
    )


def _disk(found: Survey) -> str:
    scans = [ScanSize(size, default_config()) for size in sizes(found).values()]
    spectra = sum(scan.spectra_bytes for scan in scans)
    kept = sum(scan.spectra_bytes for scan in scans if scan.keeps_spectra)
    grid = sum(scan.grid_bytes for scan in scans)
    return (
        f"disk: about {_size(spectra + _REPORT_BYTES)} during a run and "
        f"{_size(kept + _REPORT_BYTES)} after it; saving every trial DM (storage.keep_dm_grid) "
        f"would add up to {_size(grid)}"
    )


def _job(path: Path) -> Iterator[str]:
    setup = Setup(path)
    yield "format: DiFX job files, which describe data but hold none, so they cannot be searched"
    yield f"start: MJD {setup.mjd} + {setup.start_s:g} s"
    yield f"stations: {len(setup.stations)} ({', '.join(setup.stations)})"
    yield f"frequencies: {len(setup.frequencies)}"
    recorded: Counter[str] = Counter()
    zoom: Counter[str] = Counter()
    for stream in setup.datastreams:
        recorded[stream.station] += len({frequency for frequency, _ in stream.bands})
        zoom[stream.station] += len({frequency for frequency, _ in stream.zoom_bands})
    yield from _listing(
        f"{s}: {recorded[s]} recorded bands, {zoom[s]} zoom bands" for s in recorded
    )
    if path.with_suffix(".calc").is_file():
        scans = Job(path).scans
        yield f"scans: {len(scans)}"
        yield from _listing(
            f"{s.name}: {s.source}, {s.stop_s - s.start_s:g} s in steps of {s.integration_s:g} s"
            for s in scans
        )


def _station_name(path: Path) -> str:
    """A known station's code in the file's name, or else the first word of it."""
    words = re.findall(r"[A-Z0-9]+", path.stem.upper()) or ["STATION"]
    return str(next((word for word in words if sites.identify(word)), words[0]))


def _listing(lines: Iterable[str]) -> list[str]:
    listed = [f"  {line}" for line in lines]
    spare = len(listed) - _MAX_LISTED
    return listed[:_MAX_LISTED] + [f"  and {spare} more"] * (spare > 0)


def _one_or_list(values: Iterable[str]) -> str | list[str]:
    listed = list(values)
    return listed[0] if len(listed) == 1 else listed


def _safe(name: str) -> str:
    return re.sub(r"[^\w+.-]", "_", name).lstrip("+.-") or "observation"


def _size(n_bytes: float) -> str:
    return f"{n_bytes / 1e9:.1f} GB" if n_bytes >= 1e9 else f"{n_bytes / 1e6:.0f} MB"
