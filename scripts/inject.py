"""Inject dispersed pulses into a copy of one scan: completeness, and the robust rule's k."""

from pulsequorum import stage
from pulsequorum.config.schema import SEARCH
from pulsequorum.products.tables import write_table
from pulsequorum.search import inputs
from pulsequorum.search.injection import inject_scan


def main() -> None:
    parser = stage.StageParser(
        __doc__, *SEARCH, "injection", "candidates.false_alarms_per_hour", threads=True
    )
    inputs.add_arguments(parser)
    arguments, settings = parser.parse()
    with inputs.open_search(arguments, settings) as search:
        table, fitted = inject_scan(search, arguments.threads)
    write_table(
        arguments.output, table, "injections", settings, scan=search.timeline.scan, **fitted
    )


if __name__ == "__main__":
    stage.run(main)
