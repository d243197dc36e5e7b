"""A CSV of pulsars and repeating FRBs, also as a spreadsheet saves it."""

import csv
import math
import re
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from pulsequorum.astro.sky import parse_direction
from pulsequorum.base.text import read_text
from pulsequorum.errors import InputError

PULSAR, REPEATER, IGNORED = "pulsar", "repeater", "ignore"
_KINDS = (
    dict.fromkeys(("pulsar", "psr", "rrat"), PULSAR)
    | dict.fromkeys(("repeater", "frb", "repeating frb"), REPEATER)
    | {IGNORED: IGNORED}
)
# The titles that a column may have, in small letters and without spaces or signs.
_TITLES = {
    "name": r"name|source(name)?|psr[jb]?|[jb]name|tnsname",
    "ra": r"(ra|rightascension)(j2000|jd?)?(deg(rees)?|hms|hours)?",
    "dec": r"(dec|decl|declination)(j2000|jd?)?(deg(rees)?|dms)?",
    "dm": r"(dm|dispersionmeasure)(pccm3|pccc)?",
    "kind": r"kind|type",
    "period": r"periods?|p0",
    "dm_error": r"dmerr(or)?",
    "position_error": r"positionerror(arcsec)?",
    "reference": r"references?|refs?",
}
_NEEDED = ("name", "ra", "dec", "dm")
_MAX_BYTES = 2**23  # 100,000 sources take 5 MB
_TITLE_LINES = 20  # that may stand above the header
_MAX_DM, _MAX_ERROR_ARCSEC = 1e5, 36000.0  # those of the search, and of a field of fringes
_REMEDY = "save it as CSV with the columns name, ra, dec and dm"
_BLANKS = {"", "-", "--", "*", "na", "n/a", "#n/a", "nan", "null", "none"}
_PULSAR_NAME = re.compile(r"psr|[bj]\d{4}[+-]\d", re.IGNORECASE)
_MINUS = str.maketrans(dict.fromkeys("\N{MINUS SIGN}\N{EN DASH}\N{EM DASH}\N{HYPHEN}", "-"))
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d{1,3})?")
_THOUSANDS = re.compile(r"[1-9][.,]\d{3}")  # "1,234" may mean 1234; no source has a DM of 10,000
# What stands between the parts of an angle, and after the last.
_ANGLE_MARKS = re.compile("[\\s:hdms°'\"\N{PRIME}\N{RIGHT SINGLE QUOTATION MARK}”]+")


@dataclass(frozen=True, kw_only=True)
class Source:
    """One row. Errors are one sigma, and 0 where none is given."""

    name: str
    kind: str
    direction: tuple[float, float] = (math.nan, math.nan)
    dm: float = math.nan
    dm_error: float = 0.0
    position_error_arcsec: float = 0.0
    reference: str = ""


def read_sources(path: Path) -> list[Source]:
    """Its sources, each once."""
    lines = read_text(path, _MAX_BYTES).replace("\ufeff", "").split("\n")
    start, delimiter, titles = _header(path, lines)
    rows = list(_rows(path, lines, start, delimiter, titles))
    marks = {
        match[1]
        for _, row in rows
        for key in ("ra", "dec", "dm")
        if (match := re.fullmatch(r"[+-]?\d*([.,])\d+", row.get(key, "")))
        and not (key == "dm" and _THOUSANDS.fullmatch(row[key]))
    }
    reader = _Cells({_column(title): title for title in titles}, marks)
    found: dict[str, tuple[int, Source]] = {}
    for line, row in rows:
        try:
            source = reader.source(row)
        except _CellError as error:
            raise InputError(path, f"line {line} {error.args[0]}", error.args[1]) from None
        first, other = found.setdefault(source.name.casefold(), (line, source))
        if replace(other, name=source.name, reference=source.reference) != source:
            cause = f"lines {first} and {line} give {source.name[:40]} different figures"
            raise InputError(path, cause, "keep one of them")
    return [source for _, source in found.values()]


def _column(title: str) -> str:
    """What a title such as "RA (deg)" stands for, or nothing."""
    letters = re.sub(r"[^a-z0-9]", "", re.sub(r"[(\[].*", "", title))
    return next((name for name, form in _TITLES.items() if re.fullmatch(form, letters)), "")


def _tidy(cell: str) -> str:
    """Without unseen characters, and the apostrophe or ="..." that keeps a cell from a formula."""
    text = unicodedata.normalize("NFKC", cell).translate(_MINUS)
    text = " ".join("".join(c for c in text if unicodedata.category(c) != "Cf").split())
    return re.sub(r'^="(.*)"$', r"\1", text).lstrip("'")


def _header(path: Path, lines: Sequence[str]) -> tuple[int, str, list[str]]:
    lacking = list(_NEEDED)
    for number, line in enumerate(lines[:_TITLE_LINES]):
        for delimiter in ",;\t|":
            cells = next(csv.reader([line[:10000]], delimiter=delimiter, skipinitialspace=True), [])
            titles = [_tidy(cell).casefold() for cell in cells]
            columns = [_column(title) for title in titles]
            lacking = min(lacking, [name for name in _NEEDED if name not in columns], key=len)
            if lacking:
                continue
            if twice := [name for name in _TITLES if columns.count(name) > 1]:
                raise InputError(path, f"it has two columns for {twice[0]}", "keep one of them")
            return number, delimiter, titles
    raise InputError(path, f"it has no header with the column {', '.join(lacking)}", _REMEDY)


