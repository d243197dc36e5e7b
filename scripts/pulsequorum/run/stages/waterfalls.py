"""Cut the spectra around a scan's best events out, for measuring and review."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from pulsequorum.config.schema import SEARCH
from pulsequorum.config.settings import Config
from pulsequorum.detect.stations import coherent_dm
from pulsequorum.errors import InputError
from pulsequorum.followup.cutouts.cut import cut_out_all
from pulsequorum.products import hdf5
from pulsequorum.products.cutouts import write_cutouts
from pulsequorum.products.cuts import read_cuts
from pulsequorum.products.tables import read_table
from pulsequorum.rank.columns import from_papers_search
from pulsequorum.rank.summary import SearchSummary


def run(
    spectra: Path, events: Path, cuts: Path, output: Path, config: Config, threads: int = 1
) -> None:
    """`events` and `cuts` are what the search of `spectra` wrote."""
    table, record = read_table(events, "events")
    summary = SearchSummary.of(record)
    with hdf5.read_folder(spectra, hdf5.SPECTRA) as files:
        if summary.timeline != files[0].timeline:
            cause = f"its events are not those of the spectra in {spectra}"
            raise InputError(events, cause, "give the files of one scan")
        write(table, summary, files, read_cuts(cuts), output, config, threads)


def write(
    table: pd.DataFrame,
    summary: SearchSummary,
    files: Sequence[hdf5.StationFile],
    cuts: Mapping[str, np.ndarray],
    output: Path,
    config: Config,
    threads: int,
) -> None:
    """Like `run`, for a search that has just ended."""
    events = from_papers_search(table, summary) if summary.is_papers else table
    made = cut_out_all(events, files, cuts, threads, coherent_dm(files, config))
    write_cutouts(output, made, config.part(*SEARCH))
