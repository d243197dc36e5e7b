"""One station's waterfall along an event's track, however bright the event is."""

from dataclasses import dataclass

import numpy as np

from pulsequorum.detect.strips import Strip, read_strip
from pulsequorum.dsp import robust
from pulsequorum.dsp.quantise import MISSING
from pulsequorum.products.cutouts import Waterfall
from pulsequorum.products.hdf5 import StationFile

ROWS, CELLS = 64, 256  # across the array's band: of a waterfall, and of the planes for FETCH
_LEAST_SHARE = 0.25  # of its data, for a sample to count: it is then twice as noisy
_MARKED_CHANNELS = 128  # read at once, which keeps their sweep short


class _Whole(StationFile):
    """Reads samples beyond 1024 sigma too, up to what a sum of `factor` holds in 32 bits."""

    def __init__(self, source: StationFile, factor: int) -> None:
        vars(self).update(vars(source))
        self._source, self._most = source, (2**31 - 1) // factor

    def read(self, start: int, stop: int, rows: slice = slice(None)) -> np.ndarray:
        block = self._source.read_whole(start, stop, rows)
        if block.dtype == np.int16:
            return block
        return np.rint(np.minimum(block, self._most)).astype(np.int32)


@dataclass(frozen=True, kw_only=True)
class Track:
    """An event's path through some `rows` of a station's spectra. Arrays are by channel."""

    file: StationFile
    rows: slice
    cell: np.ndarray  # the part of the array's band that the channel lies in
    delay: np.ndarray  # in samples
    channel_mhz: np.ndarray
    cuts: np.ndarray  # of interference

    def strip(self, start: int, factor: int, length: int) -> Strip:
        """`length` sums of `factor` samples, from sample `start` at the top of the band."""
        file, firsts = _Whole(self.file, factor), start + self.delay
        return read_strip(file, self.rows, self.cell, firsts, factor, length, self.cuts)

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
