"""One piece of one station's voltages as power spectra, on the scan's own time grid."""

from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import scipy.fft

from pulsequorum.formats.model import Scan
from pulsequorum.jit import kernel
from pulsequorum.voltages.decode import decode
from pulsequorum.voltages.frame_table import FrameTable
from pulsequorum.voltages.resolution import kept_bins
from pulsequorum.voltages.stream import Stream

_STEP_SAMPLES = 2**18  # of one band at a time: they and their transform stay in the cache
_SLAB_VALUES = 2**20  # of power, handed on at a time


class Channeliser:
    """A piece's samples, `first` to before `stop`, from transforms of blocks of `length` voltages.

    Each block goes to the sample in which its middle reaches the geocentre. So stations are aligned
    with no interpolation, and the result does not depend on where pieces are cut.
    """

    def __init__(self, stream: Stream, scan: Scan, piece: Mapping[str, Any]) -> None:
        self.stream, self.length = stream, (length := int(piece["length"]))
        times_s = scan.resolution_s * np.arange(piece["first"], piece["stop"] + 1)
        stamps_s = scan.start_s + times_s - np.interp(times_s, *scan.delays[stream.station])
        self._edges = np.ceil(stamps_s * (stream.rate_hz / length) - 0.5).astype(np.int64)
        self._bins = np.array([kept_bins(stream, band, length) for band in stream.bands])
        low, high = (int(edge) * length for edge in self._edges[[0, -1]])
        size = stream.layout.frame_samples
        counted = stream.first_frame if piece["is_first"] else -(-low // size)
        stop = stream.stop_frame if piece["is_last"] else -(-high // size)
        self._table = FrameTable(stream, min(low // size, counted), stop, counted)

    @property
    def counts(self) -> Counter[str]:
        """The frames of the piece, and what is wrong with them."""
        return self._table.counts

    def slabs(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Mean power by sample, band and channel, and by sample and band the share with data."""
        n_bands, is_complex = len(self._bins), self.stream.layout.is_complex
        n_bins = self.length if is_complex else self.length // 2 + 1
        rows, step = max(1, _SLAB_VALUES // self._bins.size), max(1, _STEP_SAMPLES // self.length)
        for start in range(0, self._edges.size - 1, rows):
            edges = self._edges[start : start + rows + 1]
            total = np.zeros((n_bands, edges.size - 1, n_bins), np.float32)
            count = np.zeros((n_bands, edges.size - 1), np.int64)
            for block in range(edges[0], edges[-1], step):
                self._add(block, min(block + step, int(edges[-1])), edges, total, count)
            power = np.stack([own[:, bins] for own, bins in zip(total, self._bins, strict=True)], 1)
            power /= (self.length * np.maximum(count.T, 1)).astype(np.float32)[:, :, None]
            yield power, (count / np.maximum(np.diff(edges), 1)).T

    def _add(
        self, first: int, stop: int, edges: np.ndarray, total: np.ndarray, count: np.ndarray
    ) -> None:
        """Add some blocks to their samples. A block that touches a missing frame is left out."""
        table, layout, length = self._table, self.stream.layout, self.length
        size = layout.frame_samples
        first = max(first, -(-table.first * size // length))
        stop = min(stop, table.stop * size // length)
        if first >= stop:
            return
        blocks, low = np.arange(first, stop), first * length // size
        high = -(-stop * length // size)
        sample = np.searchsorted(edges, blocks, "right") - 1
        begins, ends = blocks * length // size - low, ((blocks + 1) * length - 1) // size + 1 - low
        held = slice(first * length - low * size, stop * length - low * size)
        transform = scipy.fft.fft if layout.is_complex else scipy.fft.rfft
        for thread, frames in enumerate(table.read(low, high)):
            is_missing = ~table.is_valid[thread, low - table.first : high - table.first]
            missed = np.concatenate([[0], np.cumsum(is_missing)])
            row = np.where(missed[ends] == missed[begins], sample, -1)
            for channel in range(0 if is_missing.all() else layout.n_channels):
                band = thread * layout.n_channels + channel
                spectra = transform(decode(frames, layout, channel)[held].reshape(-1, length))
                _accumulate(spectra.view(np.float32), row, total[band], count[band])


@kernel
def _accumulate(parts: np.ndarray, row: np.ndarray, total: np.ndarray, count: np.ndarray) -> None:
    for block in range(len(parts)):
        sample = row[block]
        if sample >= 0:
            count[sample] += 1
            for k in range(total.shape[1]):
                real, imag = parts[block, 2 * k], parts[block, 2 * k + 1]
                total[sample, k] += real * real + imag * imag
