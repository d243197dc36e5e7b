"""Label a pulsar's pulses, and negatives between them, from its ephemeris and the data."""

from pulsequorum import stage
from pulsequorum.formats.par import read_par
from pulsequorum.products.tables import write_table
from pulsequorum.pulsar.labels import label_scans
from pulsequorum.pulsar.series import open_scans


def main() -> None:
    parser = stage.StageParser(__doc__, "label", threads=True)
    parser.path("--series", "the folder of each scan, from highpass.py", many=True)
    parser.path("--par", "the pulsar's ephemeris")
    arguments, settings = parser.parse()
    ephemeris = read_par(arguments.par)
    scans = list(open_scans(arguments.series, ephemeris.dm).values())
    table, account = label_scans(scans, ephemeris, settings, arguments.threads)
    stage.warn(account["notes"])
    write_table(arguments.output, table, "labels", settings, **account)


if __name__ == "__main__":
    stage.run(main)
