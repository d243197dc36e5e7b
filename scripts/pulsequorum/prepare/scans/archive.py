"""Any archive: tell formats apart by content, and hand each to its reader.

A correlator format is a module with `NAME`, `recognise`, `survey` and `records`, listed in
`CORRELATORS`. A format of single stations is one with `NAME`, `recognise`, `header` and `read`,
listed in `stations.READERS`. Raw voltages are surveyed and channelised by the `voltages`
subpackage; here they are only recognised, and their spectra read.
"""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from pulsequorum.config.observation import Observation
from pulsequorum.errors import InputError
from pulsequorum.formats import paths
from pulsequorum.formats.difx import dump as difx_dump
from pulsequorum.formats.difx import swin
from pulsequorum.formats.difx.job import Setup
from pulsequorum.formats.idi import fitsidi
from pulsequorum.formats.model import GIVEN, LINEAR, MAX_CHANNELS, Records, Scan, Survey
from pulsequorum.formats.voltage import frame_files, vex_text
from pulsequorum.formats.voltage import spectra as voltage_spectra
from pulsequorum.prepare.scans import stations

CORRELATORS: dict[str, Any] = {module.NAME: module for module in (swin, fitsidi, difx_dump)}
MIN_SAMPLES = 32  # one block, in which reading measures the noise
MAX_SAMPLES = 2**31  # sample numbers are 32-bit integers
COARSE_S = 0.1  # a 1 ms pulse keeps a tenth of its S/N in such an integration


def identify(path: Path) -> str:
    """The name of the format of `path`."""
    if path.is_file() and path.stat().st_size == 0:
        raise InputError(path, "the file is empty", "copy it again from the archive")
    if path.is_file() or path.is_dir():
        for name, reader in (stations.READERS | CORRELATORS).items():
            if reader.recognise(path):
                return name
    if layout := frame_files.layout_of(path):
        return layout.format
    if vex_text.recognise(path):
        raise InputError(path, "it is a schedule, and holds no data", "give it under schedule")
    if path.suffix == ".input":
        Setup(path)  # names a DiFX 1.x job as such
        raise InputError(path, "it describes a job, and holds no data", "give its dump or folder")
    cause = "it is not a DiFX dump, SWIN folder, FITS-IDI, SIGPROC, PSRFITS, VDIF or Mark5B file"
    raise InputError(path, cause, "give the path of the data, uncompressed")


def survey(observation: Mapping[str, Any], threads: int = 1) -> Survey:
    """Everything in the files of one observation of the config, searchable or not."""
    given = Observation.of(observation)
    if given.stations:
        files = {
            station: [_station_file(path) for path in expand(patterns)]
            for station, patterns in given.stations.items()
        }
        found = stations.survey(files, given)
    else:
        found = _survey_data(expand(given.data), given, threads)
    if given.kurtosis:
        found = difx_dump.with_kurtosis(found, expand(given.kurtosis), threads)
    return in_order(with_samplers(found, given))


def with_samplers(found: Survey, observation: Observation) -> Survey:
    """`found` with what the config says of its stations' samplers."""
    given = observation.samplers
    names = {name for scan in found.scans for name in (*scan.stations, *scan.silent_stations)}
    if names and (unknown := sorted(given.keys() - {"ALL", *names})):
        remedy = f"use all, or one of {', '.join(sorted(names))}"
        raise InputError("samplers", f"the data have no station {unknown[0]}", remedy)
    scans = []
    for scan in found.scans:
        samplers = dict(scan.samplers)
        for name in scan.stations if "ALL" in given else given.keys() & scan.stations:
            own = {**given.get("ALL", {}), **given.get(name, {}), "origin": GIVEN}
            if (
                scan.format == stations.NAME
                and own.get("levels") != LINEAR
                and "band_mhz" not in own
            ):
                cause = f"the files of {name} do not say how wide one sampler's band is"
                raise InputError("samplers", cause, "give band_mhz")
            samplers[name] = samplers.get(name, {}) | own
        scans.append(replace(scan, samplers=samplers))
    return replace(found, scans=scans)


def in_order(found: Survey) -> Survey:
    """`found` with its scans checked against the limits, in order of time, and uniquely named."""
    for scan in found.scans:
        _check_limits(scan)
    ordered = sorted(found.scans, key=lambda scan: scan.mjd + scan.start_s / 86400)
    return Survey(scans=list(_with_unique_names(ordered)), notes=found.notes)


