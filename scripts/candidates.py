"""Rank the events of all scans that pass the false-alarm threshold and fit the time budget."""

from pulsequorum import stage
from pulsequorum.products.tables import read_table, write_table
from pulsequorum.search.candidates import select


def main() -> None:
    parser = stage.StageParser(__doc__, "candidates")
    parser.path("--events", "the table of each scan, from search.py", many=True)
    parser.path("--labels", "labels.parquet, to mark the pulsar's pulses", required=False)
    arguments, settings = parser.parse()
    scans = [read_table(path, "events") for path in arguments.events]
    labels = read_table(arguments.labels, "labels") if arguments.labels else None
    table, notes = select(scans, settings, labels)
    stage.warn(notes)
    accounts = [account for _, account in scans]
    write_table(arguments.output, table, "candidates", settings, scans=accounts, notes=notes)


if __name__ == "__main__":
    stage.run(main)
