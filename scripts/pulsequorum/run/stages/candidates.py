"""Rank the events of all scans that pass the false-alarm threshold and fit the time budget."""

from collections.abc import Sequence
from pathlib import Path

from pulsequorum.config.settings import Config
from pulsequorum.products.tables import read_table, write_table
from pulsequorum.rank.candidates import passing_events, rated, rejected


def run(
    events: Sequence[Path],
    output: Path,
    config: Config,
    *,
    labels: Path | None = None,
    name: str = "",
) -> list[str]:
    """Write the candidates of observation `name`. With `labels`, those of the pulsar are marked."""
    stored = [read_table(path, "events") for path in events]
    scans = rated(stored)
    pulses = read_table(labels, "labels") if labels else None
    table, notes = passing_events(scans, config, pulses, name)
    others, more = rejected(scans, config, table, pulses, name)
    details = {"scans": [summary for _, summary in stored], "rejected": others.to_dict("list")}
    write_table(
        output, table, "candidates", config.part("candidates"), notes=notes + more, **details
    )
    return notes + more