def searchable(found: Survey, where: str) -> Survey:
    """`found` without the scans that are too short to search. None left is an error."""
    long = [scan for scan in found.scans if scan.n_samples >= MIN_SAMPLES]
    short = [scan for scan in found.scans if scan.n_samples < MIN_SAMPLES]
    if not long:
        if not short:
            raise InputError(where, "it holds no data", "copy it again from the archive")
        best = max(short, key=lambda scan: scan.n_samples)
        cause = (
            f"it is too short to search: its longest scan has {best.n_samples} integration(s) "
            f"of {best.resolution_s:.3g} s"
        )
        remedy = f"give data with at least {MIN_SAMPLES} integrations, ideally of milliseconds"
        raise InputError(best.files[0], cause, remedy)
    notes = list(found.notes)
    if short:
        names = ", ".join(scan.name for scan in short[:10]) + ", ..." * (len(short) > 10)
        notes.append(f"{len(short)} scan(s) of under {MIN_SAMPLES} samples are left out: {names}")
    if (coarsest_s := max(scan.resolution_s for scan in long)) >= COARSE_S:
        notes.append(
            f"integrations of {coarsest_s:.3g} s are too coarse for fast transients: a pulse of "
            "1 ms keeps at most a tenth of its S/N"
        )
    notes += [
        f"{scan.name}: no data from {', '.join(scan.silent_stations)}"
        for scan in long
        if scan.silent_stations
    ]
    return Survey(scans=long, notes=notes)


def records(scan: Scan, start_s: float, stop_s: float) -> Iterator[Records]:
    """The records of `scan` that may overlap two times, counted from its start."""
    readers = CORRELATORS | {stations.NAME: stations, voltage_spectra.NAME: voltage_spectra}
    yield from readers[scan.format].records(scan, start_s, stop_s)


def expand(patterns: str | list[str]) -> list[Path]:
    """The files that a path, glob or list names, each once."""
    files: dict[Path, Path] = {}
    for pattern in paths.as_list(patterns):
        if not (found := paths.matches(pattern)):
            remedy = "check the path, which is relative to the working directory"
            raise InputError(pattern, "there is no such file", remedy)
        files |= {path.resolve(): path for path in found}
    return list(files.values())


def _identify_spectra(path: Path) -> str:
    if (name := identify(path)) in frame_files.FORMATS:
        cause = f"it is raw voltages ({name}), which do not say their sky frequencies"
        raise InputError(path, cause, "give it under stations, and set schedule or bands")
    return name


def _station_file(path: Path) -> Any:
    if (name := _identify_spectra(path)) in CORRELATORS:
        cause = f"it is {name}, which holds a whole array and not one station"
        raise InputError(path, cause, "give it under data")
    return stations.READERS[name].header(path)


def _survey_data(files: list[Path], observation: Observation, threads: int) -> Survey:
    by_format = defaultdict(list)
    for path in files:
        by_format[_identify_spectra(path)].append(path)
    if own := [path for name in stations.READERS for path in by_format.get(name, [])]:
        if len(files) > 1:
            cause = "it is one station's own file, and the station's name is needed"
            raise InputError(own[0], cause, "give it under stations, not data")
        return stations.survey({"STATION": [_station_file(own[0])]}, observation)
    surveys = [CORRELATORS[name].survey(group, threads) for name, group in by_format.items()]
    scans = [scan for found in surveys for scan in found.scans]
    if position := observation.source_position:
        cause = f"source_position {position} cannot apply, as the correlator has aligned the data"
        raise InputError(files[0], cause, "remove source_position")
    return Survey(scans=scans, notes=[note for found in surveys for note in found.notes])


def _check_limits(scan: Scan) -> None:
    channels: dict[str, int] = defaultdict(int)
    for band in scan.bands:
        channels[band.station] += band.n_channels
        top_mhz = band.first_mhz + band.step_mhz * band.n_channels
        if not (band.first_mhz >= 1 and top_mhz < 1e7 and band.step_mhz > 1e-7):
            cause = f"its channels, from {band.first_mhz:g} to {top_mhz:g} MHz, are impossible"
            raise InputError(scan.files[0], cause, "mend the frequencies in its header")
    if max(channels.values()) > MAX_CHANNELS:
        cause = f"a station has {max(channels.values())} channels, over the limit of {MAX_CHANNELS}"
        raise InputError(scan.files[0], cause, "average in frequency first")
    if scan.n_samples > MAX_SAMPLES:
        cause = f"a scan has {scan.n_samples} samples, over the limit of {MAX_SAMPLES}"
        raise InputError(scan.files[0], cause, "split it, or average in time first")


def _with_unique_names(scans: list[Scan]) -> Iterator[Scan]:
    """Scan names become folder names."""
    taken: set[str] = set()
    for scan in scans:
        stem = name = re.sub(r"[^A-Za-z0-9_+-]", "_", scan.name).lstrip("-")
        copies = 1
        while name.lower() in taken:
            copies += 1
            name = f"{stem}-{copies}"
        taken.add(name.lower())
        yield replace(scan, name=name)
