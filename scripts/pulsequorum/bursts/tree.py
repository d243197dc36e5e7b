"""The first pass: dedisperse by a tree of partial sums, and trigger in each sub-band.

Each node of the tree is a range of bins, with a row for each DM that so narrow a range can tell
apart. A row is the sum of one row from each half of the range. So every level of the tree has about
as many rows as there are DMs, and its upper levels are the sub-bands that the search needs anyway.
Sums are 16-bit integers that saturate, so that a processor adds 16 or 32 at once.
"""

import math
from collections import Counter
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from llvmlite import ir
from numba.extending import intrinsic

from pulsequorum.jit import kernel

BLOCK_SAMPLES = 2048  # keeps the rows of the lower levels in a processor's second-level cache
POOL_SAMPLES = 16  # a sub-band gives at most one trigger, its best, in so many samples
NARROWEST = 8  # sub-bands go down to this fraction of the band
_MAX_WIDTH = 3
_OUT, _LEFT, _RIGHT, _EXTRA, _BAND = range(5)
SNR, TIME, DM, WIDTH, BAND = range(5)


@dataclass
class _Node:
    """A range of bins. `centre` is its mean lag; arrays are by row."""

    first: int
    stop: int
    centre: float
    dms: np.ndarray
    # A row's sample 0 lies at this time on average over its bins. Knowing that lets the next
    # level round its shift the other way.
    mean_time: np.ndarray
    halves: tuple["_Node", "_Node"] | None = None
    picks: tuple[np.ndarray, ...] = ()  # of each half: its row, and then of each its shift
    is_searched: bool = False

    def __post_init__(self) -> None:
        self.low = np.full(self.dms.size, np.iinfo(np.int64).max)
        self.high = np.full(self.dms.size, np.iinfo(np.int64).min)
        self.place = np.empty(0, np.int64)


