"""Score the labels of the test scans with every discriminant."""

from pathlib import Path

from pulsequorum.run import stage
from pulsequorum.run.stages import score


def main(argv: stage.Argv = None) -> None:
    parser = stage.StageParser(__doc__, threads=True)
    parser.path("--series", "the folder of each scan, from highpass.py", many=True)
    parser.path("--labels", "labels.parquet")
    parser.path("--training", "training.json")
    parser.add_argument("--responses", type=Path, help="where each station's responses go")
    parser.sefds()
    args = parser.parse_args(argv)
    more = {"responses": args.responses, "sefd_jy": args.sefd_jy}
    stage.warn(
        score.run(args.series, args.labels, args.training, args.output, args.threads, **more)
    )


if __name__ == "__main__":
    stage.run(main)
