"""Inject simulated bursts into a copy of one scan."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pulsequorum.bursts.injection import inject
from pulsequorum.bursts.scan import BurstSearch
from pulsequorum.config.schema import SEARCH
from pulsequorum.config.settings import Config
from pulsequorum.products import hdf5
from pulsequorum.products.tables import write_table
from pulsequorum.search.completeness import judged
from pulsequorum.stages import search as search_stage

SECTIONS = (*SEARCH, "injection", "candidates.false_alarms_per_hour")


def run(
    spectra: Path,
    output: Path,
    config: Config,
    threads: int = 1,
    *,
    training: Path | None = None,
    sefd_jy: Mapping[str, float] | None = None,
) -> list[str]:
    """Write a row for each burst, and in the paper's search for each discriminant too."""
    fitted: dict[str, Any] = {}
    if config.search.is_papers:
        from pulsequorum.search.injection import inject_scan  # its kernels are slow to load

        with search_stage.opened(spectra, config, training, sefd_jy) as papers:
            (table, fitted), scan = inject_scan(papers, threads), papers.timeline.scan
    else:
        with hdf5.read_folder(spectra, hdf5.SPECTRA) as files:
            search = BurstSearch(files, config, sefd_jy, search_stage.trained(training).gains)
            table, scan = inject(search, threads), search.timeline.scan
        table = judged(table, config.candidates.false_alarms_per_hour)
    write_table(output, table, "injections", config.part(*SECTIONS), scan=scan, **fitted)
    return []
