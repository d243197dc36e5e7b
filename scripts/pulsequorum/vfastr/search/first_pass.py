"""The cheap first pass: where does the weighted sum of the stations stand out, in each slide?

It works in 16-bit integers, so that a processor adds 16 samples at once.
"""

from dataclasses import dataclass

import numpy as np

from pulsequorum.base.jit import kernel

_UNITS_PER_SIGMA = 64  # rounding adds no noise to speak of, and sums reach 480 sigma
_BLOCK = 256  # samples whose maximum is tested at once; most blocks hold no trigger
SLIDE, ROW, WIDTH, START = range(4)


@dataclass(frozen=True)
class Gate:
    """A boxcar passes if its gain-weighted sum exceeds `level`, in sigma.

    With `clips`, a station counts for at most `level`, so interference at one seldom passes.
    """

    gains: np.ndarray
    level: float
    clips: bool


def first_pass(
    series: np.ndarray,
    rows: np.ndarray,
    bounds: np.ndarray,
    noise: dict[int, np.ndarray],
    gate: Gate,
    offsets: np.ndarray,
    most: np.ndarray,
) -> tuple[np.ndarray, bool]:
    """The peak of each run of boxcars that pass, as rows of (slide, DM row, width, start).

    The widths in `noise` double from 1. In slide `s`, station `i` is read `offsets[s, i]` samples
    later, wrapping within the `bounds` of the DM. For each DM and width, slide `s` keeps its
    `most[s]` strongest runs; the second result says whether that cut any from slide 0.
    """
    ceiling = 31000 / _UNITS_PER_SIGMA / gate.gains.sum()
    low, high = (-2.5, max(4.0, gate.level)) if gate.clips else (-ceiling, ceiling)
    weight = _UNITS_PER_SIGMA * gate.gains
    # A missing station is credited with this much, which lowers the level for the others to
    # about what it would be in an array without that station.
    absent = _UNITS_PER_SIGMA * 0.75 * gate.level * gate.gains**2
    limits = np.column_stack([weight, weight * low, weight * high, absent]).astype(np.float32)
    scale = [np.nan_to_num(weight[:, None] / noise[w][:, rows] / np.sqrt(w)) for w in noise]
    found = np.empty((rows.size * len(noise) * most.sum(), 4), np.int32)
    count, was_cut = _first_pass(
        series,
        np.column_stack([rows, bounds[rows]]),
        np.array(scale, np.float32, order="C"),
        limits,
        np.int16(_UNITS_PER_SIGMA * gate.level),
        offsets,
        most,
        found,
    )
    return found[:count].copy(), was_cut


@kernel
def valid_bounds(series: np.ndarray, length: int) -> np.ndarray:
    """By DM, the first sample and the end of the range in which any station has data."""
    bounds = np.zeros((series.shape[1], 2), np.int64)
    for row in range(series.shape[1]):
        low, high = length, 0
        for station in range(len(series)):
            values, first, stop = series[station, row], 0, length
            while first < low and values[first] != values[first]:
                first += 1
            while stop > high and values[stop - 1] != values[stop - 1]:
                stop -= 1
            low, high = first, stop
        if low < high:
            bounds[row, 0], bounds[row, 1] = low, high
    return bounds


