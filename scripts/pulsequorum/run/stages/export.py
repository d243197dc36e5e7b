"""Write candidates for PRESTO and Heimdall, and their voltage windows."""

import re
from dataclasses import replace
from itertools import count
from pathlib import Path

from pulsequorum.formats.export import candidates as exports
from pulsequorum.formats.export import frames as export_frames
from pulsequorum.formats.model import Band, Scan
from pulsequorum.products.documents import read_document
from pulsequorum.products.files import atomic_folder
from pulsequorum.products.tables import read_table
from pulsequorum.rank.summary import SearchSummary


def run(candidates: Path, output: Path, index: Path | None = None) -> list[str]:
    """Write the files of each scan into the folder `output`.

    `index`, by default the one beside `candidates`, says how the user's own files count samples.
    """
    table, record = read_table(candidates, "candidates")
    beside = candidates.with_name("index.json")
    scans = _scans(index or beside) if index or beside.is_file() else {}
    timelines = [SearchSummary.of(stored).timeline for stored in record["scans"]]
    with atomic_folder(output) as folder:
        (folder / "voltage_windows.csv").write_text(exports.voltage_windows(table))
        for timeline in timelines:
            own, scan = table[table["scan"] == timeline.scan], scans.get(timeline.scan)
            whole = export_frames.of_scan(own, timeline, scan)
            _write(folder, whole)
            _write_by_dm(folder / "by_dm", whole)
            for frame in export_frames.of_files(own, timeline, scan) if scan else ():
                _write(folder / "stations" / re.sub(r"[^\w+-]", "_", frame.telescope), frame)
    if all(timeline.scan in scans for timeline in timelines):
        return []
    return [
        f"{output}: samples are those of the search's time grid; give --index for the archive's"
    ]


def _scans(index: Path) -> dict[str, Scan]:
    return {
        fields["name"]: Scan(
            **fields | {"bands": [Band(**b) for b in fields["bands"]], "flags": []}
        )
        for fields in read_document(index, "index")["scans"]
    }


def _write(folder: Path, frame: export_frames.Frame) -> None:
    heimdall = exports.heimdall(frame.candidates, frame.timeline)
    _write_new(folder, _for_presto(frame) | {f"{frame.timeline.scan}.cand": heimdall})
    _write_new(folder, {exports.heimdall_name(frame.timeline): heimdall})


def _write_by_dm(folder: Path, frame: export_frames.Frame) -> None:
    """PRESTO's plots span only the DMs of the `.inf` files that they are given."""
    for dm, own in frame.candidates.groupby(frame.candidates["dm"].map("{:.2f}".format)):
        timeline = replace(frame.timeline, scan=f"{frame.timeline.scan}_DM{dm}")
        _write_new(folder, _for_presto(replace(frame, candidates=own, timeline=timeline)))


def _for_presto(frame: export_frames.Frame) -> dict[str, str]:
    table, timeline = frame.candidates, frame.timeline
    return {
        f"{timeline.scan}.singlepulse": exports.singlepulse(table, timeline),
        f"{timeline.scan}.inf": exports.inf(table, timeline, frame.channel_mhz, frame.telescope),
    }


def _write_new(folder: Path, texts: dict[str, str]) -> None:
    """Where a name is taken, as by a scan that starts in the same second, use a subfolder."""
    places = (folder / str(copy) if copy > 1 else folder for copy in count(1))
    place = next(place for place in places if not any((place / name).exists() for name in texts))
    place.mkdir(parents=True, exist_ok=True)
    for name, text in texts.items():
        (place / name).write_text(text, encoding="utf-8")
