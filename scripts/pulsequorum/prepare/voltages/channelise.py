"""One piece of one station's voltages as power spectra, on the scan's own time grid."""

from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import scipy.fft

from pulsequorum.base.jit import kernel
from pulsequorum.formats.model import Scan
from pulsequorum.prepare.voltages.decode import decode
from pulsequorum.prepare.voltages.frame_table import FrameTable
from pulsequorum.prepare.voltages.resolution import kept_bins
from pulsequorum.prepare.voltages.stream import Stream
from pulsequorum.prepare.voltages.timing import STEP_SAMPLES

_READ_SAMPLES = 2**23  # of all bands, read at a time
_STEP_SAMPLES = 2**17  # transformed at a time: they and their spectra stay in the processor's cache
_SLAB_VALUES = 2**20  # of power, handed on at a time


class Channeliser:
    """A piece's samples, `first` to before `stop`, from transforms of blocks of `length` voltages.

    Each block goes to the sample in which its middle reaches the geocentre. So stations are aligned
    with no interpolation, and the result does not depend on where pieces are cut.
    """

    def __init__(self, stream: Stream, scan: Scan, piece: Mapping[str, Any]) -> None:
        self.stream, self.length = stream, (length := int(piece["length"]))
        times_s = scan.resolution_s * np.arange(piece["first"], piece["stop"] + 1)
        # A piece may end at a clock break, and keeps the delay of its own side.
        margin_s = 2 * STEP_SAMPLES * scan.resolution_s
        inside_s = np.clip(times_s, times_s[0] + margin_s, times_s[-1] - margin_s)
        stamps_s = scan.start_s + times_s - np.interp(inside_s, *scan.delays[stream.station])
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
        layout, n_threads = self.stream.layout, len(self.stream.threads)
        n_bins = self.length if layout.is_complex else self.length // 2 + 1
        thread, channel = np.divmod(np.arange(len(self._bins)), layout.n_channels)
        kept = (thread[:, None] * n_bins + self._bins % n_bins) * layout.n_channels + channel[
            :, None
        ]
        rows = max(1, _SLAB_VALUES // kept.size)
        step = max(1, _READ_SAMPLES // (self.length * len(kept)))
        for start in range(0, self._edges.size - 1, rows):
            edges = self._edges[start : start + rows + 1]
            total = np.zeros((edges.size - 1, n_threads, n_bins * layout.n_channels), np.float32)
            count = np.zeros((edges.size - 1, n_threads), np.int64)
            for block in range(edges[0], edges[-1], step):
                self._add(block, min(block + step, int(edges[-1])), edges, total, count)
            total /= (self.length * np.maximum(count, 1)).astype(np.float32)[:, :, None]
            weight = count[:, thread] / np.maximum(np.diff(edges), 1)[:, None]
            yield total.reshape(len(total), -1).take(kept, axis=1), weight

    def _add(
        self, first: int, stop: int, edges: np.ndarray, total: np.ndarray, count: np.ndarray
    ) -> None:
        """Add some blocks to their samples. A block that touches a missing frame is left out."""
        table, layout, length = self._table, self.stream.layout, self.length
        size, step_bits = layout.frame_samples, layout.n_channels * layout.sample_bits
        first = max(first, -(-table.first * size // length))
        stop = min(stop, table.stop * size // length)
        if first >= stop:
            return
        low, high = first * length // size, -(-stop * length // size)
        bounds = np.arange(first, stop + 1) * length - low * size  # in samples from frame `low`
        sample = np.repeat(np.arange(edges.size - 1), np.diff(np.clip(edges, first, stop)))
        transform = scipy.fft.fft if layout.is_complex else scipy.fft.rfft
        step = max(1, _STEP_SAMPLES // (length * layout.n_channels))
        for thread, frames in enumerate(table.read(low, high)):
            row, is_valid = sample, table.is_valid[thread, low - table.first : high - table.first]
            if not is_valid.all():
                missed = np.concatenate([[0], np.cumsum(~is_valid)])
                is_whole = missed[(bounds[1:] - 1) // size + 1] == missed[bounds[:-1] // size]
                row = np.where(is_whole, sample, -1)
            payload = frames[:, layout.header_bytes :].ravel()
            blocks = payload[bounds[0] * step_bits // 8 : bounds[-1] * step_bits // 8]
            blocks = blocks.reshape(stop - first, -1)
            for at in range(0, len(blocks) * bool(is_valid.any()), step):
                values = decode(blocks[at : at + step], layout)
                spectra = transform(values.reshape(-1, length, layout.n_channels), axis=1)
                parts = spectra.view(np.float32).reshape(len(spectra), -1)
                _accumulate(parts, row[at : at + step], thread, total, count)


@kernel
def _accumulate(
    parts: np.ndarray, row: np.ndarray, thread: int, total: np.ndarray, count: np.ndarray
) -> None:
    for block in range(len(parts)):
        sample = row[block]
        if sample >= 0:
            count[sample, thread] += 1
            for k in range(total.shape[2]):
                real, imag = parts[block, 2 * k], parts[block, 2 * k + 1]
                total[sample, thread, k] += real * real + imag * imag
