"""Correlate and localise candidates from their cut-outs alone."""

import os
from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd

from pulsequorum.astro.antenna import Orientation, Station
from pulsequorum.base.parallel import progress
from pulsequorum.config.observation import Observation
from pulsequorum.config.settings import Config
from pulsequorum.followup.fringes import tables
from pulsequorum.followup.fringes.array import station_voltages
from pulsequorum.followup.fringes.budget import EARTH_RADIUS_S, given_clock_s
from pulsequorum.followup.fringes.calibration.solution import Calibration, from_rows
from pulsequorum.followup.fringes.calibration.transfer import transfer
from pulsequorum.followup.fringes.correlate import Correlation, correlate
from pulsequorum.followup.fringes.model import Burst, Pointing, Voltages
from pulsequorum.prepare.voltages.frame_table import FrameTable
from pulsequorum.prepare.voltages.setting import Setting
from pulsequorum.prepare.voltages.stream import Stream
from pulsequorum.present.plots import style
from pulsequorum.present.plots.fringes import fringe_figure
from pulsequorum.products import fringe_parts
from pulsequorum.products import voltage_cutouts as cutouts
from pulsequorum.products.files import atomic_folder
from pulsequorum.products.tables import read_table, write_table
from pulsequorum.run.planning.voltages import CORRELATION_SETTINGS, GEOMETRY_KEYS, GROUP_SIZE
from pulsequorum.run.stages.cut_out import burst_of

Rows = list[dict[Any, Any]]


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
    calibration: Path | None = None,
    parts: Sequence[Path] = (),
    group: int | None = None,
) -> list[str]:
    """Write a row for each of `candidates`, by default those that were cut out into `folder`.

    `geometry` has a schedule, positions and clock offsets to replace those of the cut-outs.
    Candidates in `parts`, the folders of `run_group`, are not correlated again.
    """
    manifest = cutouts.read_manifest(folder)
    setting = Setting(_observation(manifest["observation"], geometry))
    entries = {entry["candidate"]["id"]: entry for entry in manifest["entries"]}
    wanted = [entry["candidate"] for entry in entries.values()]
    wanted = cutouts.read_candidates(candidates) if candidates else wanted
    ranked = [own for own in enumerate(wanted) if group in (None, own[0] // GROUP_SIZE)]
    solved = from_rows(_rows([calibration], "calibration")) if calibration else []
    done = {row["id"]: row for row in _rows([p / fringe_parts.FRINGES for p in parts], "fringes")}
    baselines = _rows([part / fringe_parts.BASELINES for part in parts], "baselines")
    rows, limit = [], config.fringes.max_correlated
    with ExitStack() as stack:
        plots = stack.enter_context(atomic_folder(output.plots)) if output.plots else None
        fringe_parts.copy_figures(parts, plots)
        for rank, candidate in progress(ranked, "correlating"):
            if (name := candidate["id"]) in done:
                rows.append(done[name])
                continue
            found: Correlation | str = f"fringes.max_correlated is {limit}"
            if rank < limit:
                entry = _entry(candidate, entries)
                found = _correlate(candidate, entry, folder, setting, solved, config)
            named = {key: candidate[key] for key in ("id", "mjd", "dm")}
            if isinstance(found, str):
                rows.append(tables.uncorrelated_row(found) | named)
                continue
            rows.append(tables.fringe_row(found) | named)
            baselines += [tables.baseline_row(found, f) | {"id": name} for f in found.fringes]
            if plots:
                figure = cutouts.file_name(name), fringe_figure(found, name)
                style.save([figure], plots, simulated=False)
    reasons = Counter(row["note"] for row in rows if not row["is_correlated"])
    notes = [f"{count} candidate(s): {reason}" for reason, count in reasons.items()]
    settings = config.part(*CORRELATION_SETTINGS)
    if output.baselines:
        write_table(
            output.baselines, _table(baselines, tables.BASELINE_COLUMNS), "baselines", settings
        )
    write_table(
        output.fringes, _table(rows, tables.FRINGE_COLUMNS), "fringes", settings, notes=notes
    )
    return notes


def run_group(folder: Path, output: Path, config: Config, group: int, **inputs: Any) -> None:
    """Like `run`, for one group of candidates, into the folder `output`."""
    with atomic_folder(output) as part:
        names = fringe_parts.FRINGES, fringe_parts.BASELINES, fringe_parts.FIGURES
        run(folder, Outputs(*(part / name for name in names)), config, group=group, **inputs)


def one_candidate(folder: Path, name: str, config: Config, calibration: Path) -> Correlation | str:
    """The correlation of the candidate that was cut out as `name`, or why there is none."""
    manifest = cutouts.read_manifest(folder)
    entry = next(own for own in manifest["entries"] if own["candidate"]["id"] == name)
    setting = Setting(Observation.of(manifest["observation"]))
    solved = from_rows(_rows([calibration], "calibration"))
    return _correlate(entry["candidate"], entry, folder, setting, solved, config)


def _rows(paths: Sequence[Path], product: str) -> Rows:
    return [row for path in paths for row in read_table(path, product)[0].to_dict("records")]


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
    calibrations: Sequence[Calibration],
    config: Config,
) -> Correlation | str:
    """The correlation, or the reason why there is none."""
    if entry is None:
        return "no cut-out holds it"
    if len(entry["streams"]) < 2:
        return "only one station has its voltages"
    burst, array = burst_of(candidate, entry), []
    trusts_zeros = config.fringes.clock_error_ns is not None
    for stream in map(Stream.of, entry["streams"].values()):
        files = {str(folder / entry["folder"] / file): own for file, own in stream.files.items()}
        table = FrameTable(replace(stream, files=files), stream.first_frame, stream.stop_frame)
        array.append(station_voltages(table, setting, burst.time_s, trusts_zeros))
    # The schedule's step is not known well enough to join the two sides of a break.
    reset = [own.station.name for own in array if own.has_clock_break(*_span_s(burst, own))]
    array = [own for own in array if own.station.name not in reset]
    broken = f"a clock break falls within it at {', '.join(reset)}"
    if len(array) < 2:
        return broken
    pointing = Pointing(tuple(entry["direction"]), setting.orientation(burst.mjd, burst.time_s))

    def geometry(name: str, mjd: int, time_s: float) -> tuple[Station, Orientation]:
        return setting.station(name, mjd, time_s), setting.orientation(mjd, time_s)

    clock_s = given_clock_s(config.fringes.clock_error_ns)
    array, burst, remarks = transfer(array, burst, pointing, calibrations, geometry, clock_s)
    remarks += [f"Left out, as {broken}."] * bool(reset)
    if not (found := correlate(array, burst, pointing, config.fringes)):
        return "no two stations have its voltages in one band and polarisation"
    return replace(found, remarks=found.remarks + remarks)


def _span_s(burst: Burst, own: Voltages) -> tuple[float, float]:
    """When a burst can be in a station's bands, wherever on the Earth that is."""
    sweeps_s = burst.sweep_s([f for band in own.bands for f in (band.low_mhz, band.high_mhz)])
    first_s, last_s = burst.time_s + sweeps_s.min(), burst.time_s + sweeps_s.max()
    return first_s - burst.width_s - EARTH_RADIUS_S, last_s + burst.width_s


def _table(rows: Rows, columns: dict[str, type]) -> pd.DataFrame:
    return pd.DataFrame(rows, columns=list(columns)).astype(columns)
