"""Follow a seed's track through a station's spectra, for some seconds on each side."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from statistics import NormalDist

import numpy as np

from pulsequorum.astro.dispersion import delay_s
from pulsequorum.base.jit import kernel
from pulsequorum.clean.zero_dm import is_undispersed
from pulsequorum.dsp import quantise
from pulsequorum.dsp.packing import BLOCK_SAMPLES
from pulsequorum.followup.clocks.delay import REACH_S
from pulsequorum.followup.clocks.seeds import Seed
from pulsequorum.followup.clocks.trace import WIDTH_PER_SIGMA, Trace, matched
from pulsequorum.products.hdf5 import StationFile

_PARTS = 4  # of the band: a burst shows in most of them, and interference in one at a time
_LOUD_PART = 4.0  # in sigma: from here on a part counts only as far as the others bear it out
_FILLING_SHARE = 0.65  # of its S/N, that a burst keeps without its best part, as in the search
_STEPS_PER_SIGMA = 1.5  # at least, where the samples are that fine; a peak then loses under 3%
_READ_VALUES = 2**19  # at once, which stays in a core's own cache for the second sum
_SIGMAS = np.linspace(-5, 5, 201)
_SHARES = np.array([NormalDist().cdf(sigma) for sigma in _SIGMAS])


@dataclass(frozen=True, kw_only=True)
class Followed:
    """One station's S/N along copies of a seed's track, without what is narrow or undispersed."""

    whole: Trace
    halves: tuple[Trace, Trace]  # the lower and the upper half of the band
    lag_s: float  # the mean delay of its channels, for each unit of DM

    @cached_property
    def ranked(self) -> Trace:
        """The S/N that Gaussian noise exceeds as rarely as each value is exceeded here.

        Sums of these have a known chance, whatever interference remains.
        """
        snr = self.whole.snr
        order = np.argsort(snr)[: np.count_nonzero(snr == snr)]
        ranked = np.full(snr.size, np.nan)
        ranked[order] = np.interp((np.arange(order.size) + 0.5) / order.size, _SHARES, _SIGMAS)
        return replace(self.whole, snr=ranked)

    def tilt_s(self, time_s: float, within_s: float) -> float:
        """How much later a pulse peaks in the lower half of the band, which tells its DM."""
        lower, upper = (half.peak_s(time_s, within_s) for half in self.halves)
        return lower - upper


def channels_in(file: StationFile, band_mhz: tuple[float, float]) -> np.ndarray:
    """The channels of a band that have data."""
    is_inside = (file.freq_mhz >= band_mhz[0]) & (file.freq_mhz <= band_mhz[1])
    return np.flatnonzero(is_inside & (file.weight * file.column("usable_fraction") > 0))


def follow(file: StationFile, seed: Seed, channels: np.ndarray) -> Followed:
    """Dedisperse at least two of a station's `channels` at the seed's DM."""
    timeline, rows = file.timeline, slice(int(channels[0]), int(channels[-1]) + 1)
    sigma = max(1.0, seed.width_s / WIDTH_PER_SIGMA / timeline.sample_s)
    factor = max(1, int(sigma / _STEPS_PER_SIGMA))
    step_s, sigma = factor * timeline.sample_s, sigma / factor
    lag_s = delay_s(1, file.freq_mhz[rows], timeline.ref_freq_mhz)
    delays = np.rint(seed.dm * lag_s / timeline.sample_s).astype(np.int64)
    weight, part_of = np.zeros(delays.size, np.float32), np.zeros(delays.size, np.int64)
    weight[channels - rows.start] = file.weight[channels]
    n_parts = _PARTS if channels.size >= _PARTS else 2
    part_of[channels - rows.start] = np.arange(channels.size) * n_parts // channels.size

    sweep = math.ceil(np.ptp(delays) / factor)
    reach = math.ceil(REACH_S / step_s + 4 * sigma)
    start = round(seed.time_s / timeline.sample_s) - reach * factor
    shape = (2, n_parts + 1, (2 * reach + sweep) * factor)
    sums = _sum_tracks(file, rows, start + int(delays.min()), shape, delays, weight, part_of)
    power, variance = sums.reshape(*shape[:2], -1, factor).sum(axis=3) if factor > 1 else sums
    strength = np.sqrt(np.r_[np.bincount(part_of, weight**2), weight @ weight])
    has_data = variance > factor * strength[:, None] ** 2 / 2
    series = np.where(has_data, power / np.sqrt(np.maximum(variance, 1e-30)), np.nan)
    series[:-1, 2 * reach :] = np.nan  # only the series at DM 0 runs on to the end of the sweep
    *parts, at_zero_dm = matched(series, sigma)

    def trace(snr: np.ndarray) -> Trace:
        start_s = (start + factor / 2) * timeline.sample_s
        return Trace(snr[: 2 * reach], start_s, step_s, sigma * step_s)

    snr, strength = np.array(parts), strength[:-1]
    whole = _without_narrow(snr, strength)
    whole[is_undispersed(whole, at_zero_dm, -math.ceil(sigma), sweep + math.ceil(sigma))] = np.nan
    lower, upper = slice(n_parts // 2), slice(n_parts // 2, None)
    return Followed(
        whole=trace(whole),
        halves=(trace(_sum(snr[lower], strength[lower])), trace(_sum(snr[upper], strength[upper]))),
        lag_s=float(np.average(lag_s, weights=weight**2)),
    )


def _sum(snr: np.ndarray, strength: np.ndarray) -> np.ndarray:
    """The S/N of parts together, where they hold over half of the band."""
    is_there = snr == snr
    present = strength**2 @ is_there
    total = strength @ np.where(is_there, snr, 0)
    return total / np.sqrt(np.where(present > strength @ strength / 2, present, np.nan))


def _without_narrow(snr: np.ndarray, strength: np.ndarray) -> np.ndarray:
    whole = _sum(snr, strength)
    loud = np.flatnonzero((snr > _LOUD_PART).any(axis=0))
    parts = np.nan_to_num(snr[:, loud])
    others = np.where(np.arange(len(snr))[:, None] == parts.argmax(axis=0), 0, strength[:, None])
    rest = (others * parts).sum(axis=0) / np.linalg.norm(others, axis=0)
    whole[loud] = np.minimum(whole[loud], rest / _FILLING_SHARE)
    return whole


def _sum_tracks(
    file: StationFile,
    rows: slice,
    start: int,
    shape: tuple[int, int, int],
    delays: np.ndarray,
    weight: np.ndarray,
    part_of: np.ndarray,
) -> np.ndarray:
    """Weighted sums and their variances, by part and time. The last part is all of it at DM 0."""
    sums, length = (
        np.zeros(shape, np.float32),
        BLOCK_SAMPLES * (1 + _READ_VALUES // weight.size // BLOCK_SAMPLES),
    )
    stop = min(start + shape[2], file.timeline.n_samples)
    # Whole stored blocks are read, as they then need no copy.
    for first in range(max(0, start) // BLOCK_SAMPLES * BLOCK_SAMPLES, stop, length):
        last = min(first + length, -(-stop // BLOCK_SAMPLES) * BLOCK_SAMPLES)
        block = np.ascontiguousarray(file.read(first, last, rows))
        places = first - start - (delays - delays.min())
        _add(block, quantise.MISSING, weight, part_of, places, sums)
        undelayed = np.full_like(places, first - start)
        _add(block, quantise.MISSING, weight, np.full_like(part_of, shape[1] - 1), undelayed, sums)
    return sums


@kernel
def _add(
    block: np.ndarray,
    missing: int,
    weight: np.ndarray,
    part_of: np.ndarray,
    places: np.ndarray,
    sums: np.ndarray,
) -> None:
    absent = np.int16(missing)
    for channel in range(len(block)):
        skip, own = max(0, -places[channel]), weight[channel]
        values = block[channel, skip:]
        power = sums[0, part_of[channel], places[channel] + skip :]
        variance = sums[1, part_of[channel], places[channel] + skip :]
        for i in range(min(values.size, power.size)):
            share = np.float32(0) if values[i] == absent else own
            power[i] += share * np.float32(values[i])
            variance[i] += share * share
