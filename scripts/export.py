"""Write candidates as PRESTO .singlepulse and Heimdall .cand files, and their voltage windows."""

from pulsequorum import stage
from pulsequorum.formats import exports
from pulsequorum.products.files import atomic_folder
from pulsequorum.products.tables import read_table
from pulsequorum.products.timeline import Timeline


def main() -> None:
    parser = stage.StageParser(__doc__)
    parser.path("--candidates", "candidates.parquet")
    arguments, _ = parser.parse()
    table, record = read_table(arguments.candidates, "candidates")
    with atomic_folder(arguments.output) as folder:
        (folder / "voltage_windows.csv").write_text(exports.voltage_windows(table))
        for account in record["scans"]:
            timeline = Timeline(**account["timeline"])
            own = table[table["scan"] == timeline.scan]
            (folder / f"{timeline.scan}.singlepulse").write_text(exports.singlepulse(own, timeline))
            (folder / f"{timeline.scan}.cand").write_text(exports.heimdall(own, timeline))


if __name__ == "__main__":
    stage.run(main)
