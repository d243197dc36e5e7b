"""Measure the stations' clocks against each other."""

from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from pulsequorum.api.bursts import SearchResult
from pulsequorum.api.pulsar import PulsarResult
from pulsequorum.api.scans import checked_settings
from pulsequorum.products.tables import read_table
from pulsequorum.run.stage import warn
from pulsequorum.run.stages import clocks


@dataclass(frozen=True, kw_only=True)
class ClockResult:
    """Each station's offset, as docs/clocks.md describes it."""

    offsets: pd.DataFrame
    # What to read the stations' files with: the offsets that they had, and the wrong ones mended.
    clock_offsets_ms: dict[str, float]
    notes: list[str]
    folder: Path


def measure_clocks(found: SearchResult, *, pulsar: PulsarResult | None = None) -> ClockResult:
    """Measure the clocks from the events of a search, and from a `pulsar` in the same scans."""
    scans = found.scans
    output = scans.workspace.fresh("clocks") / "clocks.parquet"
    labelled = read_table(pulsar.folder / "labels.parquet", "labels")[1] if pulsar else {}
    notes = clocks.run(
        scans.workspace.path / "index.json",
        list(scans.folders.values()),
        [found.folder / name / "events.parquet" for name in scans.folders],
        output,
        checked_settings(labelled.get("settings", {}), "measure_clocks"),
        series=pulsar.series if pulsar else (),
        par=pulsar.par if pulsar else None,
    )
    warn(notes)
    table, record = read_table(output, "clocks")
    return ClockResult(
        offsets=table, clock_offsets_ms=record["mended_ms"], notes=notes, folder=output.parent
    )
