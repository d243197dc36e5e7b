"""Write candidates for PRESTO and Heimdall, and their voltage windows."""

from pathlib import Path

from pulsequorum.formats import exports
from pulsequorum.products.files import atomic_folder
from pulsequorum.products.tables import read_table
from pulsequorum.search.summary import SearchSummary


def run(candidates: Path, output: Path) -> list[str]:
    """Write the files of each scan into the folder `output`."""
    table, record = read_table(candidates, "candidates")
    with atomic_folder(output) as folder:
        (folder / "voltage_windows.csv").write_text(exports.voltage_windows(table))
        for summary in map(SearchSummary.of, record["scans"]):
            timeline = summary.timeline
            own = table[table["scan"] == timeline.scan]
            (folder / f"{timeline.scan}.singlepulse").write_text(exports.singlepulse(own, timeline))
            (folder / f"{timeline.scan}.cand").write_text(exports.heimdall(own, timeline))
    return []
