"""A station's spectra with interference cut out, and with samples and channels merged.

Values are 16-bit steps of `quantise.STEP` sigma, and exactly zero only where there are no data.
"""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from pulsequorum.base.jit import inner_kernel, kernel
from pulsequorum.dsp import quantise

_READ_VALUES = 2**21  # at once, which stays in a processor's last cache
_CACHED_SAMPLES = 512  # of all rows, which stay in its second-level cache
FIRST_ROW, STOP_ROW, START, STOP = range(4)  # the columns of a table of cuts
NO_CUTS = np.empty((0, 4), np.int64)


class StoredSpectra(Protocol):
    """What the search needs of a station's file."""

    station: str

    @property
    def freq_mhz(self) -> np.ndarray:
        """The centre of each channel."""

    @property
    def channel_width_mhz(self) -> np.ndarray:
        """The width of each channel."""

    @property
    def weight(self) -> np.ndarray:
        """What a flat spectrum gives each channel, in units of its noise."""

    @property
    def baseline(self) -> tuple[int, Any]:
        """A window in samples, and by window and channel the rises of the baseline."""

    def read(self, start: int, stop: int, rows: slice = ...) -> np.ndarray:
        """Samples `start` to `stop`, by channel and time, missing outside the scan."""


@dataclass(frozen=True, kw_only=True)
class Source:
    """Some adjoining channels of one station's spectra."""

    spectra: StoredSpectra
    rows: slice
    weight: np.ndarray  # by channel; zero for one that has no data

    @property
    def freq_mhz(self) -> np.ndarray:
        """The centre of each channel."""
        return self.spectra.freq_mhz[self.rows]

    @property
    def bandwidth_mhz(self) -> float:
        """Of all the channels."""
        return float(self.spectra.channel_width_mhz[self.rows].sum())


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
    source: Source,
    cuts: np.ndarray,
    row_of: np.ndarray,
    factor: int,
    span: tuple[int, int],
    out: np.ndarray | None = None,
) -> Reduced:
    """Samples `span` of the coarser grid."""
    total = merged_weight(row_of, weight := source.weight)
    values = np.empty((total.size, span[1] - span[0]), np.int16) if out is None else out
    gain = _gains(weight, total, row_of, factor)
    step = max(512, _READ_VALUES // weight.size // 512 * 512) // factor or 1
    for start in range(span[0] // step * step, span[1], step):
        first, stop = max(start, span[0]), min(start + step, span[1])
        block = source.spectra.read(first * factor, stop * factor, source.rows)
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


def blank(block: np.ndarray, cuts: np.ndarray, start: int, first_row: int = 0) -> None:
    """Mark as missing what `cuts` cover of spectra from sample `start` and `first_row` on."""
    inside = (cuts[:, STOP] > start) & (cuts[:, START] < start + block.shape[1])
    own = np.maximum(cuts[inside] - (first_row, first_row, start, start), 0)
    for low, high, first, stop in own.tolist():
        block[low:high, first:stop] = quantise.MISSING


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
    n_pairs = max(1, factor // 2)  # pairs of samples are added as the channels are
    size = length * n_pairs // factor
    sums, spare = np.empty(size, np.float32), np.empty(size, np.float32)
    for channel in range(row_of.size):
        values, scale, row = flat[channel * stride :], gain[channel], row_of[channel]
        is_first = channel == 0 or row_of[channel - 1] != row
        is_last = channel + 1 == row_of.size or row_of[channel + 1] != row
        if factor == 1 and is_first and is_last and scale > 0.5:
            _copy(values[:size], np.int16(missing), out[row, at:])
            continue
        _add_channel(values, np.int16(missing), scale, factor > 1, is_first, sums)
        if is_last:
            _store(sums, spare, size // n_pairs, out[row, at:])


@inner_kernel
def _copy(values: np.ndarray, absent: np.int16, out: np.ndarray) -> None:
    for i in range(values.size):
        value = values[i] if values[i] != 0 else np.int16(1 - 2 * (i & 1))
        out[i] = value if values[i] != absent else np.int16(0)


@inner_kernel
def _add_channel(
    values: np.ndarray,
    absent: np.int16,
    scale: np.float32,
    in_pairs: bool,
    is_first: bool,
    sums: np.ndarray,
) -> None:
    if in_pairs:
        for i in range(sums.size):
            pair = _present(values[2 * i], absent) + _present(values[2 * i + 1], absent)
            sums[i] = (np.float32(0) if is_first else sums[i]) + pair * scale
    else:
        for i in range(sums.size):
            sums[i] = (np.float32(0) if is_first else sums[i]) + _present(values[i], absent) * scale


@inner_kernel
def _present(value: np.int16, absent: np.int16) -> np.float32:
    """A little is added, which keeps a sum of samples that are there from being zero."""
    return np.float32(0) if value == absent else np.float32(value) + np.float32(1e-3)


@inner_kernel
def _halve(values: np.ndarray, out: np.ndarray) -> None:
    for i in range(out.size):
        out[i] = values[2 * i] + values[2 * i + 1]


@inner_kernel
def _store(sums: np.ndarray, spare: np.ndarray, length: int, out: np.ndarray) -> None:
    """Halve `sums` until `length` are left, and round them."""
    count = sums.size
    while count > length:
        count //= 2
        _halve(sums, spare[:count])
        sums, spare = spare, sums
    for i in range(length):
        steps = rounded(sums[i])
        out[i] = steps if steps != 0 or sums[i] == 0 else np.int32(1 - 2 * (i & 1))


@inner_kernel
def rounded(value: np.float32) -> np.int32:
    """The nearest step that 16 bits can hold."""
    limit = np.float32(32767)
    return np.int32(np.rint(limit if value > limit else -limit if value < -limit else value))


@inner_kernel
def _shifted(value: np.int16, change: np.float32, i: int) -> np.int32:
    """A sample plus `change`. Only a missing one is zero, before and after."""
    total = rounded(np.float32(value) + change)
    return np.int32(0) if value == 0 else total if total != 0 else np.int32(1 - 2 * (i & 1))


@kernel
def add_lines(values: np.ndarray, knots: np.ndarray, place: np.ndarray) -> None:
    """Add to each row the line through its `knots`, among which each sample has a `place`."""
    last, line = knots.shape[1] - 1, np.empty(values.shape[1], np.float32)
    lefts, shares = np.empty(line.size, np.uint32), np.empty(line.size, np.float32)
    for i in range(line.size):
        lefts[i] = place[i]
        shares[i] = place[i] - lefts[i]
    rises = np.zeros(last + 1, np.float32)
    for row in range(len(values)):
        own, level = values[row], knots[row]
        for i in range(last):
            rises[i] = level[i + 1] - level[i]
        for i in range(line.size):
            line[i] = level[lefts[i]] + shares[i] * rises[lefts[i]]
        for i in range(line.size):
            own[i] = _shifted(own[i], line[i], i)


@kernel
def subtract_outer(values: np.ndarray, patterns: np.ndarray, shares: np.ndarray) -> None:
    """Fit each of the unit `patterns` to each spectrum, and take off its share of that fit."""
    for start in range(0, values.shape[1], _CACHED_SAMPLES):
        n = min(_CACHED_SAMPLES, values.shape[1] - start)
        fits, seen = np.zeros((len(patterns), n), np.float32), np.zeros(n, np.float32)
        change = np.empty(n, np.float32)
        for k in range(len(patterns)):
            fit = fits[k]
            seen[:] = 0
            for row in range(len(values)):
                own, weight = values[row, start:], patterns[k, row]
                for i in range(n):
                    fit[i] += weight * np.float32(own[i])
                    seen[i] += weight * weight if own[i] != 0 else np.float32(0)
            for i in range(n):
                fit[i] *= shares[k] / max(seen[i], np.float32(0.5))
        for row in range(len(values)):
            # The offsets dither the rounding, or a change of under half a step would be lost.
            own = values[row, start:]
            change[:] = np.float32(0.999 * ((row * 0.618034) % 1 - 0.5))
            for k in range(len(patterns)):
                fit, weight = fits[k], patterns[k, row]
                for i in range(n):
                    change[i] -= weight * fit[i]
            for i in range(n):
                own[i] = _shifted(own[i], change[i], i)


@kernel
def sum_rows(values: np.ndarray, pattern: np.ndarray, group: np.ndarray) -> np.ndarray:
    """By `group` of rows and by time, their sum with the weights in `pattern`."""
    sums = np.zeros((group[-1] + 1, values.shape[1]), np.float32)
    for row in range(len(values)):
        own, total, weight = values[row], sums[group[row]], pattern[row]
        for i in range(own.size):
            total[i] += weight * np.float32(own[i])
    return sums


@kernel
def subtract_series(
    values: np.ndarray, pattern: np.ndarray, group: np.ndarray, series: np.ndarray
) -> None:
    """Take off each row its `group`'s series, times its weight in `pattern`."""
    is_changed = np.zeros((len(series), -(-series.shape[1] // _CACHED_SAMPLES)), np.bool_)
    for number in range(len(series)):
        for part in range(is_changed.shape[1]):
            count = np.int32(0)
            for value in series[number, part * _CACHED_SAMPLES : (part + 1) * _CACHED_SAMPLES]:
                count += np.int32(value != 0)
            is_changed[number, part] = count > 0
    for row in range(len(values)):
        weight, dither = pattern[row], np.float32(0.999 * ((row * 0.618034) % 1 - 0.5))
        for part in range(is_changed.shape[1]):
            if not is_changed[group[row], part]:
                continue
            own = values[row, part * _CACHED_SAMPLES : (part + 1) * _CACHED_SAMPLES]
            change = series[group[row], part * _CACHED_SAMPLES :]
            for i in range(own.size):
                own[i] = _shifted(own[i], dither - weight * change[i], i)
