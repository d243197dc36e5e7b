"""Run the paper's simulation study: Table 2, and the numbers behind Figures 2 to 9."""

from pathlib import Path

from pulsequorum.base.compat import moved
from pulsequorum.run import stage
from pulsequorum.run.stages import study


def main(argv: stage.Argv = None) -> None:
    parser = stage.StageParser(__doc__, *study.SECTIONS, threads=True)
    parser.add_argument("--curves", type=Path, help="where the numbers for the figures go")
    args, config = parser.configure(argv)
    stage.warn(study.run(args.output, config, args.threads, curves=args.curves))


__getattr__ = moved(MAX_VALUES="run.stages.study")

if __name__ == "__main__":
    stage.run(main)
