"""Measure each station's clock against the others, from a pulsar or from bright bursts."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from pulsequorum.astro.dispersion import delay_s
from pulsequorum.config.settings import Config
from pulsequorum.errors import InputError
from pulsequorum.followup.clocks.delay import PulsarDelays
from pulsequorum.followup.clocks.measure import measure
from pulsequorum.formats.ephemeris.par import read_par
from pulsequorum.products import hdf5
from pulsequorum.products.documents import read_document
from pulsequorum.products.tables import read_table, write_table
from pulsequorum.rank.columns import from_papers_search
from pulsequorum.rank.summary import SearchSummary


def run(
    index: Path,
    spectra: Sequence[Path],
    events: Sequence[Path],
    output: Path,
    config: Config,
    *,
    series: Sequence[Path] = (),
    par: Path | None = None,
) -> list[str]:
    """Write the table of clocks. A pulsar needs its `par`, and its high-passed `series`."""
    if bool(series) != bool(par):
        raise InputError(
            "command line", "a pulsar needs --series and --par", "give both or neither"
        )
    observation = read_document(index, "index")["settings"]
    # Only station files are read with offsets. A correlator has applied its own.
    clock_offsets_ms = (
        observation.get("clock_offsets_ms", {}) if "stations" in observation else None
    )
    folders, lag_s = {}, dict[str, float]()
    for folder in spectra:
        with hdf5.read_folder(folder, hdf5.SPECTRA) as files:
            folders[files[0].timeline.scan] = folder
            lag_s |= {file.station: _mean_lag_s(file) for file in files}
    searches = []
    for path in events:
        table, record = read_table(path, "events")
        summary = SearchSummary.of(record)
        if summary.timeline.scan not in folders:
            cause = f"its scan {summary.timeline.scan} has no spectra"
            raise InputError(path, cause, "add the scan's folder to --spectra")
        table = from_papers_search(table, summary) if summary.is_papers else table
        searches.append((table, summary))
    pulsar = PulsarDelays()
    if par and len(lag_s) > 1:
        from pulsequorum.followup.clocks.pulsar import pulsar_delays  # Astropy is slow to import
        from pulsequorum.vfastr.pulsar.series import open_scans

        ephemeris = read_par(par)
        scans = list(open_scans(series, ephemeris.dm).values())
        pulsar = pulsar_delays(scans, ephemeris, config.label, lag_s)
    table, result = measure(folders, searches, pulsar, sorted(lag_s), clock_offsets_ms)
    settings = config.part("label") if par else {}
    write_table(output, table, "clocks", settings, **result)
    return result.notes


def _mean_lag_s(file: hdf5.StationFile) -> float:
    """For a unit of DM, over the channels as they are weighted in a sum."""
    lag_s = delay_s(1, file.freq_mhz, np.inf)
    return float(np.average(lag_s, weights=file.weight**2 + 1e-30))
