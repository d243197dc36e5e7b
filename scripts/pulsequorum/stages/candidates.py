"""Rank the events of all scans that pass the false-alarm threshold and fit the time budget."""

from collections.abc import Sequence
from pathlib import Path

from pulsequorum.config.settings import Config
from pulsequorum.products.tables import read_table, write_table
from pulsequorum.search.candidates import select


def run(
    events: Sequence[Path],
    output: Path,
    config: Config,
    *,
    labels: Path | None = None,
    name: str = "",
) -> list[str]:
    """Write the candidates of observation `name`. With `labels`, those of the pulsar are marked."""
    scans = [read_table(path, "events") for path in events]
    table, notes = select(scans, config, read_table(labels, "labels") if labels else None, name)
    summaries = [summary for _, summary in scans]
    settings = config.part("candidates")
    write_table(output, table, "candidates", settings, scans=summaries, notes=notes)
    return notes
