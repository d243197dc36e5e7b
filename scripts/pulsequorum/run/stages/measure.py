"""Measure an observation's candidates on their cut-outs."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from pulsequorum.followup.campaign.coverage import covers
from pulsequorum.followup.campaign.known import identify
from pulsequorum.followup.measure.array import Array
from pulsequorum.followup.measure.observation import measure_observation
from pulsequorum.followup.measure.table import nominal_notes
from pulsequorum.products.cutouts import each_cutout
from pulsequorum.products.documents import read_document
from pulsequorum.products.tables import read_table, with_rejected, write_table
from pulsequorum.rank.summary import SearchSummary


def run(
    candidates: Path,
    cutouts: Sequence[Path],
    index: Path,
    quality: Path,
    output: Path,
    *,
    name: str = "",
    sefd_jy: Mapping[str, float] | None = None,
    fringes: Path | None = None,
    components: Path | None = None,
    known_sources: str | Path | None = None,
) -> list[str]:
    """Write the measured candidates of observation `name`, with what its search covered."""
    table, record = read_table(candidates, "candidates")
    table = with_rejected(table, record)
    table["observation"] = name = name or next(iter(table["observation"]), "")
    indexed = {scan["name"]: scan for scan in read_document(index, "index")["scans"]}
    stations = read_table(quality, "quality")[0]
    scans, covered, normalised = {}, [], {}
    for summary in map(SearchSummary.of, record["scans"]):
        scan = summary.timeline.scan
        scans[scan] = summary, Array.of(summary, indexed[scan], sefd_jy)
        own = stations[stations["scan"] == scan]
        covered += list(covers(name, *scans[scan], own))
        normalised[scan] = {r["station"] for r in own.to_dict("records") if r.get("is_normalised")}
    placed = read_table(fringes, "fringes")[0] if fringes else None
    found = measure_observation(
        table, lambda rows: each_cutout(rows, list(scans), cutouts), scans, normalised, placed
    )
    positions_m = {
        k: v for scan in indexed.values() for k, v in scan.get("positions_m", {}).items()
    }
    bursts, naming = identify(found.bursts, known_sources, positions_m)
    remarks = found.notes + naming + nominal_notes(scans.values())
    searched = [note for summary, _ in scans.values() for note in summary.notes] + record["notes"]
    details: dict[str, Any] = {
        "observation": name,
        "covers": covered,
        "notes": remarks,
        "search_notes": searched,
    }
    if components:
        _write(components, found.components, "components", record["settings"], observation=name)
    _write(output, bursts, "bursts", record["settings"], **details)
    return found.notes + naming


def _write(
    path: Path, table: pd.DataFrame, product: str, settings: Mapping[str, Any], **details: Any
) -> None:
    """The rows of rejected events go into the record, as `with_rejected` expects."""
    is_rejected, table = table["is_rejected"], table.drop(columns="is_rejected")
    rejected = table[is_rejected].to_dict("list")
    write_table(path, table[~is_rejected], product, settings, **details, rejected=rejected)
