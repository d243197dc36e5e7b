"""The CSV of verdicts that the review page saves, also after a spreadsheet has saved it again."""

import csv
import io
import math
import re
from dataclasses import dataclass
from pathlib import Path

from pulsequorum.base.text import read_text
from pulsequorum.errors import InputError

VERDICTS = ("sky", "interference", "unsure")
_WORDS = {word: word for word in (*VERDICTS, "")} | {"rfi": "interference"}
_MAX_BYTES = 2**26  # 100,000 verdicts take 10 MB
_TITLE_LINES = 20  # that may stand above the header
_REMEDY = "save it from the review page, or as CSV with the columns id and verdict"
# The page puts an apostrophe before text that a spreadsheet would run as a formula.
_GUARD = re.compile(r"^'(?='*\s*[=+\-@])")
_ROW_IN_A_CELL = re.compile(r"\n\S*\d{8}T\d{6}\.\d\S*?[,;\t|]")


@dataclass(frozen=True, kw_only=True)
class Verdict:
    """One row. `mjd` and `dm` help to find a candidate whose id has changed, and may be NaN."""

    id: str
    verdict: str
    note: str
    mjd: float
    mjd_step: float  # the precision of `mjd` as written, since spreadsheets round it
    dm: float
    line: int


def read_verdicts(path: Path) -> list[Verdict]:
    """The rows that have a verdict or a note."""
    lines = read_text(path, _MAX_BYTES).replace("\ufeff", "").split("\n")
    start, delimiter, names = _header(path, lines)
    body = io.StringIO("\n".join(lines[start + 1 :]))
    reader = csv.reader(body, delimiter=delimiter, skipinitialspace=True)
    found: dict[str | int, Verdict] = {}
    try:
        for cells in reader:
            row = _row(path, start + 1 + reader.line_num, names, cells, delimiter)
            if row and (other := found.setdefault(row.id or row.line, row)).verdict != row.verdict:
                cause = f"lines {other.line} and {row.line} give {row.id} different verdicts"
                raise InputError(path, cause, "keep one of them")
    except csv.Error as error:
        raise InputError(path, f"line {start + 1 + reader.line_num}: {error}", _REMEDY) from None
    return list(found.values())


def is_code_page(path: Path) -> bool:
    """Whether the file has letters in an encoding that it does not name, which is then a guess."""
    raw = path.read_bytes()
    return b"\0" not in raw and raw.decode(errors="ignore").encode() != raw


def _header(path: Path, lines: list[str]) -> tuple[int, str, list[str]]:
    for number, line in enumerate(lines[:_TITLE_LINES]):
        for delimiter in ",;\t|":
            names = [cell.strip("\"' \t#").casefold() for cell in line.split(delimiter)]
            if "verdict" in names and {"id", "mjd"} & set(names):
                if twice := [n for n in ("id", "verdict") if names.count(n) > 1]:
                    raise InputError(path, f"it has two columns {twice[0]}", "keep one of them")
                return number, delimiter, names
    raise InputError(path, "it has no header with the columns id and verdict", _REMEDY)


def _row(
    path: Path, line: int, names: list[str], cells: list[str], delimiter: str
) -> Verdict | None:
    texts = [_GUARD.sub("", cell.strip()) for cell in cells]
    if any(_ROW_IN_A_CELL.search(text) for text in texts):
        cause = f"a quotation mark before line {line} is not closed, and hides the rows after it"
        raise InputError(path, cause, "close or remove it")
    if names[-1] == "note":  # typed by hand, it may hold the delimiter without quotes
        texts[len(names) - 1 :] = [f"{delimiter} ".join(filter(None, texts[len(names) - 1 :]))]
    row = dict(zip(names, texts, strict=False))
    word, name = row.get("verdict", "").casefold(), row.get("id", "")
    if word == "verdict" or not (word or row.get("note")):  # the header of a second file, or blank
        return None
    if word not in _WORDS:
        cause = f"line {line} has the verdict {row['verdict'][:40]!r}"
        raise InputError(path, cause, f"write {', '.join(VERDICTS)}, or nothing")
    (mjd, step), dm = _number(row.get("mjd", "")), _number(row.get("dm", ""))[0]
    if not name and math.isnan(mjd):
        raise InputError(path, f"line {line} has neither an id nor an mjd", "put its id back")
    note = row.get("note", "")
    return Verdict(
        id=name, verdict=_WORDS[word], note=note, mjd=mjd, mjd_step=step, dm=dm, line=line
    )


def _number(text: str) -> tuple[float, float]:
    """Its value and the step of its last digit. The last point or comma is the decimal one."""
    plain = re.sub(r"[\s']|[.,](?=.*[.,])", "", text).replace(",", ".")
    if not (match := re.fullmatch(r"[+-]?\d+(?:\.(\d*))?(?:[eE]([+-]?\d{1,2}))?", plain)):
        return math.nan, math.nan
    return float(plain), 10.0 ** (int(match[2] or 0) - len(match[1] or ""))
