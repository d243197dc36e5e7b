"""Fit the free parameters of the discriminants on the training scan.

With only one labelled scan, they are fitted to pulses injected into a copy of it.
"""

from pulsequorum.base.compat import moved
from pulsequorum.run import stage
from pulsequorum.run.stages import train


def main(argv: stage.Argv = None) -> None:
    parser = stage.StageParser(__doc__, *train.SECTIONS)
    parser.path("--series", "the folder of each scan, from highpass.py", many=True)
    parser.path("--labels", "labels.parquet")
    args, config = parser.configure(argv)
    stage.warn(train.run(args.series, args.labels, args.output, config))


__getattr__ = moved(fit="run.stages.train")

if __name__ == "__main__":
    stage.run(main)
