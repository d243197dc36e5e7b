"""Fit a boxcar on a dispersion track to a trigger, and measure the data in and beside it.

A shape is (time, DM, width, first slice, stop slice). Its time is that of its centre at the bin
with no lag, and times and widths are in samples. Boxcars have fractional edges in each bin, so a
fit owes nothing to the grids of the first pass.
"""

from typing import NamedTuple

import numpy as np

from pulsequorum.base.jit import inner_kernel, kernel

TIME, DM, WIDTH, FIRST, STOP = range(5)
_START, _HEAD, _TAIL, _TIP, _VARIANCE = range(2, 7)  # the rows of `room` that are by bin
MAX_WIDTH = 5.0  # past this the next octave fits better
_WIDTH_STEP = 1.25  # costs under 1% of the S/N, even halfway between two
_WING_SNR = 2.0  # what is left beyond an event's extent then adds little to any later trigger
_MAX_EXTENT = 64  # widths on each side, to which the wings of a bright burst are followed


class Stream(NamedTuple):
    """The stations' weighted sum, by bin and time, and what a fit needs to know of it."""

    values: np.ndarray
    variance: np.ndarray  # by bin
    correlation: float  # of neighbouring samples
    lag: np.ndarray  # by bin, in samples for each unit of DM
    slice_bins: np.ndarray


class Rows(NamedTuple):
    """The rows of all stations, one station after the other. Arrays but `values` are by row."""

    values: np.ndarray
    station: np.ndarray
    bin: np.ndarray
    response: np.ndarray  # to a flat spectrum, in steps
    variance: np.ndarray
    correlation: np.ndarray


def room(n_bins: int) -> np.ndarray:
    """The `sums` that the kernels work in, for streams of up to so many bins or slices."""
    return np.zeros((7, n_bins + 1))


@inner_kernel
def _slices(stream: Stream, shape: np.ndarray, reach: int, sums: np.ndarray) -> None:
    """Fill `sums` with the running sum and variance over the slices within `reach` of `shape`.

    Most of a fit's time goes here. Unsigned indices spare it the tests for negative ones.
    """
    (first, stop), edges = _near(stream, shape, reach), stream.slice_bins
    _place_boxcars(stream, shape, edges[first], edges[stop], sums)
    whole, one = np.uint64(shape[WIDTH]), np.uint64(1)
    total = variance = sums[0, first] = sums[1, first] = 0.0
    for part in range(first, stop):
        for b in range(np.uint64(edges[part]), np.uint64(edges[part + 1])):
            if sums[_START, b] < 0:
                continue
            values, at, inner = stream.values[b], np.uint64(np.int64(sums[_START, b])), 0
            for step in range(1, int(MAX_WIDTH)):  # no shape is wider, and a fixed count unrolls
                if step < whole:
                    inner += values[at + np.uint64(step)]
            ends = sums[_HEAD, b] * values[at] + sums[_TAIL, b] * values[at + whole]
            tip = sums[_TIP, b] * values[at + whole + one * np.uint64(sums[_TIP, b] > 0)]
            total, variance = total + (ends + tip + inner), variance + sums[_VARIANCE, b]
        sums[0, part + 1], sums[1, part + 1] = total, variance


@inner_kernel
def _place_boxcars(
    stream: Stream, shape: np.ndarray, low: int, high: int, sums: np.ndarray
) -> None:
    """By bin: the first sample of a shape's boxcar, or -1 if that runs out, and its weights.

    It has a head of up to one sample, then full ones, then a tail, and perhaps a tip.
    """
    width, whole, correlation = shape[WIDTH], np.floor(shape[WIDTH]), stream.correlation
    origin, dm, latest = shape[TIME] - width / 2, shape[DM], stream.values.shape[1] - width - 1e-6
    for b in range(np.uint64(low), np.uint64(high)):
        start = origin + dm * stream.lag[b]
        head = np.floor(start) + 1 - start
        rest = width - whole + 1 - head
        tail = rest if rest < 1 else 1.0
        tip = rest - tail
        squares = head * head + tail * tail + tip * tip + (whole - 1)
        products = (head + tail + (whole - 2) if whole > 1 else head * tail) + tail * tip
        sums[_START, b] = start if (start >= 0) & (start < latest) else -1.0
        sums[_HEAD, b], sums[_TAIL, b], sums[_TIP, b] = head, tail, tip
        sums[_VARIANCE, b] = stream.variance[b] * (squares + 2 * correlation * products)


