"""Which stretches of a campaign are of one source and band, and which candidates are one burst."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from pulsequorum.astro.dispersion import delay_s
from pulsequorum.astro.sky import separation_deg
from pulsequorum.astro.timeline import DAY_S
from pulsequorum.followup.campaign.coverage import Cover

# One source has many names, and one name, such as "unknown", many positions. So pointings are one
# source within an arcminute, which is well inside any beam, or within 0.1 degrees if named alike.
_SAME_DEG, _SAME_NAME_DEG = 1 / 60, 0.1
_SHARED_BAND = 0.5  # of the narrower band, for two bands to count as one
_SAME_BURST_S = 0.045  # two stations' own clocks see a burst up to 43 ms apart
_VERDICT_ORDER = {"sky": 0, "interference": 1, "unsure": 2, "": 3}  # whose counts, for one burst


def grouped(covered: Sequence[Cover]) -> list[list[Cover]]:
    """By source and band, in order of their first observation."""
    groups: list[list[Cover]] = []
    for cover in sorted(covered, key=lambda each: (each.start_mjd, each.low_mhz)):
        like = (g for g in groups if _is_same_band(cover, g[0]) and _is_same_source(cover, g[0]))
        if (group := next(like, None)) is None:
            groups.append(group := [])
        group.append(cover)
    return groups


def _is_same_source(a: Cover, b: Cover) -> bool:
    is_named_alike = a.source.casefold() == b.source.casefold()
    if a.direction and b.direction:
        limit_deg = _SAME_NAME_DEG if is_named_alike else _SAME_DEG
        return separation_deg(a.direction, b.direction) < limit_deg
    is_named = a.source.casefold() not in ("", "unknown")
    return is_named_alike and (is_named or a.observation == b.observation)


def _is_same_band(a: Cover, b: Cover) -> bool:
    shared_mhz = min(a.high_mhz, b.high_mhz) - max(a.low_mhz, b.low_mhz)
    return shared_mhz >= _SHARED_BAND * min(each.high_mhz - each.low_mhz for each in (a, b))


def group_of(table: pd.DataFrame, groups: Sequence[Sequence[Cover]]) -> np.ndarray:
    """For each candidate, the group with its scan and the band nearest to its own, or -1."""
    bands: dict[tuple[str, str], dict[int, Cover]] = {}
    for number, group in enumerate(groups):
        for cover in group:
            bands.setdefault((cover.observation, cover.scan), {})[number] = cover
    middles = (table["search_freq_low_mhz"] + table["search_freq_high_mhz"]) / 2
    found = []
    for observation, scan, mhz in zip(table["observation"], table["scan"], middles, strict=True):
        own = bands.get((observation, scan), {})
        outside = {n: max(c.low_mhz - mhz, mhz - c.high_mhz) for n, c in own.items()}
        found.append(min(outside, key=outside.__getitem__, default=-1))
    return np.array(found, int)


def duplicates(table: pd.DataFrame) -> pd.Series:
    """Among candidates of one source and band, the id of another observation's of the same burst.

    The one that stands for the burst, and has none, is the one with a verdict, or the brightest.
    """
    first = pd.Series("", table.index, str)
    if table["observation"].nunique() < 2:
        return first
    ranked = table.assign(order=table["verdict"].map(_VERDICT_ORDER))
    ranked = ranked.sort_values(["order", "snr"], ascending=[True, False])
    middle_mhz = ((ranked["freq_low_mhz"] + ranked["freq_high_mhz"]) / 2).to_numpy()
    dm, width_s = ranked["dm"].to_numpy(), ranked["width_ms"].to_numpy() / 1e3
    at_infinity_s = (ranked["mjd"] - ranked["mjd"].min()).to_numpy() * DAY_S
    at_infinity_s = at_infinity_s - delay_s(dm, ranked["ref_freq_mhz"], np.inf)
    observation, is_free = pd.factorize(ranked["observation"])[0], np.ones(len(ranked), bool)
    for i in range(len(ranked)):
        if not is_free[i]:
            continue
        is_free[i] = False
        apart_s = np.abs(
            at_infinity_s - at_infinity_s[i] + delay_s(dm - dm[i], middle_mhz[i], np.inf)
        )
        is_near = is_free & (apart_s < _SAME_BURST_S + np.maximum(width_s, width_s[i]))
        for other in np.unique(observation[is_near & (observation != observation[i])]):
            twin = int(np.where(is_near & (observation == other), apart_s, np.inf).argmin())
            is_free[twin], first[ranked.index[twin]] = False, ranked["id"].iloc[i]
    return first
