"""Turn scores into bootstrap ROC curves, their areas, and the S/N of 90% capture."""

from pathlib import Path

from pulsequorum.config.settings import Config
from pulsequorum.products.tables import read_table, write_table
from pulsequorum.vfastr.evaluation.summary import evaluate

SECTIONS = ("evaluate", "random")


def run(
    scores: Path,
    output: Path,
    config: Config,
    threads: int = 1,
    *,
    roc: Path | None = None,
    sensitivity: Path | None = None,
) -> list[str]:
    """Write the areas to `output`, and the other two tables beside it unless they have paths."""
    result = evaluate(read_table(scores, "scores")[0], config, threads)
    settings = config.part(*SECTIONS)
    write_table(roc or output.with_name("roc.parquet"), result.roc, "roc", settings)
    sensitivity = sensitivity or output.with_name("sensitivity.parquet")
    write_table(sensitivity, result.sensitivity, "sensitivity", settings)
    write_table(output, result.auc, "auc", settings, notes=result.notes)
    return result.notes
