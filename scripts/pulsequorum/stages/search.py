"""Search one scan over time, DM and width."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from pulsequorum.config.schema import SEARCH
from pulsequorum.config.settings import Config
from pulsequorum.discriminants.parameters import Fitted
from pulsequorum.errors import InputError
from pulsequorum.products import hdf5
from pulsequorum.products.documents import read_document
from pulsequorum.products.tables import read_table, write_table
from pulsequorum.search.scan import ScanSearch, search_scan


def run(
    spectra: Path,
    output: Path,
    config: Config,
    threads: int = 1,
    *,
    training: Path | None = None,
    injections: Path | None = None,
    sefd_jy: Mapping[str, float] | None = None,
) -> list[str]:
    """Write the scan's events. `injections` gives k and the quadratic, and `training` the gains."""
    if config.search.discriminant == "quadratic" and not injections:
        remedy = "run inject.py, and give its output as --injections"
        raise InputError("command line", "the quadratic discriminant must be fitted", remedy)
    fitted = Fitted.of(read_table(injections, "injections")[1] if injections else {})
    with opened(spectra, config, training, sefd_jy, fitted) as search:
        table, summary = search_scan(search, threads)
    write_table(output, table, "events", config.part(*SEARCH), **summary)
    return summary.notes


@contextmanager
def opened(
    spectra: Path,
    config: Config,
    training: Path | None,
    sefd_jy: Mapping[str, float] | None,
    *fitted: Mapping[str, Any],
) -> Iterator[ScanSearch]:
    """The search of the scan in the folder `spectra`."""
    trained = Fitted.of(read_document(training, "training") if training else {})
    usable = Fitted(gains=trained.gains, mask_thresholds=trained.mask_thresholds)
    with hdf5.read_folder(spectra, hdf5.SPECTRA) as files:
        yield ScanSearch(files, config, sefd_jy, [*fitted, usable])
