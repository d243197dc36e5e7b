"""Where each station of an observation is, from the config, its headers and the built-in list."""

import math
from collections.abc import Mapping, Sequence
from itertools import combinations

from pulsequorum.astro import sites
from pulsequorum.formats.model import Filterbank, is_on_earth

_ONE_DISH_M = 3.0  # no two dishes stand closer
_Position = Sequence[float]


def remedy(station: str) -> str:
    """How a user says where a station is."""
    return f"give it under positions, as {station}: [x, y, z] in ITRF metres"


def locate(
    files: Mapping[str, Sequence[Filterbank]], given: Mapping[str, _Position]
) -> tuple[dict[str, list[float]], list[str]]:
    """The positions that are known, and warnings where their sources disagree."""
    headers, notes = {}, []
    for station, own in files.items():
        placed = [(f, f.position_m) for f in own if f.position_m and is_on_earth(f.position_m)]
        if placed:
            headers[station] = placed[0][1]
        far = [f for f, at in placed if math.dist(at, headers[station]) > sites.SAME_SITE_M]
        if far:
            notes.append(
                f"station {station}: the headers of {placed[0][0].path} and {far[0].path} give "
                "different sites; check that its files are all of one dish"
            )
    # Some converters write one fixed site, or telescope, into every file.
    copied = {station for pair in _together(headers) for station in pair}
    telescopes = {s: sites.identify(own[0].telescope) for s, own in files.items() if own}
    codes = [site.code for site in telescopes.values() if site]
    positions = {}
    for station in files:
        named, telescope = sites.identify(station), telescopes.get(station)
        telescope = telescope if telescope and codes.count(telescope.code) == 1 else None
        built_in = (f"built-in position of {named.code}", named.position_m) if named else None
        header = ("position in its header", headers[station]) if station in headers else None
        # A short code can mean another dish, as MK does MeerKAT, so a header comes first.
        trusts_name = station in copied or (named is not None and named == telescope)
        ranked = [
            ("position in the config", given[station]) if given.get(station) else None,
            *((built_in, header) if trusts_name else (header, built_in)),
        ]
        if not (sources := [source for source in ranked if source]):
            continue
        used, position = sources[0]
        positions[station] = [float(metres) for metres in position]
        if telescope and not header and station not in given:
            sources.append((f"telescope in its header ({telescope.code})", telescope.position_m))
        for other, there in sources[1:]:
            if (apart_m := math.dist(position, there)) > sites.SAME_SITE_M:
                advice = "check the config" if station in given else remedy(station)
                notes.append(
                    f"station {station}: the {used} is used, but the {other} is "
                    f"{apart_m / 1e3:.0f} km away, and a wrong position can hide every burst; "
                    f"if the one in use is wrong, {advice}"
                )
    if same := sorted({station for pair in _together(positions) for station in pair}):
        notes.append(
            f"stations {', '.join(same)} have the same position, so if they are distant dishes, "
            f"their bursts will not line up; for each, {remedy('CODE')}"
        )
    return positions, notes


def _together(positions: Mapping[str, _Position]) -> list[tuple[str, str]]:
    pairs = combinations(positions, 2)
    return [(a, b) for a, b in pairs if math.dist(positions[a], positions[b]) < _ONE_DISH_M]
