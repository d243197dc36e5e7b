"""Gather the injections of all scans into completeness."""

from collections.abc import Sequence
from pathlib import Path

from pulsequorum.products.tables import read_table, stacked, write_table


def run(injections: Sequence[Path], output: Path) -> list[str]:
    """Write the share of pulses found, by discriminant, S/N and DM."""
    tables, records = zip(*(read_table(path, "injections") for path in injections), strict=True)
    cells = stacked(list(tables), tables[0]).groupby(["detector", "injected_snr", "dm"], sort=False)
    table = cells["found"].agg(n_injected="size", n_found="sum", completeness="mean").reset_index()
    best_k = {record["scan"]: record["k"] for record in records if "k" in record}
    write_table(output, table, "completeness", records[0]["settings"], k=best_k)
    return []
