"""Fit the free parameters of the discriminants on the training scan.

With only one labelled scan, they are fitted to pulses injected into a copy of it.
"""

from pathlib import Path
from typing import Any

from pulsequorum import stage
from pulsequorum.config.schema import Settings
from pulsequorum.errors import InputError
from pulsequorum.products.documents import read_document, write_document
from pulsequorum.products.tables import read_table
from pulsequorum.pulsar import training
from pulsequorum.pulsar.series import open_scans


def fit(series_folders: list[Path], labels_path: Path, settings: Settings) -> dict[str, Any]:
    labels, record = read_table(labels_path, "labels")
    names = list(labels.loc[labels["is_pulse"], "scan"].unique())
    if not names:
        return {"training_scan": None, "test_scans": []}
    scans = open_scans(series_folders, record["dm"], needed=names)
    name = settings["training_scan"] or names[0]
    if name not in names:
        cause = f"train.training_scan is {name}, which has no labels"
        raise InputError(labels_path, cause, f"use one of {', '.join(names)}")
    series, others = scans[name], [other for other in names if other != name]
    known = {station for scan in scans.values() for station in scan.stations}
    thresholds = (
        settings["mask_thresholds"] if isinstance(settings["mask_thresholds"], dict) else {}
    )
    if unknown := {settings["single_station"], *thresholds} - known - {None}:
        cause = f"the settings name station {min(unknown)}, which has no data"
        raise InputError(labels_path, cause, f"use one of {', '.join(sorted(known))}")
    fwhm = record["solutions"][name]["fwhm_ms"] / 1e3 / series.timeline.sample_s
    examples = training.labelled_examples(series, labels[labels["scan"] == name], int(4 * fwhm) + 1)
    if not others:
        examples = training.injected_examples(examples, fwhm, series.window, settings["seed"])
    if examples.is_pulse.all() or not examples.is_pulse.any():
        cause = f"scan {name} is too short to train on"
        raise InputError(labels_path, cause, "set train.training_scan to a longer one")
    fitted = training.train(series, examples, fwhm, settings, real=bool(others))
    if settings["quadratic"]:
        fitted["quadratic"] = read_document(Path(settings["quadratic"]), "training").get(
            "quadratic"
        )
    return {"training_scan": name, "injected": not others, "test_scans": others or [name]} | fitted


def main() -> None:
    parser = stage.StageParser(__doc__, "train", "discriminants", "random")
    parser.path("--series", "the folder of each scan, from highpass.py", many=True)
    parser.path("--labels", "labels.parquet")
    arguments, settings = parser.parse()
    fitted = fit(arguments.series, arguments.labels, settings)
    write_document(arguments.output, "training", settings, fitted)


if __name__ == "__main__":
    stage.run(main)
