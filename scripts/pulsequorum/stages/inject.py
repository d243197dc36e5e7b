"""Inject dispersed pulses into a copy of one scan."""

from collections.abc import Mapping
from pathlib import Path

from pulsequorum.config.schema import SEARCH
from pulsequorum.config.settings import Config
from pulsequorum.products.tables import write_table
from pulsequorum.search.injection import inject_scan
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
    """Write a row for each pulse and discriminant."""
    with search_stage.opened(spectra, config, training, sefd_jy) as search:
        table, fitted = inject_scan(search, threads)
    settings = config.part(*SECTIONS)
    write_table(output, table, "injections", settings, scan=search.timeline.scan, **fitted)
    return []
