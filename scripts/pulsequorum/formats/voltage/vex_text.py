"""The syntax of a vex schedule (revisions 1.5 and 2): blocks, definitions, statements and units."""

import math
import re
from datetime import date
from pathlib import Path

from pulsequorum.base.text import read_text
from pulsequorum.errors import InputError

MAX_BYTES = 64 * 2**20  # a day of a global array takes 2 MB
Statements = list[tuple[str, list[str]]]  # each a key, and the fields between its colons
Blocks = dict[str, dict[str, Statements]]

_LITERAL = re.compile(r"start_literal\(.*?(?:end_literal\([^)]*\)\s*;|\Z)", re.DOTALL)
# A quote opens a string only at the start of a field: elsewhere it marks arcseconds.
_STRING_OR_COMMENT = re.compile(r'(?<=[=:])[ \t]*"([^"]{0,4000})"|\*[^\n]*')
_QUANTITY = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*(.*)", re.DOTALL)
_EPOCH = re.compile(r"(\d{4})y(\d{1,3})d(?:(\d\d?)h)?(?:(\d\d?)m)?(?:(\d\d?(?:\.\d*)?)s)?")
_YEAR_S = 365.25 * 86400

# Each kind of quantity, with the size of each unit in the first.
SECONDS = {"sec": 1, "psec": 1e-12, "nsec": 1e-9, "usec": 1e-6, "msec": 1e-3, "min": 60, "hr": 3600}
MHZ = {"mhz": 1, "hz": 1e-6, "khz": 1e-3, "ghz": 1e3}
PER_SECOND = {"s/sec": 1.0, "ks/sec": 1e3, "ms/sec": 1e6, "gs/sec": 1e9}
METRES = {"m": 1, "mm": 1e-3, "cm": 1e-2, "km": 1e3, "ft": 0.3048}
METRES_PER_SECOND = {f"{unit}/yr": size / _YEAR_S for unit, size in METRES.items()}
ARCSEC = {"asec": 1.0, "amin": 60.0, "deg": 3600.0}


def recognise(path: Path) -> bool:
    """Whether `path` starts as a schedule does, in any encoding."""
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return b"VEX_REV" in file.read(4096).replace(b"\0", b"").upper()


def read_blocks(path: Path) -> tuple[Blocks, dict[tuple[str, str], list[Statements]]]:
    """The statements of each `def` and `scan`, by block. Those outside any are under "".

    Also, by block and name, the defs that a later and different one of that name has replaced.
    """
    text = _LITERAL.sub("", _STRING_OR_COMMENT.sub(_plain, _text(path)))
    if "VEX_REV" not in text[:4096].upper():
        raise InputError(path, "it is not a vex schedule", "give the file that starts with VEX_rev")
    blocks: Blocks = {}
    block: dict[str, Statements] = {}
    title, name, earlier = "", "", []
    for statement in map(str.strip, text.split(";")):
        word, *rest = statement.split(None, 1) or [""]
        if name and (word.startswith("$") or word in ("def", "scan")):
            break
        if word.startswith("$"):
            block = blocks.setdefault(title := word[1:].upper(), {})
        elif word in ("def", "scan") and rest:
            name = rest[0]
            if word == "scan" and name in block:
                name += f"-{len(block)}"
            if name in block:
                earlier.append((title, name, block[name]))
            block[name] = []
        elif word in ("enddef", "endscan"):
            name = ""
        elif "=" in statement:
            key, _, value = statement.partition("=")
            fields = [field.strip() for field in value.split(":")]
            block.setdefault(name, []).append(("".join(key.split()).lower(), fields))
    if name:
        cause = f"its entry {name[:40]} has no enddef or endscan"
        raise InputError(path, cause, "mend it, or copy the whole schedule again")
    replaced: dict[tuple[str, str], list[Statements]] = {}
    for title, name, statements in earlier:
        if statements != blocks[title][name]:
            replaced.setdefault((title, name), []).append(statements)
    return blocks, replaced


def _text(path: Path) -> str:
    try:
        return read_text(path, MAX_BYTES)
    except InputError:
        if not path.is_file() or path.stat().st_size > MAX_BYTES:
            raise
    # Some scheduling programs pad their comments with NUL bytes.
    return path.read_bytes().replace(b"\0", b"").decode("latin-1").replace("\r", "\n")


def _plain(found: re.Match[str]) -> str:
    return re.sub("[;:=]", " ", found[1] or "")


def every(statements: Statements, key: str) -> list[list[str]]:
    """The fields of each statement with this key."""
    return [fields for name, fields in statements if name == key]


def first(statements: Statements, key: str) -> list[str]:
    """The fields of the first statement with this key, or none."""
    return next((fields for name, fields in statements if name == key), [])


def quantity(text: str, units: dict[str, float]) -> float:
    """A number in the first of `units`, which a bare one is taken to have. Raises `ValueError`."""
    found = _QUANTITY.fullmatch(text)
    size = (units | {"": 1.0}).get("".join(found[2].lower().split())) if found else None
    if not (found and size and math.isfinite(value := float(found[1]) * size)):
        raise ValueError(f"{text[:40]!r} is not a number in {next(iter(units))}")
    return value


def quantities(fields: list[str], units: dict[str, float]) -> list[float]:
    """A list of numbers, in which one without a unit has that of the one before."""
    values, unit = [], ""
    for field in filter(None, fields):
        found = _QUANTITY.fullmatch(field)
        has_unit = not found or bool(found[2])
        unit = found[2] if found and has_unit else unit
        values.append(quantity(field if has_unit else f"{field} {unit}", units))
    return values


def epoch_s(text: str) -> float:
    """A time such as 2021y069d01h00m00s, in seconds from MJD 0. Raises `ValueError`."""
    found = _EPOCH.fullmatch("".join(text.lower().split()))
    if not found or not (1 <= int(found[2]) <= 366 and 1900 <= int(found[1]) <= 2200):
        raise ValueError(f"{text[:40]!r} is not a time such as 2021y069d01h00m00s")
    year, day, hours, minutes, seconds = (float(part or 0) for part in found.groups())
    mjd = (date(int(year), 1, 1) - date(1858, 11, 17)).days + day - 1
    return 86400 * mjd + 3600 * hours + 60 * minutes + seconds
