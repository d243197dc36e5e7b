"""Search one scan over time, DM and width, and give each event its false-alarm rate."""

from pulsequorum import stage
from pulsequorum.config.schema import SEARCH
from pulsequorum.errors import InputError
from pulsequorum.products.tables import read_table, write_table
from pulsequorum.search import inputs
from pulsequorum.search.scan import search_scan


def main() -> None:
    parser = stage.StageParser(__doc__, *SEARCH, threads=True)
    inputs.add_arguments(parser)
    parser.path(
        "--injections", "the scan's table from inject.py, for k and quadratic", required=False
    )
    arguments, settings = parser.parse()
    if settings["discriminant"] == "quadratic" and not arguments.injections:
        remedy = "run inject.py, and give its output as --injections"
        raise InputError("command line", "the quadratic discriminant must be fitted", remedy)
    fitted = read_table(arguments.injections, "injections")[1] if arguments.injections else {}
    with inputs.open_search(arguments, settings, fitted) as search:
        table, account = search_scan(search, arguments.threads)
    stage.warn(account["notes"])
    write_table(arguments.output, table, "events", settings, **account)


if __name__ == "__main__":
    stage.run(main)
