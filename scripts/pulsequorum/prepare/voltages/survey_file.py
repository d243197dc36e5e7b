"""`voltages/survey.json`: the scans of raw voltages, their streams and their pieces.

A piece is one station's part of a stretch of one scan, and is named SCAN.STATION.NUMBER.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Mapping
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from pulsequorum.formats.model import Survey
from pulsequorum.formats.voltage import spectra as voltage_spectra
from pulsequorum.prepare.voltages import sidebands
from pulsequorum.prepare.voltages.frame_table import damage_text
from pulsequorum.prepare.voltages.pulses import Pulse
from pulsequorum.products.documents import read_document, write_document
from pulsequorum.products.index import stored_scan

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
    pulses: dict[tuple[str, str], list[Pulse]] = defaultdict(list)
    for name, piece in stored["pieces"].items():
        file = piece_path(path, name)
        pieces[piece["scan"]].append(piece | {"path": str(file)})
        record, key = voltage_spectra.read_record(file), (piece["scan"], piece["station"])
        counts[key].update(record["counts"])
        pulses[key] += [Pulse(*pulse) for pulse in record.get("pulses", [])]
    notes, evidence = [], defaultdict[str, dict[str, sidebands.Sweeps]](dict)
    for (name, station), own in counts.items():
        sample_s = stored["scans"][name]["resolution_s"]
        found = evidence[station][name] = sidebands.weigh(pulses[name, station], sample_s)
        texts = damage_text(own), sidebands.note(found, sample_s)
        notes += [f"{name}: {station}: {text}" for text in texts if text]
    scans = []
    for name, scan in stored["scans"].items():
        frames = {station: dict(own) for (at, station), own in counts.items() if at == name}
        wrong = {station: sidebands.to_turn(evidence[station], name) for station in frames}
        bands, turned = _turned(scan["bands"], stored["streams"][name], wrong)
        location = {"pieces": pieces[name], "frames": frames, "voltages": scan["files"]}
        # Later stages look at a scan's files, and the voltages may be deleted by then.
        files = [piece["path"] for piece in pieces[name]]
        changed = {"bands": bands, "location": location | {"turned": turned}, "files": files}
        scans.append(stored_scan(scan | changed))
    return Survey(scans=scans, notes=stored["notes"] + notes), notes


def _turned(
    bands: list[dict[str, Any]], streams: Mapping[str, Any], wrong: Mapping[str, set[float]]
) -> tuple[list[dict[str, Any]], list[int]]:
    """A scan's bands with the `wrong` ones in the other sideband, and which those are."""
    recorded = {station: iter(stream["bands"]) for station, stream in streams.items()}
    mended, turned = [], []
    for i, band in enumerate(bands):
        # A lower sideband has a channel on its upper edge, and an upper sideband on its lower.
        shift_mhz = band["step_mhz"] * (-1 if next(recorded[band["station"]])["is_lower"] else 1)
        is_wrong = band["first_mhz"] in wrong[band["station"]]
        mended.append(band | {"first_mhz": band["first_mhz"] + shift_mhz * is_wrong})
        turned += [i] * is_wrong
    return mended, turned
