"""Measure each station's clock against the others, from a pulsar or from bright bursts."""

from pulsequorum.run import stage
from pulsequorum.run.stages import clocks


def main(argv: stage.Argv = None) -> None:
    parser = stage.StageParser(__doc__, "label")
    parser.path("--spectra", "the folder of each scan, from read.py", many=True)
    parser.path("--events", "each scan's table, from search.py", many=True)
    parser.path("--series", "each scan's folder from highpass.py", many=True, required=False)
    parser.path("--par", "the pulsar's ephemeris", required=False)
    parser.path("--index", "the observation's index.json, for the offsets that it has")
    args, config = parser.configure(argv)
    stage.warn(
        clocks.run(
            args.index,
            args.spectra,
            args.events,
            args.output,
            config,
            series=args.series,
            par=args.par,
        )
    )


if __name__ == "__main__":
    stage.run(main)
