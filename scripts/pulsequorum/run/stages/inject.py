"""Inject simulated bursts into a copy of one scan."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pulsequorum.config.schema import SEARCH
from pulsequorum.config.settings import Config
from pulsequorum.detect.injection import inject
from pulsequorum.detect.scan import BurstSearch
from pulsequorum.prepare.spectra.cleaner import Cleaner
from pulsequorum.prepare.spectra.reading import cleaners_of
from pulsequorum.products import hdf5
from pulsequorum.products.index import read_scan
from pulsequorum.products.tables import write_table
from pulsequorum.rank.completeness import judged
from pulsequorum.run.stages import search as search_stage

SECTIONS = (*SEARCH, "injection", "candidates.false_alarms_per_hour")


def run(
    spectra: Path,
    output: Path,
    config: Config,
    threads: int = 1,
    *,
    training: Path | None = None,
    sefd_jy: Mapping[str, float] | None = None,
    index: Path | None = None,
) -> list[str]:
    """Write a row for each burst, and in the paper's search for each discriminant too.

    With the `index` of the archive, the bursts go through reading as well.
    """
    fitted: dict[str, Any] = {}
    if config.search.is_papers:
        from pulsequorum.vfastr.search.injection import inject_scan  # its kernels are slow to load

        with search_stage.opened(spectra, config, training, sefd_jy) as papers:
            (table, fitted), scan = inject_scan(papers, threads), papers.timeline.scan
    else:
        with hdf5.read_folder(spectra, hdf5.SPECTRA) as files:
            search = BurstSearch(files, config, sefd_jy, search_stage.trained(training).gains)
            scan = search.timeline.scan
            output.parent.mkdir(parents=True, exist_ok=True)
            cleaners = _cleaners(index, scan, files[0].attributes["settings"]) if index else []
            table = inject(search, threads, cleaners, output.parent)
        table = judged(table, config.candidates.false_alarms_per_hour)
    write_table(output, table, "injections", config.part(*SECTIONS), scan=scan, **fitted)
    return []


def _cleaners(index: Path, scan: str, settings: Mapping[str, Any]) -> list[Cleaner]:
    """They read as the spectra were read, whose `settings` these are."""
    masks = settings.get("mask_mhz", {})
    return cleaners_of(read_scan(index, scan), Config.of(settings), masks)
