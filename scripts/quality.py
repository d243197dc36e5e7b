"""Gather the data quality of every scan and station into one table."""

from pulsequorum.base.compat import moved
from pulsequorum.run import stage
from pulsequorum.run.stages import quality


def main(argv: stage.Argv = None) -> None:
    parser = stage.StageParser(__doc__)
    parser.path("--spectra", "the folder of each scan, from read.py", many=True)
    parser.path(
        "--events", "each scan's table from search.py, for what it cut", many=True, required=False
    )
    args = parser.parse_args(argv)
    stage.warn(quality.run(args.spectra, args.output, events=args.events))


__getattr__ = moved(OPTIONAL="run.stages.quality", row="run.stages.quality")

if __name__ == "__main__":
    stage.run(main)
