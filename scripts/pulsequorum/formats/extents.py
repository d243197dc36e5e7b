"""Where in an archive the records of each scan lie."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Any

import numpy as np


@dataclass
class Extents:
    """The chunks that hold records of one scan, and what kinds of record they hold."""

    # Rows of [file number, position in the file, earliest start in s, latest stop in s].
    chunks: list[list[Any]] = field(default_factory=list)
    kinds: Counter[int] = field(default_factory=Counter)
    widths_s: list[float] = field(default_factory=list)

    @classmethod
    def of(
        cls, file: int, position: int, centre_s: np.ndarray, width_s: np.ndarray, kind: np.ndarray
    ) -> "Extents":
        """The extents of the records of one chunk. `kind` is any integer code for their band."""
        start_s, stop_s = (centre_s - width_s / 2).min(), (centre_s + width_s / 2).max()
        codes, counts = np.unique(kind, return_counts=True)
        return cls(
            [[file, position, float(start_s), float(stop_s)]],
            Counter(dict(zip(codes.tolist(), counts.tolist(), strict=True))),
            [float(np.quantile(width_s[:: 1 + width_s.size // 1001], 0.75, method="nearest"))],
        )

    def extend(self, other: "Extents") -> None:
        """Add the extents of further chunks."""
        self.chunks += other.chunks
        self.kinds += other.kinds
        self.widths_s += other.widths_s

    @property
    def width_s(self) -> float:
        """The usual width of a record."""
        return float(np.quantile(self.widths_s, 0.5, method="nearest"))

    @property
    def span_s(self) -> tuple[float, float]:
        """From the start of the first record to the end of the last."""
        return min(row[2] for row in self.chunks), max(row[3] for row in self.chunks)


def overlapping(chunks: list[list[Any]], start_s: float, stop_s: float) -> list[tuple[int, int]]:
    """The (file number, position) of the chunks with records between two times."""
    return sorted({(n, at) for n, at, first, last in chunks if first < stop_s and last > start_s})
