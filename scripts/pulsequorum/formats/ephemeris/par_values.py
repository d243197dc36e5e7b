"""The `KEY value` lines of a `.par` file, and its time scale."""

import math
from pathlib import Path

from pulsequorum.base.text import read_text
from pulsequorum.errors import InputError

MAX_PAR_BYTES = 16 * 2**20
# IAU 2006 Resolution B3: TDB runs slower than TCB by this fraction, and they agreed in 1977.
_L_B = 1.550519768e-8
_TCB_ORIGIN_MJD = 43144.0003725


class ParValues:
    """The first value of each key. `second` is the file's unit of time, in seconds of TDB."""

    def __init__(self, path: Path) -> None:
        self.path = path
        lines = (
            line.partition("#")[0].split() for line in read_text(path, MAX_PAR_BYTES).split("\n")
        )
        self.values = {words[0].upper(): words[1] for words in lines if len(words) > 1}
        usual = "TCB" if self.values.get("EPHVER") == "5" else "TDB"
        if (units := self.values.get("UNITS", usual).upper()) not in ("TDB", "TCB", "SI"):
            raise InputError(path, f"UNITS is {units}", "use TDB or TCB")
        self.second = 1.0 if units == "TDB" else 1 - _L_B

    def number(self, key: str, low: float = -1e30, high: float = 1e30) -> float:
        """The value of a key that must be there."""
        if key not in self.values:
            raise InputError(self.path, f"it has no {key}", f"add a line with {key} and its value")
        try:
            value = float(self.values[key].upper().replace("D", "E").replace("\u2212", "-"))
        except ValueError:
            value = math.nan
        if not low <= value <= high:
            cause = f"{key} is {self.values[key]!r}"
            raise InputError(self.path, cause, f"give a number from {low:g} to {high:g}")
        return value

    def first_of(self, *keys: str) -> str | None:
        """The first of these keys that the file has."""
        return next((key for key in keys if key in self.values), None)

    def epoch_mjd(self, key: str) -> float:
        """An epoch, in TDB."""
        mjd = self.number(key, 0, 1e6)
        return mjd - (1 - self.second) * (mjd - _TCB_ORIGIN_MJD)

    def in_tdb(self, frequency: list[float]) -> list[float]:
        """A frequency and its derivatives, in TDB."""
        return [term / self.second**order for order, term in enumerate(frequency, 1)]

    def derivatives(self, prefix: str, first: int, limit: float) -> list[float]:
        """A series such as F2, F3 and so on, in which a term that is absent is zero."""
        orders = [n for n in range(first, 21) if f"{prefix}{n}" in self.values]
        return [
            self.number(f"{prefix}{n}", -limit, limit) if n in orders else 0.0
            for n in range(first, max(orders, default=0) + 1)
        ]
