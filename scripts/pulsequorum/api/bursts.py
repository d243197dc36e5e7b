"""Search read scans for bursts."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from pulsequorum.api import values
from pulsequorum.api.scans import Scans, checked_settings, checked_threads
from pulsequorum.errors import InputError
from pulsequorum.products import hdf5
from pulsequorum.products.tables import read_table, stacked
from pulsequorum.rank.summary import SearchSummary
from pulsequorum.run.stage import warn
from pulsequorum.run.stages import candidates, inject, search

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from pulsequorum.api.pulsar import PulsarResult


@dataclass(frozen=True, kw_only=True)
class SearchResult:
    """The candidates, best first, and all events, whatever their false-alarm rate."""

    candidates: pd.DataFrame
    events: pd.DataFrame = field(repr=False)
    summaries: list[SearchSummary] = field(repr=False)  # by scan
    notes: list[str]
    folder: Path
    scans: Scans = field(repr=False)
    # What it was searched with, which measuring and injecting take over.
    settings: Mapping[str, Any] = field(default_factory=dict, repr=False)
    sefd_jy: Mapping[str, float] = field(default_factory=dict, repr=False)
    training: Path | None = field(default=None, repr=False)

    def ranked(self, rank: int, where: str) -> dict[Any, Any]:
        """The candidate that the argument `rank` of the call `where` asks for."""
        rank = values.whole("rank", rank)
        if not 1 <= rank <= len(self.candidates):
            cause = f"there are {len(self.candidates)} candidates, and none of rank {rank}"
            raise InputError(where, cause, "give a rank from the table")
        return self.candidates.iloc[rank - 1].to_dict()

    def plot_overview(self) -> "Figure":
        """DM against time."""
        from pulsequorum.present.plots.search import overview

        return overview(self.candidates, self.events, self.summaries)

    def plot_candidate(self, rank: int = 1) -> "Figure":
        """One candidate at each station, and in the plane of DM and time."""
        from pulsequorum.present.plots.candidate import draw

        row = self.ranked(rank, "plot_candidate")
        summary = next(s for s in self.summaries if s.timeline.scan == row["scan"])
        with hdf5.read_folder(self.scans.folders[row["scan"]], hdf5.SPECTRA) as files:
            stations = [file for file in files if file.station in summary.stations]
            return draw(row, stations, np.array(summary.gains))


def searched(found: object, where: str) -> SearchResult:
    """The argument `found` of the call `where`, which must be the result of a search."""
    if not isinstance(found, SearchResult):
        cause = f"found is a {type(found).__name__}"
        raise InputError(where, cause, "give the whole result of find_bursts")
    return found


def find_bursts(
    scans: Scans,
    *,
    pulsar: "PulsarResult | None" = None,
    sefd_jy: Mapping[str, float] | None = None,
    threads: int = 1,
    **settings: Any,
) -> SearchResult:
    """Search `scans` blind. A `pulsar` analysis gives the stations' gains, and marks its pulses."""
    config, threads = checked_settings(settings, "find_bursts"), checked_threads(threads)
    folder, notes = scans.workspace.fresh("search"), []
    training = pulsar.folder / "training.json" if pulsar else None
    known: dict[str, Any] = {"training": training, "sefd_jy": scans.sefds(sefd_jy)}
    events = [folder / name / "events.parquet" for name in scans.folders]
    for spectra, output in zip(scans.folders.values(), events, strict=True):
        injections = output.with_name("injections.parquet") if config.fits_injections else None
        if injections:
            notes += inject.run(spectra, injections, config, threads, **known)
        cutouts = output.with_name("cutouts.h5")
        notes += search.run(
            spectra, output, config, threads, injections=injections, cutouts=cutouts, **known
        )
    labels = pulsar.folder / "labels.parquet" if pulsar else None
    notes += candidates.run(events, folder / "candidates.parquet", config, labels=labels)
    warn(notes)
    table, record = read_table(folder / "candidates.parquet", "candidates")
    tables = [read_table(path, "events")[0] for path in events]
    return SearchResult(
        candidates=table,
        events=stacked(tables, tables[0]),
        summaries=[SearchSummary.of(stored) for stored in record["scans"]],
        notes=notes,
        folder=folder,
        scans=scans,
        settings={key: config[key] for key in settings},
        **known,
    )
