"""Finding records in a DiFX binary file that may be damaged.

The policy for damage: a record counts only if its header is plausible and the next record's
marker, or the end of the file, follows it. Anything else is skipped, byte by byte, and reported.
Files are read in fixed chunks, each of which can be parsed without the others.
"""

import os
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from pulsequorum.base.jit import kernel

CHUNK_BYTES = 4 * 2**20
MAX_LISTED_OFFSETS = 5


@dataclass(frozen=True)
class Framing:
    """How a format's records begin and how long they are.

    The int32 at byte `key_offset` of a header indexes `payload_bytes`, where 0 means invalid.
    """

    markers: tuple[int, int]
    header: np.dtype
    key_offset: int
    payload_bytes: np.ndarray


@dataclass(frozen=True)
class Chunk:
    """The records that start in one chunk of a file."""

    start: int
    raw: np.ndarray
    offsets: np.ndarray
    sizes: np.ndarray
    headers: np.ndarray

    def payloads(self, rows: np.ndarray) -> np.ndarray:
        """The float32 values of records of equal size."""
        skip = self.headers.dtype.itemsize
        return _gather(self.raw, self.offsets[rows] + skip, self.sizes[rows[0]] - skip).view("<f4")

    def runs(self) -> np.ndarray:
        """The (start, stop) in the file of each unbroken run of records."""
        starts, stops = self.offsets, self.offsets + self.sizes
        breaks = np.flatnonzero(starts[1:] != stops[:-1])
        firsts, lasts = np.r_[starts[:1], starts[breaks + 1]], np.r_[stops[breaks], stops[-1:]]
        return self.start + np.column_stack([firsts, lasts])


@dataclass
class Damage:
    """The bytes of a file that belong to no record, and the records that belong to no scan."""

    path: Path
    position: int = 0
    skipped_bytes: int = 0
    places: int = 0
    offsets: list[int] = field(default_factory=list)
    records: int = 0
    rejected: int = 0

    def add(self, runs: np.ndarray) -> None:
        """Account for the next runs of good records."""
        for start, stop in runs.tolist():
            if start > self.position:
                self.skipped_bytes += start - self.position
                self.places += 1
                if len(self.offsets) < MAX_LISTED_OFFSETS:
                    self.offsets.append(self.position)
            self.position = max(self.position, stop)

    def notes(self) -> list[str]:
        """What was lost, once the whole file has been accounted for."""
        self.add(np.full((1, 2), self.path.stat().st_size))
        notes = []
        if self.places:
            where = ", ".join(map(str, self.offsets))
            more = f" and {self.places - len(self.offsets)} more" * (
                self.places > len(self.offsets)
            )
            notes.append(
                f"{self.path}: skipped {self.skipped_bytes} damaged or cut-short bytes, "
                f"at byte offset {where}{more}"
            )
        if self.rejected:
            notes.append(
                f"{self.path}: skipped {self.rejected} of {self.records} records whose time, "
                "station, band or size does not fit the job"
            )
        return notes


def chunk_starts(path: Path) -> list[int]:
    """The byte at which each chunk of a file starts."""
    return list(range(0, path.stat().st_size, CHUNK_BYTES))


def read_chunk(path: str | Path, start: int, framing: Framing) -> Chunk:
    """Read the records that start in the chunk at byte `start`."""
    header_bytes = framing.header.itemsize
    overhang = header_bytes + int(framing.payload_bytes.max()) + 4
    with open(path, "rb", buffering=0) as file:
        raw = np.frombuffer(os.pread(file.fileno(), CHUNK_BYTES + overhang, start), np.uint8)
    offsets, sizes = _find_records(
        raw, CHUNK_BYTES, *framing.markers, header_bytes, framing.key_offset, framing.payload_bytes
    )
    headers = _gather(raw, offsets, header_bytes).view(framing.header)[:, 0]
    return Chunk(start, raw, offsets, sizes, headers)


@kernel
def _word(raw: np.ndarray, at: int) -> int:
    word = np.int64(0)
    for byte in range(4):
        word |= np.int64(raw[at + byte]) << 8 * byte
    return int(word)


@kernel
def _find_records(
    raw: np.ndarray,
    limit: int,
    marker: int,
    other_marker: int,
    header_bytes: int,
    key_offset: int,
    payload_bytes: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    offsets = np.empty(limit // header_bytes + 1, np.int64)
    sizes = np.empty_like(offsets)
    found = at = 0
    while at < limit and at + header_bytes <= raw.size:
        word = _word(raw, at)
        key = _word(raw, at + key_offset) if word in (marker, other_marker) else payload_bytes.size
        if key < payload_bytes.size and payload_bytes[key] > 0:
            end = at + header_bytes + payload_bytes[key]
            if end <= raw.size and (end + 4 > raw.size or _word(raw, end) == word):
                offsets[found], sizes[found] = at, end - at
                found += 1
                at = end
                continue
        at += 1
    return offsets[:found], sizes[:found]


@kernel
def _gather(raw: np.ndarray, offsets: np.ndarray, size: int) -> np.ndarray:
    out = np.empty((offsets.size, size), np.uint8)
    for row in range(offsets.size):
        start = np.uint64(offsets[row])
        for i in range(np.uint64(size)):
            out[row, i] = raw[start + i]
    return out
