"""Measure the candidates of a search, and how complete it was."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from pulsequorum.api.bursts import SearchResult, searched
from pulsequorum.api.scans import PathLike, checked_settings, checked_threads
from pulsequorum.config import schema
from pulsequorum.config.settings import Config
from pulsequorum.errors import InputError
from pulsequorum.products.tables import read_table
from pulsequorum.run.stage import warn
from pulsequorum.run.stages import catalogue, completeness, inject, measure

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from pulsequorum.api.fringes import FringeResult


@dataclass(frozen=True, kw_only=True)
class BurstResult:
    """The candidates with their measurements, as docs/catalogue.md describes them."""

    bursts: pd.DataFrame
    components: pd.DataFrame = field(repr=False)
    notes: list[str]
    folder: Path
    found: SearchResult = field(repr=False)


@dataclass(frozen=True, kw_only=True)
class CompletenessResult:
    """The share of injected bursts that were found, and the limits and rates that follow."""

    completeness: pd.DataFrame = field(repr=False)
    rates: pd.DataFrame
    notes: list[str]
    folder: Path
    found: SearchResult = field(repr=False)

    def plot(self) -> "Figure":
        """The share found against the injected S/N."""
        from pulsequorum.present.plots import search

        return search.completeness(self.completeness)


def measure_bursts(
    found: SearchResult,
    *,
    fringes: "FringeResult | None" = None,
    sefd_jy: Mapping[str, float] | None = None,
    known_sources: PathLike | None = None,
) -> BurstResult:
    """Fit each candidate's DM, time, width and fluence, and name the known source that fits it.

    Where `fringes` give a position, barycentric times and names go by that.
    """
    scans = searched(found, "measure_bursts").scans
    if fringes is not None and getattr(fringes, "found", None) is not found:
        remedy = "give the whole result of find_fringes(found)"
        raise InputError("measure_bursts", "fringes are not those of this search", remedy)
    given = {"known_sources": known_sources} if known_sources is not None else {}
    own = _settings(found, given, "measure_bursts").catalogue.known_sources
    index = scans.workspace.path / "index.json"
    output = scans.workspace.fresh("bursts") / "bursts.parquet"
    notes = measure.run(
        found.folder / "candidates.parquet",
        [found.folder / name / "cutouts.h5" for name in scans.folders],
        index,
        scans.workspace.path / "quality.parquet",
        output,
        sefd_jy=found.sefd_jy if sefd_jy is None else scans.sefds(sefd_jy),
        fringes=fringes.folder / "fringes.parquet" if fringes else None,
        known_sources=own,
        components=output.with_name("components.parquet"),
    )
    warn(notes)
    table, record = read_table(output, "bursts")
    notes = list(dict.fromkeys(notes + record["notes"]))
    parts = read_table(output.with_name("components.parquet"), "components")[0]
    return BurstResult(
        bursts=table, components=parts, notes=notes, folder=output.parent, found=found
    )


def measure_completeness(
    found: SearchResult | BurstResult, *, threads: int = 1, **settings: Any
) -> CompletenessResult:
    """Inject bursts into a copy of the data, and search and judge them as `found` was."""
    measured, where = found if isinstance(found, BurstResult) else None, "measure_completeness"
    found = searched(measured.found if measured else found, where)
    config, threads = _settings(found, settings, where), checked_threads(threads)
    if others := settings.keys() - schema.keys("injection").keys():
        cause = f"{min(others)} is not a setting of the injections"
        raise InputError(where, cause, "give it to find_bursts, whose settings are used here")
    measured, scans = measured or measure_bursts(found), found.scans
    folder, notes = scans.workspace.fresh("completeness"), []
    injections = [folder / name / "injections.parquet" for name in scans.folders]
    for spectra, path in zip(scans.folders.values(), injections, strict=True):
        notes += inject.run(
            spectra,
            path,
            config,
            threads,
            training=found.training,
            sefd_jy=found.sefd_jy,
            index=scans.workspace.path / "index.json",
        )
    output, rates = folder / "completeness.parquet", folder / "rates.parquet"
    notes += completeness.run(injections, output, candidates=found.folder / "candidates.parquet")
    bursts = [measured.folder / "bursts.parquet"]
    notes += catalogue.run(bursts, [output], folder / "catalogue.parquet", rates=rates)
    warn(notes)
    return CompletenessResult(
        completeness=read_table(output, "completeness")[0],
        rates=read_table(rates, "rates")[0],
        notes=notes,
        folder=folder,
        found=found,
    )


def _settings(found: SearchResult, changes: Mapping[str, Any], where: str) -> Config:
    return checked_settings({**found.settings, **changes}, where)
