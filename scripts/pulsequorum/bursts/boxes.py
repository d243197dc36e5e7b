"""Find boxes of excess power in one station's spectra, and tell interference from the sky.

A box is a range of rows for a few samples. Interference fills its box and no more. A burst from
the sky runs on along a dispersed track, or is finer than the box, so some track through the box
holds more signal than the box does. Only boxes without such a track are interference.

Arrays are by row and time, in 16-bit steps, with rows ascending in frequency.
"""

import numpy as np

from pulsequorum.jit import kernel

FIRST_ROW, STOP_ROW, START, STOP = range(4)
_BLOCK = 256  # samples whose sums over rows stay in a processor's second-level cache
_LONGEST = 4  # samples; a box that wants more belongs to the next, coarser scale
# A track must beat its box by this much in squared S/N. Noise alone, over a few hundred tracks,
# does so for about one box in a thousand. The second term allows for boxes that fit only roughly.
_BETTER, _BETTER_SHARE = 12.0, 0.03
_TROUGH_SNR = 4.5  # noise reaches it in one sample in 300,000
_MOST_IN_TROUGHS = 0.1  # of all samples; more is a drift of the whole band
# A track that is the cause of a box has about its S/N within it. Most tracks fail this cheap test.
_INSIDE_SHARE, _INSIDE_SLACK = 0.85, 1.2
_SIDE_SNR = 4.0  # on both sides of a box, along one track: then the box is a scintle of a burst


