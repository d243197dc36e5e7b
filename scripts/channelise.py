"""Turn one piece of a station's raw voltages into spectra."""

from pulsequorum.run import stage
from pulsequorum.run.stages import channelise


def main(argv: stage.Argv = None) -> None:
    parser = stage.StageParser(__doc__)
    parser.path("--survey", "survey.json, from survey.py")
    parser.add_argument(
        "--piece",
        required=True,
        help="a piece of the survey; write it to spectra/PIECE.h5 beside it",
    )
    args = parser.parse_args(argv)
    stage.warn(channelise.run(args.survey, args.piece, args.output))


if __name__ == "__main__":
    stage.run(main)
