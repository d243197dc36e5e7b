"""What DiFX dumps and SWIN folders share: both are records that belong to the scans of a job."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from pulsequorum.base.parallel import ordered_map, progress
from pulsequorum.errors import InputError
from pulsequorum.formats import paths
from pulsequorum.formats.difx import framing
from pulsequorum.formats.difx.job import Job
from pulsequorum.formats.extents import Extents
from pulsequorum.formats.model import HEADER, Band, Scan

# If more records than this do not fit the job, the file is from another job. Damage spoils only a
# few, while the wrong job spoils whole stations, bands or scans.
MAX_REJECTED_FRACTION = 0.1
REJECTED, IGNORED = -1, -2


@dataclass(frozen=True)
class Placed:
    """For each record of a chunk: its scan (or REJECTED or IGNORED), job time and kind."""

    scan: np.ndarray
    centre_s: np.ndarray
    width_s: np.ndarray
    kind: np.ndarray


def by_job(data: list[Path]) -> Iterator[tuple[Job, list[Path]]]:
    """Group dumps or SWIN folders by the job whose files lie beside them."""
    groups = defaultdict(list)
    for path in data:
        job_input = paths.job_input(path)
        if job_input is None:
            remedy = f"put {path.stem}.input, .calc and .im beside it"
            raise InputError(path, "the DiFX job files that describe it are missing", remedy)
        groups[job_input].append(path)
    for job_input, members in groups.items():
        yield Job(job_input), members


def locate(
    job: Job,
    files: list[Path],
    layout: framing.Framing,
    place: Callable[[np.ndarray], Placed],
    threads: int,
) -> tuple[dict[int, Extents], list[str]]:
    """Read every header of `files`. Return the extents of each scan, and notes on damage."""

    def examine(number: int, start: int) -> tuple[np.ndarray, np.ndarray, dict[int, Extents]]:
        chunk = framing.read_chunk(files[number], start, layout)
        placed = place(chunk.headers)
        found = {}
        for scan in np.flatnonzero(np.bincount(placed.scan[placed.scan >= 0])).tolist():
            rows = placed.scan == scan
            found[scan] = Extents.of(
                number, start, placed.centre_s[rows], placed.width_s[rows], placed.kind[rows]
            )
        return chunk.runs(), placed.scan, found

    extents: dict[int, Extents] = defaultdict(Extents)
    notes = []
    for number, path in enumerate(files):
        damage = framing.Damage(path)
        starts = progress(framing.chunk_starts(path), f"indexing {path.name}")
        for runs, scans, found in ordered_map(partial(examine, number), starts, threads):
            damage.add(runs)
            damage.records += scans.size
            damage.rejected += int(np.count_nonzero(scans == REJECTED))
            for scan, extent in found.items():
                extents[scan].extend(extent)
        if damage.records == 0:
            cause = f"it holds no whole record that fits {job.path.name}"
            raise InputError(path, cause, "copy it again, with the files of its own job")
        if damage.rejected > max(3, MAX_REJECTED_FRACTION * damage.records):
            cause = (
                f"{damage.rejected} of its {damage.records} records do not fit {job.path.name}, "
                "so it seems to come from another job"
            )
            raise InputError(path, cause, "put its own .input, .calc and .im beside it")
        notes += damage.notes()
    return dict(sorted(extents.items())), notes


def make_scan(
    job: Job,
    index: int,
    extents: Extents,
    *,
    format_name: str,
    files: list[Path],
    bands: dict[int, Band],
    resolution_s: float,
    location: dict[str, Any],
) -> Scan:
    """Scan `index` of `job`, trimmed to its data. `bands` maps kinds of record to their band."""
    planned = job.scans[index]
    first_s, last_s = extents.span_s
    skipped = math.floor((max(first_s, planned.start_s) - planned.start_s) / resolution_s + 1e-3)
    start_s = planned.start_s + skipped * resolution_s
    stop_s = min(last_s, planned.stop_s)
    kinds = sorted(bands)
    ordered = [bands[kind] for kind in kinds]
    expected = {stream.station for stream in planned.datastreams}
    return Scan(
        name=f"{job.path.stem}_{planned.name}",
        format=format_name,
        source=planned.source,
        direction=planned.direction,
        mjd=job.setup.mjd,
        start_s=job.setup.start_s + start_s,
        duration_s=stop_s - start_s,
        resolution_s=resolution_s,
        bands=ordered,
        files=[str(path) for path in files],
        location=location | {"chunks": extents.chunks, "kinds": kinds, "origin_s": start_s},
        silent_stations=sorted(expected - {band.station for band in ordered}),
        flags=job.flags(ordered, start_s, stop_s),
        delays=job.delays(index, start_s, stop_s),
        calibration_hz={
            s.station: s.calibration_hz for s in planned.datastreams if s.calibration_hz
        },
        positions_m={s: at for s, at in job.positions_m.items() if s in expected},
        samplers={
            s.station: {"origin": HEADER, "bits": s.bits} for s in planned.datastreams if s.bits
        },
    )


def band_numbers(kinds: list[int], kind: np.ndarray) -> np.ndarray:
    """The position of each record's kind among the sorted `kinds`, or -1."""
    known = np.asarray(kinds)
    position = np.minimum(np.searchsorted(known, kind), known.size - 1)
    return np.where(known[position] == kind, position, -1)


def by_size(chunk: framing.Chunk, wanted: np.ndarray) -> Iterator[np.ndarray]:
    """The rows of the `wanted` records, in groups of equal size."""
    rows = np.flatnonzero(wanted)
    while rows.size:
        same = chunk.sizes[rows] == chunk.sizes[rows[0]]
        yield rows[same]
        rows = rows[~same]
