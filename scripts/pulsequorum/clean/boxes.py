"""Boxes in time and frequency that stand out of one station's noise, and the tracks through them.

Values are those of `Reduced`, by row and time. A box is (first row, stop row, start, stop).
"""

from typing import NamedTuple

import numpy as np

from pulsequorum.base.jit import inner_kernel, kernel

_CHUNK, _PART = 1024, 64  # samples that are searched at once in the cache, and looked at closely
_FLANK, _FLANK_SHARE = 5, 0.5  # within so many samples, a box of this scale falls to this share
_TRACK_PARTS = 24  # of the rows around a box, each of which is shifted as one
_WING_SNR = 2.0  # of the strip beside a box, for it to be cut too
_SEED_SHARE = 0.8  # of a box's S/N, that the fixed grid of boxes usually finds


class Plane(NamedTuple):
    """One scale of a station's data, and its noise."""

    values: np.ndarray
    scale: np.ndarray  # by row: what gives it unit noise, or 0 if it has no data
    excess: np.ndarray  # by number of rows: the noise of their sum, over that of independent ones


@kernel
def peaks(plane: Plane, least_snr: float) -> np.ndarray:
    """By sample, the highest S/N, up or down, of the boxes on a fixed grid that start there.

    It is 0 where no box of `least_snr` is likely, or only a slice of something longer.
    """
    n_rows, n_samples = plane.values.shape
    n_levels, best = 1, np.zeros(n_samples, np.float32)
    while 2 ** (n_levels - 1) < n_rows:
        n_levels += 1
    sums = np.empty((n_levels, _CHUNK + 1), np.float32)
    for start in range(0, n_samples, _CHUNK - 2 * _FLANK - 1):
        _mark_chunk(plane, start, _SEED_SHARE * least_snr, sums, best)
    return best


@inner_kernel
def _mark_chunk(
    plane: Plane, start: int, least_snr: float, sums: np.ndarray, best: np.ndarray
) -> None:
    """Row by row. Each level of `sums` gathers two of the one below, and is searched when full."""
    n_rows, first = len(plane.values), max(0, start - _FLANK)
    for row in range(n_rows):
        own, scale = plane.values[row, first : first + _CHUNK], np.float32(plane.scale[row])
        for i in range(own.size):
            sums[0, i] = scale * np.float32(own[i])
        sums[0, own.size :] = 0
        for level in range(len(sums)):
            noise = np.sqrt(1 << level) * plane.excess[min(1 << level, n_rows)]
            _mark(sums[level], noise, least_snr, start - first, best[first:])
            if level + 1 == len(sums):
                break
            lower, upper, is_second = sums[level], sums[level + 1], row >> level & 1
            for i in range(lower.size):
                upper[i] = (upper[i] if is_second else np.float32(0)) + lower[i]
            if not is_second and row + 1 < n_rows:
                break


@inner_kernel
def _mark(series: np.ndarray, noise: float, least_snr: float, first: int, best: np.ndarray) -> None:
    one, two = np.float32(least_snr * noise), np.float32(least_snr * noise * 2**0.5)
    stop = min(_CHUNK - _FLANK - 1, best.size)
    for part in range(0, stop if _passes(series, _CHUNK, one, two) else 0, _PART):
        if not _passes(series[part:], _PART, one, two):
            continue
        for i in range(max(part, first), min(part + _PART, stop)):
            pair = abs(series[i] + series[i + 1])
            if abs(series[i]) > one or pair > two:
                before = after = np.float32(0)
                for step in range(2, _FLANK + 1):
                    before += series[i - step] if i >= step else np.float32(0)
                    after += series[i + 1 + step]
                if 2 * max(abs(before), abs(after)) < (_FLANK - 1) * _FLANK_SHARE * pair:
                    best[i] = max(best[i], max(abs(series[i]), pair / 2**0.5) / noise)


@inner_kernel
def _passes(series: np.ndarray, n: int, one: np.float32, two: np.float32) -> bool:
    """Whether in the first `n`, a sample is further than `one` from 0, or a pair than `two`."""
    later, count = series[1:], np.int32(0)
    for i in range(n):
        count = np.int32(count + ((abs(series[i]) > one) | (abs(series[i] + later[i]) > two)))
    return bool(count > 0)


