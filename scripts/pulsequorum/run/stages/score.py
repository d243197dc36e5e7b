"""Score the labels of the test scans with every discriminant."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from pulsequorum.products.documents import read_document
from pulsequorum.products.tables import read_table, write_table
from pulsequorum.vfastr.pulsar.labels import LabelSummary
from pulsequorum.vfastr.pulsar.scoring import score_scans
from pulsequorum.vfastr.pulsar.series import open_scans
from pulsequorum.vfastr.pulsar.training import Training


def run(
    series: Sequence[Path],
    labels: Path,
    training: Path,
    output: Path,
    threads: int = 1,
    *,
    responses: Path | None = None,
    sefd_jy: Mapping[str, float] | None = None,
) -> list[str]:
    """Write the scores, and if asked, each station's `responses`."""
    table, stored = read_table(labels, "labels")
    document = read_document(training, "training")
    fitted = Training.of(document)
    scans = open_scans(series, LabelSummary.of(stored).dm, needed=fitted.test_scans)
    tested = [scans[name] for name in fitted.test_scans]
    scores, by_station, notes = score_scans(tested, table, fitted, sefd_jy, threads)
    settings = {"sefd_jy": sefd_jy, "training": document}
    if responses:
        write_table(responses, by_station, "responses", settings)
    write_table(output, scores, "scores", settings, notes=notes)
    return notes
