"""The table of an observation's candidates with their measurements."""

import math
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import asdict, fields, replace
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from pulsequorum.astro.dispersion import DISPERSION_CONSTANT
from pulsequorum.base.notes import fact
from pulsequorum.followup.measure.array import Array
from pulsequorum.followup.measure.burst import Measured, measure
from pulsequorum.followup.measure.claims import Claim
from pulsequorum.followup.measure.result import Component
from pulsequorum.products.cutouts import WHY_NONE, Cutout
from pulsequorum.products.linearity import COMPRESSED, Sampling
from pulsequorum.rank.columns import REFUTED
from pulsequorum.rank.summary import SearchSummary

# The fit's values take these names, and the search's stay as search_dm and so on.
REFINED = ("mjd", "time_s", "dm", "width_ms", "freq_low_mhz", "freq_high_mhz")
_ADDED = {f.name: f.type for f in fields(Measured) if f.type in (float, int, bool, str)} | {
    "is_measured": bool,
    "sefd_origin": str,
    "quantisation": str,
    "measure_note": str,
}
_FROM_FRINGES = ["fringe_snr", "ra_deg", "dec_deg", "error_arcsec"]
_MS_PER_ARCSEC = 2.42  # the most by which a direction moves a barycentric time: 1 au over c
_COMPRESSION_ERROR = 0.05  # reading measures so well what an unknown sampler takes off a band
_Fitted = TypeVar("_Fitted", Measured, Component)


def measured_row(
    candidate: Mapping[Any, Any],
    cutout: Cutout | None,
    summary: SearchSummary,
    array: Array,
    normalised: Collection[str] = (),
    claims: Sequence[Claim] = (),
    later: Sequence[Mapping[Any, Any]] = (),
) -> dict[str, Any]:
    """One candidate's measurements. `normalised` stations have each spectrum over its own mean.

    `claims` and `later` are as `measure` takes them.
    """
    middle_mhz = (candidate["freq_low_mhz"] + candidate["freq_high_mhz"]) / 2
    names = [name for name in (cutout.stations if cutout else ()) if name in summary.stations]
    remarks = []
    if names and candidate.get("rejected_as") == REFUTED:
        names = [max(names, key=lambda name: np.nan_to_num(candidate[f"snr_{name}"]))]
        remarks = [f"it is measured at {names[0]} alone, as if at the centre of its beam"]
    if cutout and names:
        cutout = replace(cutout, stations={name: cutout.stations[name] for name in names})
        gains = dict(zip(summary.stations, summary.gains, strict=True))
        sefd_jy = array.stored_sefd_jy(names, middle_mhz)
        found = measure(candidate, cutout, gains, sefd_jy, claims, later)
    else:
        found = Measured(notes=[f"it has no cut-out to measure, as {WHY_NONE}"])
    has_fluence = math.isfinite(found.fluence_jy_ms)
    if has_fluence and (low := sorted(set(names) & set(normalised))):
        note = f"the spectra of {' '.join(low)} are normalised, so the fluence is too low"
        found = replace(found, notes=[*found.notes, note])
    sampling = {name: cutout.sampling.get(name, Sampling()) for name in names if cutout}
    if has_fluence and (blind := [name for name, own in sampling.items() if own.is_blind]):
        note = (
            f"the samplers of {' '.join(blind)} keep no change in a band's power, so its fluence "
            "is a lower limit"
        )
        parts = [replace(part, is_clipped=True) for part in found.components]
        found = replace(found, notes=[*found.notes, note], is_clipped=True, components=parts)
    if any(COMPRESSED in own.quantisation for own in sampling.values()):
        found = replace(_less_sure(found), components=list(map(_less_sure, found.components)))
    return vars(found) | {
        "id": candidate["id"],
        "is_measured": found.n_components > 0,
        "sefd_origin": array.origin(names, middle_mhz) if has_fluence else "",
        "quantisation": _assumed(sampling) if has_fluence else "",
        "measure_note": "; ".join([*found.notes, *remarks]),
    }


def _less_sure(own: _Fitted) -> _Fitted:
    error = math.hypot(own.fluence_error_jy_ms, _COMPRESSION_ERROR * own.fluence_jy_ms)
    return replace(own, fluence_error_jy_ms=error)


def _assumed(sampling: Mapping[str, Sampling]) -> str:
    """What the fluence assumes of the samplers, with the stations if they differ."""
    stations = defaultdict(list)
    for name, own in sampling.items():
        stations[own.quantisation].append(name)
    if len(stations) == 1:
        return next(iter(stations))
    return "; ".join(f"{' '.join(names)}: {words}" for words, names in stations.items())


