"""One station's waterfall along an event's track, however bright the event is."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from pulsequorum.astro.dispersion import delay_s
from pulsequorum.base.jit import inner_kernel, kernel
from pulsequorum.clean.reduce import START, STOP, blank
from pulsequorum.dsp import robust
from pulsequorum.dsp.quantise import MISSING, STEP
from pulsequorum.followup.cutouts.radiometer import Noise
from pulsequorum.products.cutouts import Waterfall
from pulsequorum.products.hdf5 import StationFile

ROWS, CELLS = 64, 256  # across the array's band: of a waterfall, and of the planes for FETCH
_LEAST_SHARE = 0.25  # of its data, for a sample to count: it is then twice as noisy
_READ_VALUES = 2**23  # at once: 16 MB
_BASELINE_SUMS = 384  # reading's baseline, if over more sums than this, hardly touches the event
_MARKED_CHANNELS = 128  # read at once, which keeps their sweep short


@dataclass(frozen=True)
class Strip:
    """By cell and time: sums of weight times power, and their variance, which is 0 without data."""

    sums: np.ndarray
    variance: np.ndarray


class Layout:
    """How some `channels` of a station fall into the cells and rows of the array's band."""

    def __init__(self, file: StationFile, channels: slice, cell: np.ndarray) -> None:
        """`cell` is by channel."""
        self.file, self.channels = file, channels
        self.cells, self.cell_of = np.unique(cell, return_inverse=True)
        self.rows, self.row_of = np.unique(cell // (CELLS // ROWS), return_inverse=True)
        self.row_of_cell = np.searchsorted(self.rows, self.cells // (CELLS // ROWS))
        self.counts = np.bincount(self.row_of)
        self.freq_mhz = np.bincount(self.row_of, file.freq_mhz[channels]) / self.counts
        self.width_mhz = np.bincount(self.row_of, file.channel_width_mhz[channels])
        self.variance = np.bincount(self.row_of, file.weight[channels] ** 2)


@dataclass(frozen=True, kw_only=True)
class Track:
    """An event's path through a station's spectra."""

    layout: Layout
    dm: float
    cuts: np.ndarray  # of interference
    noise: Noise

    @property
    def file(self) -> StationFile:
        """The station's spectra."""
        return self.layout.file

    @cached_property
    def delay(self) -> np.ndarray:
        """By channel, in whole samples."""
        timeline = self.file.timeline
        lag_s = delay_s(self.dm, self.file.freq_mhz[self.layout.channels], timeline.ref_freq_mhz)
        return np.asarray(np.rint(lag_s / timeline.sample_s), np.int64)

    def at_dm(self, dm: float) -> "Track":
        """The same channels along another sweep."""
        return replace(self, dm=dm)

    def strip(self, start: int, factor: int, length: int) -> Strip:
        """`length` sums of `factor` samples, from sample `start` at the top of the band."""
        file, firsts, n_samples = self.file, start + self.delay, length * factor
        channels, index = self.layout.channels, self.layout.cell_of
        weight = (file.weight[channels] * self.noise.thermal).astype(np.float32)
        sums, variance = np.zeros((2, index[-1] + 1, length), np.float32)
        earliest, latest = sorted(firsts[[0, -1]].tolist())
        cuts = self.cuts[
            (self.cuts[:, STOP] > earliest) & (self.cuts[:, START] < latest + n_samples)
        ]
        # A few channels at a time, each only for the part of the sweep that it needs.
        n_groups = 1 + 2 * (latest - earliest) // max(n_samples, 2048)
        n_groups = min(index.size, n_groups + index.size * n_samples // _READ_VALUES)
        for low, high in pairwise(i * index.size // n_groups for i in range(n_groups + 1)):
            first, last = sorted(firsts[[low, high - 1]].tolist())
            own = slice(channels.start + low, channels.start + high)
            block = np.ascontiguousarray(file.read_whole(first, last + n_samples, own))
            blank(block, cuts, first, own.start)
            arrays = firsts[low:high] - first, weight[low:high], index[low:high]
            _add(block, *arrays, np.zeros((2, n_samples), np.float32), sums, variance)
        sums *= np.float32(STEP)
        if 0 < file.baseline[0] <= _BASELINE_SUMS * factor:
            sums += variance * _baseline(file, channels, weight, index, firsts, factor, length)
        sums /= np.float32(factor**0.5 * self.noise.long)
        variance /= factor
        return Strip(sums, variance)

    def waterfall(self, strip: Strip) -> Waterfall:
        """A strip in the array's rows."""
        layout, length = self.layout, strip.sums.shape[1]
        sums, variance = np.ascontiguousarray(strip.sums), np.ascontiguousarray(strip.variance)
        power, whole = _in_rows(sums, variance, layout.row_of_cell)
        ends = np.concatenate([power[:, : 3 * length // 8], power[:, 5 * length // 8 :]], axis=1)
        power -= np.where(np.isnan(level := robust.median(ends)), 0, level)[:, None]
        return Waterfall(
            power=power,
            freq_mhz=layout.freq_mhz,
            weight=np.sqrt(np.where(whole, whole, layout.variance)),
            row=layout.rows,
            width_mhz=layout.width_mhz,
            channel_mhz=layout.width_mhz / layout.counts,
        )

    def clipped(self, start: int, factor: int, length: int) -> np.ndarray | None:
        """The share of each sample of such a waterfall that was clipped, or None if none was."""
        row_of, lowest = self.layout.row_of, self.layout.channels.start
        counts, size = np.zeros((row_of[-1] + 1, length)), length * factor
        for low in range(0, self.delay.size, _MARKED_CHANNELS):
            delay, top = self.delay[low : low + _MARKED_CHANNELS], lowest + low
            first, stop = start + int(delay.min()), start + int(delay.max()) + size
            marks = self.file.read_clipped(first, stop, slice(top, top + delay.size))
            if marks is None:
                continue
            # A channel that sits at the top is flagged, and gives the waterfall nothing.
            marks &= self.file.read(first, stop, slice(top, top + delay.size)) != MISSING
            for i in np.flatnonzero(marks.any(axis=1)):
                own = marks[i, delay[i] - delay.min() :][:size]
                counts[row_of[low + i]] += own.reshape(length, factor).sum(axis=1)
        return counts / (factor * self.layout.counts[:, None]) if counts.any() else None


def _baseline(
    file: StationFile,
    rows: slice,
    weight: np.ndarray,
    index: np.ndarray,
    firsts: np.ndarray,
    factor: int,
    length: int,
) -> np.ndarray:
    """By cell and time, the baseline that reading took off, which a wide burst is part of."""
    window, rises = file.baseline
    starts = np.bincount(index, firsts) / np.bincount(index) / window - 0.5
    times = factor * (np.arange(length) + 0.5) / window
    first, last = np.clip([int(starts.min()), int(starts.max() + times[-1]) + 1], 0, len(rises) - 1)
    level = np.cumsum(rises[first : last + 1, rows], axis=0) * weight
    knots = np.add.reduceat(level, np.flatnonzero(np.diff(index, prepend=-1)), axis=1)
    knots = (knots - np.median(knots, axis=0)) / np.bincount(index, weight**2)
    place = np.clip(starts[:, None] + times - first, 0, last - first).astype(np.float32)
    return _interpolated(np.ascontiguousarray(knots.T), place)


@kernel
def _interpolated(knots: np.ndarray, place: np.ndarray) -> np.ndarray:
    """Replace each `place` among the `knots` of its row by the line through them."""
    for row in range(len(place)):
        for i in range(place.shape[1]):
            left = int(place[row, i])
            rise = knots[row, min(left + 1, knots.shape[1] - 1)] - knots[row, left]
            place[row, i] = knots[row, left] + (place[row, i] - left) * rise
    return place


@inner_kernel
def _add(
    block: np.ndarray,
    firsts: np.ndarray,
    weight: np.ndarray,
    cell: np.ndarray,
    room: np.ndarray,
    sums: np.ndarray,
    variance: np.ndarray,
) -> None:
    """Add channels into their cells. `room` is empty, and takes a cell's own single samples."""
    totals, counts, factor = room[0], room[1], room.shape[1] // sums.shape[1]
    for channel in range(len(block)):
        values, own = block[channel, firsts[channel] :], weight[channel]
        for i in range(totals.size):
            share = own if values[i] != MISSING else np.float32(0)
            totals[i] += share * np.float32(values[i])
            counts[i] += share * share
        if channel + 1 == len(block) or cell[channel + 1] != cell[channel]:
            _move_joined(totals, factor, sums[cell[channel]])
            _move_joined(counts, factor, variance[cell[channel]])


@inner_kernel
def _move_joined(values: np.ndarray, factor: int, out: np.ndarray) -> None:
    """Add each `factor` of `values` to one of `out`, and clear them."""
    if factor == 1:
        for i in range(out.size):
            out[i] += values[i]
    else:
        for part in range(factor):
            for i in range(out.size):
                out[i] += values[np.uint64(i * factor + part)]
    for i in range(values.size):
        values[i] = 0


@kernel
def _in_rows(
    sums: np.ndarray, variance: np.ndarray, row_of: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """From a strip's cells: power by row and time, and by row the variance of a whole sample."""
    n_rows, length = row_of[-1] + 1, sums.shape[1]
    power, shares = np.zeros((n_rows, length), np.float32), np.zeros((n_rows, length), np.float32)
    for cell in range(len(sums)):
        row = row_of[cell]
        for i in range(length):
            power[row, i] += sums[cell, i]
            shares[row, i] += variance[cell, i]
    wholes = np.empty(n_rows, np.float32)
    for row in range(n_rows):
        whole = np.float32(0)
        for i in range(length):
            whole = shares[row, i] if shares[row, i] > whole else whole
        wholes[row], least = whole, np.float32(_LEAST_SHARE) * whole
        # A sample with part of its data is scaled to the flux of a whole one, so it is noisier.
        for i in range(length):
            scaled = power[row, i] * np.sqrt(whole) / shares[row, i]
            power[row, i] = scaled if shares[row, i] > least else np.float32(np.nan)
    return power, wholes
