"""Gather the tables and figures of an observation, or of the study, into one HTML page."""

from pulsequorum import stage
from pulsequorum.products.files import atomic
from pulsequorum.report import observation, study


def main() -> None:
    parser = stage.StageParser(__doc__)
    parser.add_argument("kind", choices=["observation", "study"])
    parser.path("--results", "the folder with the tables and plots: results/NAME")
    parser.add_argument("--pulsar", action="store_true", help="include the pulsar analysis")
    parser.add_argument("--simulated", action="store_true", help="mark the data as simulated")
    parser.sefds()
    arguments, _ = parser.parse()
    if arguments.kind == "study":
        page = study.render(arguments.results)
    else:
        page = observation.render(
            arguments.results,
            arguments.sefd_jy,
            pulsar=arguments.pulsar,
            simulated=arguments.simulated,
        )
    with atomic(arguments.output) as partial:
        partial.write_text(page, encoding="utf-8", errors="replace")


if __name__ == "__main__":
    stage.run(main)
