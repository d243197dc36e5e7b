"""One scan that an archive has cut into several files."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from pulsequorum.formats.model import DAY_S, Records, Scan, Survey

Reader = Callable[[Scan, float, float], Iterator[Records]]


def join(scans: list[Scan], gap_s: float) -> Survey:
    """Join the scans of different files that have one source and setup, and follow each other."""
    groups: list[list[Scan]] = []
    latest: dict[object, list[Scan]] = {}
    for scan in sorted(scans, key=lambda scan: scan.mjd * DAY_S + scan.start_s):
        channels = frozenset(replace(band, station="") for band in scan.bands)
        key = scan.source, scan.direction, channels, f"{scan.resolution_s:.4g}"
        group = latest.get(key, [])
        is_near = any(
            _offset_s(scan, old) - old.duration_s <= max(gap_s, scan.resolution_s) for old in group
        )
        if not is_near or group[-1].files == scan.files:
            groups.append(group := [])
            latest[key] = group
        group.append(scan)
    notes = [note for group in groups for note in _overlap_notes(group)]
    return Survey(scans=[_joined(group) for group in groups], notes=notes)


def records(scan: Scan, start_s: float, stop_s: float, read: Reader) -> Iterator[Records]:
    """The records of a scan, joined or not, given the reader of one piece."""
    if "pieces" not in scan.location:
        yield from read(scan, start_s, stop_s)
    for piece in scan.location.get("pieces", []):
        offset_s, numbers = piece["offset_s"], np.array(piece["bands"])
        for batch in read(replace(scan, **piece["scan"]), start_s - offset_s, stop_s - offset_s):
            yield replace(
                batch,
                band=numbers[batch.band],
                start_s=batch.start_s + offset_s,
                stop_s=batch.stop_s + offset_s,
            )


def _offset_s(scan: Scan, first: Scan) -> float:
    return (scan.mjd - first.mjd) * DAY_S + scan.start_s - first.start_s


def _joined(group: list[Scan]) -> Scan:
    first = group[0]
    if len(group) == 1:
        return first
    bands = list(dict.fromkeys(band for scan in group for band in scan.bands))
    number = {band: i for i, band in enumerate(bands)}
    pieces, flags, duration_s = [], [], 0.0
    for scan in group:
        offset_s, own = _offset_s(scan, first), [number[band] for band in scan.bands]
        fields = {key: getattr(scan, key) for key in ("mjd", "start_s", "duration_s", "location")}
        pieces.append({"scan": fields, "offset_s": offset_s, "bands": own})
        duration_s = max(duration_s, offset_s + scan.duration_s)
        flags += [
            replace(f, band=own[f.band], start_s=f.start_s + offset_s, stop_s=f.stop_s + offset_s)
            for f in scan.flags
        ]
    silent = {station for scan in group for station in scan.silent_stations}
    return replace(
        first,
        duration_s=duration_s,
        bands=bands,
        files=list(dict.fromkeys(file for scan in group for file in scan.files)),
        location={"pieces": pieces},
        silent_stations=sorted(silent - {band.station for band in bands}),
        flags=flags,
        positions_m={s: at for scan in group for s, at in scan.positions_m.items()},
        normalised_stations=sorted({s for scan in group for s in scan.normalised_stations}),
    )


def _overlap_notes(group: list[Scan]) -> Iterator[str]:
    total_s = sum(scan.duration_s for scan in group)
    for i, scan in enumerate(group):
        for old in group[:i]:
            shared_s = min(scan.duration_s, old.duration_s - _offset_s(scan, old))
            # A cut by size may fall within an integration, which both files then have a part of.
            if shared_s > 1.5 * scan.resolution_s and set(scan.stations) & set(old.stations):
                yield (
                    f"{scan.files[0]}: {shared_s:.3g} s of it overlap {old.files[0]}, so "
                    f"{shared_s / total_s:.0%} of the scan's data are unused; if they are not "
                    "copies, give each as an observation of its own"
                )
                break
