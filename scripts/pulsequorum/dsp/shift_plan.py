"""A schedule that sums shifted channels for many DMs without repeating work.

Across a few neighbouring channels, many DMs have exactly the same relative shifts. Each distinct
pattern is summed once, groups of patterns are joined likewise, and every DM then adds up a few
partial sums. Nothing is approximated: the result is the brute-force sum.
"""

from dataclasses import dataclass

import numpy as np

BLOCK_SAMPLES = 1024  # 128 channels of it fit a processor's second-level cache
_STORE_COST = 2  # of writing a partial sum, in units of reading one


@dataclass(frozen=True)
class Plan:
    """Sums over one block of `BLOCK_SAMPLES` samples, as positions in one flat scratch buffer."""

    # For each channel: its position, its first sample in the block, and its extra length.
    channels: np.ndarray
    # For each partial sum: its position, its extra length, and its range in `sources`.
    sums: np.ndarray
    sources: np.ndarray
    # For each DM, the positions of the partial sums that make it.
    finals: np.ndarray
    size: int


@dataclass(frozen=True)
class _Group:
    """The distinct patterns of neighbouring channels, and which of them each DM uses."""

    shift: np.ndarray  # of the group's first channel, by DM
    pattern: np.ndarray  # by DM
    example: np.ndarray  # a DM that uses each pattern
    parts: list["_Group"]

    def reach(self) -> tuple[np.ndarray, np.ndarray]:
        """The smallest and the largest shift at which each pattern is used."""
        first, last = self.shift[self.example], self.shift[self.example]
        np.minimum.at(first, self.pattern, self.shift)
        np.maximum.at(last, self.pattern, self.shift)
        return first, last

    def cost(self) -> float:
        """The work of making all patterns, in reads of one block."""
        first, last = self.reach()
        return float((1 + (last - first) / BLOCK_SAMPLES).sum() * (len(self.parts) + _STORE_COST))


def make_plan(shifts: np.ndarray) -> Plan:
    """Plan the sums for non-negative `shifts`, by DM and channel."""
    zero = np.zeros(len(shifts), np.int64)
    groups = [_Group(shift, zero, zero[:1], []) for shift in shifts.T]
    for radix in (4, 2, 2, 2, 2):
        joined = [_join(groups[i : i + radix]) for i in range(0, len(groups), radix)]
        if sum(group.cost() for group in joined) >= len(shifts) * (len(groups) - len(joined)):
            break
        groups = joined
    layout = _Layout()
    finals = np.column_stack([layout.place(group) for group in groups])
    return Plan(
        np.array(layout.channels, np.uint64),
        np.concatenate(layout.sums).astype(np.uint64),
        np.concatenate(layout.sources).astype(np.uint64),
        np.ascontiguousarray(finals, np.uint64),
        layout.size,
    )


def _join(parts: list[_Group]) -> _Group:
    pattern, example = parts[0].pattern, parts[0].example
    for part in parts[1:]:
        lag = part.shift - parts[0].shift
        key = (pattern * part.example.size + part.pattern) * (np.ptp(lag) + 1) + lag - lag.min()
        _, example, pattern = np.unique(key, return_index=True, return_inverse=True)
    return _Group(parts[0].shift, pattern, example, parts)


class _Layout:
    """Gives each pattern its place in the buffer, parts first so that they are still in cache."""

    def __init__(self) -> None:
        self.size = self.n_sources = 0
        self.channels: list[tuple[int, int, int]] = []
        self.sums = [np.empty((0, 4), np.int64)]
        self.sources = [np.empty(0, np.int64)]

    def place(self, group: _Group) -> np.ndarray:
        """Schedule `group`, and return the position from which each DM reads it."""
        inputs = [self.place(part) for part in group.parts]
        first, last = group.reach()
        lengths = (
            BLOCK_SAMPLES + last - first + 15
        ) // 16 * 16 + 16  # aligned, and staggered in cache
        positions = self.size + np.cumsum(lengths) - lengths
        self.size += int(lengths.sum())
        if inputs:
            rewind = group.shift[group.example] - first
            self.sources.append((np.array(inputs)[:, group.example] - rewind).T.ravel())
            begins = self.n_sources + len(inputs) * np.arange(first.size)
            self.sums.append(
                np.column_stack([positions, last - first, begins, begins + len(inputs)])
            )
            self.n_sources += len(inputs) * first.size
        else:
            self.channels.append((int(positions[0]), int(first[0]), int(last[0] - first[0])))
        return (positions - first)[group.pattern] + group.shift


TILE = BLOCK_SAMPLES  # its name in the first release
