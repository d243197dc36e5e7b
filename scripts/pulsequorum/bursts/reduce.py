"""A station's spectra with interference cut out, and with samples and channels merged.

Values are 16-bit steps of `quantise.STEP` sigma, and exactly zero only where there are no data.
"""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from pulsequorum.dsp import quantise
from pulsequorum.jit import kernel

_READ_VALUES = 2**22  # at once, which stays in a processor's last cache
FIRST_ROW, STOP_ROW, START, STOP = range(4)  # the columns of a table of cuts
NO_CUTS = np.empty((0, 4), np.int64)


class StoredSpectra(Protocol):
    """What the search needs of a station's file."""

    station: str

    @property
    def freq_mhz(self) -> np.ndarray:
        """The centre of each channel."""

    @property
    def weight(self) -> np.ndarray:
        """What a flat spectrum gives each channel, in units of its noise."""

    @property
    def baseline(self) -> tuple[int, Any]:
        """A window in samples, and by window and channel the rises of the baseline."""

    def read(self, start: int, stop: int, rows: slice = ...) -> np.ndarray:
        """Samples `start` to `stop`, by channel and time, missing outside the scan."""


@dataclass(frozen=True)
class Reduced:
    """Rows of merged channels, from sample `start` of a grid that is `factor` times coarser."""

    values: np.ndarray
    start: int
    factor: int
    row_of: np.ndarray  # for each of the station's channels in the receiver
    weight: np.ndarray  # by row


def merged_weight(row_of: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """What a flat spectrum gives each merged row."""
    return np.sqrt(np.bincount(row_of, weight**2))


def reduce_stored(
    spectra: StoredSpectra,
    rows: slice,
    weight: np.ndarray,
    cuts: np.ndarray,
    row_of: np.ndarray,
    factor: int,
    span: tuple[int, int],
    out: np.ndarray | None = None,
) -> Reduced:
    """Samples `span` of the coarser grid. `weight` is by channel of `rows`; 0 leaves one out."""
    total = merged_weight(row_of, weight)
    values = np.empty((total.size, span[1] - span[0]), np.int16) if out is None else out
    gain = _gains(weight, total, row_of, factor)
    step = max(512, _READ_VALUES // weight.size // 512 * 512) // factor or 1
    for start in range(span[0] // step * step, span[1], step):
        first, stop = max(start, span[0]), min(start + step, span[1])
        block = spectra.read(first * factor, stop * factor, rows)
        blank(block, cuts, first * factor)
        _merge(*_rows(block), quantise.MISSING, gain, row_of, factor, values, first - span[0])
    return Reduced(values, span[0], factor, row_of, total)


def reduce_further(
    finer: Reduced, row_of: np.ndarray, factor: int, span: tuple[int, int], out: np.ndarray
) -> Reduced:
    """Like `reduce_stored`, from spectra that are partly reduced and cover `span`."""
    ratio, target = factor // finer.factor, np.zeros(finer.weight.size, np.int64)
    target[finer.row_of] = row_of
    total = merged_weight(target, finer.weight)
    block = finer.values[:, span[0] * ratio - finer.start : span[1] * ratio - finer.start]
    _merge(*_rows(block), 0, _gains(finer.weight, total, target, ratio), target, ratio, out, 0)
    return Reduced(out, span[0], factor, row_of, total)


def blank(block: np.ndarray, cuts: np.ndarray, start: int) -> None:
    """Mark as missing what `cuts` cover of stored spectra that begin at sample `start`."""
    inside = (cuts[:, STOP] > start) & (cuts[:, START] < start + block.shape[1])
    for first_row, stop_row, first, stop in cuts[inside].tolist():
        block[first_row:stop_row, max(0, first - start) : stop - start] = quantise.MISSING


def _gains(weight: np.ndarray, total: np.ndarray, row_of: np.ndarray, factor: int) -> np.ndarray:
    return (weight / np.maximum(total[row_of], 1e-30) / np.sqrt(factor)).astype(np.float32)


def _rows(block: np.ndarray) -> tuple[np.ndarray, int, int]:
    """A view of rows as (flat array, stride, length), which a kernel reads with vector loads."""
    if block.strides[1] != block.itemsize:
        block = np.ascontiguousarray(block)
    stride, length = block.strides[0] // block.itemsize, block.shape[1]
    size = (len(block) - 1) * stride + length
    return np.lib.stride_tricks.as_strided(block, (size,), (block.itemsize,)), stride, length


@kernel
def _merge(
    flat: np.ndarray,
    stride: int,
    length: int,
    missing: int,
    gain: np.ndarray,
    row_of: np.ndarray,
    factor: int,
    out: np.ndarray,
    at: int,
) -> None:
    first = max(1, factor // 2)  # pairs of samples are added as the channels are
    size = length * first // factor
    sums, halved = np.zeros(size, np.float32), np.empty(size, np.float32)
    absent, limit = np.int16(missing), np.float32(32767)
    for channel in range(row_of.size):
        values, scale, row = flat[channel * stride :], gain[channel], row_of[channel]
        target = out[row, at:]
        is_last = channel + 1 == row_of.size or row_of[channel + 1] != row
        if factor == 1 and is_last and (channel == 0 or row_of[channel - 1] != row) and scale > 0.5:
            for i in range(size):  # a row of one channel is that channel
                value = values[i] if values[i] != 0 else np.int16(1 - 2 * (i & 1))
                target[i] = value if values[i] != absent else np.int16(0)
            continue
        if factor == 1:
            for i in range(size):
                sums[i] += _present(values[i], absent) * scale
        else:
            for i in range(size):
                pair = _present(values[2 * i], absent) + _present(values[2 * i + 1], absent)
                sums[i] += pair * scale
        if not is_last:
            continue
        count, wide, narrow = size, sums, halved
        while count > size // first:
            count //= 2
            for i in range(count):
                narrow[i] = wide[2 * i] + wide[2 * i + 1]
            wide, narrow = narrow, wide
        for i in range(count):
            rounded = np.int32(np.rint(max(min(wide[i], limit), -limit)))
            nudge = np.int32(1 - 2 * (i & 1)) if wide[i] != 0 else np.int32(0)
            target[i] = rounded if rounded != 0 else nudge
        sums[:] = 0


@kernel
def _present(value: np.int16, absent: np.int16) -> np.float32:
    """A little is added, which keeps a sum of samples that are there from being zero."""
    return np.float32(0) if value == absent else np.float32(value) + np.float32(1e-3)
