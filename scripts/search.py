"""Search one scan over time, DM and width, and give each event its false-alarm rate."""

from pulsequorum import search_flags, stage
from pulsequorum.config.schema import SEARCH
from pulsequorum.stages import search


def main(argv: stage.Argv = None) -> None:
    parser = stage.StageParser(__doc__, *SEARCH, threads=True)
    search_flags.add_arguments(parser)
    parser.path(
        "--injections", "the scan's table from inject.py, for k and quadratic", required=False
    )
    args, config = parser.configure(argv)
    known = {"training": args.training, "injections": args.injections, "sefd_jy": args.sefd_jy}
    stage.warn(search.run(args.spectra, args.output, config, args.threads, **known))


if __name__ == "__main__":
    stage.run(main)
