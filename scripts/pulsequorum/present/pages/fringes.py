"""The parts of an observation's page on calibrators, fringes and positions."""

from pathlib import Path
from typing import Any

from pulsequorum.present.pages import page
from pulsequorum.products.tables import read_table
from pulsequorum.products.voltage_cutouts import file_name

MAX_LISTED, MAX_FIGURES = 1000, 10  # a figure adds 270 kB to the page
MAX_CALIBRATOR_FIGURES = 3


def calibration(results: Path) -> dict[str, Any] | None:
    """What `calibration.html` takes as `calibration`, or `None` if no scan was tested."""
    if not (results / "calibration.parquet").is_file():
        return None
    table, record = read_table(results / "calibration.parquet", "calibration")
    if not record["n_tested"]:
        return None
    rows = (
        table.assign(power=table["snr"] ** 2)
        .groupby(["mjd", "scan", "source", "station"], as_index=False)
        .agg(
            power=("power", "sum"),
            clock_ns=("clock_offset_ns", "first"),
            rate=("clock_rate", "first"),
            rate_error=("clock_rate_error", "first"),
            n_bands=("band", "size"),
            n_solved=("snr", "count"),
        )
    )
    merit = rows.groupby("scan")["power"].agg(["size", "min"])
    best = merit.sort_values(["size", "min"], ascending=False).index[:MAX_CALIBRATOR_FIGURES]
    drawn = page.figures(results / "plots" / "calibration")
    return {
        "n_tested": record["n_tested"],
        "n_scans": len(merit),
        "rows": rows.head(MAX_LISTED).to_dict("records"),
        "figures": {scan: drawn[file_name(scan)] for scan in best if file_name(scan) in drawn},
        "notes": record["notes"],
    }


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
