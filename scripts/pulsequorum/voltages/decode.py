"""From the bytes of frames to the voltages of one band."""

from functools import cache

import numpy as np

from pulsequorum.formats.frame_files import FORMATS
from pulsequorum.formats.frames import Layout
from pulsequorum.jit import kernel
from pulsequorum.voltages.frame_table import FrameTable


def decode(frames: np.ndarray, layout: Layout, channel: int) -> np.ndarray:
    """One channel's samples from whole frames of one thread, as float32 or complex64."""
    table, start, stride, width = _look_up(layout, channel)
    values = np.empty((len(frames), layout.frame_samples * (1 + layout.is_complex)), np.float32)
    for part in range(width):
        first = layout.header_bytes + start + part
        _expand(frames, first, stride, table, values, part, width * table.shape[1])
    return values.ravel().view(np.complex64 if layout.is_complex else np.float32)


def read_band(
    table: FrameTable, band: int, first: int, count: int
) -> tuple[np.ndarray, np.ndarray]:
    """`count` samples of a band from sample `first`, and which exist. The others are zero."""
    layout = table.stream.layout
    size, (row, channel) = layout.frame_samples, divmod(band, layout.n_channels)
    values = np.zeros(count, np.complex64 if layout.is_complex else np.float32)
    exists = np.zeros(count, bool)
    low, high = max(table.first, first // size), min(table.stop, -(-(first + count) // size))
    if low < high:
        start, stop = max(first, low * size), min(first + count, high * size)
        wanted, held = (
            np.s_[start - first : stop - first],
            np.s_[start - low * size : stop - low * size],
        )
        is_valid = table.is_valid[row, low - table.first : high - table.first]
        exists[wanted] = np.repeat(is_valid, size)[held]
        values[wanted] = decode(table.read(low, high, slice(row, row + 1))[0], layout, channel)[
            held
        ]
        values *= exists
    return values, exists


@cache
def _look_up(layout: Layout, channel: int) -> tuple[np.ndarray, int, int, int]:
    """A channel's values by byte; its first byte; the stride; and how many bytes lie together.

    Earlier samples and lower channels take the lower bits.
    """
    codes = np.arange(256)[:, None] >> np.arange(0, 8, layout.bits) & 2**layout.bits - 1
    table = FORMATS[layout.coding].levels(layout.bits)[codes].astype(np.float32)
    if layout.sample_bits == 16:
        return table, 2 * channel, 2 * layout.n_channels, 2
    together = min(layout.n_channels, 8 // layout.sample_bits)
    table = table.reshape(256, -1, together, 1 + layout.is_complex)[:, :, channel % together]
    return table.reshape(256, -1).copy(), channel // together, layout.n_channels // together, 1


@kernel
def _expand(
    frames: np.ndarray,
    first: int,
    stride: int,
    table: np.ndarray,
    out: np.ndarray,
    place: int,
    step: int,
) -> None:
    # Unsigned indices spare a test for negative ones in the innermost loop.
    count, from_step, to_step = np.uint64(out.shape[1] // step), np.uint64(stride), np.uint64(step)
    for row in range(len(frames)):
        for column in range(table.shape[1]):
            source, target = frames[row, first:], out[row, place + column :]
            for i in range(count):
                target[i * to_step] = table[source[i * from_step], column]
