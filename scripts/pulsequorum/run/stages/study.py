"""Run the paper's simulation study."""

from pathlib import Path

from pulsequorum.config.settings import Config
from pulsequorum.errors import InputError
from pulsequorum.products.documents import write_document
from pulsequorum.products.tables import write_table
from pulsequorum.vfastr.study import experiments

SECTIONS = ("study", "random")
MAX_VALUES = 20_000_000  # events times stations; scoring so many takes 3 GB


def run(output: Path, config: Config, threads: int = 1, *, curves: Path | None = None) -> list[str]:
    """Write Table 2, and if asked, the numbers behind Figures 2 to 9 to `curves`."""
    if config.study.events * max(config.study.station_counts) > MAX_VALUES:
        cause = f"events times stations is over the limit of {MAX_VALUES}"
        raise InputError("study.events", cause, "simulate fewer events")
    settings = config.part(*SECTIONS)
    table, classification = experiments.classification(config, threads)
    if curves:
        figures = {
            "fpr": experiments.FPR,
            "classification": classification,
            "single_station": experiments.single_station(config),
            "boundaries": experiments.boundaries(config),
            "sensitivity": experiments.sensitivity(config, threads),
            "sensitivity_fpr": experiments.SENSITIVITY_FPR,
        }
        write_document(curves, "study", settings, figures)
    write_table(output, table, "study_auc", settings)
    return []
