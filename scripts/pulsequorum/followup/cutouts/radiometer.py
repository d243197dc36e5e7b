"""How the noise that reading scaled the spectra by differs from that of the radiometer equation."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d

from pulsequorum.base.jit import summing_kernel
from pulsequorum.dsp import robust
from pulsequorum.dsp.quantise import from_stored
from pulsequorum.products.hdf5 import StationFile

_VALUES, _SAMPLES = 2**19, (512, 2**15)  # that are looked at, and their least and most in a channel
_STRETCH = 4096  # samples: reading measured the noise only once for twice as many, or more
_ORDINARY_CHANNELS = 64  # give the usual noise to about 0.3%
_BLOCK, _QUIET_SIGMA = 32, 4.0  # samples, and what noise exceeds in one such block of 500
_SKEWED_SIGMA = 4.0  # noise gives it in one channel of 30,000
_LEAST_THERMAL = 0.1
_GAUSSIAN = 50  # bandwidth times time, from which a sample of noise has next to no outliers
_PULSE_SIGMA = 3.5  # leaving out such samples of noise lowers its scatter by 0.2%
_KEPT_VARIANCE = 0.9733  # of a Gaussian within 3 sigma
_MOST_BETWEEN = 0.95  # reading's own estimate is good to a few per cent


class Noise(NamedTuple):
    """In units of the spectra's sigma."""

    long: float  # of a long sum, for each root of a sample
    thermal: np.ndarray  # by channel: the part that is the receiver's own