def _rows(
    path: Path, lines: Sequence[str], start: int, delimiter: str, titles: Sequence[str]
) -> Iterator[tuple[int, dict[str, str]]]:
    """Each row's line, and those of its cells that hold something."""
    body = (line + "\n" for line in lines[start + 1 :])
    reader = csv.reader(body, delimiter=delimiter, skipinitialspace=True)
    columns, last = [_column(title) for title in titles], start + 1
    try:
        for cells in reader:
            line, last = last + 1, start + 1 + reader.line_num
            if any(cell.partition("\n")[2].count(delimiter) >= len(_NEEDED) - 1 for cell in cells):
                cause = f"a quotation mark on line {line} is not closed, and hides rows after it"
                raise InputError(path, cause, "close or remove it")
            texts = [_tidy(cell) for cell in cells]
            if not any(texts) or texts[0].startswith("#") or list(map(str.lower, texts)) == titles:
                continue
            if any(texts[len(titles) :]):
                cause = f"line {line} has more cells than the header"
                raise InputError(path, cause, f"put quotes around any cell with {delimiter!r}")
            named = zip(columns, texts, strict=False)
            if row := {name: text for name, text in named if name and text.lower() not in _BLANKS}:
                yield line, row
    except csv.Error as error:
        raise InputError(path, f"line {start + 1 + reader.line_num}: {error}", _REMEDY) from None


class _CellError(Exception):
    """Its arguments are the cause and the remedy."""


@dataclass(frozen=True)
class _Cells:
    """Reads the cells of one file."""

    titles: Mapping[str, str]  # by column
    decimal_marks: set[str]  # "." or ",", as the file's unambiguous numbers use them

    def source(self, row: Mapping[str, str]) -> Source:
        name = row.get("name", "")
        guess = PULSAR if "period" in row or _PULSAR_NAME.match(name) else REPEATER
        is_frb = name.upper().startswith("FRB")  # whose period, if any, is that of its activity
        if not (kind := _KINDS.get(row.get("kind", REPEATER if is_frb else guess).casefold())):
            remedy = f"write {PULSAR}, {REPEATER} or {IGNORED}"
            raise _CellError(f"has the kind {row['kind'][:40]!r}", remedy)
        if name and kind == IGNORED:
            return Source(name=name, kind=kind)
        if lacking := [column for column in _NEEDED if column not in row]:
            raise _CellError(f"has no {lacking[0]}", "fill it in, or start the line with #")
        return Source(
            name=name,
            kind=kind,
            direction=self._direction(row["ra"], row["dec"]),
            dm=self._number(row, "dm", _MAX_DM),
            dm_error=self._number(row, "dm_error", _MAX_DM),
            position_error_arcsec=self._number(row, "position_error", _MAX_ERROR_ARCSEC),
            reference=row.get("reference", ""),
        )

    def _number(self, row: Mapping[str, str], column: str, most: float) -> float:
        text = re.sub(r"[ ']", "", given := row.get(column, "0")).lower()
        if column == "position_error" and re.search("arcmin|deg|mas", self.titles.get(column, "")):
            raise _CellError("has a position error that is not in arcseconds", "convert it")
        if _THOUSANDS.fullmatch(text) and text[-4] not in (self.decimal_marks or {"."}):
            if column == "dm" and not self.decimal_marks:
                remedy = "write it with a decimal point, and no mark for thousands"
                raise _CellError(f"has the dm {given!r}, which can be read in two ways", remedy)
            text = text[:-4] + text[-3:] if self.decimal_marks else text
        text = re.sub(r"[.,](?=\d{3}[.,])", "", text).replace(",", ".")
        if not (_NUMBER.fullmatch(text) and 0 <= float(text) <= most):
            cause = f"has the {column} {given[:40]!r}"
            raise _CellError(cause, f"give one number from 0 to {most:g}")
        return float(text)

    def _direction(self, ra: str, dec: str) -> tuple[float, float]:
        cause = f"has the position {ra[:40]!r} {dec[:40]!r}"
        remedy = "give J2000 degrees, or hh:mm:ss and dd:mm:ss in cells that are formatted as text"
        if re.search(r"\brad|1950", f"{self.titles['ra']} {self.titles['dec']}"):
            raise _CellError(f"{cause}, in radians or for 1950 by its header", remedy)
        hours, degrees = (
            _ANGLE_MARKS.sub(
                " ", re.sub(r"^([+-]) ", r"\1", text.lower().replace(",", "."))
            ).split()
            for text in (ra, dec)
        )
        if not all(map(_NUMBER.fullmatch, hours + degrees)):
            raise _CellError(cause, remedy)
        # A spreadsheet takes 05:31:58.7 for a time, and saves it as 31:58.7.
        if any(len(parts) == 2 and "." in parts[1] for parts in (hours, degrees)):
            raise _CellError(f"{cause}, of which a spreadsheet may have cut the start", remedy)
        says_degrees = re.search("[d°]", ra.lower()) or re.search("deg|jd|°", self.titles["ra"])
        says_hours = "h" in ra.lower() or re.search(r"hour|\bhr?\b", self.titles["ra"])
        if len(hours) == 1 < len(degrees) and not (says_degrees or says_hours):
            raise _CellError(f"{cause}, whose ra may be in hours or in degrees", remedy)
        try:
            if says_hours or (len(hours) > 1 and not re.search("[d°]", ra.lower())):
                return parse_direction(" ".join(hours), " ".join(degrees))
            in_hours = [float(part) / 15 for part in hours]
            return parse_direction(" ".join(map(str, in_hours)), " ".join(degrees))
        except ValueError:
            raise _CellError(f"{cause}, which is not on the sky", remedy) from None