@kernel
def count_spikes(plane: Plane, least_snr: float) -> np.ndarray:
    """By row, how often it rises above `least_snr` on its own."""
    counts = np.zeros(len(plane.values), np.int64)
    for row in range(counts.size):
        limit = np.int16(min(least_snr / (plane.scale[row] + 1e-9), 32767))
        own, later, count = plane.values[row], plane.values[row, 1:], np.int32(0)
        for i in range(later.size):
            count += np.int32((own[i] <= limit) & (later[i] > limit))
        counts[row] = count
    return counts


@inner_kernel
def snr_of(plane: Plane, first: int, stop: int, start: int, end: int) -> float:
    """The S/N of a box. What lies outside the plane counts as missing."""
    total, count = 0.0, 0
    for row in range(max(first, 0), min(stop, len(plane.values))):
        for value in plane.values[row, max(start, 0) : max(end, 0)]:
            total, count = total + plane.scale[row] * value, count + (value != 0)
    return float(total / np.sqrt(max(count, 1)) / plane.excess[min(stop - first, len(plane.scale))])


@inner_kernel
def is_whole(plane: Plane, box: np.ndarray) -> bool:
    """Whether a box belongs to this scale, and is no slice of something longer."""
    first, stop, start, end = box[0], box[1], box[2], box[3]
    snr, width = snr_of(plane, first, stop, start, end), end - start
    for before, after in ((width, 0), (0, width), (1, 0), (0, 1)):
        if snr_of(plane, first, stop, start - before, end + after) > snr:
            return False
    return True


