"""The part of an observation's page on fringes and positions."""

from pathlib import Path
from typing import Any

from pulsequorum.products.tables import read_table
from pulsequorum.products.voltage_cutouts import file_name
from pulsequorum.report import page

MAX_LISTED, MAX_FIGURES = 1000, 10  # a figure adds 270 kB to the page


def section(results: Path) -> dict[str, Any] | None:
    """What `fringes.html` takes as `fringes`, or `None` if nothing was correlated in `results`."""
    if not (results / "fringes.parquet").is_file():
        return None
    table, record = read_table(results / "fringes.parquet", "fringes")
    rows = table.sort_values("is_coherent", ascending=False, kind="stable").to_dict("records")
    drawn = page.figures(results / "plots" / "fringes")
    shown = [row for row in rows if file_name(row["id"]) in drawn][:MAX_FIGURES]
    return {
        "n_candidates": len(table),
        "n_correlated": int(table["is_correlated"].sum()),
        "n_coherent": int(table["is_coherent"].sum()),
        "rows": rows[:MAX_LISTED],
        "shown": [row | {"figure": drawn[file_name(row["id"])]} for row in shown],
        "settings": record["settings"],
    }
