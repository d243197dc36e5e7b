"""Turn scores into bootstrap ROC curves, their areas, and the S/N of 90% capture.

--output takes the areas. The other two tables go beside it unless their flags are given.
"""

from pathlib import Path

from pulsequorum.run import stage
from pulsequorum.run.stages import evaluate


def main(argv: stage.Argv = None) -> None:
    parser = stage.StageParser(__doc__, *evaluate.SECTIONS, threads=True)
    parser.path("--scores", "scores.parquet")
    parser.add_argument("--roc", type=Path, help="where the curves go")
    parser.add_argument("--sensitivity", type=Path, help="where the S/N of capture goes")
    args, config = parser.configure(argv)
    others = {"roc": args.roc, "sensitivity": args.sensitivity}
    stage.warn(evaluate.run(args.scores, args.output, config, args.threads, **others))


if __name__ == "__main__":
    stage.run(main)
