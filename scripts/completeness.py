"""Gather the injections of all scans into completeness by shape, S/N and DM."""

from pulsequorum.run import stage
from pulsequorum.run.stages import completeness


def main(argv: stage.Argv = None) -> None:
    parser = stage.StageParser(__doc__)
    parser.path("--injections", "the table of each scan, from inject.py", many=True)
    parser.path("--candidates", "candidates.parquet, for its threshold and rates", required=False)
    args = parser.parse_args(argv)
    stage.warn(completeness.run(args.injections, args.output, candidates=args.candidates))


if __name__ == "__main__":
    stage.run(main)
