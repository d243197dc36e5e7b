"""The schedule of a tree of partial sums, which dedisperses every sub-band at once.

Each node of the tree is a range of bins, with a row for each DM that so narrow a range can tell
apart. A row is the sum of one row from each half of the range. So every level of the tree has about
as many rows as there are DMs, and its upper levels are the sub-bands that the search needs anyway.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

BLOCK_SAMPLES = 2048  # keeps the rows that are in use in a processor's second-level cache
MAX_WIDTH = 3  # of the first pass's boxcars
_SMEAR_SHARE = 1.2  # steps of DM grow with the smearing, as in the usual plans of dedispersion
_RING = 4  # rows of a sub-band that may be in use at once, as all go up in DM together


@dataclass(frozen=True, kw_only=True)
class Schedule:
    """Arrays are by row, in the order in which they are made. Places are in one scratch buffer."""

    place: np.ndarray
    sources: np.ndarray  # by row and half: a place, or for a single bin its first sample
    source_bins: np.ndarray  # by row and half: that bin, or -1
    extra: np.ndarray  # samples beyond a block's own
    band: np.ndarray  # the sub-band that a row is searched as, or -1
    checked_at: np.ndarray  # where in the row the block starts
    dm: np.ndarray
    time_error: np.ndarray  # by how many samples the row is late, on average over its bins
    size: int  # of the buffer
    bands: np.ndarray  # by sub-band: its first bin, its stop, and how often it holds each bin


class DmGrid:
    """Trial DMs whose sweeps lie `step` samples apart, or more where a burst is smeared anyway.

    `smear` is in samples for each unit of DM away from `sharp_dm`. The two add in quadrature if
    the trials are evenly spaced in the asinh of that distance.
    """

    def __init__(
        self, dm_range: tuple[float, float], step: float, smear: float, sharp_dm: float = 0.0
    ) -> None:
        self.dm_range, self.smear, self.sharp_dm = dm_range, smear, sharp_dm
        self._scale, self._step = max(_SMEAR_SHARE * smear / step, 1e-12), step
        self._low, high = np.arcsinh(self._scale * (np.array(dm_range) - sharp_dm))
        self._length = high - self._low

    def trials(self, sweep: float) -> np.ndarray:
        """For a band whose sweep is so many samples for each unit of DM."""
        count = self.count(np.array([sweep]))
        return self.dm(np.arange(count[0]), count)

    def count(self, sweep: np.ndarray) -> np.ndarray:
        """The number of trials for each `sweep`."""
        return 1 + np.ceil(self._length / self._scale * sweep / self._step).astype(np.int64)

    def dm(self, number: np.ndarray, count: np.ndarray) -> np.ndarray:
        """Trial `number` of `count`."""
        place = np.where(count > 1, number / np.maximum(count - 1, 1), 0.0)
        dm = self.sharp_dm + np.sinh(self._low + place * self._length) / self._scale
        return np.where(place == 1, self.dm_range[1], np.where(place == 0, self.dm_range[0], dm))

    def nearest(self, dm: np.ndarray, count: np.ndarray) -> np.ndarray:
        """The number of the nearest of `count` trials."""
        place = np.arcsinh(self._scale * (dm - self.sharp_dm)) - self._low
        place /= max(self._length, 1e-300)
        return np.rint(np.clip(place, 0, 1) * (count - 1)).astype(np.int64)


class _Nodes:
    """The nodes, each after its halves: first the bins, then the lower tree, then the sub-bands."""

    def __init__(self, slice_bins: np.ndarray, n_sub_bands: int) -> None:
        # Rows of (first bin, stop, left half, right half, height, slot in the buffer).
        self._rows = [(b, b + 1, b, b, 0, 0) for b in range(slice_bins[-1])]
        self._n_bases, n_slices = 2 * n_sub_bands, slice_bins.size - 1
        edges = np.unique(slice_bins[np.arange(self._n_bases + 1) * n_slices // self._n_bases])
        level = [self._subtree(a, b, 0, i) for i, (a, b) in enumerate(pairwise(edges.tolist()))]
        self.n_lower = len(self._rows)
        for node in level if len(level) <= n_sub_bands else ():  # each is a sub-band as it is
            self._join(node, node, -1)
        while len(level) > 1:
            pairs = [self._join(a, b, -1) for a, b in pairwise(level)]  # they overlap by half
            level = pairs[::2] + level[-1:] * (len(level) % 2)
        table = np.array(self._rows)
        self.first, self.stop, self.height, self.slot = table[:, [0, 1, 4, 5]].T
        self.halves = table[:, 2:4]

    def _subtree(self, first: int, stop: int, depth: int, side: int) -> int:
        if stop - first == 1:
            return first
        middle = (first + stop) // 2
        halves = (
            self._subtree(first, middle, depth + 1, 0),
            self._subtree(middle, stop, depth + 1, 1),
        )
        # Nodes of one depth take turns in two slots. The roots all stay, for the sub-bands.
        return self._join(*halves, self._n_bases + 2 * depth + side if depth else side)

    def _join(self, left: int, right: int, slot: int) -> int:
        a, b = self._rows[left], self._rows[right]
        self._rows.append((a[0], b[1], left, right, 1 + max(a[4], b[4]), slot))
        return len(self._rows) - 1


class _Rows:
    """The rows of all nodes, node after node, and the rows and shifts of which each is made."""

    def __init__(self, nodes: _Nodes, lag: np.ndarray, grid: DmGrid) -> None:
        counts = grid.count(np.abs(lag[nodes.first] - lag[nodes.stop - 1]))
        starts, sizes = np.cumsum(counts) - counts, nodes.stop - nodes.first
        running = np.r_[0, np.cumsum(lag)]
        centre = (running[nodes.stop] - running[nodes.first]) / sizes
        self.node = np.repeat(np.arange(counts.size), counts)
        self.number = np.arange(self.node.size) - starts[self.node]
        self.dm = grid.dm(self.number, counts[self.node])
        halves = nodes.halves[self.node]
        self.halves = starts[halves] + grid.nearest(self.dm[:, None], counts[halves])
        self.shifts = np.zeros(halves.shape, np.int64)
        # A row's sample 0 lies at `mean_time`, on average over its bins. Knowing that lets the
        # next level round its shift the other way.
        mean_time = np.zeros(self.node.size)
        self.by_height = [
            np.flatnonzero(nodes.height[self.node] == h) for h in range(1, nodes.height.max() + 1)
        ]
        for own in self.by_height:
            wanted = self.dm[own, None] * centre[halves[own]] - mean_time[self.halves[own]]
            shares = sizes[halves[own]] / sizes[halves[own]].sum(axis=1, keepdims=True)
            apart = np.column_stack([np.zeros(own.size), np.rint(np.diff(wanted)[:, 0])])
            self.shifts[own] = apart + np.rint((shares * (wanted - apart)).sum(axis=1))[:, None]
            mean_time[own] = (shares * (self.shifts[own] + mean_time[self.halves[own]])).sum(axis=1)
        self.time_error = mean_time - self.dm * centre[self.node]


def schedule(lag: np.ndarray, slice_bins: np.ndarray, grid: DmGrid, n_sub_bands: int) -> Schedule:
    """`lag` is by bin, in samples for each unit of DM. Rows are timed at the bin with no lag."""
    nodes = _Nodes(slice_bins, n_sub_bands)
    rows = _Rows(nodes, lag, grid)
    is_band = rows.node >= nodes.n_lower
    # From the top down: the samples of each row that a block needs, and the first DM that does.
    low, high = np.where(is_band, [[0], [MAX_WIDTH - 1]], [[2**40], [-(2**40)]])
    turn = np.where(is_band, rows.dm, np.inf)
    for own in reversed(rows.by_height):
        own = own[low[own] <= high[own]]
        np.minimum.at(low, rows.halves[own], low[own, None] + rows.shifts[own])
        np.maximum.at(high, rows.halves[own], high[own, None] + rows.shifts[own])
        np.minimum.at(turn, rows.halves[own], turn[own, None])
    made = np.flatnonzero((low <= high) & (nodes.height[rows.node] > 0))
    # The lower tree goes depth first. Sub-bands go by DM, so each row is used while in cache.
    made = made[np.lexsort((rows.node[made], np.where(is_band, turn, -np.inf)[made]))]
    place = np.zeros(rows.node.size, np.int64)
    lengths = (BLOCK_SAMPLES + high[made] - low[made] + 31) // 32 * 32 + 32  # staggered in cache
    place[made], size = _places(nodes, rows.node[made], rows.number[made], lengths)
    halves, starts = rows.halves[made], low[made, None] + rows.shifts[made]
    is_bin = nodes.height[rows.node[halves]] == 0
    copies = 1 + (nodes.halves[:, 0] == nodes.halves[:, 1])
    return Schedule(
        place=place[made],
        sources=np.where(is_bin, starts, place[halves] + starts - low[halves]),
        source_bins=np.where(is_bin, rows.node[halves], -1),
        extra=high[made] - low[made],
        band=np.maximum(rows.node[made] - nodes.n_lower, -1),
        checked_at=-low[made],
        dm=rows.dm[made],
        time_error=rows.time_error[made],
        size=size,
        bands=np.column_stack([nodes.first, nodes.stop, copies])[nodes.n_lower :],
    )


def _places(
    nodes: _Nodes, node: np.ndarray, number: np.ndarray, lengths: np.ndarray
) -> tuple[np.ndarray, int]:
    """Where each row goes in the buffer, and how large that is."""
    is_band = node >= nodes.n_lower
    ring = nodes.slot.max() + 1 + _RING * (node - nodes.n_lower) + number % _RING
    slot, before = np.where(is_band, ring, nodes.slot[node]), np.cumsum(lengths) - lengths
    firsts = np.flatnonzero(np.diff(node, prepend=-1))
    within = np.where(
        is_band, 0, before - np.repeat(before[firsts], np.diff(np.r_[firsts, node.size]))
    )
    sizes = np.zeros(slot.max() + 1, np.int64)
    np.maximum.at(sizes, slot, within + lengths)
    return (np.cumsum(sizes) - sizes)[slot] + within, int(sizes.sum())
