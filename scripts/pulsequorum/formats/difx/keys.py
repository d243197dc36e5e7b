"""The `KEY: value` text of DiFX job files."""

import math
from pathlib import Path

from pulsequorum.base.text import read_text
from pulsequorum.errors import InputError

RESTORE = "restore the file that the correlator used"


class Keys:
    """The `KEY: value` lines of a file, or of a part of it, in order."""

    def __init__(self, path: Path, pairs: list[tuple[str, str]]) -> None:
        self.path, self.pairs = path, pairs
        self._first = dict(reversed(pairs))

    @classmethod
    def read(cls, path: Path) -> "Keys":
        lines = (line.strip().partition(":") for line in read_text(path).split("\n"))
        pairs = [
            (" ".join(key.upper().split()), value.strip())
            for key, colon, value in lines
            if colon and not key.startswith(("@", "#"))
        ]
        return cls(path, pairs)

    def __contains__(self, key: str) -> bool:
        return key in self._first

    def text(self, key: str) -> str:
        if key not in self:
            raise InputError(self.path, f"the key {key} is missing", RESTORE)
        return self._first[key]

    def number(self, key: str, low: float, high: float, default: float | None = None) -> float:
        if default is not None and key not in self:
            return default
        try:
            value = float(self.text(key))
        except ValueError:
            value = math.nan
        if not low <= value <= high:
            cause = f"{key} is {self.text(key)!r}, not a number from {low:g} to {high:g}"
            raise InputError(self.path, cause, RESTORE)
        return value

    def count(self, key: str, low: int = 0, high: int = 100_000, default: int | None = None) -> int:
        return int(self.number(key, low, high, default))

    def blocks(self, opening_key: str) -> list["Keys"]:
        """The parts that each start with `opening_key`."""
        starts = [i for i, (key, _) in enumerate(self.pairs) if key == opening_key]
        bounds = zip(starts, [*starts[1:], None], strict=False)
        return [Keys(self.path, self.pairs[start:stop]) for start, stop in bounds]

    def get(self, key: str) -> str:
        """The text of a key that may be absent."""
        return self._first.get(key, "")
