"""Dedisperse each station of one scan into HDF5.

With --par, at DM 0 and the pulsar's DM. With --dm, at the DMs given. Otherwise at the trial DMs
of the search, which --dm-min, --dm-max, --dm-tolerance and --dm-trials set.
"""

from pulsequorum.base.compat import moved
from pulsequorum.config.schema import DM_GRID
from pulsequorum.errors import InputError
from pulsequorum.run import stage
from pulsequorum.run.stages import dedisperse


def main(argv: stage.Argv = None) -> None:
    parser = stage.StageParser(__doc__, *DM_GRID, threads=True)
    parser.path("--spectra", "a scan's folder from read.py")
    parser.path("--par", "a pulsar's ephemeris", required=False)
    parser.add_argument("--dm", type=float, nargs="+", help="DMs in pc/cm3; may be negative")
    args, config = parser.configure(argv)
    if args.dm and not all(abs(dm) <= 1e5 for dm in args.dm):
        raise InputError("command line", f"--dm is {args.dm}", "give DMs from -100000 to 100000")
    stage.warn(
        dedisperse.run(args.spectra, args.output, config, args.threads, par=args.par, dms=args.dm)
    )


__getattr__ = moved(BLOCK_VALUES="run.stages.dedisperse")

if __name__ == "__main__":
    stage.run(main)
