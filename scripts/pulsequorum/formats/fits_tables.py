"""Binary tables of a FITS file, read a few rows at a time, whole or cut short."""

import math
import os
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from pulsequorum.errors import InputError

_BLOCK = 2880
_MAX_HEADER_BLOCKS = 2000
_TYPES = {"L": "S1", "B": "u1", "I": ">i2", "J": ">i4", "K": ">i8", "E": ">f4", "D": ">f8"}
_TYPES |= {"C": ">c8", "M": ">c16", "P": "V8", "Q": "V16"}


@dataclass(frozen=True)
class Table:
    """A binary table. Every column of a row is a vector, even where it has one element."""

    path: str
    columns: list[tuple[str, str, int]]
    offset: int
    n_rows: int

    @property
    def dtype(self) -> np.dtype:
        """The type of a row."""
        return np.dtype([(name, kind, (count,)) for name, kind, count in self.columns])

    def rows(self, first: int = 0, count: int | None = None) -> np.ndarray:
        """Read up to `count` rows."""
        left = self.n_rows - first
        count = max(0, left if count is None else min(count, left))
        start = self.offset + first * self.dtype.itemsize
        return np.fromfile(self.path, self.dtype, count, offset=start)

    def column(self, name: str) -> np.ndarray:
        """The first element of one column in every row, without reading the others."""
        kind, place = dict(self.dtype.fields or {})[name][:2]
        start, row_bytes = self.offset + place, self.dtype.itemsize
        with open(self.path, "rb", buffering=0) as file:
            cells = [
                os.pread(file.fileno(), kind.base.itemsize, start + row * row_bytes)
                for row in range(self.n_rows)
            ]
        return np.frombuffer(b"".join(cells), kind.base)


@dataclass(frozen=True)
class Unit:
    """A header, with its table if it has one."""

    header: dict[str, Any]
    table: Table | None

    @property
    def name(self) -> str:
        """The name of the extension."""
        return str(self.header.get("EXTNAME", "")).strip().upper()


def is_fits(path: Path) -> bool:
    """Whether `path` starts as a FITS file does."""
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(9) == b"SIMPLE  ="


def first_cards(path: Path) -> bytes:
    """The start of the primary header, for telling kinds of FITS file apart cheaply."""
    with path.open("rb") as file:
        return file.read(10 * _BLOCK)


@contextmanager
def malformed_is_input_error(path: Path, kind: str) -> Iterator[None]:
    """Report a missing or nonsensical keyword, column or table as bad input."""
    try:
        yield
    except (LookupError, ValueError, TypeError, ArithmeticError) as error:
        what = f"{error} is missing" if isinstance(error, KeyError) else str(error)[:80]
        cause = f"this {kind} file is damaged or incomplete ({what})"
        raise InputError(path, cause, "copy it again from the archive") from None


def read_units(path: Path) -> tuple[list[Unit], list[str]]:
    """All headers of a file up to any damage, and notes on that damage."""
    units: list[Unit] = []
    notes = []
    size, at = path.stat().st_size, 0
    while at < size:
        header, data_at = _read_header(path, at)
        if not header or (units and "XTENSION" not in header):
            notes.append(
                f"{path}: no readable FITS header at byte offset {at}; the rest is skipped"
            )
            break
        axes = [header[f"NAXIS{i + 1}"] for i in range(min(header["NAXIS"], 999))]
        n_bytes = (math.prod(axes) if axes else 0) + header.get("PCOUNT", 0)
        n_bytes *= abs(header["BITPIX"]) // 8
        if not isinstance(n_bytes, int) or min([n_bytes, *axes]) < 0:
            raise ValueError("an axis has an impossible length")
        table = None
        if header.get("XTENSION") in ("BINTABLE", "A3DTABLE"):
            n_rows = min(axes[1], max(0, size - data_at) // axes[0])
            table = Table(str(path), _columns(header), data_at, n_rows)
            if table.dtype.itemsize != axes[0]:
                raise ValueError("the columns do not add up to NAXIS1")
            if n_rows < axes[1]:
                notes.append(f"{path}: it is cut short, with {n_rows} of {axes[1]} rows in a table")
        units.append(Unit(header, table))
        at = data_at + -(-n_bytes // _BLOCK) * _BLOCK
    return units, notes


def text(cell: np.ndarray) -> str:
    """The text in a character column of one row."""
    return bytes(cell[0]).partition(b"\0")[0].decode("latin-1").strip()


def _read_header(path: Path, at: int) -> tuple[dict[str, Any], int]:
    from astropy.io import fits  # only surveys need it, and it is slow to import

    header: dict[str, Any] = {}
    with path.open("rb") as file, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        file.seek(at)
        for _ in range(_MAX_HEADER_BLOCKS):
            block = file.read(_BLOCK).decode("latin-1")
            if len(block) < _BLOCK:
                break
            for line in (block[i : i + 80] for i in range(0, _BLOCK, 80)):
                if line.rstrip() == "END":
                    return header, file.tell()
                if line[8:10] == "= ":
                    try:
                        header.setdefault(line[:8].strip(), fits.Card.fromstring(line).value)
                    except (fits.VerifyError, ValueError):
                        continue
    return {}, at


def _columns(header: dict[str, Any]) -> list[tuple[str, str, int]]:
    columns = []
    for i in range(1, header["TFIELDS"] + 1):
        form = re.match(r"(\d*)([A-Z])", str(header[f"TFORM{i}"]).strip())
        if form is None:
            raise ValueError(f"TFORM{i} is not a column format")
        name = str(header.get(f"TTYPE{i}", i)).strip().upper()
        count, code = int(form[1] or 1), form[2]
        if count == 0:
            continue
        if code == "A":
            columns.append((name, f"S{count}", 1))
        elif code == "X":
            columns.append((name, "u1", -(-count // 8)))
        else:
            columns.append((name, _TYPES[code], count))
    return columns
