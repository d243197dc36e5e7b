"""Correlate and localise candidates from their cut-outs alone."""

import os
from collections import Counter
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from pulsequorum.config.observation import Observation
from pulsequorum.config.settings import Config
from pulsequorum.fringes import tables
from pulsequorum.fringes.correlate import Correlation, correlate
from pulsequorum.fringes.model import Pointing, Voltages
from pulsequorum.parallel import progress
from pulsequorum.planning.voltages import GEOMETRY_KEYS
from pulsequorum.plots import style
from pulsequorum.plots.fringes import fringe_figure
from pulsequorum.products import voltage_cutouts as cutouts
from pulsequorum.products.files import atomic_folder
from pulsequorum.products.tables import write_table
from pulsequorum.stages.cut_out import burst_of
from pulsequorum.voltages.decode import read_band
from pulsequorum.voltages.frame_table import FrameTable
from pulsequorum.voltages.setting import Setting
from pulsequorum.voltages.stream import Stream


@dataclass(frozen=True)
class Outputs:
    """Where the table of candidates goes, and if wanted that of baselines and the figures."""

    fringes: Path
    baselines: Path | None = None
    plots: Path | None = None


def run(
    folder: Path,
    output: Outputs,
    config: Config,
    candidates: Path | None = None,
    geometry: Mapping[str, Any] | None = None,
) -> list[str]:
    """Write a row for each of `candidates`, by default those that were cut out into `folder`.

    `geometry` has a schedule, positions and clock offsets to replace those of the cut-outs.
    """
    manifest = cutouts.read_manifest(folder)
    setting = Setting(_observation(manifest["observation"], geometry))
    entries = {entry["candidate"]["id"]: entry for entry in manifest["entries"]}
    wanted = [entry["candidate"] for entry in entries.values()]
    wanted = cutouts.read_candidates(candidates) if candidates else wanted
    rows, baselines, limit = [], list[dict[str, Any]](), config.fringes.max_correlated
    with ExitStack() as stack:
        plots = stack.enter_context(atomic_folder(output.plots)) if output.plots else None
        for rank, candidate in enumerate(progress(wanted, "correlating")):
            found: Correlation | str = f"fringes.max_correlated is {limit}"
            if rank < limit:
                found = _correlate(candidate, _entry(candidate, entries), folder, setting, config)
            row = (
                tables.uncorrelated_row(found)
                if isinstance(found, str)
                else tables.fringe_row(found)
            )
            rows.append(row | {key: candidate[key] for key in ("id", "mjd", "dm")})
            if isinstance(found, str):
                continue
            baselines += [
                tables.baseline_row(found, f) | {"id": candidate["id"]} for f in found.fringes
            ]
            if plots:
                name = candidate["id"]
                style.save(
                    [(cutouts.file_name(name), fringe_figure(found, name))], plots, simulated=False
                )
    reasons = Counter(row["note"] for row in rows if not row["is_correlated"])
    notes = [f"{count} candidate(s): {reason}" for reason, count in reasons.items()]
    settings = config.part("fringes")
    if output.baselines:
        write_table(
            output.baselines, _table(baselines, tables.BASELINE_COLUMNS), "baselines", settings
        )
    write_table(
        output.fringes, _table(rows, tables.FRINGE_COLUMNS), "fringes", settings, notes=notes
    )
    return notes


def _observation(stored: Mapping[str, Any], geometry: Mapping[str, Any] | None) -> Observation:
    if geometry is None:
        return Observation.of(stored)
    given = {key: geometry[key] for key in GEOMETRY_KEYS if key in geometry}
    if not os.path.exists(os.path.expanduser(given.get("schedule", ""))):
        given["schedule"] = stored.get("schedule")  # it was deleted with the originals
    return Observation.of({k: v for k, v in stored.items() if k not in GEOMETRY_KEYS} | given)


def _entry(candidate: Mapping[str, Any], entries: Mapping[str, Any]) -> Mapping[str, Any] | None:
    """A cut-out that holds a candidate, which a later search may have found a little elsewhere."""
    own = [entries[candidate["id"]]] if candidate["id"] in entries else []
    for entry in [*own, *entries.values()]:
        burst = burst_of(candidate, entry)
        bands = [band for s in entry["streams"].values() for band in s["bands"]]
        arrivals_s = burst.time_s + burst.sweep_s([band["edge_mhz"] for band in bands])
        if (
            all(entry["span_s"][0] < arrival_s < entry["span_s"][1] for arrival_s in arrivals_s)
            and bands
        ):
            return entry
    return None


def _correlate(
    candidate: Mapping[str, Any],
    entry: Mapping[str, Any] | None,
    folder: Path,
    setting: Setting,
    config: Config,
) -> Correlation | str:
    """The correlation, or the reason why there is none."""
    if entry is None:
        return "no cut-out holds it"
    if len(entry["streams"]) < 2:
        return "only one station has its voltages"
    burst, array = burst_of(candidate, entry), []
    for name, stored in entry["streams"].items():
        stream = Stream.of(stored)
        files = {str(folder / entry["folder"] / file): own for file, own in stream.files.items()}
        table = FrameTable(replace(stream, files=files), stream.first_frame, stream.stop_frame)
        array.append(
            Voltages(
                station=setting.station(name, burst.mjd, burst.time_s),
                bands=stream.bands,
                rate_hz=stream.rate_hz,
                read=partial(read_band, table),
            )
        )
    pointing = Pointing(tuple(entry["direction"]), setting.orientation(burst.mjd, burst.time_s))
    found = correlate(array, burst, pointing, config.fringes)
    return found or "no two stations have its voltages in one band and polarisation"


def _table(rows: list[dict[str, Any]], columns: dict[str, type]) -> pd.DataFrame:
    return pd.DataFrame(rows, columns=list(columns)).astype(columns)
