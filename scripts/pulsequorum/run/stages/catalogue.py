"""Gather all observations into the campaign's catalogue, rates and index page."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import pandas as pd

from pulsequorum.errors import InputError
from pulsequorum.followup.campaign.coverage import Cover
from pulsequorum.followup.campaign.rates import Observed, gather
from pulsequorum.followup.campaign.verdicts import with_verdicts
from pulsequorum.present.pages import campaign, page
from pulsequorum.products.tables import read_table, with_rejected, write_table


def run(
    bursts: Sequence[Path],
    completeness: Sequence[Path],
    output: Path,
    *,
    verdicts: Mapping[str, Path] | None = None,
    rates: Path | None = None,
    index: Path | None = None,
    simulated: bool = False,
) -> list[str]:
    """`bursts` and `completeness` have a file for each observation; `verdicts` are by name."""
    if len(bursts) != len(completeness):
        cause = "--bursts and --completeness differ in number"
        raise InputError("command line", cause, "give both for each observation, in one order")
    observed, warnings = [], []
    for path, injected in zip(bursts, completeness, strict=True):
        table, record = read_table(path, "bursts")
        given = (verdicts or {}).get(record["observation"])
        table, _, notes = with_verdicts(with_rejected(table, record), given)
        table = table[~table["is_rejected"] | (table["verdict"] == "sky")]
        warnings += notes
        observed.append(
            Observed(
                name=record["observation"],
                bursts=table,
                covers=[Cover.of(stored) for stored in record["covers"]],
                completeness=_completeness(injected),
                false_alarms_per_hour=record["settings"]["false_alarms_per_hour"],
                notes=notes + record["notes"] + record["search_notes"],
            )
        )
    if unknown := sorted(set(verdicts or {}) - {each.name for each in observed}):
        remedy = f"give NAME=FILE with one of {', '.join(each.name for each in observed)}"
        raise InputError("--verdicts", f"there is no observation {unknown[0]}", remedy)
    catalogue, by_source = gather(observed)
    by_name = {each.name: each.notes for each in observed}
    write_table(output, catalogue, "catalogue", {}, notes=by_name, simulated=simulated)
    if rates:
        write_table(rates, by_source, "rates", {}, simulated=simulated)
    if index:
        page.write(index, campaign.render(observed, catalogue, by_source, simulated=simulated))
    return warnings


def _completeness(path: Path) -> pd.DataFrame:
    """That of the paper's search has its one width among its settings."""
    table, record = read_table(path, "completeness")
    width_ms = record["settings"]["injected_width_ms"]
    return table if "width_ms" in table else table.assign(width_ms=width_ms)
