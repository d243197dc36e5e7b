"""Gather the tables and figures of an observation, or of the study, into one HTML page."""

from pulsequorum.present.pages import observation, study
from pulsequorum.products.files import atomic
from pulsequorum.run import stage


def main(argv: stage.Argv = None) -> None:
    parser = stage.StageParser(__doc__)
    parser.add_argument("kind", choices=["observation", "study"])
    parser.path("--results", "the folder with the tables and plots: results/NAME")
    parser.add_argument("--pulsar", action="store_true", help="include the pulsar analysis")
    parser.add_argument("--simulated", action="store_true", help="mark the data as simulated")
    parser.sefds()
    args = parser.parse_args(argv)
    if args.kind == "study":
        page = study.render(args.results)
    else:
        page = observation.render(
            args.results,
            args.sefd_jy,
            pulsar=args.pulsar,
            simulated=args.simulated,
        )
    with atomic(args.output) as partial:
        partial.write_text(page, encoding="utf-8", errors="replace")


if __name__ == "__main__":
    stage.run(main)