@kernel
def halve(values: np.ndarray) -> np.ndarray:
    """The next scale: pairs of samples added, with the same noise."""
    out = np.empty((len(values), values.shape[1] // 2), np.int16)
    for row in range(len(values)):
        wide, narrow = values[row], out[row]
        for i in range(narrow.size):
            total = (np.float32(wide[2 * i]) + np.float32(wide[2 * i + 1])) * np.float32(0.70710678)
            narrow[i] = np.int32(np.rint(max(min(total, np.float32(32767)), np.float32(-32767))))
    return out


@kernel
def find(values: np.ndarray, noise: np.ndarray, levels: np.ndarray, most: int) -> np.ndarray:
    """Rows of (S/N, first row, stop row, start) of boxes two samples long that stand out.

    `noise` and `levels` are by the number of rows: the noise of one sample, and the least S/N.
    """
    n_rows, n_samples = values.shape
    found, count = np.empty((most, 4)), 0
    below = np.zeros((n_rows + 1, _BLOCK + 24), np.float32)
    sums = np.empty(_BLOCK + 24, np.float32)
    for begin in range(0, max(n_samples - 5, 0), _BLOCK):
        length = min(_BLOCK + 5, n_samples - begin)
        for row in range(n_rows):
            own, under, total = values[row, begin:], below[row], below[row + 1]
            for i in range(length):
                total[i] = under[i] + np.float32(own[i])
        size = 1
        while size < 2 * n_rows:
            height = min(size, n_rows)
            limit = np.float32(levels[height] * noise[height] * np.sqrt(2))
            for low in range(0, n_rows - size // 2, max(1, size // 2)):
                low = min(low, n_rows - height)
                top, bottom = below[low + height], below[low]
                for i in range(length):
                    sums[i] = top[i] - bottom[i]
                if not _any_above(sums, length - 1, limit):
                    continue
                for i in range(2, length - 3):
                    pair, after = sums[i] + sums[i + 1], sums[i + 2] + sums[i + 3]
                    if pair > limit and sums[i] >= sums[i + 2] and sums[i + 1] > sums[i - 1]:
                        six = sums[i - 2] + sums[i - 1] + pair + after
                        # What lasts gives three times the pair, and is left to a coarser scale.
                        if six < np.float32(2.4) * pair and count < most:
                            found[count, 0] = pair / noise[height] / np.sqrt(2)
                            found[count, 1], found[count, 2] = low, low + height
                            found[count, 3] = begin + i
                            count += 1
            size *= 2
    return found[:count]


@kernel
def _any_above(sums: np.ndarray, n: int, limit: np.float32) -> bool:
    later, hits = sums[1:], np.int32(0)
    for i in range(n):
        hits = np.int32(hits + (sums[i] + later[i] > limit))
    return bool(hits)


@kernel
def _total(values: np.ndarray, first_row: int, stop_row: int, start: int, stop: int) -> float:
    total = 0
    for i in range(max(start, 0), min(stop, values.shape[1])):  # rows inside, as they are more
        for row in range(first_row, stop_row):
            total += values[np.uint64(row), np.uint64(i)]
    return float(total)


@kernel
def _running(
    values: np.ndarray,
    lags: np.ndarray,
    dms: tuple[float, float],
    span: tuple[int, int],
    reach: int,
) -> np.ndarray:
    """Running sums along each row, from `reach` before `span`, where tracks of `dms` can pass."""
    out = np.empty((lags.size, span[1] - span[0] + 2 * reach), np.int32)
    for row in range(lags.size):
        own, sums, total = values[row], out[row], 0
        shifts = dms[0] * lags[row], dms[1] * lags[row]
        for i in range(span[0] + int(min(shifts)) - 1, span[1] + int(max(shifts)) + 2):
            sums[np.uint64(i - span[0] + reach)] = total
            total += own[np.uint64(i)] if 0 <= i < own.size else 0
    return out


@kernel
def best_box(values: np.ndarray, noise: np.ndarray, box: np.ndarray) -> float:
    """Move the edges of `box` to where its S/N is highest, and return that S/N."""
    n_rows, snr = len(values), -np.inf
    below, before = np.empty(n_rows + 1), np.zeros(2 * _LONGEST + 4)
    for _ in range(2):
        around, first = box[START], box[START] - _LONGEST
        for i in range(before.size - 1):
            column = _total(values, box[FIRST_ROW], box[STOP_ROW], first + i, first + i + 1)
            before[i + 1] = before[i] + column
        for start in range(max(0, around - _LONGEST), around + 3):
            for stop in range(
                max(start, around) + 1, min(start + _LONGEST + 1, values.shape[1]) + 1
            ):
                total = before[stop - first] - before[start - first]
                trial = total / noise[box[STOP_ROW] - box[FIRST_ROW]] / np.sqrt(stop - start)
                if trial > snr:
                    snr, box[START], box[STOP] = trial, start, stop
        reach = 2 * (box[STOP_ROW] - box[FIRST_ROW]) + 2
        low, high = max(0, box[FIRST_ROW] - reach), min(n_rows, box[STOP_ROW] + reach)
        below[low] = 0
        for row in range(low, high):
            below[row + 1] = below[row]
            for i in range(box[START], box[STOP]):
                below[row + 1] += values[row, i]
        root = float(box[STOP] - box[START]) ** 0.5
        for edge in (FIRST_ROW, STOP_ROW, FIRST_ROW):
            other = box[STOP_ROW if edge == FIRST_ROW else FIRST_ROW]
            rows = range(low, other) if edge == FIRST_ROW else range(other + 1, high + 1)
            for row in rows:
                total = below[max(row, other)] - below[min(row, other)]
                if total > snr * noise[abs(row - other)] * root:
                    snr, box[edge] = total / noise[abs(row - other)] / root, row
    return snr


@kernel
def is_on_track(
    finer: np.ndarray,
    ratio: int,
    noise: np.ndarray,
    lag: np.ndarray,
    dm_range: np.ndarray,
    box: np.ndarray,
    snr: float,
    least_beside: float,
) -> bool:
    """Whether a track through `box` holds more than its `snr`.

    `finer` has `ratio` samples for each of the box's, and `lag` is by row, in its samples for each
    unit of DM. The track must go on right beside the box, with `least_beside` of its power.
    """
    low, high, n_rows = box[FIRST_ROW], box[STOP_ROW], len(finer)
    start, length, height = box[START] * ratio, (box[STOP] - box[START]) * ratio, high - low
    bottom, top = max(0, low - 4 * height - 8), min(n_rows, high + 4 * height + 8)
    # From the middle half of the box, as a few rows at its edge may lie beyond a gap in the band.
    inner = lag[low + height // 4], lag[high - 1 - height // 4]
    pivot, stretch = (inner[0] + inner[1]) / 2, (height - 1) / max(height - 1 - height // 4 * 2, 1)
    above, under = min(low + 1, n_rows - 1), max(low - 1, 0)
    steps = lag[low] - lag[above], lag[under] - lag[low]  # one side may be a gap in the band
    beside = min(steps) or max(steps)
    across = max(stretch * (inner[0] - inner[1]), beside, 1e-30)
    lever = max(lag[bottom] - pivot, pivot - lag[top - 1], 1e-30)
    # The box itself, with its edges as sharp as the finer samples make them.
    running = np.zeros(length + 2 * ratio + 1)
    for i in range(length + 2 * ratio):
        running[i + 1] = running[i] + _total(
            finer, low, high, start - ratio + i, start - ratio + i + 1
        )
    for i in range(running.size):
        for j in range(i + ratio, running.size):
            snr = max(snr, (running[j] - running[i]) / noise[height] / np.sqrt(j - i))
    steepest, wanted = 3 * length / across, (1 + _BETTER_SHARE) * snr**2 + _BETTER
    below, lags = np.zeros(n_rows + 1), lag[bottom:top] - pivot
    first, last = max(dm_range[0], -steepest), min(dm_range[1], steepest)
    spare = 0.35 * length / lever  # the last trial may be half a step past the range
    reach = int((max(-first, last) + spare) * lever) + 3
    sums = _running(finer[bottom:], lags, (first, last + spare), (start, start + length), reach)
    width = length
    while width >= max(1, length // 4):
        step = 0.7 * width / lever
        for trial in range(int(np.ceil(first / step)), int(last / step + 0.5) + 1):
            tilt = trial * step
            for at in range(reach, reach + length - width + 1, max(1, width // 2)):
                _follow(sums, lags, tilt, at, width, low - bottom, high - bottom, below[bottom:])
                if (below[high] - below[low]) / noise[height] < _INSIDE_SHARE * snr - _INSIDE_SLACK:
                    continue
                _follow(sums, lags, tilt, at, width, 0, top - bottom, below[bottom:])
                if least_beside and not _goes_on(below, low, high, bottom, top, least_beside):
                    continue
                if _best_extension(below, noise, low, high, bottom, top) ** 2 > wanted:
                    return True
                if abs(trial) > 1 and bottom < low and high < top:
                    lower = (below[low] - below[bottom]) / noise[low - bottom]
                    if min(lower, (below[top] - below[high]) / noise[top - high]) > _SIDE_SNR:
                        return True
        width //= 2
    return False


@kernel
def _follow(
    sums: np.ndarray,
    lags: np.ndarray,
    dm: float,
    at: int,
    width: int,
    first: int,
    stop: int,
    below: np.ndarray,
) -> None:
    """Fill `below` with the running sum along a track, over rows `first` to `stop` of `sums`."""
    total, scale, below[first] = 0, 1 / np.sqrt(width), 0
    for row in range(np.uint64(first), np.uint64(stop)):
        time = np.uint64(at + np.int64(np.rint(dm * lags[row])))
        total += sums[row, time + np.uint64(width)] - sums[row, time]
        below[row + np.uint64(1)] = total * scale


@kernel
def _goes_on(below: np.ndarray, low: int, high: int, bottom: int, top: int, share: float) -> bool:
    first, stop = max(bottom, 2 * low - high), min(top, 2 * high - low)
    lower = (below[low] - below[first]) / max(low - first, 1)
    upper = (below[stop] - below[high]) / max(stop - high, 1)
    return bool(max(lower, upper) > share * (below[high] - below[low]) / (high - low))


@kernel
def _best_extension(
    below: np.ndarray, noise: np.ndarray, low: int, high: int, bottom: int, top: int
) -> float:
    best = 0.0
    for down in range(5):  # none, an eighth, a quarter, half and all of the rows on each side
        first = low - ((low - bottom) * (1 << down >> 1) >> 3)
        for up in range(5):
            stop = high + ((top - high) * (1 << up >> 1) >> 3)
            best = max(best, (below[stop] - below[first]) / noise[stop - first])
    return best


@kernel
def next_box(
    values: np.ndarray,
    noise: np.ndarray,
    levels: np.ndarray,
    found: np.ndarray,
    first: int,
    judged: np.ndarray,
    box: np.ndarray,
) -> tuple[int, float]:
    """From row `first` of `found`, the next box that still stands out and is of this scale.

    Returns its row and S/N, with its best edges in `box`. Cells of `judged` boxes are passed over.
    """
    for number in range(first, len(found)):
        low, high, start = int(found[number, 1]), int(found[number, 2]), int(found[number, 3])
        if judged[(low + high) // 2, start] and judged[(low + high) // 2, start + 1]:
            continue
        left = _total(values, low, high, start, start + 2) / noise[high - low] / np.sqrt(2)
        if left < levels[high - low]:
            continue
        box[FIRST_ROW], box[STOP_ROW], box[START], box[STOP] = low, high, start, start + 2
        snr = best_box(values, noise, box)
        is_new = False
        for row in range(box[FIRST_ROW], box[STOP_ROW] * (box[STOP] - box[START] <= _LONGEST)):
            for i in range(box[START], box[STOP]):
                is_new, judged[row, i] = is_new or not judged[row, i], True
        if is_new:
            return number, snr
    return len(found), 0.0


def troughs(values: np.ndarray, noise: float, reach: int) -> np.ndarray:
    """Boxes of one row that lie far below zero, and below the rows within `reach` too.

    A transmitter that outlasts half a window of reading's baseline lifts that, and leaves a trough
    on each side of itself. A burst whose track crossed one would lose its S/N there.
    """
    is_low = values < -_TROUGH_SNR * noise
    if len(values) < 4 * reach or is_low.mean() > _MOST_IN_TROUGHS:
        return np.empty((0, 4), np.int64)
    rows, times = np.nonzero(is_low)
    near = np.clip(rows - reach, 0, len(values) - 2 * reach - 1)[:, None] + np.arange(2 * reach + 1)
    usual = np.median(values[near, times[:, None]], axis=1)
    is_low[rows, times] = values[rows, times] - usual < -_TROUGH_SNR * noise
    rows, edges = np.nonzero(np.diff(is_low, prepend=False, append=False))
    return np.column_stack([rows[::2], rows[::2] + 1, edges[::2], edges[1::2]])
