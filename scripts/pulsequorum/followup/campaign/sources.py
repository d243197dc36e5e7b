"""The pulsars and repeating FRBs that are known: the built-in ones, and a user's own."""

import math
import re
from dataclasses import replace
from functools import cache
from pathlib import Path

from pulsequorum.formats.lists.sources import IGNORED, PULSAR, REPEATER, Source, read_sources

LISTS = Path(__file__).with_name("lists")
_ATNF = "ATNF Pulsar Catalogue (Manchester et al. 2005)"
# The list of pulsars has no errors. One that has not been timed has a short or a provisional name,
# or a declination in whole arcminutes. Its position is then that of a survey's beam, whose radius
# at Parkes is 7 arcminutes, or only the whole degree in its name. These are a quarter of each.
_UNTIMED_NAME = re.compile(r"J\d{4}[+-]\d{2,3}(?!\d).*|.*_P")
_SURVEY_ERROR_ARCSEC, _DEGREE_ERROR_ARCSEC = 105.0, 450.0
_SURVEY_DM_SHARE = 0.01  # of its DM: about a step of a survey's trials
_LAST_DIGIT_DEG = 1e-4


def known_sources(own: str | Path | None = None) -> list[Source]:
    """A source of the file `own` takes the place of the built-in one of its name."""
    given = read_sources(Path(own).expanduser()) if own else []
    names = {plain_name(source.name) for source in given}
    kept = [source for source in _built_in() if plain_name(source.name) not in names]
    return [source for source in given if source.kind != IGNORED] + kept


def plain_name(name: str) -> str:
    """The same for "PSR B0329+54" and "0329+54", and for "FRB 20121102A" and "frb121102a"."""
    joined = re.sub(r"[\s_]", "", name).casefold()
    return re.sub(r"^(psr|frb|sgr)?([bj](?=\d{4}[+-])|20(?=\d{6}))?", "", joined)


@cache
def _built_in() -> tuple[Source, ...]:
    repeaters = (replace(s, kind=REPEATER) for s in read_sources(LISTS / "repeaters.csv"))
    return (*repeaters, *map(_pulsar, read_sources(LISTS / "pulsars.csv")))


def _pulsar(source: Source) -> Source:
    source = replace(source, kind=PULSAR, reference=_ATNF)
    dec_deg = math.degrees(source.direction[1])
    is_in_degrees, is_in_minutes = (
        abs(math.remainder(dec_deg, step)) < _LAST_DIGIT_DEG / 2 for step in (1, 1 / 60)
    )
    if not (is_in_minutes or _UNTIMED_NAME.fullmatch(source.name)):
        return source
    return replace(
        source,
        position_error_arcsec=_DEGREE_ERROR_ARCSEC if is_in_degrees else _SURVEY_ERROR_ARCSEC,
        dm_error=_SURVEY_DM_SHARE * source.dm,
    )