def bursts(
    candidates: pd.DataFrame,
    rows: Iterable[Mapping[str, Any]],
    scans: Mapping[str, tuple[SearchSummary, Array]],
    fringes: pd.DataFrame | None = None,
) -> tuple[pd.DataFrame, list[str]]:
    """`candidates` with their measured `rows` and barycentric times, and notes on any gaps."""
    found = pd.DataFrame(list(rows), columns=["id", *_ADDED]).astype(_ADDED)
    found = found.set_index("id").loc[candidates["id"]].set_index(candidates.index)
    table = candidates.assign(**{f"search_{name}": candidates[name] for name in REFINED})
    for name in found:
        table[name] = found[name].fillna(table[name]) if name in REFINED else found[name]
    table["mjd_tdb_barycentre"], table["dispersion_constant"] = np.nan, DISPERSION_CONSTANT
    table["pointing_ra_deg"] = table["pointing_dec_deg"] = np.nan
    placed = pd.DataFrame(columns=["id", "is_coherent"]) if fringes is None else fringes
    table["is_coherent"] = table["id"].isin(placed.loc[placed["is_coherent"].astype(bool), "id"])
    placed = placed.set_index("id").reindex(table["id"], columns=_FROM_FRINGES)
    table[_FROM_FRINGES] = placed.to_numpy(float)
    misplaced_ms = _MS_PER_ARCSEC * table["error_arcsec"].where(table["ra_deg"].notna(), 0)
    table["barycentre_error_ms"] = np.hypot(table["barycentre_error_ms"], misplaced_ms)
    notes = []
    for scan, own in table.groupby("scan"):
        summary, array = scans[str(scan)]
        timeline, where = summary.timeline, own.index
        table.loc[where, "mjd"] = timeline.to_mjd(own["time_s"])
        if timeline.direction:
            pointing = ["pointing_ra_deg", "pointing_dec_deg"]
            table.loc[where, pointing] = np.degrees(timeline.direction)
        if cause := _why_no_barycentre(summary, array):
            note = f"there is no barycentric time, as {cause}"
            notes.append(f"{scan}: {note}")
            table.loc[where, "measure_note"] = (own["measure_note"] + f"; {note}").str.lstrip("; ")
        else:
            # Only bursts with fringes have a position of their own, so the groups are few.
            for _, rows_at in own.groupby(["ra_deg", "dec_deg"], dropna=False):
                times = _barycentric(rows_at, summary, array)
                table.loc[rows_at.index, "mjd_tdb_barycentre"] = times
    passed = table[~table["is_rejected"]]
    if count := int((~passed["is_measured"] & (passed["counted_in"] == "")).sum()):
        note = (
            f"{count} of {len(passed)} candidates could not be measured, and keep the search's "
            "time, DM and width; measure_note says why"
        )
        # A setting can mend the lack of a cut-out. A fit that fails is left to the review page.
        is_uncut = passed["measure_note"].str.contains(WHY_NONE, regex=False).any()
        notes.append(note if is_uncut else fact(note))
    if count := int((passed["is_measured"] & (passed["sefd_origin"] == "")).sum()):
        notes.append(f"{count} candidate(s) have no fluence, for want of an SEFD; give sefd_jy")
    if passed["quantisation"].str.contains(COMPRESSED).any():
        notes.append(
            "the sum of a station's channels is too quiet, as behind a sampler of 2 bits; if it "
            "had one, fluences are 10 to 30% too low, and more for bright bursts, so set samplers"
        )
    if count := int(passed["is_clipped"].sum()):
        notes.append(f"{count} candidate(s) are clipped, so their fluences are lower limits")
    return table, notes


def components(
    table: pd.DataFrame,
    rows: Iterable[Mapping[str, Any]],
    scans: Mapping[str, tuple[SearchSummary, Array]],
) -> pd.DataFrame:
    """Each component in the measured `rows`, in the order of the `table` of bursts."""
    kinds = {"id": str, "component": int} | {f.name: f.type for f in fields(Component)}
    listed = [
        {"id": row["id"], "component": number, **asdict(part)}
        for row in rows
        for number, part in enumerate(row["components"], 1)
    ]
    shared = table[["id", "observation", "scan", "ref_freq_mhz", "dm", "is_rejected"]]
    found = shared.merge(pd.DataFrame(listed, columns=list(kinds)).astype(kinds), on="id")
    found.insert(found.columns.tolist().index("time_s"), "mjd", np.nan)
    for scan, own in found.groupby("scan"):
        found.loc[own.index, "mjd"] = scans[str(scan)][0].timeline.to_mjd(own["time_s"])
    return found


def nominal_notes(scans: Iterable[tuple[SearchSummary, Array]]) -> list[str]:
    """The built-in SEFDs that stand in, since a short code may mean another dish."""
    used = {
        f"{name} {sefd:g} Jy": None
        for summary, array in scans
        for name in ([] if array.given_sefd_jy else summary.stations)
        for freq_mhz in (summary.timeline.low_freq_mhz, summary.timeline.ref_freq_mhz)
        if (sefd := array.sefd_jy(name, freq_mhz))
    }
    note = f"fluences rest on built-in SEFDs ({', '.join(used)}); give sefd_jy if you know better"
    return [note] * bool(used)


def _why_no_barycentre(summary: SearchSummary, array: Array) -> str:
    timeline, station = summary.timeline, summary.stations[0]
    if timeline.low_freq_mhz == timeline.ref_freq_mhz:
        return "one channel gives no DM with which to reach infinite frequency"
    if not timeline.direction:
        return "the source's position is unknown (set source_position)"
    if not timeline.geocentric and not array.position_m(station):
        return f"the position of station {station} is unknown (give it under positions)"
    return ""


def _barycentric(rows: pd.DataFrame, summary: SearchSummary, array: Array) -> np.ndarray:
    from pulsequorum.astro.barycentre import mjd_tdb_at_infinity  # slow to import

    timeline, (ra, dec) = summary.timeline, np.radians(rows[["ra_deg", "dec_deg"]].to_numpy()[0])
    return mjd_tdb_at_infinity(
        timeline.mjd,
        timeline.start_s + rows["time_s"].to_numpy(),
        rows["dm"].to_numpy(),
        timeline.ref_freq_mhz,
        (ra, dec) if np.isfinite(ra) else timeline.direction or (0, 0),
        None if timeline.geocentric else array.position_m(summary.stations[0]),
    )
