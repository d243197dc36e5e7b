"""Read one scan into clean spectra on the array's time grid: an HDF5 file for each station."""

from pulsequorum import stage
from pulsequorum.products import index
from pulsequorum.reading.scan import read_scan


def main() -> None:
    parser = stage.StageParser(__doc__, "read", threads=True)
    parser.path("--index", "index.json, from index.py")
    parser.add_argument("--scan", required=True, help="name of a scan in the index")
    arguments, settings = parser.parse()
    scan = index.read_scan(arguments.index, arguments.scan)
    stage.warn(read_scan(scan, arguments.output, settings, arguments.threads))


if __name__ == "__main__":
    stage.run(main)
