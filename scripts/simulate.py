"""Simulate one scan of the stand-in for the 2010 VLBA observation of B0329+54.

The output folder gets a DiFX dump, its job files, the pulsar's .par and truth.parquet.
"""

from pulsequorum.run import stage
from pulsequorum.run.stages import simulate


def main(argv: stage.Argv = None) -> None:
    parser = stage.StageParser(__doc__, *simulate.SECTIONS, threads=True)
    parser.add_argument("--number", type=int, default=0, help="of the scan, from 0 (default 0)")
    args, config = parser.configure(argv)
    stage.warn(simulate.run(abs(args.number), args.output, config, args.threads))


if __name__ == "__main__":
    stage.run(main)
