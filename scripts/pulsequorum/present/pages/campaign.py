"""The page of the whole campaign."""

from collections.abc import Sequence
from urllib.parse import quote

import pandas as pd

from pulsequorum.astro.dispersion import DISPERSION_CONSTANT
from pulsequorum.followup.campaign.coverage import hours_of
from pulsequorum.followup.campaign.known import is_pulsar
from pulsequorum.followup.campaign.rates import Observed
from pulsequorum.present.pages import page, wording

MAX_LISTED = 1000  # a browser sorts so many rows at once


def render(
    observed: Sequence[Observed], catalogue: pd.DataFrame, rates: pd.DataFrame, *, simulated: bool
) -> str:
    """The page, which links to each observation's own pages in the folders beside it."""
    order = ["is_counted", "is_pulsar", "snr"]
    catalogue = catalogue.assign(is_pulsar=is_pulsar(catalogue))
    listed = catalogue.sort_values(order, ascending=[False, True, False]).head(MAX_LISTED)
    return page.fill(
        "index.html",
        simulated=simulated,
        rates=rates.to_dict("records"),
        observations=[
            {
                "name": each.name,
                "start_mjd": min((cover.start_mjd for cover in each.covers), default=None),
                "hours": hours_of(each.covers, [0.0] * len(each.covers)).sum(),
                "n_candidates": len(each.bursts),
                "n_reviewed": int((each.bursts["verdict"] != "").sum()),
                "notes": each.notes,
            }
            for each in observed
        ],
        n_candidates=len(catalogue),
        n_counted=int(catalogue["is_counted"].sum()),
        n_pulsar=int(catalogue["is_pulsar"].sum()),
        has_galaxy=bool(catalogue["galactic_dm_max"].notna().any()),
        n_unreviewed=int((catalogue["is_counted"] & (catalogue["verdict"] == "")).sum()),
        candidates=listed.to_dict("records"),
        dispersion_constant=DISPERSION_CONSTANT,
        with_error=wording.with_error,
        width=wording.width,
        fluence=wording.fluence,
        link=lambda text: quote(text, safe=""),
    )
