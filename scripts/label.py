"""Label a pulsar's pulses, and negatives between them, from its ephemeris and the data."""

from pulsequorum.run import stage
from pulsequorum.run.stages import label


def main(argv: stage.Argv = None) -> None:
    parser = stage.StageParser(__doc__, "label", threads=True)
    parser.path("--series", "the folder of each scan, from highpass.py", many=True)
    parser.path("--par", "the pulsar's ephemeris")
    args, config = parser.configure(argv)
    stage.warn(label.run(args.series, args.par, args.output, config, args.threads))


if __name__ == "__main__":
    stage.run(main)
