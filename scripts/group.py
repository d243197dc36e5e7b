"""Share the candidates out into small groups, each of which one job of correlate.py takes."""

from pulsequorum import stage
from pulsequorum.stages import group


def main(argv: stage.Argv = None) -> None:
    parser = stage.StageParser(__doc__, "fringes.max_correlated")
    parser.path("--candidates", "candidates.parquet")
    args, config = parser.configure(argv)
    group.run(args.candidates, args.output, config)


if __name__ == "__main__":
    stage.run(main)