class Noises:
    """The noise of a scan's spectra, measured once for all the events in a stretch of time."""

    def __init__(self) -> None:
        self._known: dict[tuple[str, int, int], Noise] = {}

    def near(self, file: StationFile, rows: slice, sample: int) -> Noise:
        """In some `rows` of a station."""
        key = file.station, rows.start, sample // _STRETCH
        if key not in self._known:
            self._known[key] = _noise_near(file, rows, key[2] * _STRETCH + _STRETCH // 2)
        return self._known[key]


def _noise_near(file: StationFile, rows: slice, sample: int) -> Noise:
    """From the spectra around `sample`, whatever bursts are in them."""
    size = min(
        int(np.clip(_VALUES // (rows.stop - rows.start), *_SAMPLES)), file.timeline.n_samples
    )
    size = max(1, size // _BLOCK) * _BLOCK
    first = max(0, min(sample - size // 2, file.timeline.n_samples - size))
    values = from_stored(file.read(first, first + size, rows))
    some = np.ascontiguousarray(values[:: -(-len(values) // _ORDINARY_CHANNELS)])
    is_gaussian = 1e6 * file.channel_width_mhz[rows].min() * file.timeline.sample_s >= _GAUSSIAN
    between = _between_pulses(some) if is_gaussian else None
    return Noise(between or _long(some), _thermal(values, some))


def _between_pulses(values: np.ndarray) -> float | None:
    """As `_long`, if pulses come so often that reading took them for noise. Otherwise None."""
    if not (far := _core_variance(values, 2)) < _MOST_BETWEEN**2:
        return None
    is_high = values - robust.median(values)[:, None] > _PULSE_SIGMA * np.sqrt(far)
    between = np.where(maximum_filter1d(is_high, 7), np.nan, values)  # and without their wings
    near, far = _core_variance(between, 1), _core_variance(between, 2)
    if not _LEAST_THERMAL**2 < far < _MOST_BETWEEN**2:
        return None
    return float(np.sqrt(far * (1 + 2 * np.clip(1 - near / far, 0, 0.5))))


def _core_variance(values: np.ndarray, lag: int) -> float:
    """From the differences of samples `lag` apart, without outliers. NaN if they are few."""
    squares, variance = (np.square(values[:, lag:] - values[:, :-lag]) / 2).ravel(), np.inf
    if np.count_nonzero(np.isfinite(squares)) < 1000:
        return np.nan
    # From above, as a median means nothing in data of few bits.
    for kept in (1.0, *[_KEPT_VARIANCE] * 6):
        variance = _mean_up_to(squares, np.float32(9 * variance)) / kept
    return variance


@summing_kernel
def _mean_up_to(values: np.ndarray, limit: np.float32) -> float:
    total = count = np.float32(0)
    for i in range(values.size):
        total += values[i] if values[i] <= limit else np.float32(0)
        count += np.float32(values[i] <= limit)
    return float(total / count)


def _long(values: np.ndarray) -> float:
    """Regridding shares each record between two samples. That shrinks the noise of a sample by up
    to root 2, and leaves that of a long sum as it was.

    Differences give the correlation of neighbours. Bursts and transmitters are correlated too, so
    only quiet stretches of ordinary channels count.
    """
    near, far, n_quiet = _quiet_differences(values)
    if not (is_live := far > 0).any():
        return 1.0
    near, far, pairs = near[is_live], far[is_live], _BLOCK * n_quiet[is_live]
    is_usual = np.abs(near / far - np.median(near / far)) * np.sqrt(pairs) < 3
    if pairs[is_usual].sum() < 100:
        return 1.0
    correlation = np.clip(1 - near[is_usual].sum() / far[is_usual].sum(), 0, 0.5)
    # The 0.1 is for reading's own estimate of the noise, which correlation lowers by up to 3%.
    return float(np.sqrt(1 + 2.1 * correlation))


@summing_kernel
def _quiet_differences(values: np.ndarray) -> np.ndarray:
    """By channel: of its quiet blocks, the summed mean squares of differences over one sample
    and over two, and the number."""
    sums = np.zeros((3, len(values)))
    for row in range(len(values)):
        for block in range(values.shape[1] // _BLOCK):
            start, near, far, n_quiet = np.uint64(block * _BLOCK), np.float32(0), np.float32(0), 0
            for i in range(_BLOCK):
                at = start + np.uint64(i)
                own = values[row, at]
                near += (own - values[row, at - np.uint64(i > 0)]) ** 2
                far += (own - values[row, at - np.uint64(2 * (i > 1))]) ** 2
                n_quiet += abs(own) < _QUIET_SIGMA
            if n_quiet == _BLOCK:
                sums[0, row] += near / (_BLOCK - 1)
                sums[1, row] += far / (_BLOCK - 2)
                sums[2, row] += 1
    return sums


@summing_kernel
def _skews(values: np.ndarray) -> np.ndarray:
    """By channel, the third moment. Loud samples are limited, and missing ones count as 0."""
    skews, most = np.empty(len(values)), np.float32(2 * _QUIET_SIGMA)
    for row in range(len(values)):
        first = second = third = np.float32(0)
        for i in range(values.shape[1]):
            value = values[row, i]
            value = most if value > most else value if value == value else np.float32(0)
            first, second, third = first + value, second + value**2, third + value**3
        mean = first / values.shape[1]
        skews[row] = (third - 3 * mean * second) / values.shape[1] + 2 * mean**3
    return skews


def _thermal(values: np.ndarray, ordinary: np.ndarray) -> np.ndarray:
    """Rapid pulses, as of a radar's sidelobes, pass for noise, and a burst then seems too faint.

    They only add power, so they skew a channel and leave the scatter below its median as it was.
    """
    skew = _skews(values)
    error = np.fmax(np.sqrt(6 / values.shape[1]), robust.sigma(skew))
    thermal, is_skewed = np.ones(len(values)), skew > np.median(skew) + _SKEWED_SIGMA * error
    if is_skewed.any():
        ratio = _lower_scatter(values[is_skewed]) / robust.median(_lower_scatter(ordinary))
        is_less = ratio < 1 - 2 / np.sqrt(values.shape[1])
        thermal[is_skewed] = np.where(is_less, np.maximum(ratio, _LEAST_THERMAL), 1)
    return thermal


def _lower_scatter(values: np.ndarray) -> np.ndarray:
    below = np.nan_to_num(np.minimum(values - robust.median(values)[:, None], 0))
    scatter = np.sqrt(np.vecdot(below, below) / np.maximum(np.isfinite(values).sum(axis=1), 1))
    return np.where(scatter > 0, scatter, np.nan)
