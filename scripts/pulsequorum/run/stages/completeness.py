"""Gather the injections of all scans into completeness."""

from collections.abc import Sequence
from pathlib import Path

from pulsequorum.products.tables import read_table, stacked, write_table
from pulsequorum.rank.completeness import completeness, judged, loss_notes
from pulsequorum.rank.rates import like_scans
from pulsequorum.rank.summary import SearchSummary


def run(injections: Sequence[Path], output: Path, *, candidates: Path | None = None) -> list[str]:
    """Write the share of bursts found, by the threshold and backgrounds that chose `candidates`."""
    tables, records = map(
        list, zip(*(read_table(p, "injections") for p in injections), strict=True)
    )
    settings = records[0]["settings"]
    if candidates:
        selected = read_table(candidates, "candidates")[1]
        summaries = [SearchSummary.of(stored) for stored in selected["scans"]]
        likes = dict(zip((s.timeline.scan for s in summaries), like_scans(summaries), strict=True))
        threshold = selected["settings"]["false_alarms_per_hour"]
        settings |= {"false_alarms_per_hour": threshold}
        tables = [
            judged(table, threshold, likes[record["scan"]]) if "noise_score" in table else table
            for table, record in zip(tables, records, strict=True)
        ]
    best_k = {record["scan"]: record["k"] for record in records if "k" in record}
    notes = loss_notes(table := stacked(tables, tables[0]))
    write_table(output, completeness(table), "completeness", settings, k=best_k, notes=notes)
    return notes
