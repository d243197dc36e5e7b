"""DiFX's own output (SWIN): the autocorrelations in a `job.difx` folder."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from pulsequorum.errors import InputError
from pulsequorum.formats import normalised, paths
from pulsequorum.formats.difx import framing
from pulsequorum.formats.difx import output as difx_output
from pulsequorum.formats.difx.job import Job, output_channels
from pulsequorum.formats.extents import overlapping
from pulsequorum.formats.model import DAY_S, Records, Scan, Survey

NAME = "DiFX SWIN"
SYNC = 0xFF00FF00
HEADER = np.dtype(
    [
        ("sync", "<u4"),
        ("version", "<i4"),
        ("baseline", "<i4"),
        ("mjd", "<i4"),
        ("seconds", "<f8"),
        ("config", "<i4"),
        ("source", "<i4"),
        ("frequency", "<i4"),
        ("first_pol", "u1"),
        ("second_pol", "u1"),
        ("pulsar_bin", "<i4"),
        ("weight", "<f8"),
        ("uvw", "<f8", 3),
    ]
)


def recognise(path: Path) -> bool:
    """Whether `path` is a folder of DiFX output, or a visibility file in one."""
    if path.is_dir():
        return bool(paths.visibility_files(path))
    with path.open("rb") as file:
        return file.read(4) == SYNC.to_bytes(4, "little")


def survey(given: list[Path], threads: int) -> Survey:
    """Find the scans in SWIN folders."""
    folders = list(dict.fromkeys(path if path.is_dir() else path.parent for path in given))
    scans, notes = [], []
    for job, members in difx_output.by_job(folders):
        files = [file for folder in members for file in paths.visibility_files(folder)]
        channels = [output_channels(f, job.path) for f in job.setup.frequencies]
        layout = _framing(channels)
        place = partial(_place, job, _known_kinds(job))
        extents, damage = difx_output.locate(job, files, layout, place, threads)
        if not extents:
            remedy = "correlate again with WRITE AUTOCORRS set to TRUE"
            raise InputError(members[0], "it holds no autocorrelations", remedy)
        notes += job.notes + damage
        rescaled = sorted({stream.station for stream in job.setup.datastreams if stream.tsys > 0})
        if rescaled:
            notes.append(normalised.note(job.path, "TSYS is above 0", rescaled))
        for index, extent in extents.items():
            bands = {}
            for kind in extent.kinds:
                station, frequency = job.setup.stations[kind >> 32], kind >> 8 & 0xFFFFFF
                bands[kind] = job.setup.frequencies[frequency].band(
                    station, chr(kind & 0xFF), channels[frequency], was_averaged=True
                )
            location = {"channels": channels, "job_start_s": job.setup.start_s}
            scan = difx_output.make_scan(
                job,
                index,
                extent,
                format_name=NAME,
                files=files,
                bands=bands,
                resolution_s=extent.width_s,
                location=location,
            )
            scans.append(replace(scan, normalised_stations=rescaled))
    return Survey(scans=scans, notes=notes)


def records(scan: Scan, start_s: float, stop_s: float) -> Iterator[Records]:
    """The autocorrelations of `scan` that may overlap two times."""
    where = scan.location
    origin_s, layout = where["origin_s"], _framing(where["channels"])
    for file, position in overlapping(where["chunks"], origin_s + start_s, origin_s + stop_s):
        chunk = framing.read_chunk(scan.files[file], position, layout)
        centre_s = _job_time_s(chunk.headers, scan.mjd, where["job_start_s"]) - origin_s
        band = difx_output.band_numbers(where["kinds"], _kind(chunk.headers))
        wanted = _is_power(chunk.headers) & (band >= 0)
        wanted &= (centre_s > 0) & (centre_s < scan.duration_s)
        for rows in difx_output.by_size(chunk, wanted):
            yield Records(
                band=band[rows],
                start_s=centre_s[rows] - scan.resolution_s / 2,
                stop_s=centre_s[rows] + scan.resolution_s / 2,
                weight=chunk.headers["weight"][rows],
                power=chunk.payloads(rows)[:, ::2],
            )


def _framing(channels: list[int]) -> framing.Framing:
    return framing.Framing((SYNC, SYNC), HEADER, 32, 8 * np.array(channels))


def _job_time_s(headers: np.ndarray, mjd: int, job_start_s: float) -> np.ndarray:
    with np.errstate(invalid="ignore", over="ignore"):
        return (headers["mjd"] - float(mjd)) * DAY_S + headers["seconds"] - job_start_s


def _is_power(headers: np.ndarray) -> np.ndarray:
    own = (headers["baseline"] % 257 == 0) & (headers["first_pol"] == headers["second_pol"])
    return own & (headers["pulsar_bin"] == 0)


def _kind(headers: np.ndarray) -> np.ndarray:
    """Station, frequency and polarisation, in one integer."""
    station = headers["baseline"].astype(np.int64) // 257 - 1
    frequency = headers["frequency"].astype(np.int64)
    return station << 32 | frequency << 8 | headers["first_pol"]


def _known_kinds(job: Job) -> list[int]:
    """A station's power may come under any frequency that overlaps one that it recorded.

    DiFX files it under a zoom band, an output band, or the upper sideband that matches a lower.
    """
    table = job.setup.frequencies
    return [
        job.setup.stations.index(stream.station) << 32 | number << 8 | ord(pol[:1] or " ")
        for stream in job.setup.datastreams
        for own, pol in stream.bands + stream.zoom_bands
        for number, frequency in enumerate(table)
        if frequency.overlaps(table[own])
    ]


def _place(job: Job, known: list[int], headers: np.ndarray) -> difx_output.Placed:
    starts_s, stops_s, widths_s = np.array(
        [(scan.start_s, scan.stop_s, scan.integration_s) for scan in job.scans]
    ).T
    centre_s = _job_time_s(headers, job.setup.mjd, job.setup.start_s)
    kind = _kind(headers)
    scan = np.maximum(np.searchsorted(starts_s, centre_s, "right") - 1, 0)
    # Each record names its configuration, which is surer than our reading of the job's rules.
    integrations_s, config = np.array(job.setup.integrations_s), headers["config"]
    is_named = (config >= 0) & (config < integrations_s.size)
    width_s = np.where(is_named, integrations_s.take(config, mode="clip"), widths_s[scan])
    fits = (centre_s >= starts_s[scan]) & (centre_s <= stops_s[scan] + width_s)
    scan = np.where(fits & np.isin(kind, known), scan, difx_output.REJECTED)
    scan = np.where(_is_power(headers), scan, difx_output.IGNORED)
    return difx_output.Placed(scan, centre_s, width_s, kind)
