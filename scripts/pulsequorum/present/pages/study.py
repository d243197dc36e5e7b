"""The page of the simulation study."""

from pathlib import Path

from pulsequorum.config.schema import defaults
from pulsequorum.present.pages import page
from pulsequorum.products.documents import read_document
from pulsequorum.products.tables import read_table


def render(results: Path) -> str:
    """The page for the products in `results`."""
    table, record = read_table(results / "auc.parquet", "study_auc")
    settings = record["settings"]
    model = {k: v for k, v in defaults("study").items() if k not in ("station_counts", "events")}
    return page.fill(
        "study.html",
        settings=settings,
        is_papers_model=all(settings[key] == value for key, value in model.items()),
        counts=sorted(table["n_stations"].unique()),
        rows={
            name: rows.to_dict("records") for name, rows in table.groupby("detector", sort=False)
        },
        worst=table["difference"].abs().max(),
        sensitivity_fpr=read_document(results / "curves.json", "study")["sensitivity_fpr"],
        figures=page.figures(results / "plots"),
    )
