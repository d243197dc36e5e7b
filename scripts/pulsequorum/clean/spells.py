"""Damp the spells in which part of a station's band wanders or crackles.

A satellite crosses a sidelobe, a power line arcs, or a transmitter gets busy, for far longer than
the bursts that an octave looks for. Where the sum over a sub-band stays off its level, that offset
is taken off, and where it stays noisy, it gets the lower weight that such noise deserves.
"""

import numpy as np

from pulsequorum.base.jit import kernel
from pulsequorum.clean.reduce import subtract_series, sum_rows
from pulsequorum.dsp import robust

_NARROWEST_MHZ, _LEAST_ROWS = 8.0, 2  # of a sub-band: as narrow as a burst's band can be
_CLIP = 2.5  # in sigma: it takes 1% off the noise
_CELL, _CELLS = 16, 5  # a spell fills most of 5 cells of 16 samples, and a burst at most two
_LONGEST_S = 0.0125  # of a sample; a spell of over a second is left to the baseline
_OFFSET_SIGMA = 0.45  # noise moves the median of those cells' means by 0.14
_NOISY = 1.35  # and their median scatter by 12%


def damp(values: np.ndarray, weight: np.ndarray, row_mhz: float, sample_s: float) -> None:
    """Change `Reduced` values in place. `weight` is by row."""
    size = max(_LEAST_ROWS, round(_NARROWEST_MHZ / row_mhz))
    if values.shape[1] < _CELLS * _CELL or weight.size < _LEAST_ROWS or sample_s > _LONGEST_S:
        return
    group = np.minimum(np.arange(weight.size) // size, max(1, weight.size // size) - 1)
    share = np.bincount(group, weight**2)
    pattern = (weight / np.sqrt(np.maximum(share, 1e-30))[group]).astype(np.float32)
    series = sum_rows(values, pattern, group)
    step = 1 + series.size // 2**14
    pairs = (series[:, :-1:step] + series[:, 1::step])[series[:, 1::step] != 0]
    if not (pairs.size and (sigma := float(robust.sigma(pairs)) / np.sqrt(2)) > 0):
        return
    change = _excess(series, sigma)
    # What all sub-bands share may show only in their sum. A burst is in few at a time, however
    # bright, so it is clipped out of that.
    parts, left = np.sqrt(share / share.sum()).astype(np.float32), series - change
    total = parts @ np.clip(left, -_CLIP * sigma, _CLIP * sigma)
    change += np.outer(parts, _excess(total[None], sigma))
    subtract_series(values, pattern, group, change)


@kernel
def _excess(series: np.ndarray, sigma: float) -> np.ndarray:
    """What to take off each of `series`."""
    n_samples, excess = series.shape[1], np.zeros(series.shape, np.float32)
    moments = np.empty((4, n_samples // _CELL))
    offsets, kept, last = moments[2], moments[3], moments.shape[1] - 1
    for row in range(len(series)):
        own = series[row]
        _spells(own, sigma, moments)
        for cell in range(-1, last + 1):
            a, b = max(cell, 0), min(cell + 1, last)
            if offsets[a] == offsets[b] == 0 and kept[a] == kept[b] == 1:
                continue
            start = cell * _CELL + _CELL // 2
            for i in range(max(start, 0), start + _CELL if cell < last else n_samples):
                along = min((i - start + 0.5) / _CELL, 1.0)
                offset = offsets[a] + along * (offsets[b] - offsets[a])
                weight = kept[a] + along * (kept[b] - kept[a])
                excess[row, i] = (own[i] - (own[i] - offset) * weight) * (own[i] != 0)
    return excess


@kernel
def _spells(total: np.ndarray, sigma: float, moments: np.ndarray) -> None:
    """Fill `moments` by cell: mean, mean square of pairs, the offset, and the weight to keep."""
    n_cells, near = moments.shape[1], np.empty(_CELLS)
    for cell in range(n_cells):
        own, mean, squares = total[cell * _CELL : (cell + 1) * _CELL], 0.0, 0.0
        for i in range(_CELL):
            mean += own[i] / _CELL
        for i in range(1, _CELL):
            squares += (own[i] + own[i - 1]) ** 2 / (2 * _CELL - 2)
        moments[0, cell], moments[1, cell] = mean / sigma, squares / sigma**2
    for cell in range(n_cells):
        first = max(0, min(cell - _CELLS // 2, n_cells - _CELLS))
        for i in range(_CELLS):
            near[i] = moments[0, first + i]
        offset = _middle(near)
        offset *= min(max(2 * abs(offset) / _OFFSET_SIGMA - 2, 0.0), 1.0)
        for i in range(_CELLS):
            near[i] = moments[1, first + i] + 2 * offset * (offset - 2 * moments[0, first + i])
        moments[2, cell], moments[3, cell] = offset * sigma, 1 / max(1.0, _middle(near) / _NOISY**2)


@kernel
def _middle(five: np.ndarray) -> float:
    low = max(min(five[0], five[1]), min(five[2], five[3]))
    high = min(max(five[0], five[1]), max(five[2], five[3]))
    return float(max(min(low, high), min(max(low, high), five[4])))
