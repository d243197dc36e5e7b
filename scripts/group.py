"""Share the candidates out into small groups, each of which one job of correlate.py takes."""

from pulsequorum.run import stage
from pulsequorum.run.stages import group


def main(argv: stage.Argv = None) -> None:
    parser = stage.StageParser(__doc__, "fringes.max_correlated")
    parser.path("--candidates", "candidates.parquet")
    args, config = parser.configure(argv)
    group.run(args.candidates, args.output, config)


if __name__ == "__main__":
    stage.run(main)
