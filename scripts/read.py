"""Read one scan into clean spectra on the array's time grid: an HDF5 file for each station."""

from pulsequorum.run import stage
from pulsequorum.run.stages import read


def main(argv: stage.Argv = None) -> None:
    parser = stage.StageParser(__doc__, "read", threads=True)
    parser.path("--index", "index.json, from index.py")
    parser.add_argument("--scan", required=True, help="name of a scan in the index")
    parser.observation_key("mask_mhz", "ranges to leave out, as '{all: [[1525, 1559]]}'")
    parser.parts("read")
    args, config = parser.configure(argv)
    places = args.index, args.scan, args.output, config
    if args.part:
        part = args.part[0], args.part[1]
        read.run_part(*places, part, args.threads, mask_mhz=args.mask_mhz)
    else:
        stage.warn(read.run(*places, args.threads, mask_mhz=args.mask_mhz, parts=args.parts))


if __name__ == "__main__":
    stage.run(main)
