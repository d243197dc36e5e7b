"""`voltages/survey.json`: the scans of raw voltages, their streams and their pieces.

A piece is one station's part of a stretch of one scan, and is named SCAN.STATION.NUMBER.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Mapping
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from pulsequorum.formats import voltage_spectra
from pulsequorum.formats.model import Survey
from pulsequorum.products.documents import read_document, write_document
from pulsequorum.products.index import stored_scan
from pulsequorum.voltages import sidebands
from pulsequorum.voltages.frame_table import damage_text

PRODUCT = "voltage survey"


def write_survey(
    path: Path, found: Survey, settings: Mapping[str, Any], **content: Mapping[str, Any] | list[str]
) -> None:
    """Write the scans with their pieces named, and the `observation`, `streams` and `files`."""
    pieces = {}
    for scan in found.scans:
        for number, piece in enumerate(scan.location["pieces"]):
            station = re.sub(r"[^A-Za-z0-9_+-]", "_", piece["station"])
            pieces[f"{scan.name}.{station}.{number}"] = piece | {"scan": scan.name}
    scans = {scan.name: asdict(replace(scan, location={})) for scan in found.scans}
    write_document(
        path, PRODUCT, settings, {"notes": found.notes, "pieces": pieces, "scans": scans, **content}
    )


def read_survey(path: Path) -> dict[str, Any]:
    """What `write_survey` wrote."""
    return read_document(path, PRODUCT)


def piece_path(survey: Path, piece: str) -> Path:
    """Where the spectra of a piece go."""
    return survey.parent / "spectra" / f"{piece}.h5"


def gather(path: Path, stored: Mapping[str, Any]) -> tuple[Survey, list[str]]:
    """The scans, pointing at their spectra, and the notes that channelising added."""
    pieces = defaultdict(list)
    counts: dict[tuple[str, str], Counter[str]] = defaultdict(Counter)
    pulses: dict[tuple[str, str], list[sidebands.Pulse]] = defaultdict(list)
    for name, piece in stored["pieces"].items():
        file = piece_path(path, name)
        pieces[piece["scan"]].append(piece | {"path": str(file)})
        record, key = voltage_spectra.read_record(file), (piece["scan"], piece["station"])
        counts[key].update(record["counts"])
        pulses[key] += [sidebands.Pulse(*pulse) for pulse in record.get("pulses", [])]
    scans = []
    for name, scan in stored["scans"].items():
        frames = {station: dict(own) for (at, station), own in counts.items() if at == name}
        location = {"pieces": pieces[name], "frames": frames, "voltages": scan["files"]}
        # Later stages look at a scan's files, and the voltages may be deleted by then.
        files = [piece["path"] for piece in pieces[name]]
        scans.append(stored_scan(scan | {"location": location, "files": files}))
    damage = [
        f"{scan}: {station}: {text}"
        for (scan, station), own in counts.items()
        if (text := damage_text(own))
    ]
    damage += [
        text
        for (scan, station), own in pulses.items()
        if (
            text := sidebands.note(f"{scan}: {station}", own, stored["scans"][scan]["resolution_s"])
        )
    ]
    return Survey(scans=scans, notes=stored["notes"] + damage), damage
