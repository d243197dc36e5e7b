"""Rank the events of all scans that pass the false-alarm threshold and fit the time budget."""

from pulsequorum.run import stage
from pulsequorum.run.stages import candidates


def main(argv: stage.Argv = None) -> None:
    parser = stage.StageParser(__doc__, "candidates")
    parser.path("--events", "the table of each scan, from search.py", many=True)
    parser.path("--labels", "labels.parquet, to mark the pulsar's pulses", required=False)
    parser.add_argument("--name", default="", help="of the observation, which starts each id")
    args, config = parser.configure(argv)
    stage.warn(candidates.run(args.events, args.output, config, labels=args.labels, name=args.name))


if __name__ == "__main__":
    stage.run(main)
