"""Boxes in time and frequency that stand out of one station's noise, and the tracks through them.

Values are those of `Reduced`, by row and time. A box is (first row, stop row, start, stop).
"""

from typing import NamedTuple

import numpy as np

from pulsequorum.base.jit import kernel

_CHUNK = 128  # samples that are searched at once, in a processor's second-level cache
_FLANK, _FLANK_SHARE = 5, 0.5  # within so many samples, a box of this scale falls to this share
_TRACK_PARTS = 24  # of the rows around a box, each of which is shifted as one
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
    best, sums = np.zeros(n_samples, np.float32), np.empty((n_rows, _CHUNK), np.float32)
    for start in range(0, n_samples, _CHUNK - 2 * _FLANK - 1):
        first = max(0, start - _FLANK)
        n, count, size = min(_CHUNK, n_samples - first), n_rows, 1
        for row in range(n_rows):
            own, out, scale = plane.values[row, first:], sums[row], np.float32(plane.scale[row])
            for i in range(n):
                out[i] = scale * np.float32(own[i])
            out[n:] = 0
        while True:
            noise = np.sqrt(size) * plane.excess[min(size, n_rows)]
            for row in range(count):
                _mark(sums[row], noise, _SEED_SHARE * least_snr, start - first, best[first:])
            if count == 1:
                break
            for row in range((count + 1) // 2):
                out, a, b = sums[row], sums[2 * row], sums[min(2 * row + 1, count - 1)]
                pair = np.float32(2 * row + 1 < count)
                for i in range(_CHUNK):
                    out[i] = a[i] + pair * b[i]
            count, size = (count + 1) // 2, 2 * size
    return best


@kernel
def _mark(series: np.ndarray, noise: float, least_snr: float, first: int, best: np.ndarray) -> None:
    one, two, later = (
        np.float32(least_snr * noise),
        np.float32(least_snr * noise * 2**0.5),
        series[1:],
    )
    count = np.int32(0)
    for i in range(later.size):
        count += np.int32((abs(series[i]) > one) | (abs(series[i] + later[i]) > two))
    for i in range(first, min(series.size - _FLANK - 1, best.size) if count else 0):
        pair = abs(series[i] + later[i])
        if abs(series[i]) > one or pair > two:
            before = abs(series[max(0, i - _FLANK) : max(0, i - 1)].sum())
            after = abs(series[i + 3 : i + 2 + _FLANK].sum())
            if 2 * max(before, after) < (_FLANK - 1) * _FLANK_SHARE * pair:
                best[i] = max(best[i], max(abs(series[i]), pair / 2**0.5) / noise)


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


@kernel
def snr_of(plane: Plane, first: int, stop: int, start: int, end: int) -> float:
    """The S/N of a box. What lies outside the plane counts as missing."""
    total, count = 0.0, 0
    for row in range(max(first, 0), min(stop, len(plane.values))):
        for value in plane.values[row, max(start, 0) : max(end, 0)]:
            total, count = total + plane.scale[row] * value, count + (value != 0)
    return float(total / np.sqrt(max(count, 1)) / plane.excess[min(stop - first, len(plane.scale))])


@kernel
def best_box(
    plane: Plane, at: int, is_open: np.ndarray, least_snr: float, box: np.ndarray
) -> float:
    """Fill `box` with the one at sample `at` whose S/N is furthest from 0, and return that.

    Rows that are not open count as empty. The result is 0 if no box has `least_snr`.
    """
    n_rows, n_samples = plane.values.shape
    near, sums, best = np.zeros((5, n_rows), np.float32), np.zeros(n_rows + 1, np.float32), 0.0
    for row in range(n_rows):  # running sums over the samples from one before to two after
        for i in range(at - 1, at + 3):
            value = plane.values[row, i] if 0 <= i < n_samples else 0
            near[i - at + 2, row] = near[i - at + 1, row] + value * plane.scale[row] * is_open[row]
    for start, end in ((0, 1), (1, 2), (0, 2), (-1, 1), (-1, 2), (0, 3)):
        if at + start < 0 or at + end > n_samples:
            continue
        for row in range(n_rows):
            sums[row + 1] = sums[row] + (near[end + 1, row] - near[start + 1, row])
        size = 1
        while size <= n_rows:
            noise, tops, count = np.sqrt(size * (end - start)) * plane.excess[size], sums[size:], 0
            limit = np.float32(max(abs(best), least_snr) * noise)
            for first in range(tops.size):
                count += abs(tops[first] - sums[first]) > limit
            for first in range(tops.size if count else 0):
                snr = (tops[first] - sums[first]) / noise
                if abs(snr) > abs(best):
                    best = snr
                    box[0], box[1], box[2], box[3] = first, first + size, at + start, at + end
            size = n_rows + 1 if size == n_rows else min(n_rows, size + 1 + size // 10)
    return best


@kernel
def best_track(plane: Plane, box: np.ndarray, reach: int, lag: np.ndarray, dm: float) -> float:
    """The highest S/N of a sweep through a box, in any band within `reach` rows of it.

    `lag` is by row, in samples for each unit of DM. Sweeps go up to `dm`, which may be negative.
    """
    low, high = max(0, box[0] - reach), min(lag.size, box[1] + reach)
    n_parts, middle = min(_TRACK_PARTS, high - low), (box[2] + box[3]) / 2
    pivot = (lag[box[0]] + lag[box[1] - 1]) / 2
    n_slopes = int(2 * abs(dm) * max(lag[low] - pivot, pivot - lag[high - 1])) + 1
    sums, counts, best = np.zeros(n_parts + 1), np.zeros(n_parts + 1), 0.0
    for slope in range(1, n_slopes + 1):
        for width in range(max(1, box[3] - box[2] - 1), box[3] - box[2] + 1):
            inside = 0
            for part in range(n_parts):
                total, count = sums[part], counts[part]
                first = low + (high - low) * part // n_parts
                for row in range(first, low + (high - low) * (part + 1) // n_parts):
                    centre = middle + dm * slope / n_slopes * (lag[row] - pivot)
                    start = int(np.floor(centre - width / 2 + 0.5))
                    for i in range(max(start, 0), min(start + width, plane.values.shape[1])):
                        total += plane.scale[row] * plane.values[row, i]
                    count += width * (plane.scale[row] > 0)
                sums[part + 1], counts[part + 1] = total, count
                inside = part if 2 * first < box[0] + box[1] else inside
            for a in range(inside + 1):
                for b in range(inside + 1, n_parts + 1):
                    total, count = sums[b] - sums[a], counts[b] - counts[a]
                    if total > 0 and total * total > best * count:
                        noise = plane.excess[min(int(count / width), lag.size)]
                        best = max(best, total * total / count / noise**2)
    return float(np.sqrt(best))
