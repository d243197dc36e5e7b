"""Copy each candidate's raw voltages into small files of the same format."""

from pulsequorum.run import stage
from pulsequorum.run.stages import cut_out


def main(argv: stage.Argv = None) -> None:
    parser = stage.StageParser(__doc__, "candidates.window_margin_ms")
    parser.path("--survey", "survey.json, from survey.py")
    parser.path("--candidates", "candidates.parquet")
    args, config = parser.configure(argv)
    stage.warn(cut_out.run(args.survey, args.candidates, args.output, config))


if __name__ == "__main__":
    stage.run(main)
