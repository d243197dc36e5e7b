"""The separate peaks in dedispersed spectra.

Time is cut into the boxcars, each with its best band, that together explain most. A train then
comes out as its peaks, even where one long boxcar has a higher S/N than any of them. Boxcars that
adjoin are one peak, unless there is a valley between them.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from pulsequorum.dsp import robust

LEAST_SNR = 5.5  # of a boxcar: noise gives one in about 3,000 cut-outs
_BANDS = 8  # the narrowest band is this part of the whole
_VALLEY_DEPTH, _VALLEY_SNR = 0.15, 3.0  # below the lower of two peaks, as a share and in sigma


@dataclass(frozen=True)
class Peak:
    """Times are in samples, where sample i lasts from i to i + 1."""

    time: float
    width: float  # of its best boxcar
    snr: float  # in that boxcar
    rows: slice  # the band of that boxcar
    start: int  # of all that stands out of the noise
    stop: int


class Boxcars:
    """Sums of `flux`, by row and sample, over any band and span. `weight` is one over variance."""

    def __init__(self, flux: np.ndarray, weight: np.ndarray) -> None:
        edges = np.unique(np.linspace(0, len(flux), 2 * _BANDS + 1).round().astype(int))
        count = edges.size - 1
        sizes = sorted({max(min(2, count), count >> k) for k in range(4)}, reverse=True)
        firsts = [(s, {*range(0, count - s, max(1, s // 2)), count - s}) for s in sizes]
        self.bands = np.array([edges[[i, i + s]] for s, own in firsts for i in sorted(own)])
        self._total, self._weight = (self._running(x) for x in (flux * weight, weight))
        self._least = 1e-6 * weight.max(initial=0) or 1.0

    def _running(self, values: np.ndarray) -> np.ndarray:
        table = np.pad(values.astype(float), ((1, 0), (1, 0))).cumsum(axis=0)
        return (table[self.bands[:, 1]] - table[self.bands[:, 0]]).cumsum(axis=1)

    def sliding(self, size: int) -> np.ndarray:
        """The S/N by band and first sample."""
        total, weight = (x[:, size:] - x[:, :-size] for x in (self._total, self._weight))
        return total / np.sqrt(np.maximum(weight, self._least))

    def level(self, start: int, stop: int) -> tuple[float, float]:
        """The mean flux of the whole band, and its error."""
        weight = max(self._weight[0, stop] - self._weight[0, start], self._least)
        return (self._total[0, stop] - self._total[0, start]) / weight, weight**-0.5


def find(flux: np.ndarray, weight: np.ndarray, longest: float) -> list[Peak]:
    """In order of time. Each row may have any level, and no boxcar is longer than `longest`."""
    most = max(1, min(longest, flux.shape[1] / 3))
    sizes = np.unique(np.rint(2 ** np.arange(0, np.log2(most) + 0.1, 0.5)).astype(int))
    level, found = _first_level(flux, weight), list[Peak]()
    for _ in range(2):  # the level is known better once the peaks are
        boxcars = Boxcars(flux - level, weight)
        snr = [boxcars.sliding(size) for size in sizes]
        groups = _grouped(_best_cover(snr, sizes), boxcars)
        found = [_peak(group, snr, sizes, boxcars) for group in groups]
        quiet = weight.astype(float)
        for peak in found:
            quiet[:, max(0, peak.start - 1) : peak.stop + 1] = 0
        total = quiet.sum(axis=1, keepdims=True)
        if total.sum() < 0.1 * weight.sum():
            break
        level = (flux * quiet).sum(axis=1, keepdims=True) / np.where(total > 0, total, 1)
    return found


def _first_level(flux: np.ndarray, weight: np.ndarray) -> np.ndarray:
    return np.nan_to_num(robust.median(np.where(weight > 0, flux, np.nan)))[:, None]


def _best_cover(snr: list[np.ndarray], sizes: np.ndarray) -> list[tuple[int, int]]:
    """The spans that do not overlap and have most squared S/N, less a price for each."""
    n_samples = snr[0].shape[1]
    gain = np.zeros((n_samples + 1, sizes.size))
    for i, size in enumerate(sizes):
        gain[size:, i] = np.maximum(snr[i].max(axis=0), 0) ** 2 - LEAST_SNR**2
    best, choice = np.zeros(n_samples + 1), {}
    for stop in np.flatnonzero((gain > 0).any(axis=1)).tolist():
        totals = best[np.maximum(stop - sizes, 0)] + gain[stop]
        if totals[i := int(totals.argmax())] > best[stop]:
            best[stop:], choice[stop] = totals[i], int(sizes[i])
    spans, end = [], n_samples
    for stop in reversed(choice):
        if stop <= end:
            spans.append((end := stop - choice[stop], stop))
    return spans[::-1]


def _grouped(spans: list[tuple[int, int]], boxcars: Boxcars) -> list[tuple[int, int]]:
    """Spans, joined into one for each peak."""
    if not spans:
        return []
    edges = sorted({edge for span in spans for edge in span})
    pieces = list(pairwise(edges))  # the spans, and the gaps between them
    levels, is_span = [boxcars.level(*piece) for piece in pieces], set(spans)

    def is_below(low: int, high: int) -> bool:
        depth, error = levels[high][0] - levels[low][0], np.hypot(levels[high][1], levels[low][1])
        return bool(depth > max(_VALLEY_DEPTH * levels[high][0], _VALLEY_SNR * error))

    groups, top, low, last = [list(pieces[0])], 0, 0, 0
    for i, piece in enumerate(pieces):
        if piece in is_span:
            is_far = piece[0] - groups[-1][1] > max(piece[1] - piece[0], last)
            last = piece[1] - piece[0]
            if is_far or (is_below(low, top) and is_below(low, i)):
                groups.append(list(piece))
                top = low = i
            groups[-1][1] = piece[1]
            if levels[i][0] > levels[top][0] and not is_below(low, top):
                top = low = i
        if sum(levels[i]) < sum(levels[low]):
            low = i
    return [(start, stop) for start, stop in groups]


def _peak(
    span: tuple[int, int], snr: list[np.ndarray], sizes: np.ndarray, boxcars: Boxcars
) -> Peak:
    start, stop = span
    best = []
    for own, size in zip(snr, sizes.tolist(), strict=True):
        if size <= stop - start:
            inside = own[:, start : stop - size + 1]
            band, at = np.unravel_index(inside.argmax(), inside.shape)
            rows = slice(*boxcars.bands[band].tolist())
            best.append(Peak(start + at + size / 2, size, inside[band, at], rows, start, stop))
    return max(best, key=lambda peak: peak.snr)
