"""From the bytes of frames to voltages. Earlier samples and lower channels take the lower bits."""

from functools import cache

import numpy as np

from pulsequorum.formats.voltage.frame_files import FORMATS
from pulsequorum.formats.voltage.frames import Layout
from pulsequorum.prepare.voltages.frame_table import FrameTable


def decode(payload: np.ndarray, layout: Layout) -> np.ndarray:
    """The bytes of one thread as float32 or complex64, by sample and channel."""
    values = _levels(layout.coding, layout.bits, layout.is_signed).take(
        payload, axis=0, mode="wrap"
    )
    return _typed(values, layout).reshape(-1, layout.n_channels)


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
        payload = table.read(low, high, slice(row, row + 1))[0, :, layout.header_bytes :]
        values[wanted] = _one_channel(payload, layout, channel)[held]
        values *= exists
    return values, exists


def _one_channel(payload: np.ndarray, layout: Layout, channel: int) -> np.ndarray:
    """Like a column of `decode`, from just the bytes that hold it."""
    sharing = min(layout.n_channels, max(1, 8 // layout.sample_bits))  # channels in one byte
    width = max(1, layout.sample_bits // 8)  # bytes of one sample
    octets = payload.reshape(len(payload), -1, layout.n_channels // sharing, width)
    levels = _levels(layout.coding, layout.bits, layout.is_signed)
    if sharing > 1:
        levels = levels.reshape(256, -1, sharing, 1 + layout.is_complex)[:, :, channel % sharing]
    return _typed(levels.take(octets[:, :, channel // sharing], axis=0, mode="wrap"), layout)


def _typed(values: np.ndarray, layout: Layout) -> np.ndarray:
    return values.ravel().view(np.complex64 if layout.is_complex else np.float32)


def codes_in_bytes(bits: int) -> np.ndarray:
    """The codes in each of the 256 bytes."""
    return np.arange(256)[:, None] >> np.arange(0, 8, bits) & 2**bits - 1


@cache
def _levels(coding: str, bits: int, is_signed: bool) -> np.ndarray:
    """The values in each of the 256 bytes."""
    codes = codes_in_bytes(bits) ^ is_signed << bits - 1
    return FORMATS[coding].levels(bits)[codes].astype(np.float32)
