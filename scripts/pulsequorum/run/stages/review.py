"""Write the page on which an observation's candidates are reviewed."""

from collections.abc import Sequence
from pathlib import Path

from pulsequorum.config.settings import Config
from pulsequorum.followup.campaign.known import with_columns
from pulsequorum.followup.campaign.verdicts import with_verdicts
from pulsequorum.present.pages import page, review
from pulsequorum.present.pages.panels import panels
from pulsequorum.products.cutouts import each_cutout
from pulsequorum.products.tables import read_table, with_rejected
from pulsequorum.rank.summary import SearchSummary


def run(
    candidates: Path,
    bursts: Path,
    cutouts: Sequence[Path],
    output: Path,
    config: Config,
    *,
    verdicts: Path | None = None,
    fringes: Path | None = None,
    simulated: bool = False,
) -> list[str]:
    """It starts from the file of `verdicts`, and shows the figures in the folder `fringes`."""
    table, searched = read_table(candidates, "candidates")
    measured, record = read_table(bursts, "bursts")
    measured = with_columns(with_rejected(measured, record))
    measured, unmatched, notes = with_verdicts(measured, verdicts)
    table = with_rejected(table, searched)
    summaries = {s.timeline.scan: s for s in map(SearchSummary.of, searched["scans"])}
    ids = review.in_order(measured)["id"]
    drawn = table[table["id"].isin(ids.head(config.plots.max_reviewed))]
    pictures = {
        row["id"]: panels(row, cutout, summaries[row["scan"]])
        for row, cutout in each_cutout(drawn, list(summaries), cutouts)
        if cutout
    }
    notes += review.cut_notes(len(table), len(drawn), len(pictures))
    text = review.render(
        measured,
        record,
        pictures,
        review.fringe_figures(fringes, output, ids) if fringes else {},
        unmatched,
        notes,
        simulated=simulated,
    )
    page.write(output, text)
    return notes
