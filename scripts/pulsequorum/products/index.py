"""`index.json`: the scans of an observation, and where in the archive their records are."""

from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

from pulsequorum.errors import InputError
from pulsequorum.formats.model import Band, Flag, Scan, Survey
from pulsequorum.products.documents import read_document, write_document


def write_index(path: Path, found: Survey, observation: Mapping[str, Any]) -> None:
    """Write what a survey found, with the size of each scan for planning."""
    scans = [asdict(scan) for scan in found.scans]
    write_document(
        path, "index", observation, {"sizes": sizes(found), "notes": found.notes, "scans": scans}
    )


def sizes(found: Survey) -> dict[str, dict[str, float]]:
    """For each scan, the numbers from which its memory, time and disk follow."""
    total_s = sum(scan.duration_s for scan in found.scans)
    files = {file for scan in found.scans for file in scan.files}
    total_bytes = sum(Path(file).stat().st_size for file in files)
    result = {}
    for scan in found.scans:
        ranges = {(band.station, band.first_mhz, band.n_channels) for band in scan.bands}
        result[scan.name] = {
            "stations": len(scan.stations),
            "raw_channels": sum(band.n_channels for band in scan.bands),
            "channels": sum(n_channels for _, _, n_channels in ranges),
            "duration_s": scan.duration_s,
            "resolution_s": scan.resolution_s,
            "low_mhz": min(band.first_mhz for band in scan.bands),
            "high_mhz": scan.ref_freq_mhz,
            "channel_mhz": max(band.step_mhz for band in scan.bands),
            "input_bytes": total_bytes * scan.duration_s / total_s,
        }
    return result


def read_scan(path: Path, name: str) -> Scan:
    """One scan of an index."""
    scans = {scan["name"]: scan for scan in read_document(path, "index")["scans"]}
    if name not in scans:
        raise InputError(path, f"it has no scan {name}", f"use one of {', '.join(scans)}")
    return stored_scan(scans[name])


def stored_scan(fields: Mapping[str, Any]) -> Scan:
    """The scan that `dataclasses.asdict` and JSON made `fields` of."""
    bands = [Band(**band) for band in fields["bands"]]
    return Scan(**{**fields, "bands": bands, "flags": [Flag(**flag) for flag in fields["flags"]]})
