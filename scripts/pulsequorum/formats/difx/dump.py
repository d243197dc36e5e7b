"""DiFX short-term accumulation dumps, of power or of spectral kurtosis."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from pulsequorum.errors import InputError
from pulsequorum.formats.difx import framing
from pulsequorum.formats.difx import output as difx_output
from pulsequorum.formats.difx.job import Job
from pulsequorum.formats.extents import Extents, overlapping
from pulsequorum.formats.model import Band, Records, Scan, Survey

NAME = "DiFX dump"
MARKERS = (0xFFFF, 0xFFFFFFFF)  # from builds without and with Intel IPP
_FIELDS = "marker datastream scan seconds nanoseconds width_ns band n_channels core thread"
HEADER = np.dtype([(name, "<i4") for name in _FIELDS.split()])
# A record travels in one UDP packet of under 64 kB.
MAX_RECORD_CHANNELS = 16384
_FRAMING = framing.Framing(MARKERS, HEADER, 28, 4 * np.arange(MAX_RECORD_CHANNELS + 1))
_SLACK_S = 0.5  # the last subintegration may run past the end of its scan


def recognise(path: Path) -> bool:
    """Whether the start of `path` holds dump records."""
    if not path.is_file():
        return False
    chunk = framing.read_chunk(path, 0, _FRAMING)
    headers = chunk.headers
    sane = (headers["width_ns"] > 0) & (headers["nanoseconds"] >= 0) & (headers["band"] >> 12 == 0)
    return bool(chunk.sizes[sane].sum() > min(chunk.raw.size // 2, 4096))


def survey(dumps: list[Path], threads: int) -> Survey:
    """Find the scans in `dumps`."""
    scans, notes = [], []
    for job, files in difx_output.by_job(dumps):
        extents, damage = difx_output.locate(job, files, _FRAMING, partial(_place, job), threads)
        notes += job.notes + damage
        for index, planned in enumerate(job.scans):
            if index not in extents:
                notes.append(f"{files[0]}: scan {planned.name} of the job has no records")
                continue
            # The nominal interval is a little longer than the whole FFTs that fit in it.
            width_s, nominal_s = extents[index].width_s, planned.dump_interval_s
            bands, odd_records = _bands(job, index, extents[index])
            if odd_records:
                notes.append(f"{files[0]}: skipped {odd_records} records of the wrong length")
            scan = difx_output.make_scan(
                job,
                index,
                extents[index],
                format_name=NAME,
                files=files,
                bands=bands,
                resolution_s=nominal_s if 0.8 * nominal_s <= width_s <= nominal_s else width_s,
                location={"job": str(job.path), "scan": index},
            )
            scans.append(scan)
        if is_kurtosis(files[0]):
            cause = "it holds spectral kurtosis, not power"
            raise InputError(files[0], cause, "give it under kurtosis, and the power dump as data")
    return Survey(scans=scans, notes=notes)


def with_kurtosis(found: Survey, dumps: list[Path], threads: int) -> Survey:
    """Attach kurtosis dumps to the scans of their jobs."""
    scans, notes = list(found.scans), list(found.notes)
    for job, files in difx_output.by_job(dumps):
        own = [i for i, scan in enumerate(scans) if _same_job(scan, job)]
        if not own or not is_kurtosis(files[0]):
            cause = "it is not the kurtosis dump of any power dump under data"
            raise InputError(files[0], cause, "give one of the same job, or remove kurtosis")
        extents, damage = difx_output.locate(job, files, _FRAMING, partial(_place, job), threads)
        notes += damage
        for i in own:
            extent = extents.get(scans[i].location["scan"])
            if extent is None or not extent.kinds.keys() & set(scans[i].location["kinds"]):
                notes.append(f"{files[0]}: it has no kurtosis for the bands of {scans[i].name}")
                continue
            kurtosis = {
                "files": [str(path) for path in files],
                "chunks": extent.chunks,
                "width_s": extent.width_s,
            }
            scans[i] = replace(scans[i], kurtosis=kurtosis)
    return Survey(scans=scans, notes=notes)


def kurtosis_of(scan: Scan) -> Scan:
    """`scan`, with its kurtosis records in place of its power records."""
    dump: dict[str, Any] = scan.kurtosis or {}
    return replace(
        scan,
        files=dump["files"],
        location=scan.location | {"chunks": dump["chunks"]},
        resolution_s=dump["width_s"],
    )


def records(scan: Scan, start_s: float, stop_s: float) -> Iterator[Records]:
    """The records of `scan` that may overlap two times, in no particular order."""
    where = scan.location
    origin_s = where["origin_s"]
    for file, position in overlapping(where["chunks"], origin_s + start_s, origin_s + stop_s):
        chunk = framing.read_chunk(scan.files[file], position, _FRAMING)
        centre_s, width_s = _times_s(chunk.headers)
        band = difx_output.band_numbers(where["kinds"], _kind(chunk.headers))
        wanted = (chunk.headers["scan"] == where["scan"]) & (band >= 0)
        wanted &= (width_s > 0) & (width_s <= 2 * scan.resolution_s)
        for rows in difx_output.by_size(chunk, wanted):
            yield Records(
                band=band[rows],
                start_s=centre_s[rows] - origin_s - width_s[rows] / 2,
                stop_s=centre_s[rows] - origin_s + width_s[rows] / 2,
                weight=np.ones(rows.size),
                power=chunk.payloads(rows),
            )


def _same_job(scan: Scan, job: Job) -> bool:
    return scan.format == NAME and job.path.samefile(scan.location["job"])


def is_kurtosis(path: Path) -> bool:
    """Whether a dump holds kurtosis, which scatters about zero. Power is always positive."""
    chunk = framing.read_chunk(path, 0, _FRAMING)
    rows = next(difx_output.by_size(chunk, chunk.sizes > 0), None)
    return rows is not None and bool(np.mean(chunk.payloads(rows) < 0) > 0.2)


def _times_s(headers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return headers["seconds"] + 1e-9 * headers["nanoseconds"], headers["width_ns"] / 1e9


def _kind(headers: np.ndarray) -> np.ndarray:
    """Datastream, band and number of channels, in one integer."""
    stream, band = (headers[key].astype(np.int64) for key in ("datastream", "band"))
    fits = (stream | band) >> 16 == 0
    return np.where(fits, stream << 32 | band << 16 | headers["n_channels"], -1)


def _place(job: Job, headers: np.ndarray) -> difx_output.Placed:
    n_bands = np.array([[len(stream.bands) for stream in s.datastreams] for s in job.scans])
    limits_s = np.array([[s.start_s - _SLACK_S, s.stop_s + _SLACK_S] for s in job.scans])
    scan = np.clip(headers["scan"], 0, n_bands.shape[0] - 1)
    stream = np.clip(headers["datastream"], 0, n_bands.shape[1] - 1)
    centre_s, width_s = _times_s(headers)
    fits = (scan == headers["scan"]) & (stream == headers["datastream"]) & (width_s > 0)
    usual_s = np.median(width_s[::17]) if width_s.size else 0
    fits &= (
        width_s <= 2 * np.maximum(usual_s, np.array([s.dump_interval_s for s in job.scans]))[scan]
    )
    fits &= (headers["band"] >= 0) & (headers["band"] < n_bands[scan, stream])
    fits &= (centre_s >= limits_s[scan, 0]) & (centre_s <= limits_s[scan, 1])
    scan = np.where(fits, scan, difx_output.REJECTED)
    return difx_output.Placed(scan, centre_s, width_s, _kind(headers))


def _bands(job: Job, index: int, extents: Extents) -> tuple[dict[int, Band], int]:
    """Each band at its usual length, and the number of records of any other length."""
    bands, seen, odd_records = {}, set(), 0
    table, streams = job.setup.frequencies, job.scans[index].datastreams
    used = [table[i] for stream in streams for i, _ in stream.bands + stream.zoom_bands]
    fewest = min(entry.fft_channels // entry.averaged for entry in used)
    for kind, count in extents.kinds.most_common():
        if kind >> 16 in seen:
            odd_records += count
            continue
        seen.add(kind >> 16)
        stream, n_channels = streams[kind >> 32], kind & 0xFFFF
        frequency, polarisation = stream.bands[kind >> 16 & 0xFFFF]
        # DiFX averages before it dumps, unless that would leave any band too few channels.
        bands[kind] = table[frequency].band(
            stream.station, polarisation, n_channels, was_averaged=fewest >= n_channels
        )
    return bands, odd_records
