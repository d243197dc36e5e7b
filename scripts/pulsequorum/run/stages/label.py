"""Label a pulsar's pulses, and negatives between them."""

from collections.abc import Sequence
from pathlib import Path

from pulsequorum.config.settings import Config
from pulsequorum.formats.ephemeris.par import read_par
from pulsequorum.products.tables import write_table
from pulsequorum.vfastr.pulsar.labels import label_scans
from pulsequorum.vfastr.pulsar.series import open_scans


def run(
    series: Sequence[Path], par: Path, output: Path, config: Config, threads: int = 1
) -> list[str]:
    """Write the labels of the high-passed scans in the folders `series`."""
    ephemeris = read_par(par)
    scans = list(open_scans(series, ephemeris.dm).values())
    table, summary = label_scans(scans, ephemeris, config, threads)
    write_table(output, table, "labels", config.part("label"), **summary)
    return summary.notes
