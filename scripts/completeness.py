"""Gather the injections of all scans into completeness by discriminant, S/N and DM."""

from pulsequorum import stage
from pulsequorum.stages import completeness


def main(argv: stage.Argv = None) -> None:
    parser = stage.StageParser(__doc__)
    parser.path("--injections", "the table of each scan, from inject.py", many=True)
    args = parser.parse_args(argv)
    stage.warn(completeness.run(args.injections, args.output))


if __name__ == "__main__":
    stage.run(main)
