"""Gather the injections of all scans into completeness by discriminant, S/N and DM."""

from pulsequorum import stage
from pulsequorum.products.tables import read_table, stacked, write_table


def main() -> None:
    parser = stage.StageParser(__doc__)
    parser.path("--injections", "the table of each scan, from inject.py", many=True)
    arguments, _ = parser.parse()
    tables, records = zip(
        *(read_table(path, "injections") for path in arguments.injections), strict=True
    )
    cells = stacked(list(tables), tables[0]).groupby(["detector", "injected_snr", "dm"], sort=False)
    table = cells["found"].agg(n_injected="size", n_found="sum", completeness="mean").reset_index()
    best_k = {record["scan"]: record["k"] for record in records if "k" in record}
    write_table(arguments.output, table, "completeness", records[0]["settings"], k=best_k)


if __name__ == "__main__":
    stage.run(main)
