"""The cheap first pass: where does the weighted sum of the stations stand out, in each slide?

It works in 16-bit integers, so that a processor adds 16 samples at once.
"""

from dataclasses import dataclass

import numpy as np

from pulsequorum.jit import kernel

_UNITS_PER_SIGMA = 64
_BLOCK = 128
SLIDE, ROW, WIDTH, START = range(4)


@dataclass(frozen=True)
class Gate:
    """A boxcar passes if its gain-weighted sum exceeds `level`, in sigma.

    With `clips`, a station counts for at most `level`, so interference at one seldom passes.
    """

    gains: np.ndarray
    level: float
    clips: bool


def valid_bounds(series: np.ndarray, length: int) -> np.ndarray:
    """By DM, the first sample and the end of the stretch in which any station has data."""
    return _valid_bounds(series, length)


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

    In slide `s`, station `i` is read `offsets[s, i]` samples later, wrapping within the `bounds`
    of the DM. For each DM and width, slide `s` keeps its `most[s]` strongest runs; the second
    result says whether that cut any from slide 0.
    """
    ceiling = 32000 / _UNITS_PER_SIGMA / gate.gains.sum()
    low, high = (-2.5, max(4.0, gate.level)) if gate.clips else (-ceiling, ceiling)
    weight = (_UNITS_PER_SIGMA * gate.gains).astype(np.float32)
    # A missing station is credited with this much, which lowers the level for the others to
    # within 3% above and 15% below what it would be in an array without that station.
    absent = (_UNITS_PER_SIGMA * 0.75 * gate.level * gate.gains**2).astype(np.float32)
    widths = np.array(list(noise), np.int64)
    return _first_pass(
        series,
        rows,
        bounds,
        widths,
        np.array([noise[width][:, rows] for width in noise], order="C"),
        (weight, absent, np.float32(low), np.float32(high)),
        np.int16(_UNITS_PER_SIGMA * gate.level),
        offsets,
        most,
    )


_Clipping = tuple[np.ndarray, np.ndarray, np.float32, np.float32]


@kernel
def _valid_bounds(series: np.ndarray, length: int) -> np.ndarray:
    bounds = np.empty((series.shape[1], 2), np.int64)
    for row in range(series.shape[1]):
        low, high = 0, length
        while low < high and np.isnan(series[:, row, low]).all():
            low += 1
        while low < high and np.isnan(series[:, row, high - 1]).all():
            high -= 1
        bounds[row] = low, high
    return bounds


@kernel
def _first_pass(
    series: np.ndarray,
    rows: np.ndarray,
    bounds: np.ndarray,
    widths: np.ndarray,
    noise: np.ndarray,
    clipping: _Clipping,
    level: np.int16,
    offsets: np.ndarray,
    most: np.ndarray,
) -> tuple[np.ndarray, bool]:
    n_stations, _, n_samples = series.shape
    weight, absent, low, high = clipping
    sums, counts = np.empty((2, n_stations, n_samples), np.float32)
    spare = np.empty(n_samples, np.float32)
    terms, total = np.empty((n_stations, n_samples), np.int16), np.empty(n_samples, np.int16)
    peaks, heights = np.empty(n_samples, np.int64), np.empty(n_samples, np.float32)
    found, cut = [(0, 0, 0, 0)][:0], False
    for number, row in enumerate(rows):
        first, length = bounds[row, 0], bounds[row, 1] - bounds[row, 0]
        n = n_samples - first
        for w, width in enumerate(widths if length > 0 else widths[:0]):
            for s in range(n_stations):
                if width == 1:
                    _start_sums(series[s, row, first:], sums[s], counts[s])
                else:
                    _double(sums[s, :n], width // 2, spare)
                    _double(counts[s, :n], width // 2, spare)
                scale = np.float32(1) / noise[w, s, number]
                _clip(
                    sums[s],
                    counts[s],
                    width,
                    scale,
                    weight[s],
                    absent[s],
                    low,
                    high,
                    terms[s, :length],
                )
            for slide in range(len(offsets)):
                lags = offsets[slide] % length
                _add_rolled(terms, lags, total[:length])
                runs = _find_runs(total[:length], level, width, sums, weight, lags, peaks, heights)
                keep = np.arange(runs)
                if runs > most[slide]:
                    keep = np.sort(np.argsort(-heights[:runs], kind="mergesort")[: most[slide]])
                    cut |= slide == 0
                for run in keep:
                    found.append((slide, row, width, first + peaks[run]))
    table = np.empty((len(found), 4), np.int32)
    for i, trigger in enumerate(found):
        table[i] = trigger
    return table, cut


@kernel
def _start_sums(values: np.ndarray, sums: np.ndarray, counts: np.ndarray) -> None:
    for i in range(values.size):
        present = values[i] == values[i]
        sums[i] = values[i] if present else np.float32(0)
        counts[i] = np.float32(1) if present else np.float32(0)


@kernel
def _double(sums: np.ndarray, half: int, spare: np.ndarray) -> None:
    """Turn sums of `half` samples into sums of twice as many."""
    later = sums[half:]
    for i in range(later.size):
        spare[i] = later[i]
    for i in range(later.size):
        sums[i] += spare[i]


@kernel
def _clip(
    sums: np.ndarray,
    counts: np.ndarray,
    width: int,
    scale: np.float32,
    weight: np.float32,
    absent: np.float32,
    low: np.float32,
    high: np.float32,
    out: np.ndarray,
) -> None:
    needed = np.float32(width / 2 if scale == scale else np.inf)
    for i in range(out.size):
        snr = sums[i] * scale / np.sqrt(counts[i])
        snr = snr if snr < high else high
        snr = snr if snr > low else low
        out[i] = np.int32(np.rint(weight * snr if counts[i] >= needed else absent))


@kernel
def _add_rolled(terms: np.ndarray, lags: np.ndarray, total: np.ndarray) -> None:
    total[:] = 0
    for station, lag in enumerate(lags):
        head, tail = total[: total.size - lag], total[total.size - lag :]
        later, earlier = terms[station, lag:], terms[station]
        for i in range(head.size):
            head[i] += later[i]
        for i in range(tail.size):
            tail[i] += earlier[i]


@kernel
def _find_runs(
    total: np.ndarray,
    level: np.int16,
    width: int,
    sums: np.ndarray,
    weight: np.ndarray,
    lags: np.ndarray,
    peaks: np.ndarray,
    heights: np.ndarray,
) -> int:
    runs = stop = 0
    for begin in range(0, total.size, _BLOCK):
        block, top = total[begin : begin + _BLOCK], level
        for i in range(block.size):
            top = max(top, block[i])
        if top == level:
            continue
        for start in range(max(begin, stop), begin + block.size):
            if start < stop or total[start] <= level:
                continue
            stop, limit = start + 1, min(total.size, start + 8 * width + 16)
            while stop < limit and total[stop] > level:
                stop += 1
            # Clipping flattens the top of a bright pulse, so the plain sum places the peak.
            height, best = total[start:stop].max(), -np.inf
            for t in range(start, stop):
                if total[t] >= 0.9 * height:
                    plain = 0.0
                    for station, lag in enumerate(lags):
                        plain += weight[station] * sums[station, (t + lag) % total.size]
                    if plain > best:
                        best, peaks[runs] = plain, t
            heights[runs] = height
            runs += 1
    return runs
