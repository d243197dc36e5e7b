"""The boxcar matched filter that every discriminant shares."""

import numpy as np

from pulsequorum.base.jit import kernel, summing_kernel
from pulsequorum.dsp import robust

FLANKS = 4  # boxcars on each side: eight give their rms to 25%
_ANCHORS = 8  # DMs at which the noise is measured; it changes slowly between them
_SAMPLES_FOR_NOISE = 32768  # gives it to 0.5%


def doubling_widths(max_width_ms: float, sample_s: float) -> np.ndarray:
    """Widths in samples of 1, 2, 4 and so on, up to the first that reaches `max_width_ms`."""
    doublings = np.ceil(np.log2(max_width_ms / 1e3 / sample_s) - 1e-6)
    return 2 ** np.arange(max(0, int(doublings)) + 1)


def boxcar(series: np.ndarray, rows: np.ndarray, starts: np.ndarray, width: int) -> np.ndarray:
    """Sums of `width` samples over the root of their number, by event and station.

    `series` is by station, DM and time. `starts` is by event, or by event and station. A sum is
    missing (NaN) unless at least half of its samples are there.
    """
    shape = (len(rows), len(series))
    starts = np.broadcast_to(starts[:, None], shape) if starts.ndim == 1 else starts
    return _sums(series, rows.astype(np.int64), np.array(starts, np.int64, order="C"), int(width))


def flanks(series: np.ndarray, rows: np.ndarray, starts: np.ndarray, width: int) -> np.ndarray:
    """The surroundings of the sums of `boxcar`, in which missing samples count as zero.

    First the rms of the `FLANKS` boxcars on each side, then the median of the nearest four.
    """
    return _flanks(series, rows.astype(np.int64), np.array(starts, np.int64, order="C"), int(width))


def noise(series: np.ndarray, width: int) -> np.ndarray:
    """The noise of `boxcar`, by station and DM.

    It is measured, since the high-pass filter and regridding correlate neighbouring samples. A
    few seconds at one DM give too rough a value, so DMs share one, except those that are clearly
    noisier: gain fluctuations and broadband interference are strongest at low DM.
    """
    n_stations, n_dms, n_samples = series.shape
    even = np.linspace(0, n_dms - 1, _ANCHORS + 1).round().astype(int)
    anchors = np.unique(np.r_[even, np.geomspace(1, n_dms, _ANCHORS).astype(int) - 1])
    count = min(n_samples, _SAMPLES_FOR_NOISE // anchors.size)
    starts = np.tile(np.arange(count) * n_samples // count, anchors.size)
    sums = boxcar(series, anchors.repeat(count), starts, width)
    measured = robust.sigma(np.ascontiguousarray(sums.T).reshape(n_stations, anchors.size, count))
    shared = robust.median(measured[:, np.isin(anchors, even)])[:, None]
    error = 1 / np.sqrt(min(count, n_samples / width))
    scale = np.where(measured > shared * (1 + 2.5 * error), measured, shared)
    return np.array([np.interp(np.arange(n_dms), anchors, row) for row in scale], np.float32)


def filtered(series: np.ndarray, width: int) -> np.ndarray:
    """The S/N of a boxcar that starts at each sample of `series`, by station and time."""
    cube = np.ascontiguousarray(series[:, None], np.float32)
    return _sliding_sums(cube[:, 0], int(width)) / noise(cube, width)


@summing_kernel
def _sums(series: np.ndarray, rows: np.ndarray, starts: np.ndarray, width: int) -> np.ndarray:
    out = np.empty(starts.shape, np.float32)
    for station in range(len(series)):
        for event in range(len(rows)):
            start, row = starts[event, station], series[station, rows[event]]
            stop, total, count = max(0, min(start + width, row.size)), np.float32(0), 0
            for i in range(np.uint64(max(start, 0)), np.uint64(stop)):
                present = row[i] == row[i]
                total += row[i] if present else np.float32(0)
                count += present
            out[event, station] = (
                total / np.sqrt(np.float32(count)) if 2 * count >= width else np.nan
            )
    return out


@summing_kernel
def _flanks(series: np.ndarray, rows: np.ndarray, starts: np.ndarray, width: int) -> np.ndarray:
    out, sums = np.empty((2, *starts.shape), np.float32), np.empty(2 * FLANKS, np.float32)
    for station in range(len(series)):
        for event in range(len(rows)):
            row, power = np.uint64(rows[event]), np.float32(0)
            for flank in range(2 * FLANKS):
                start = starts[event, station] + (flank - FLANKS + (flank >= FLANKS)) * width
                stop, total = max(0, min(start + width, series.shape[2])), np.float32(0)
                for i in range(np.uint64(max(start, 0)), np.uint64(stop)):
                    value = series[station, row, i]
                    total += value if value == value else np.float32(0)
                sums[flank], power = total, power + total * total
            a, b, c, d = sums[FLANKS - 2], sums[FLANKS - 1], sums[FLANKS], sums[FLANKS + 1]
            middle = max(min(a, b), min(c, d)) + min(max(a, b), max(c, d))
            out[0, event, station] = np.sqrt(power / np.float32(2 * FLANKS * width))
            out[1, event, station] = middle / np.sqrt(np.float32(4 * width))
    return out


@kernel
def _sliding_sums(series: np.ndarray, width: int) -> np.ndarray:
    out = np.empty(series.shape, np.float32)
    for station in range(len(series)):
        row, total, count = series[station], 0.0, 0
        for i in range(row.size - 1, -1, -1):
            if row[i] == row[i]:
                total, count = total + row[i], count + 1
            if i + width < row.size and row[i + width] == row[i + width]:
                total, count = total - row[i + width], count - 1
            out[station, i] = total / np.sqrt(count) if 2 * count >= width else np.nan
    return out