@kernel
def _first_pass(
    series: np.ndarray,
    rows: np.ndarray,
    scale: np.ndarray,
    limits: np.ndarray,
    level: np.int16,
    offsets: np.ndarray,
    most: np.ndarray,
    found: np.ndarray,
) -> tuple[int, bool]:
    n_stations, _, n_samples = series.shape
    sums = np.empty((n_stations, n_samples), np.float32)
    spare, heights = np.empty(n_samples, np.float32), np.empty(n_samples, np.float32)
    # Each station's terms are there twice, so that a slide never has to wrap.
    terms, total = np.empty((n_stations, 2 * n_samples), np.int16), np.empty(n_samples, np.int16)
    peaks, lags = np.empty(n_samples, np.int64), np.empty(n_stations, np.int64)
    count, was_cut = 0, False
    for number in range(len(rows)):
        row, first, length = rows[number, 0], rows[number, 1], rows[number, 2] - rows[number, 1]
        for doublings in range(len(scale) if length else 0):
            width = 2**doublings
            for s in range(n_stations):
                values = series[s, row, first:]
                _widen(values, width, sums[s], spare)
                gain = scale[doublings, s, number]
                _clip(sums[s], values[width // 2 :], gain, limits[s], terms[s], length)
            for slide in range(len(offsets)):
                for s in range(n_stations):
                    lags[s] = offsets[slide, s] % length
                _add_slid(terms, lags, total[:length])
                runs = _find_runs(total[:length], level, width, sums, limits, lags, peaks, heights)
                was_cut |= slide == 0 and runs > most[slide]
                for run in range(_keep_highest(peaks, heights[:runs], most[slide])):
                    found[count, SLIDE], found[count, ROW] = slide, row
                    found[count, WIDTH], found[count, START] = width, first + peaks[run]
                    count += 1
    return count, was_cut


@kernel
def _widen(values: np.ndarray, width: int, sums: np.ndarray, spare: np.ndarray) -> None:
    """Turn `sums` of half as many `values` into sums of `width`. Missing values count as zero."""
    if width == 1:
        for i in range(values.size):
            sums[i] = values[i] if values[i] == values[i] else np.float32(0)
        return
    later = sums[width // 2 : values.size]
    for i in range(later.size):
        spare[i] = sums[i] + later[i]
    for i in range(later.size):
        sums[i] = spare[i]


@kernel
def _clip(
    sums: np.ndarray, centres: np.ndarray, gain: float, limits: np.ndarray, out: np.ndarray, n: int
) -> None:
    low, high, absent, again = limits[1], limits[2], limits[3], out[n:]
    present = np.float32(0) if gain else absent
    for i in range(n):
        term = sums[i] * gain
        term = term if term < high else high
        term = term if term > low else low
        term += present if centres[i] == centres[i] else absent
        out[i] = np.int32(np.rint(term))
    for i in range(n):
        again[i] = out[i]


@kernel
def _add_slid(terms: np.ndarray, lags: np.ndarray, total: np.ndarray) -> None:
    first, s = terms[0, lags[0] :], 1
    for i in range(total.size):
        total[i] = first[i]
    while s + 4 <= lags.size:
        a, b = terms[s, lags[s] :], terms[s + 1, lags[s + 1] :]
        c, d = terms[s + 2, lags[s + 2] :], terms[s + 3, lags[s + 3] :]
        for i in range(total.size):
            total[i] += a[i] + b[i] + c[i] + d[i]
        s += 4
    for rest in range(s, lags.size):
        a = terms[rest, lags[rest] :]
        for i in range(total.size):
            total[i] += a[i]


@kernel
def _find_runs(
    total: np.ndarray,
    level: np.int16,
    width: int,
    sums: np.ndarray,
    limits: np.ndarray,
    lags: np.ndarray,
    peaks: np.ndarray,
    heights: np.ndarray,
) -> int:
    runs = stop = 0
    for begin in range(0, total.size, _BLOCK):
        end, top = min(begin + _BLOCK, total.size), level
        for i in range(np.uint64(begin), np.uint64(end)):
            top = total[i] if total[i] > top else top
        for start in range(max(begin, stop), end if top > level else 0):
            if start < stop or total[start] <= level:
                continue
            stop, limit, height = start, min(total.size, start + 8 * width + 16), level
            while stop < limit and total[stop] > level:
                height, stop = max(height, total[stop]), stop + 1
            # Clipping flattens the top of a bright pulse, so the plain sum places the peak.
            best, peaks[runs], heights[runs] = -np.inf, start, height
            for t in range(start, stop):
                if total[t] >= 0.9 * height:
                    plain = 0.0
                    for s in range(lags.size):
                        plain += limits[s, 0] * sums[s, (t + lags[s]) % total.size]
                    if plain > best:
                        best, peaks[runs] = plain, t
            runs += 1
    return runs


@kernel
def _keep_highest(peaks: np.ndarray, heights: np.ndarray, most: int) -> int:
    """Move up to `most` of the highest runs to the front, and return how many there are."""
    if heights.size <= most:
        return heights.size
    low, high = 0, 2**15  # heights are whole numbers: bisect for the least that is kept
    while high - low > 1:
        middle, above = (low + high) // 2, 0
        for height in heights:
            above += height >= middle
        low, high = (middle, high) if above >= most else (low, middle)
    tied = most
    for height in heights:
        tied -= height > low
    kept = 0
    for run in range(heights.size):
        if heights[run] > low or (heights[run] == low and tied > 0):
            tied -= heights[run] == low
            peaks[kept] = peaks[run]
            kept += 1
    return kept
