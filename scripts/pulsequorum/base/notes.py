"""What stages tell the user: warnings, which ask for action, and facts, which go in the report."""

import re
from collections import defaultdict
from collections.abc import Iterable

WARNING, FACT = "warning: ", "note: "  # how their lines start in a log
_STATION = re.compile(r"\b(?!DM\b|SEFD|PSRFITS|VDIF)[A-Z][A-Z0-9]+\b")
_WORD = re.compile(r"\b[a-z]{3,}\b")
_NO_ACTION = " (no action needed)"  # marks a fact in its text, which is all that products store


def fact(note: str) -> str:
    """A note about the data that the user need do nothing about."""
    return note + _NO_ACTION


def is_fact(note: str) -> bool:
    """Whether a note was made by `fact`. Any other is a warning."""
    return note.endswith(_NO_ACTION)


def once_each(warnings: Iterable[str]) -> list[str]:
    """The first of each kind. Warnings of a kind differ only in scans, stations and numbers."""
    kinds = defaultdict(list)
    for warning in warnings:
        cause = re.sub(r"^\S+: |\(.*?\)|;.*", "", warning)
        kinds[tuple(_WORD.findall(cause))].append(warning)
    return [first + _others(first, others) for first, *others in kinds.values()]


def _others(first: str, others: list[str]) -> str:
    if not others:
        return ""
    named = {name for each in others for name in _STATION.findall(each.partition(": ")[2])}
    also = ", ".join(sorted(named - set(_STATION.findall(first))))
    return f" [{len(others)} more like this{f', also for {also}' * bool(also)}; the report has all]"
