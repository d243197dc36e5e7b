"""Inject dispersed pulses into a copy of one scan: completeness, and the robust rule's k."""

from pulsequorum.run import search_flags, stage
from pulsequorum.run.stages import inject


def main(argv: stage.Argv = None) -> None:
    parser = stage.StageParser(__doc__, *inject.SECTIONS, threads=True)
    search_flags.add_arguments(parser)
    parser.path("--index", "index.json, to inject before reading cleans the data", required=False)
    args, config = parser.configure(argv)
    known = {"training": args.training, "sefd_jy": args.sefd_jy, "index": args.index}
    stage.warn(inject.run(args.spectra, args.output, config, args.threads, **known))


if __name__ == "__main__":
    stage.run(main)
