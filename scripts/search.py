"""Search one scan over time, DM, width and band, and give each event its false-alarm rate."""

from pathlib import Path

from pulsequorum.config.schema import SEARCH
from pulsequorum.run import search_flags, stage
from pulsequorum.run.stages import search


def main(argv: stage.Argv = None) -> None:
    parser = stage.StageParser(__doc__, *SEARCH, threads=True)
    search_flags.add_arguments(parser)
    parser.path(
        "--injections", "the scan's table from inject.py, for k and quadratic", required=False
    )
    parser.add_argument("--cuts", type=Path, help="where the list of cut interference goes")
    parser.add_argument("--cutouts", type=Path, help="also do what waterfalls.py does, into this")
    parser.parts("search")
    args, config = parser.configure(argv)
    known = {"training": args.training, "sefd_jy": args.sefd_jy}
    if args.part:
        part = args.part[0], args.part[1]
        stage.warn(search.run_part(args.spectra, args.output, config, part, args.threads, **known))
    else:
        known |= {"injections": args.injections, "parts": args.parts}
        known |= {"cuts": args.cuts, "cutouts": args.cutouts}
        stage.warn(search.run(args.spectra, args.output, config, args.threads, **known))


if __name__ == "__main__":
    stage.run(main)
