"""One station's waterfall along an event's track, however bright the event is."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pulsequorum.astro.dispersion import delay_s
from pulsequorum.base.jit import kernel
from pulsequorum.clean.reduce import blank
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


@dataclass(frozen=True, kw_only=True)
class Track:
    """An event's path through some `rows` of a station's spectra. Arrays are by channel."""

    file: StationFile
    rows: slice
    cell: np.ndarray  # the part of the array's band that the channel lies in
    dm: float
    channel_mhz: np.ndarray
    cuts: np.ndarray  # of interference
    noise: Noise

    @cached_property
    def delay(self) -> np.ndarray:
        """In whole samples."""
        timeline = self.file.timeline
        lag_s = delay_s(self.dm, self.file.freq_mhz[self.rows], timeline.ref_freq_mhz)
        return np.asarray(np.rint(lag_s / timeline.sample_s), np.int64)

    def at_dm(self, dm: float) -> "Track":
        """The same channels along another sweep."""
        return replace(self, dm=dm)

    def strip(self, start: int, factor: int, length: int) -> Strip:
        """`length` sums of `factor` samples, from sample `start` at the top of the band."""
        file, firsts, n_samples = self.file, start + self.delay, length * factor
        weight = (file.weight[self.rows] * self.noise.thermal).astype(np.float32)
        index = np.unique(self.cell, return_inverse=True)[1]
        sums, variance = np.zeros((2, index[-1] + 1, length), np.float32)
        # A few channels at a time, each only for the part of the sweep that it needs.
        n_groups = 1 + 2 * np.ptp(firsts) // max(n_samples, 2048)
        n_groups = min(index.size, n_groups + index.size * n_samples // _READ_VALUES)
        for group in np.array_split(np.arange(index.size), n_groups):
            low, first = self.rows.start + int(group[0]), int(firsts[group].min())
            stop, own = int(firsts[group].max()) + n_samples, slice(low, low + group.size)
            block = np.ascontiguousarray(file.read_whole(first, stop, own))
            blank(
                block, np.maximum(self.cuts - [low, low, 0, 0], [0, 0, -(2**62), -(2**62)]), first
            )
            arrays = firsts[group] - first, weight[group], index[group]
            _add(block, MISSING, *arrays, factor, sums, variance)
        sums *= STEP
        if 0 < file.baseline[0] <= _BASELINE_SUMS * factor:
            sums += variance * _baseline(file, self.rows, weight, index, firsts, factor, length)
        return Strip(sums / np.float32(factor**0.5 * self.noise.long), variance / factor)

    def waterfall(self, strip: Strip) -> Waterfall:
        """A strip in the array's rows."""
        rows, row_of = np.unique(self.cell // (CELLS // ROWS), return_inverse=True)
        member = (np.unique(self.cell) // (CELLS // ROWS) == rows[:, None]).astype(np.float32)
        sums, variance = member @ strip.sums, member @ strip.variance
        whole, length = variance.max(axis=1, keepdims=True), sums.shape[1]
        # A sample with part of its data is scaled to the flux of a whole one, so it is noisier.
        is_usable = variance > _LEAST_SHARE * whole
        power = np.where(is_usable, sums, np.nan) * np.sqrt(whole) / np.maximum(variance, 1e-30)
        level = robust.median(np.delete(power, np.s_[3 * length // 8 : 5 * length // 8], 1))
        count, nominal = np.bincount(row_of), np.bincount(row_of, self.file.weight[self.rows] ** 2)
        return Waterfall(
            power=(power - np.nan_to_num(level)[:, None]).astype(np.float32),
            freq_mhz=np.bincount(row_of, self.file.freq_mhz[self.rows]) / count,
            weight=np.sqrt(np.where(whole[:, 0], whole[:, 0], nominal)),
            row=rows,
            width_mhz=np.bincount(row_of, self.channel_mhz),
            channel_mhz=np.bincount(row_of, self.channel_mhz) / count,
        )

    def clipped(self, start: int, factor: int, length: int) -> np.ndarray | None:
        """The share of each sample of such a waterfall that was clipped, or None if none was."""
        row_of = np.unique(self.cell // (CELLS // ROWS), return_inverse=True)[1]
        counts, size = np.zeros((row_of[-1] + 1, length)), length * factor
        for low in range(0, self.delay.size, _MARKED_CHANNELS):
            delay, top = self.delay[low : low + _MARKED_CHANNELS], self.rows.start + low
            first, stop = start + int(delay.min()), start + int(delay.max()) + size
            marks = self.file.read_clipped(first, stop, slice(top, top + delay.size))
            if marks is None:
                continue
            # A channel that sits at the top is flagged, and gives the waterfall nothing.
            marks &= self.file.read(first, stop, slice(top, top + delay.size)) != MISSING
            for i in np.flatnonzero(marks.any(axis=1)):
                own = marks[i, delay[i] - delay.min() :][:size]
                counts[row_of[low + i]] += own.reshape(length, factor).sum(axis=1)
        return counts / (factor * np.bincount(row_of)[:, None]) if counts.any() else None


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
    places = np.arange(first, last + 1)
    return np.array(
        [np.interp(at + times, places, own) for at, own in zip(starts, knots.T, strict=True)]
    )


@kernel
def _add(
    block: np.ndarray,
    missing: int,
    firsts: np.ndarray,
    weight: np.ndarray,
    cell: np.ndarray,
    factor: int,
    sums: np.ndarray,
    variance: np.ndarray,
) -> None:
    for channel in range(len(block)):
        values, own = block[channel, firsts[channel] :], weight[channel]
        totals, counts = sums[cell[channel]], variance[cell[channel]]
        for sample in range(totals.size):
            total, count = np.float32(0), np.int32(0)
            for i in range(factor):
                value = values[np.uint64(sample * factor + i)]
                total += np.float32(value if value != missing else 0)
                count = np.int32(count + (value != missing))
            totals[sample] += own * total
            counts[sample] += own * own * np.float32(count)
