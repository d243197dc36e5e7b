"""The page on which an observation's candidates are marked as sky or interference."""

import base64
import math
import os
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any
from urllib.parse import quote

import pandas as pd

from pulsequorum.astro.dispersion import DISPERSION_CONSTANT
from pulsequorum.followup.campaign.known import is_pulsar
from pulsequorum.formats.lists.verdicts import Verdict
from pulsequorum.present.pages import page, wording
from pulsequorum.products.cutouts import WHY_NONE

_MAX_EMBEDDED = 40  # figures of fringes, which add 270 kB each; the rest are linked


def in_order(bursts: pd.DataFrame) -> pd.DataFrame:
    """Sort known pulsars' pulses last, since a new source matters more."""
    marked = bursts.assign(is_pulsar=is_pulsar(bursts))
    return marked.sort_values(["is_pulsar", "is_rejected", "rank"])


def cut_notes(n_candidates: int, n_allowed: int, n_drawn: int) -> list[str]:
    """Why some candidates are listed without their panels."""
    notes = []
    if n_allowed < n_candidates:
        notes.append(
            f"all {n_candidates} candidates are listed, but only the first {n_allowed} are drawn; "
            "raise plots.max_reviewed for more"
        )
    if n_drawn < n_allowed:
        notes.append(f"{n_allowed - n_drawn} candidate(s) have no panels, as {WHY_NONE}")
    return notes


def fringe_figures(folder: Path, output: Path, ids: Iterable[str]) -> dict[str, str]:
    """By id, the address of each figure in `folder`, for the page at `output`."""
    found: dict[str, str] = {}
    for name in ids:
        if not (path := folder / (re.sub(r"[/\\]|^\.", "_", name) + ".png")).is_file():
            continue
        if len(found) < _MAX_EMBEDDED:
            found[name] = "data:image/png;base64," + base64.b64encode(path.read_bytes()).decode()
        else:
            found[name] = quote(os.path.relpath(path, output.parent))
    return found


def render(
    bursts: pd.DataFrame,
    record: Mapping[str, Any],
    pictures: Mapping[str, Any],
    fringes: Mapping[str, str],
    unmatched: Sequence[Verdict],
    notes: Sequence[str],
    *,
    simulated: bool,
) -> str:
    """`bursts` have their verdicts. `unmatched` ones are kept, or saving would lose them."""
    threshold = record["settings"]["false_alarms_per_hour"]
    candidates = [
        {
            "id": row["id"],
            "mjd": f"{row['search_mjd']:.10f}",
            "dm": round(row["search_dm"], 3),
            "snr": round(row["snr"], 1),
            "widthMs": row["search_width_ms"],
            "band": [row["search_freq_low_mhz"], row["search_freq_high_mhz"]],
            "isPulsar": row["is_pulsar"],
            "knownSource": row["known_source"],
            "isRejected": row["is_rejected"],
            "stationSnr": {n: round(v, 1) for n, v in wording.station_snr(row).items()},
            "verdict": row["verdict"],
            "note": row["verdict_note"],
            "reasons": wording.reasons(row, threshold),
            "facts": wording.facts(row) + _known_facts(row),
            "panels": pictures.get(row["id"]),
            "fringes": fringes.get(row["id"]),
        }
        for row in in_order(bursts).to_dict("records")
    ]
    return page.fill(
        "review.html",
        name=record["observation"],
        n_candidates=int((~bursts["is_rejected"]).sum()),
        n_rejected=int(bursts["is_rejected"].sum()),
        n_pulsar=int((is_pulsar(bursts) & ~bursts["is_rejected"]).sum()),
        threshold=threshold,
        notes=notes,
        other_notes=record["notes"] + record["search_notes"],
        simulated=simulated,
        data={
            "name": record["observation"],
            "dispersionConstant": DISPERSION_CONSTANT,
            "candidates": candidates,
            "unmatched": [_as_saved(verdict) for verdict in unmatched],
        },
    )


def _known_facts(row: Mapping[Any, Any]) -> list[tuple[str, str]]:
    found = []
    if row["known_source"]:
        text = f"{row['known_source']}, a {row['known_source_kind']}"
        text += f" at DM {row['known_source_dm']:g}"
        if math.isfinite(offset := row["known_source_offset_arcmin"]):
            text += f", {offset:.1f}\N{PRIME} away"
        reference = row["known_source_reference"]
        found.append(("Known source", text + f". {reference}" * bool(reference)))
    if row["known_source_note"]:
        found.append(("On known sources", row["known_source_note"]))
    if math.isfinite(largest := row["galactic_dm_max"]):
        found.append(("Galaxy's DM", f"up to {largest:.0f} pc/cm³ in this direction (NE2025)"))
    return found


def _as_saved(verdict: Verdict) -> dict[str, str]:
    """A verdict as the page saves it. Its MJD gets no more digits than it came with."""
    has_time = math.isfinite(verdict.mjd)
    digits = max(0, -round(math.log10(verdict.mjd_step))) if has_time else 0
    return {
        "id": verdict.id,
        "verdict": verdict.verdict,
        "mjd": f"{verdict.mjd:.{digits}f}" * has_time,
        "dm": f"{verdict.dm:g}" * math.isfinite(verdict.dm),
        "note": verdict.note,
    }
