"""Gather all observations into one catalogue, with each source's hours and burst rate."""

from pathlib import Path

from pulsequorum.run import stage
from pulsequorum.run.stages import catalogue


def main(argv: stage.Argv = None) -> None:
    parser = stage.StageParser(__doc__)
    parser.path("--bursts", "each observation's bursts.parquet, from bursts.py", many=True)
    parser.path("--completeness", "each one's completeness.parquet, in the same order", many=True)
    parser.add_argument(
        "--verdicts",
        action="append",
        default=[],
        metavar="NAME=FILE",
        help="an observation, and the CSV that its review page saved; give it once for each",
    )
    parser.path("--rates", "where the table of sources and rates goes", required=False)
    parser.path("--index", "where the campaign's page goes", required=False)
    parser.add_argument("--simulated", action="store_true", help="mark the data as simulated")
    args = parser.parse_args(argv)
    verdicts = {name: Path(file) for name, _, file in (v.partition("=") for v in args.verdicts)}
    options = {key: vars(args)[key] for key in ("rates", "index", "simulated")}
    stage.warn(
        catalogue.run(args.bursts, args.completeness, args.output, verdicts=verdicts, **options)
    )


if __name__ == "__main__":
    stage.run(main)
