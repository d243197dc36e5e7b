"""Flags from spectral kurtosis, which is about zero for Gaussian noise."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from pulsequorum.dsp import robust
from pulsequorum.formats.model import Band

_SHARED_SIGMA = 2.0  # the median of other stations is this high by chance in under 2.5% of cells
_PERSISTENT = 0.5  # the real-valued FFT channel at a band's edge raises its channel by 0.25


def flags(
    kurtosis: Sequence[np.ndarray], bands: Sequence[Band], threshold: float
) -> Iterator[np.ndarray]:
    """For each band, the cells to flag, by time and channel.

    A very bright pulse raises the kurtosis too, but at all stations. So a cell is flagged only
    where other stations cover it and most of them look normal there.
    """
    levels = [robust.median(values[::5], axis=0) for values in kurtosis]
    cells = [_standardised(values - level) for values, level in zip(kurtosis, levels, strict=True)]
    rows = [_standardised(np.nan_to_num(z).clip(-3, 3).mean(axis=1, keepdims=True)) for z in cells]
    for i, band in enumerate(bands):
        others = [
            j
            for j, other in enumerate(bands)
            if other.station != band.station
            and replace(other, station=band.station, polarisation=band.polarisation) == band
        ]
        mask = np.zeros(cells[i].shape, bool) | (np.abs(levels[i]) > _PERSISTENT)
        for z in (cells, rows) if others else ():
            suspect = np.abs(z[i]) > threshold
            elsewhere = robust.median(np.array([z[j][suspect] for j in others]), axis=0)
            suspect[suspect] = elsewhere < _SHARED_SIGMA
            mask |= suspect
        yield mask


def _standardised(values: np.ndarray) -> np.ndarray:
    return values / robust.sigma(values[::5].T)
