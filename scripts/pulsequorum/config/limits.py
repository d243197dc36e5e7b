"""Limits on the shape of a config, checked before anything walks through it.

A few lines of YAML aliases can stand for a billion values, and deep lists overflow the stack.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import yaml

from pulsequorum.errors import InputError

MAX_DEPTH = 20  # the deepest setting lies 6 levels down
MAX_VALUES = 200_000  # a list of 1,500 files for each of 100 stations
MAX_CHARACTERS = 16 * 2**20  # as many as a file without aliases may hold


@dataclass
class _Size:
    values: int = 1
    characters: int = 0
    depth: int = 0


def check_text(text: str, where: str) -> None:
    """Refuse YAML that would be over a limit with its aliases expanded. Raises its errors too."""
    try:
        _check_events(yaml.parse(text, getattr(yaml, "CSafeLoader", yaml.SafeLoader)), where)
    except yaml.YAMLError:  # the C parser fails obscurely on deep nesting, so ask the Python one
        _check_events(yaml.parse(text, yaml.SafeLoader), where)


def _check_events(events: Iterable[yaml.Event], where: str) -> None:
    anchors: dict[str, _Size] = {}
    # The lists and mappings that are open, each with its anchor and its size so far.
    open_: list[tuple[str, _Size]] = [("", _Size(values=0))]
    for event in events:
        anchor = getattr(event, "anchor", None) or ""
        if isinstance(event, yaml.CollectionStartEvent):
            anchors[anchor] = _Size(depth=MAX_DEPTH + 1)  # an alias within it would nest for ever
            open_.append((anchor, _Size(depth=1)))
            _check(_Size(depth=len(open_) - 1), where)
            continue
        if isinstance(event, yaml.AliasEvent):
            size = anchors.get(anchor, _Size())
        elif isinstance(event, yaml.ScalarEvent):
            size = anchors[anchor] = _Size(characters=len(event.value))
        elif isinstance(event, yaml.CollectionEndEvent):
            anchor, size = open_.pop()
            anchors[anchor] = size
        else:
            continue
        parent = open_[-1][1]
        parent.values += size.values
        parent.characters += size.characters
        parent.depth = max(parent.depth, size.depth + (len(open_) > 1))
        _check(parent, where)


def check_values(config: object, where: str) -> None:
    """The same for a config that is loaded already, in which an alias is a shared object."""
    size, pending = _Size(), [(config, 1)]
    while pending:
        value, depth = pending.pop()
        if isinstance(value, str | bytes):
            size.characters += len(value)
        elif isinstance(value, Mapping | list | tuple | set):
            members = [*value, *value.values()] if isinstance(value, Mapping) else value
            size.values += len(members)
            size.depth = max(size.depth, depth)
            pending += [(member, depth + 1) for member in members]
        _check(size, where)


def _check(size: _Size, where: str) -> None:
    if size.depth > MAX_DEPTH:
        cause = f"its lists, mappings or aliases nest deeper than the limit of {MAX_DEPTH}"
        raise InputError(where, cause, "lay it out as `pulsequorum init` does")
    if size.values > MAX_VALUES or size.characters > MAX_CHARACTERS:
        limit = f"{MAX_VALUES:,} values or {MAX_CHARACTERS >> 20} MB"
        cause = f"with its aliases expanded, it is over the limit of {limit}"
        raise InputError(where, cause, "use fewer aliases, and globs for long lists of files")