@inner_kernel
def _near(stream: Stream, shape: np.ndarray, reach: int) -> tuple[int, int]:
    return max(0, int(shape[FIRST]) - reach), min(
        stream.slice_bins.size - 1, int(shape[STOP]) + reach
    )


@inner_kernel
def snr_of(stream: Stream, shape: np.ndarray, sums: np.ndarray) -> float:
    """The S/N of one shape, from 1 to `MAX_WIDTH` wide. `sums` is room to work in."""
    _slices(stream, shape, 0, sums)
    total, variance = sums[0, int(shape[STOP])], sums[1, int(shape[STOP])]
    return float(total / np.sqrt(variance)) if variance > 0 else 0.0


@inner_kernel
def _best_band(stream: Stream, shape: np.ndarray, least: int, sums: np.ndarray) -> float:
    """Give `shape` the band of at least `least` slices in which its S/N is highest."""
    n_slices, best, size = stream.slice_bins.size - 1, 0.0, least
    _slices(stream, shape, n_slices, sums)
    while size <= n_slices:
        totals, variances, n_better = sums[0, size:], sums[1, size:], 0
        for first in range(n_slices - size + 1):  # many at once, as most sizes have none
            total = totals[first] - sums[0, first]
            n_better += total * abs(total) > best * (variances[first] - sums[1, first])
        for first in range(n_slices - size + 1 if n_better else 0):
            total, variance = totals[first] - sums[0, first], variances[first] - sums[1, first]
            if total * abs(total) > best * variance:
                # A band that ends in slices without data is narrower than it looks.
                stop = first + size
                if sums[1, first + 1] > sums[1, first] and sums[1, stop] > sums[1, stop - 1]:
                    best, shape[FIRST], shape[STOP] = total * total / variance, first, stop
        size += 1 + min(size // 64, max(n_slices - size - 1, 0))  # steps that cost under 1%
    return float(np.sqrt(best))


@inner_kernel
def pivot_of(stream: Stream, shape: np.ndarray) -> tuple[float, float]:
    """The mean and the scatter of the lag in a shape's band, by weight."""
    weight = mean = square = 1e-30
    for b in range(stream.slice_bins[int(shape[FIRST])], stream.slice_bins[int(shape[STOP])]):
        share, lag = stream.variance[b], stream.lag[b]
        weight, mean, square = weight + share, mean + share * lag, square + share * lag * lag
    return mean / weight, np.sqrt(max(square / weight - (mean / weight) ** 2, 0.0))


@inner_kernel
def _assign(shape: np.ndarray, source: np.ndarray) -> None:
    for i in range(shape.size):
        shape[i] = source[i]


@kernel
def climb(
    stream: Stream, shape: np.ndarray, dm_range: tuple[float, float], least: int, sums: np.ndarray
) -> float:
    """Move `shape` uphill to its best S/N, and return that."""
    best, trial, size = snr_of(stream, shape, sums), shape.copy(), 1.0
    for _ in range(24):
        before, (pivot, spread) = best, pivot_of(stream, shape)
        for axis in (TIME, DM, WIDTH):
            if axis == DM and (spread < 1e-9 or dm_range[0] == dm_range[1]):
                continue
            for sign in (1.0, -1.0):
                steps = 0
                while steps < 8:
                    _assign(trial, shape)
                    if axis == TIME:
                        trial[TIME] = shape[TIME] + sign * size * 0.2 * shape[WIDTH]
                    elif axis == WIDTH:
                        trial[WIDTH] = min(
                            max(shape[WIDTH] * _WIDTH_STEP ** (sign * size), 1), MAX_WIDTH
                        )
                    else:  # the track turns about its middle
                        dm = shape[DM] + sign * size * 0.15 * shape[WIDTH] / spread
                        trial[DM] = min(max(dm, dm_range[0]), dm_range[1])
                        trial[TIME] = shape[TIME] - (trial[DM] - shape[DM]) * pivot
                    snr = snr_of(stream, trial, sums)
                    if snr <= best:
                        break
                    best, steps = snr, steps + 1
                    _assign(shape, trial)
                if steps:
                    break
        best = max(best, _best_band(stream, shape, least, sums))
        if best < before + 0.03:
            if size < 0.3 or best < 5.5:  # weaker ones become no candidates, and are many
                break
            size /= 2
    return best


@kernel
def snr_beyond_zero_dm(whole: Stream, event: np.ndarray, sums: np.ndarray) -> float:
    """The S/N that is left of an event beside the best pulse at DM 0 within its band."""
    edges, shape = whole.slice_bins[int(event[FIRST]) : int(event[STOP]) + 1], event.copy()
    stream = Stream(whole.values, whole.variance, whole.correlation, whole.lag, edges)
    first, stop = 0, edges.size - 1
    shape[FIRST], shape[STOP] = first, stop
    trial, start, best = shape.copy(), shape.copy(), -np.inf
    for parts in (1, 2, 4):
        for part in range(2 * parts - 1):
            trial[FIRST] = first + (stop - first) * part // (2 * parts)
            trial[STOP] = min(
                max(first + (stop - first) * (part + 2) // (2 * parts), trial[FIRST] + 1), stop
            )
            trial[TIME], trial[DM] = shape[TIME] + shape[DM] * pivot_of(stream, trial)[0], 0.0
            snr = snr_of(stream, trial, sums)
            if snr > best:
                best = snr
                _assign(start, trial)
    other = climb(stream, start, (0.0, 0.0), min(stop, 1), sums)
    snr, overlap = snr_of(stream, shape, sums), min(_overlap(stream, shape, start), 0.999)
    # The first term is a joint fit of the two. Where they are much alike, it would make too much
    # of small errors in their shapes, and the second, which lets the better one win, is safer.
    joint = (snr - overlap * other) / np.sqrt(1 - overlap**2) if overlap < 0.5 else 0.0
    _assign(trial, shape)
    trial[TIME], trial[DM] = shape[TIME] + shape[DM] * pivot_of(stream, shape)[0], 0.0
    alike = climb(stream, trial, (0.0, 0.0), stop, sums)  # in the whole of the event's band
    left = max(joint, np.sqrt(max(snr**2 - other**2, 0.0)))
    return min(left, np.sqrt(max(snr**2 - alike**2, 0.0)))


@kernel
def _overlap(stream: Stream, a: np.ndarray, b: np.ndarray) -> float:
    """The correlation of the S/N in two shapes. Each is taken to be half a sample wider."""
    edges, shared, sizes = stream.slice_bins, 0.0, np.zeros(2)
    for part in range(edges.size - 1):
        in_a, in_b = a[FIRST] <= part < a[STOP], b[FIRST] <= part < b[STOP]
        for i in range(edges[part], edges[part + 1]):
            apart = abs(a[TIME] - b[TIME] + (a[DM] - b[DM]) * stream.lag[i])
            common = min(min(a[WIDTH], b[WIDTH]), (a[WIDTH] + b[WIDTH]) / 2 - apart) + 0.5
            shared += stream.variance[i] * max(common, 0.0) * in_a * in_b
            sizes[0] += stream.variance[i] * a[WIDTH] * in_a
            sizes[1] += stream.variance[i] * b[WIDTH] * in_b
    return float(shared / np.sqrt(sizes[0] * sizes[1] + 1e-30))


@kernel
def running_sums(stream: Stream, shape: np.ndarray, sums: np.ndarray) -> np.ndarray:
    """The sum and its variance, from the bottom of a shape's band to each edge of its slices."""
    _slices(stream, shape, 0, sums)
    return sums[:2, int(shape[FIRST]) : int(shape[STOP]) + 1]


@kernel
def beside(stream: Stream, shape: np.ndarray, widths: np.ndarray, sums: np.ndarray) -> np.ndarray:
    """The S/N of `shape` so many of its `widths` later, or 0 where there are no data."""
    moved, snr = shape.copy(), np.empty(widths.size)
    for i in range(widths.size):
        moved[TIME] = shape[TIME] + widths[i] * shape[WIDTH]
        snr[i] = snr_of(stream, moved, sums)
    return snr


@kernel
def by_station(
    rows: Rows, stream: Stream, shape: np.ndarray, slide: np.ndarray, out: np.ndarray
) -> None:
    """Fill `out` with each station's S/N in a shape, and its S/N for a burst of unit flux there.

    `slide` has each station's offset in samples, and then the span within which they wrap.
    """
    low, high = stream.slice_bins[int(shape[FIRST])], stream.slice_bins[int(shape[STOP])]
    begin, length, variance = slide[-2], slide[-1] - slide[-2], np.zeros(out.shape[1])
    out[:] = 0
    for row in range(rows.bin.size):
        if not (low <= rows.bin[row] < high and rows.response[row] > 0):
            continue
        station, weight = rows.station[row], rows.response[row] / rows.variance[row]
        start = shape[TIME] + shape[DM] * stream.lag[rows.bin[row]] - shape[WIDTH] / 2
        stop, first, offset = start + shape[WIDTH], int(np.floor(start)), slide[station]
        total = shares = squares = products = before = 0.0
        # With the same count in each row, the processor fetches many rows at once.
        for i in range(max(first, begin), min(first + int(shape[WIDTH]) + 2, begin + length)):
            at = i + offset  # which is under two lengths from the beginning
            value = rows.values[row, np.uint64(at - length if at >= begin + length else at)]
            share = max(min(stop, i + 1.0) - max(start, float(i)), 0.0) * (value != 0)
            total, shares, squares = total + share * value, shares + share, squares + share * share
            products, before = products + share * before, share
        out[0, station] += weight * total
        out[1, station] += weight * shares * rows.response[row]
        noise = squares + 2 * rows.correlation[row] * products
        variance[station] += weight * rows.response[row] * noise
    for station in range(variance.size):  # NaN where a station has no data
        out[0, station] /= np.sqrt(variance[station])
        out[1, station] /= np.sqrt(variance[station] * shape[WIDTH])


@kernel
def extent(stream: Stream, shape: np.ndarray, sums: np.ndarray) -> np.ndarray:
    """How many samples before and after its centre an event stands above the noise."""
    moved, reach = shape.copy(), np.empty(2)
    for side in range(2):
        widths = 1
        while widths < _MAX_EXTENT:
            moved[TIME] = shape[TIME] + (2 * side - 1) * widths * shape[WIDTH]
            if not snr_of(stream, moved, sums) > _WING_SNR:
                break
            widths += 1
        reach[side] = (widths + 0.5) * shape[WIDTH]
    return reach


@inner_kernel
def close_met(
    stream: Stream, shapes: np.ndarray, is_open: np.ndarray, shape: np.ndarray, reach: float
) -> None:
    """Close those of `shapes` that cross the track of `shape`, or come within `reach` of it."""
    for i in range(len(shapes)):
        first, stop = max(shapes[i, FIRST], shape[FIRST]), min(shapes[i, STOP], shape[STOP])
        if is_open[i] and first < stop:
            later, steeper = shapes[i, TIME] - shape[TIME], shapes[i, DM] - shape[DM]
            low = later + steeper * stream.lag[stream.slice_bins[int(first)]]
            high = later + steeper * stream.lag[stream.slice_bins[int(stop)] - 1]
            slack = reach + shapes[i, WIDTH]
            is_open[i] = min(low, high) > slack or max(low, high) < -slack


@inner_kernel
def blank(values: np.ndarray, rows: np.ndarray, starts: np.ndarray, length: float) -> None:
    """Set to missing `length` samples of each of `rows`, from its own start."""
    for i in range(rows.size):
        values[rows[i], max(0, int(starts[i])) : max(0, int(starts[i] + length) + 1)] = 0


@inner_kernel
def next_above(
    stream: Stream, shapes: np.ndarray, is_open: np.ndarray, level: float, sums: np.ndarray
) -> int:
    """Close the open shapes in turn up to the first above `level`, and return it, or -1."""
    for index in range(len(shapes)):
        if is_open[index]:
            is_open[index] = False
            if snr_of(stream, shapes[index], sums) > level:
                return index
    return -1