@inner_kernel
def with_wings(plane: Plane, box: np.ndarray, sign: float) -> tuple[int, int, int, int]:
    """A box, widened on each side by up to its own size while that side stands out too."""
    first, stop, start, end = box[0], box[1], box[2], box[3]
    step = max(1, (stop - first) // 4)
    for _ in range(4):
        below = sign * snr_of(plane, first - step, first, start, end) > _WING_SNR
        above = sign * snr_of(plane, stop, stop + step, start, end) > _WING_SNR
        before = sign * snr_of(plane, first, stop, start - 1, start) > _WING_SNR
        after = sign * snr_of(plane, first, stop, end, end + 1) > _WING_SNR
        if not (below or above or before or after):
            break
        first, stop = first - below * step, stop + above * step
        start, end = start - before, end + after
    return max(first, 0), min(stop, len(plane.values)), start, end


@inner_kernel
def is_held(others: np.ndarray, box: np.ndarray, snr: float) -> bool:
    """Whether `box` overlaps a stronger one of `others`, which are boxes followed by their S/N."""
    for other in others:
        is_then = other[2] < box[3] and other[3] > box[2]
        if is_then and other[0] < box[1] and other[1] > box[0] and other[4] > snr:
            return True
    return False


@kernel
def best_box(
    plane: Plane, at: int, is_open: np.ndarray, least_snr: float, box: np.ndarray
) -> float:
    """Fill `box` with the one at sample `at` whose S/N is furthest from 0, and return that.

    Rows that are not open count as empty. The result is 0 if no box has `least_snr`.
    """
    n_rows, n_samples = plane.values.shape
    # Running sums over the rows, and over the samples from one before to two after.
    table, sums, best = np.zeros((5, n_rows + 1)), np.empty(n_rows + 1, np.float32), 0.0
    for row in range(n_rows):
        scale, total = plane.scale[row] * is_open[row], 0.0
        for i in range(4):
            if 0 <= at - 1 + i < n_samples:
                total += scale * plane.values[row, np.uint64(at - 1 + i)]
            table[i + 1, row + 1] = table[i + 1, row] + total
    for start, end in ((0, 1), (1, 2), (0, 2), (-1, 1), (-1, 2), (0, 3)):
        if at + start < 0 or at + end > n_samples:
            continue
        for row in range(n_rows + 1):
            sums[row] = table[end + 1, row] - table[start + 1, row]
        least = max(abs(best), least_snr)
        snr, first, stop = _best_rows(sums, plane.excess, end - start, least)
        if snr:
            best, box[0], box[1], box[2], box[3] = snr, first, stop, at + start, at + end
    return best


@inner_kernel
def _best_rows(
    sums: np.ndarray, excess: np.ndarray, width: int, least_snr: float
) -> tuple[float, int, int]:
    """From running `sums`: the S/N furthest from 0 if that is beyond `least_snr`, and its rows."""
    lowest = highest = np.int32(0)  # whole numbers are compared many at once
    for i in range(sums.size):
        lowest, highest = min(lowest, np.int32(sums[i])), max(highest, np.int32(sums[i]))
    n_rows, size, best, low, high = sums.size - 1, 1, 0.0, 0, 0
    while size <= n_rows and least_snr * np.sqrt(size * width) < highest - lowest + 2:
        noise, tops, count = np.sqrt(size * width) * excess[size], sums[size:], np.int32(0)
        limit = np.float32(least_snr * noise)
        for first in range(tops.size):
            count = np.int32(count + (abs(tops[first] - sums[first]) > limit))
        for first in range(tops.size if count else 0):
            if abs(tops[first] - sums[first]) > least_snr * noise:
                best, low, high = (tops[first] - sums[first]) / noise, first, first + size
                least_snr = abs(best)
        size = n_rows + 1 if size == n_rows else min(n_rows, size + 1 + size // 10)
    return best, low, high


@kernel
def best_track(plane: Plane, box: np.ndarray, reach: int, lag: np.ndarray, dm: float) -> float:
    """The highest S/N of a sweep through a box, in any band within `reach` rows of it.

    `lag` is by row, in samples for each unit of DM. Sweeps go up to `dm`, which may be negative.
    """
    low, high = max(0, box[0] - reach), min(lag.size, box[1] + reach)
    n_parts, middle = min(_TRACK_PARTS, high - low), (box[2] + box[3]) / 2
    pivot = (lag[box[0]] + lag[box[1] - 1]) / 2
    n_slopes = int(2 * abs(dm) * max(lag[low] - pivot, pivot - lag[high - 1])) + 1
    sums, counts, best = np.zeros((n_parts + 1, n_slopes)), np.zeros(n_parts + 1, np.int64), 0.0
    for width in range(max(1, box[3] - box[2] - 1), box[3] - box[2] + 1):
        inside = 0
        for part in range(n_parts):
            first, counts[part + 1] = low + (high - low) * part // n_parts, counts[part]
            for slope in range(n_slopes):
                sums[part + 1, slope] = sums[part, slope]
            for row in range(first, low + (high - low) * (part + 1) // n_parts):
                start, step = middle - width / 2 + 0.5, dm / n_slopes * (lag[row] - pivot)
                _add_slopes(plane.values[row], plane.scale[row], start, step, width, sums[part + 1])
                counts[part + 1] += plane.scale[row] > 0
            inside = part if 2 * first < box[0] + box[1] else inside
        for a in range(inside + 1):
            for b in range(inside + 1, n_parts + 1):
                n_rows, above = counts[b] - counts[a], 0
                noise = np.sqrt(n_rows * width) * plane.excess[n_rows]
                for slope in range(n_slopes):
                    above += sums[b, slope] - sums[a, slope] > best * noise
                for slope in range(n_slopes if above and n_rows else 0):
                    best = max(best, (sums[b, slope] - sums[a, slope]) / noise)
    return best


@inner_kernel
def _add_slopes(
    values: np.ndarray, scale: float, start: float, step: float, width: int, sums: np.ndarray
) -> None:
    """Add to each of `sums` a boxcar of one row. It begins a `step` later for each."""
    for slope in range(sums.size):
        first, total = int(np.floor(start + step * (slope + 1))), 0
        for i in range(3):  # no box is wider
            if i < width and 0 <= first + i < values.size:
                total += values[np.uint64(first + i)]
        sums[slope] += scale * total
