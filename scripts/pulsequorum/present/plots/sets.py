"""The sets of figures that the reports show, each from the products that it needs."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from pulsequorum.present.plots import style
from pulsequorum.products import hdf5
from pulsequorum.products.cutouts import Cutout, key, read_cutouts
from pulsequorum.products.documents import read_document
from pulsequorum.products.tables import read_table, stacked
from pulsequorum.rank.summary import SearchSummary


def pulsar_figures(results: Path, series: list[Path]) -> style.Figures:
    """From the tables of the pulsar analysis in `results`, and the high-passed scans."""
    from pulsequorum.present.plots import pulsar
    from pulsequorum.vfastr.pulsar.series import open_scans

    def table(name: str) -> pd.DataFrame:
        return read_table(results / f"{name}.parquet", name)[0]

    labels, record = read_table(results / "labels.parquet", "labels")
    training = read_document(results / "training.json", "training")
    auc, evaluated = read_table(results / "auc.parquet", "auc")
    if record["solutions"]:
        yield "profile", pulsar.profile(record["solutions"])
    if tested := training["test_scans"]:
        name = tested[len(tested) // 2]
        scan = open_scans(series, record["dm"], needed=[name])[name]
        yield (
            "stations",
            pulsar.stations(scan, labels[labels["scan"] == name], training["width_ms"]),
        )
        yield "station_spread", pulsar.station_spread(table("responses"))
    if len(auc):
        yield "scan_spread", pulsar.scan_spread(table("scores"), auc)
        yield "roc", pulsar.roc_curves(table("roc"), evaluated["settings"]["max_fpr"])
        yield "sensitivity", pulsar.sensitivity(table("sensitivity"))


def search_figures(
    results: Path, events: list[Path], spectra: list[Path], top: int, cutouts: Sequence[Path] = ()
) -> style.Figures:
    """From the candidates and completeness in `results`, and each scan's events and cut-outs."""
    from pulsequorum.present.plots import candidate, search

    candidates, record = read_table(results / "candidates.parquet", "candidates")
    summaries = {s.timeline.scan: s for s in map(SearchSummary.of, record["scans"])}
    found = stacked([read_table(path, "events")[0] for path in events], candidates)
    yield "overview", search.overview(candidates, found, record["scans"])
    if any(summary.chance_scores for summary in summaries.values()):
        threshold = record["settings"]["false_alarms_per_hour"]
        yield "chance", search.chance(found, record["scans"], threshold)
    if len(completeness := read_table(results / "completeness.parquet", "completeness")[0]):
        yield "completeness", search.completeness(completeness)
    # A new source matters more than yet another pulse of the known one.
    chosen = candidates.sort_values(["matches_pulsar", "rank"]).head(top)
    for name, rows in chosen.groupby("scan"):
        summary, records = summaries[str(name)], rows.to_dict("records")
        gains = dict(zip(summary.stations, summary.gains, strict=True))
        for row, cutout in _cutouts(records, list(summaries), spectra, cutouts):
            yield f"candidate_{row['rank']:05d}", candidate.draw_cutout(row, cutout, gains)


def _cutouts(
    rows: list[dict[Any, Any]], scans: list[str], spectra: list[Path], saved: Sequence[Path]
) -> Iterator[tuple[dict[Any, Any], Cutout]]:
    """The cut-outs of candidates of one scan: those that were `saved`, or else from its spectra."""
    if saved:
        by_key = {key(row["time_s"], row["dm"]): row for row in rows}
        found = read_cutouts(saved[scans.index(rows[0]["scan"])], by_key)
        yield from ((by_key[name], cutout) for name, cutout in found.items())
    for folder in [] if saved else spectra:
        from pulsequorum.followup.cutouts.cut import cut_out

        with hdf5.read_folder(folder, hdf5.SPECTRA) as files:
            if files[0].timeline.scan == rows[0]["scan"]:
                yield from ((row, cut_out(row, files, {})) for row in rows)


def quality_figures(results: Path) -> style.Figures:
    """From the quality table in `results`."""
    from pulsequorum.present.plots import quality

    yield "bandpass", quality.bandpasses(read_table(results / "quality.parquet", "quality")[0])


def study_figures(results: Path) -> style.Figures:
    """From the curves of the simulation study in `results`."""
    from pulsequorum.present.plots import study

    curves = read_document(results / "curves.json", "study")
    for draw in (study.single_station, study.boundaries, study.classification, study.sensitivity):
        yield draw.__name__, draw(curves)
