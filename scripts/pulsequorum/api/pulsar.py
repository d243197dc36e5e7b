"""Repeat the paper's analysis on a known pulsar in read scans."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from pulsequorum.api.scans import PathLike, Scans, checked_settings, checked_threads
from pulsequorum.products.documents import read_document
from pulsequorum.products.tables import read_table
from pulsequorum.run.stage import warn
from pulsequorum.run.stages import dedisperse, evaluate, highpass, label, score, train
from pulsequorum.vfastr.pulsar.training import Training

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_TABLES = ("labels", "scores", "responses", "roc", "auc", "sensitivity")


@dataclass(frozen=True, kw_only=True)
class PulsarResult:
    """The tables of the pulsar analysis, as docs/outputs.md describes them."""

    labels: pd.DataFrame = field(repr=False)
    scores: pd.DataFrame = field(repr=False)
    responses: pd.DataFrame = field(repr=False)
    roc: pd.DataFrame = field(repr=False)
    auc: pd.DataFrame
    sensitivity: pd.DataFrame = field(repr=False)
    training: Training = field(repr=False)
    notes: list[str]
    folder: Path
    scans: Scans = field(repr=False)
    par: Path

    @property
    def series(self) -> list[Path]:
        """The folder of each scan's high-passed series."""
        return _series(self.folder, self.scans)

    def plots(self) -> dict[str, "Figure"]:
        """The figures of the report, by name: `roc`, `profile`, `sensitivity` and others."""
        from pulsequorum.present.plots.sets import pulsar_figures

        return dict(pulsar_figures(self.folder, self.series))


def analyse_pulsar(
    scans: Scans, par: PathLike, *, threads: int = 1, **settings: Any
) -> PulsarResult:
    """Label the pulses of the pulsar in `par`, and compare the discriminants on them."""
    config, threads = checked_settings(settings, "analyse_pulsar"), checked_threads(threads)
    folder = scans.workspace.fresh("pulsar")
    paths = {name: folder / f"{name}.parquet" for name in _TABLES}
    series, training = _series(folder, scans), folder / "training.json"
    for spectra, filtered in zip(scans.folders.values(), series, strict=True):
        dedispersed = filtered.with_name("dedispersed")
        dedisperse.run(spectra, dedispersed, config, threads, par=Path(par))
        highpass.run(dedispersed, filtered, config)
    notes = label.run(series, Path(par), paths["labels"], config, threads)
    notes += train.run(series, paths["labels"], training, config)
    notes += score.run(
        series,
        paths["labels"],
        training,
        paths["scores"],
        threads,
        responses=paths["responses"],
        sefd_jy=scans.observation.sefd_jy,
    )
    notes += evaluate.run(paths["scores"], paths["auc"], config, threads)
    warn(notes)
    return PulsarResult(
        **{name: read_table(path, name)[0] for name, path in paths.items()},
        training=Training.of(read_document(training, "training")),
        notes=notes,
        folder=folder,
        scans=scans,
        par=Path(par).resolve(),
    )


def _series(folder: Path, scans: Scans) -> list[Path]:
    return [folder / name / "highpassed" for name in scans.folders]
