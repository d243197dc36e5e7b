"""Subtract the moving average from dedispersed series, and scale them to unit noise."""

from pulsequorum.base.compat import moved
from pulsequorum.run import stage
from pulsequorum.run.stages import highpass


def main(argv: stage.Argv = None) -> None:
    parser = stage.StageParser(__doc__, "highpass")
    parser.path("--series", "a scan's folder from dedisperse.py")
    args, config = parser.configure(argv)
    stage.warn(highpass.run(args.series, args.output, config))


__getattr__ = moved(NOISE_SAMPLES="run.stages.highpass")

if __name__ == "__main__":
    stage.run(main)