class Tree:
    """The schedule of sums for one octave. Rows are timed at the bin with no lag."""

    def __init__(
        self, lag: np.ndarray, slice_bins: np.ndarray, dm_range: tuple[float, float], step: float
    ) -> None:
        """`lag` is by bin, in samples for each unit of DM. `step` is in samples of sweep."""
        self._lag, self._dm_range, self._step = lag, dm_range, step
        self._nodes: list[_Node] = []
        n_slices = slice_bins.size - 1
        edges = np.unique(slice_bins[np.arange(2 * NARROWEST + 1) * n_slices // (2 * NARROWEST)])
        level = [self._subtree(first, stop) for first, stop in pairwise(edges.tolist())]
        self._n_lower = len(self._nodes)
        if len(level) == 1:
            self._join(level[0], None).is_searched = True
        for node in level if 1 < len(level) <= NARROWEST else ():
            self._join(node, None).is_searched = True
        while len(level) > 1:
            pairs = [self._join(a, b) for a, b in pairwise(level)]  # they overlap by half
            for node in pairs:
                node.is_searched = True
            level = pairs[::2] + level[-1:] * (len(level) % 2)
        searched = [node for node in self._nodes if node.is_searched]
        self.bands = np.array([(node.first, node.stop) for node in searched])
        self._lay_out(searched)

    def triggers(
        self, stream: np.ndarray, span: tuple[int, int], noise: np.ndarray, threshold: float
    ) -> np.ndarray:
        """Rows of (S/N, time of the centre, DM, width, sub-band), best first.

        `stream` is by bin and time, and `noise` by sub-band and width from 1. Tracks start within
        `span`, and the stream must reach a sweep and a few samples beyond it.
        """
        if span[0] + self.reach[0] < 0 or span[1] + self.reach[1] > stream.shape[1]:
            raise ValueError("the stream does not cover the sweeps")
        best = np.zeros((len(self.bands), -(-(span[1] - span[0]) // POOL_SAMPLES), 4), np.float32)
        scratch = np.empty(self._size + 64, np.int16)
        limits = np.minimum(threshold * noise, 32766).astype(np.int16)
        limits[~np.isfinite(noise)] = 32767
        rows = self._rows.copy()
        is_bin = rows[:, _LEFT : _RIGHT + 1] < 0
        address = self._bin_of * stream.shape[1] + self._bin_start
        rows[:, _LEFT : _RIGHT + 1][is_bin] = -1 - (address[is_bin] + span[0])
        _run(
            stream.ravel(), rows, self._checked_at, span[1] - span[0], scratch, limits, noise, best
        )
        band, pool = np.nonzero(best[..., 0])
        snr, row, start, width = best[band, pool].T.astype(float)
        row = row.astype(int)
        time = span[0] + pool * POOL_SAMPLES + start + width / 2 + self._time_error[row]
        found = np.column_stack([snr, time, self._dms[row], width, band])
        return found[np.argsort(-snr, kind="stable")]

    def _subtree(self, first: int, stop: int) -> _Node:
        if stop - first == 1:
            return _Node(first, stop, float(self._lag[first]), np.zeros(1), np.zeros(1))
        middle = (first + stop) // 2
        return self._join(self._subtree(first, middle), self._subtree(middle, stop))

    def _join(self, left: _Node, right: _Node | None) -> _Node:
        """The node of two neighbours. Without `right`, that of one searched on its own."""
        other, (low, high) = right or left, self._dm_range
        lags = self._lag[left.first : other.stop]
        count = math.ceil((high - low) * np.ptp(lags) / self._step)
        dms = np.linspace(low, high, count + 1) if count else np.array([(low + high) / 2])
        if right is None and not count:  # one bin knows no DM, so any will do
            dms = np.array([low])
        centre, share = float(lags.mean()), (left.stop - left.first) / lags.size
        rows = [_nearest(half.dms, dms) for half in (left, other)]
        wanted = [dms * h.centre - h.mean_time[r] for h, r in zip((left, other), rows, strict=True)]
        apart = np.rint(wanted[1] - wanted[0])
        first = np.rint(wanted[0] - (1 - share) * (apart - wanted[1] + wanted[0]))
        error = share * (first - wanted[0]) + (1 - share) * (first + apart - wanted[1])
        picks = (*rows, first.astype(np.int64), (first + apart).astype(np.int64))
        node = _Node(
            left.first, other.stop, centre, dms, dms * centre + error, (left, other), picks
        )
        self._nodes.append(node)
        return node

    def _lay_out(self, searched: list[_Node]) -> None:
        """Work out, from the top down, which samples of each row a block needs, and place them."""
        for node in reversed(self._nodes):
            if node.is_searched:
                node.low, node.high = np.minimum(node.low, 0), np.maximum(node.high, _MAX_WIDTH - 1)
            used = np.flatnonzero(node.low <= node.high)
            for half, row, shift in zip(
                node.halves or (), node.picks[:2], node.picks[2:], strict=False
            ):
                np.minimum.at(half.low, row[used], node.low[used] + shift[used])
                np.maximum.at(half.high, row[used], node.high[used] + shift[used])
        space, parts = _Space(), []
        parents = Counter(id(half) for node in self._nodes for half in node.halves or ())
        numbers = {id(node): number for number, node in enumerate(searched)}
        for node in self._nodes:
            used = np.flatnonzero(node.low <= node.high)
            lengths = (BLOCK_SAMPLES + node.high[used] - node.low[used] + 31) // 32 * 32 + 32
            # A sub-band that nothing is built on needs room for only one row at a time.
            starts = np.cumsum(lengths) - lengths if parents[id(node)] else 0 * lengths
            node.place = np.zeros(node.dms.size, np.int64)
            node.place[used] = space.take(id(node), int((starts + lengths).max())) + starts
            parts.append(self._schedule(node, used, numbers.get(id(node), -1)))
            for done in (*(node.halves or ()), node):
                parents[id(done)] -= done is not node
                if not parents[id(done)]:
                    space.free(id(done))
        table = np.concatenate([part for part, _ in parts])
        self._rows, self._checked_at = np.ascontiguousarray(table[:, :5]), table[:, 5].copy()
        self._bin_of, self._bin_start = table[:, 6:8], table[:, 8:10]
        self._dms, self._time_error = np.concatenate([part for _, part in parts]).T
        is_bin, self._size = self._rows[:, _LEFT : _RIGHT + 1] < 0, space.size
        ends = self._bin_start + self._rows[:, _EXTRA, None]
        self.reach = int(self._bin_start[is_bin].min()), int(ends[is_bin].max())

    def _schedule(self, node: _Node, used: np.ndarray, band: int) -> tuple[np.ndarray, np.ndarray]:
        """The rows of the kernel's table for one node, and their DMs and errors in time."""
        sources, bins, starts = [], [], []
        for half, row, shift in zip(node.halves or (), node.picks[:2], node.picks[2:], strict=True):
            start, row = node.low[used] + shift[used], row[used]
            sources.append(
                half.place[row] + start - half.low[row] if half.halves else 0 * start - 1
            )
            bins.append(np.full(used.size, half.first))
            starts.append(start)
        extra, checked_at = node.high[used] - node.low[used], -node.low[used]
        columns = [node.place[used], *sources, extra, np.full(used.size, band), checked_at]
        error = node.mean_time[used] - node.dms[used] * node.centre
        return np.column_stack([*columns, *bins, *starts]), np.column_stack([node.dms[used], error])

    @property
    def copies(self) -> np.ndarray:
        """By sub-band, how often it holds each bin: twice, where a node is searched on its own."""
        return np.array(
            [1 + (n.halves[0] is n.halves[1]) for n in self._nodes if n.is_searched and n.halves]
        )


class _Space:
    """Hands out ranges of one buffer, and reuses those that are freed, while they are in cache."""

    def __init__(self) -> None:
        self.size = 0
        self._taken: dict[int, tuple[int, int]] = {}

    def take(self, owner: int, length: int) -> int:
        start = 0
        for first, stop in sorted(self._taken.values()):
            if first - start >= length:
                break
            start = stop
        self._taken[owner], self.size = (start, start + length), max(self.size, start + length)
        return start

    def free(self, owner: int) -> None:
        self._taken.pop(owner, None)


def _nearest(grid: np.ndarray, dms: np.ndarray) -> np.ndarray:
    return np.rint(np.interp(dms, grid, np.arange(grid.size))).astype(np.int64)


@intrinsic  # type: ignore[untyped-decorator]
def _add(_: Any, a: Any, b: Any) -> Any:
    """The sum of two 16-bit integers, which stays at the limit where it would overflow."""

    def generate(_: Any, builder: Any, __: Any, values: Any) -> Any:
        kind = values[0].type
        signature = ir.FunctionType(kind, [kind, kind])
        return builder.call(
            builder.module.declare_intrinsic("llvm.sadd.sat", [kind], signature), values
        )

    return a(a, b), generate


@kernel
def _run(
    stream: np.ndarray,
    rows: np.ndarray,
    checked_at: np.ndarray,
    length: int,
    buffer: np.ndarray,
    limits: np.ndarray,
    noise: np.ndarray,
    best: np.ndarray,
) -> None:
    scratch = buffer[-buffer.ctypes.data // 2 % 32 :]  # aligned to a cache line
    for start in range(0, length, BLOCK_SAMPLES):
        n = min(BLOCK_SAMPLES, length - start)
        for row in range(len(rows)):
            left, right, band = rows[row, _LEFT], rows[row, _RIGHT], rows[row, _BAND]
            a = scratch[left:] if left >= 0 else stream[start - 1 - left :]
            b = scratch[right:] if right >= 0 else stream[start - 1 - right :]
            out = scratch[rows[row, _OUT] :]
            for i in range(n + rows[row, _EXTRA]):
                out[i] = _add(a[i], b[i])
            if band >= 0:
                series = out[checked_at[row] :]
                if _passes(series, n, limits[band]):
                    pools = best[band, start // POOL_SAMPLES :]
                    _keep_best(series, n, limits[band], noise[band], row, pools)


@kernel
def _passes(series: np.ndarray, n: int, limits: np.ndarray) -> bool:
    second, third = series[1:], series[2:]
    one = two = three = np.int16(0)
    for i in range(n):
        pair = _add(series[i], second[i])
        one, two, three = max(one, series[i]), max(two, pair), max(three, _add(pair, third[i]))
    return bool((one > limits[0]) | (two > limits[1]) | (three > limits[2]))


@kernel
def _keep_best(
    series: np.ndarray, n: int, limits: np.ndarray, noise: np.ndarray, row: int, pools: np.ndarray
) -> None:
    for first in range(0, n, 8 * POOL_SAMPLES):
        count = min(8 * POOL_SAMPLES, n - first)
        if not _passes(series[first:], count, limits):
            continue
        for i in range(first, first + count):
            total, pool = 0, i // POOL_SAMPLES
            for extra in range(_MAX_WIDTH):
                total += series[i + extra]
                if total > limits[extra] and total > pools[pool, 0] * noise[extra]:
                    pools[pool, 0], pools[pool, 1] = total / noise[extra], row
                    pools[pool, 2], pools[pool, 3] = i % POOL_SAMPLES, extra + 1
