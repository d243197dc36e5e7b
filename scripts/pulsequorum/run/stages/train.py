"""Fit the free parameters of the discriminants on the training scan."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from pulsequorum.config.settings import AnyConfig, Config
from pulsequorum.products.documents import read_document, write_document
from pulsequorum.products.tables import read_table
from pulsequorum.vfastr.pulsar.labels import LabelSummary
from pulsequorum.vfastr.pulsar.series import open_scans
from pulsequorum.vfastr.pulsar.training import Training, train_on_labels

SECTIONS = ("train", "discriminants", "random")


def run(series: Sequence[Path], labels: Path, output: Path, config: Config) -> list[str]:
    """Write `training.json`."""
    write_document(output, "training", config.part(*SECTIONS), fit(series, labels, config))
    return []


def fit(series_folders: Sequence[Path], labels_path: Path, settings: AnyConfig) -> Training:
    """The parameters, with the quadratic of an earlier run if the settings name one."""
    config, (labels, stored) = Config.of(settings), read_table(labels_path, "labels")
    summary = LabelSummary.of(stored)
    scans = open_scans(series_folders, summary.dm, needed=list(summary.solutions))
    training = train_on_labels(scans, labels, summary, config)
    if earlier := config.train.quadratic:
        quadratic = Training.of(read_document(Path(earlier), "training")).quadratic
        return replace(training, quadratic=quadratic)
    return training
