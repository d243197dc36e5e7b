"""The campaign's catalogue, and for each source and band its hours, depth and burst rate."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import gammaincinv

from pulsequorum.followup.campaign import fields, known
from pulsequorum.followup.campaign.coverage import Cover, hours_of
from pulsequorum.followup.campaign.depth import Curve, complete_at

CONFIDENCE = 0.95


@dataclass(frozen=True, kw_only=True)
class Observed:
    """What one observation brings to the campaign."""

    name: str
    bursts: pd.DataFrame  # with their verdicts
    covers: Sequence[Cover]
    completeness: pd.DataFrame
    false_alarms_per_hour: float  # its threshold
    notes: Sequence[str]


def poisson_interval(count: int) -> tuple[float, float]:
    """Garwood's exact central interval of the mean. For none, 0 and the one-sided upper limit."""
    if not count:
        return 0.0, float(-np.log(1 - CONFIDENCE))
    tail = (1 - CONFIDENCE) / 2
    return float(gammaincinv(count, tail)), float(gammaincinv(count + 1, 1 - tail))


def gather(observed: Sequence[Observed]) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The catalogue in order of time, and the table of rates."""
    parts = [known.with_columns(each.bursts) for each in observed]
    columns = list(dict.fromkeys(name for part in parts for name in part))
    table = pd.concat([p for p in parts if len(p)] or parts[:1], ignore_index=True)
    table = table.reindex(columns=columns).sort_values(["mjd", "id"], ignore_index=True)
    groups = fields.grouped([cover for each in observed for cover in each.covers])
    number, by_name = fields.group_of(table, groups), {each.name: each for each in observed}
    table["duplicate_of"] = pd.Series("", table.index, str)
    for _, own in table.groupby(number):
        table.loc[own.index, "duplicate_of"] = fields.duplicates(own)
    if "counted_in" in table:  # a second track through one burst
        is_part = table["counted_in"].isin(table.loc[table["verdict"] != "interference", "id"])
        table.loc[is_part, "duplicate_of"] = table.loc[is_part, "counted_in"]
    is_new = (table["duplicate_of"] == "") & ~known.is_pulsar(table)
    table["is_counted"] = is_new & table["verdict"].isin(["sky", ""])
    rows = [_row(group, table[number == i], by_name) for i, group in enumerate(groups)]
    return table, pd.DataFrame(rows)


def _row(
    covered: Sequence[Cover], table: pd.DataFrame, observed: Mapping[str, Observed]
) -> dict[str, Any]:
    examples = {(cover.observation, cover.detector): cover for cover in covered}
    curves = {key: Curve.of(observed[key[0]].completeness, c) for key, c in examples.items()}
    each = [curves[cover.observation, cover.detector] for cover in covered]
    scale = np.array([curve.jy_ms_per_snr(c) for curve, c in zip(each, covered, strict=True)])
    snr = np.array([curve.snr for curve in each])
    hours = hours_of(covered, (scale * np.median(snr, axis=1)).tolist())
    fluence = complete_at(snr * scale[:, None], hours)
    distinct = table[table["duplicate_of"] == ""]
    unknown, counted = distinct[~known.is_pulsar(distinct)], table[table["is_counted"]]
    low, high = poisson_interval(len(counted))
    ra_deg, dec_deg = np.degrees(covered[0].direction or (np.nan, np.nan))
    return {
        "source": ", ".join(dict.fromkeys(cover.source for cover in covered)),
        "ra_deg": ra_deg,
        "dec_deg": dec_deg,
        "freq_low_mhz": min(cover.low_mhz for cover in covered),
        "freq_high_mhz": max(cover.high_mhz for cover in covered),
        "observations": list(dict.fromkeys(cover.observation for cover in covered)),
        "hours": hours.sum(),
        "dm_min": max(cover.dm_range[0] for cover in covered),
        "dm_max": min(cover.dm_range[1] for cover in covered),
        "n_bursts": len(counted),
        "rate_per_hour": len(counted) / hours.sum(),
        "rate_low_per_hour": low / hours.sum(),
        "rate_high_per_hour": high / hours.sum(),
        "is_upper_limit": not len(counted),
        "fluence_90_jy_ms": fluence,
        "snr_90": complete_at(snr, hours),
        "snr_90_all_shapes": max(curve.snr_all_shapes for curve in each),
        "injected_width_ms": 1e3 * np.fmax.reduce([curve.width_s for curve in each]),
        "n_injected": sum(curve.n_injected for curve in curves.values()),
        "sefd_origin": _origin(covered),
        "n_above_90": (counted["fluence_jy_ms"] >= fluence).sum() if fluence > 0 else np.nan,
        "n_unreviewed": int((counted["verdict"] == "").sum()),
        "n_unconfirmed": int((~counted["is_confirmed"]).sum()),
        "n_unsure": int((unknown["verdict"] == "unsure").sum()),
        "n_interference": int((unknown["verdict"] == "interference").sum()),
        "n_known_pulsar": len(distinct) - len(unknown),
        "n_known_repeater": int((counted["known_source"] != "").sum()),
        "known_sources": ", ".join(sorted(set(distinct["known_source"]) - {""})),
        "expected_false_alarms": sum(
            24
            * (c.stop_mjd - c.start_mjd)
            * c.live_share
            * observed[c.observation].false_alarms_per_hour
            for c in covered
        ),
    }


def _origin(covered: Sequence[Cover]) -> str:
    """Such as "given". A station without an SEFD makes the search seem shallower than it was."""
    origins = {cover.sefd_origin for cover in covered}
    kinds = sorted({origin.partition(" for ")[0] for origin in origins} - {""})
    is_partial = bool(kinds) and any(" for " in origin or not origin for origin in origins)
    return " and ".join(kinds) + ", for some stations" * is_partial
