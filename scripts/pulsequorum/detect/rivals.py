"""Measure how well other things than a burst would explain an event. `rank.shape` weighs them."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pulsequorum.base.jit import inner_kernel, kernel
from pulsequorum.detect import fit
from pulsequorum.detect.fit import DM, FIRST, STOP, TIME, WIDTH, Stream
from pulsequorum.rank.shape import DISPERSED_SIGMA, dispersion_sigma

# Widths from an event's centre, before it and after it. The nearest on each side are its flanks.
_AROUND, _FLANKS = np.outer([-1, 1], np.r_[1.5, 2.5, 3.5, 5 + 1.5 * np.arange(13)]).ravel(), 3
_USUAL_SHARE, _USUAL_SIGMA = 0.7, 1.036  # so much of Gaussian noise lies within so many sigma
_PARTS, _BEST_PARTS = 8, 2  # of an event's band, and how many of them are left out
_BRIGHTEST_SCINTLE = 4.0  # times the mean, which one scintle in 50 exceeds
_BEND_WIDTHS, _MAX_BENDS = 0.5, 24  # the step by which a track's ends are bent, and how often
_CLEAR_SNR = 4.5  # at one station, for a box to be fitted to the event and not to noise
_LENIENCE = 0.5  # in sigma: half the error of a sweep as single stations measure it
_BOX_FREEDOM = 3.0  # squared S/N that a station's own box gains by fitting its noise


class Rivals(NamedTuple):
    """What is measured of an event beside its S/N."""

    dispersed_snr: float  # what is left of it beside the best pulse at DM 0
    dm_error: float  # for an S/N of 1
    spread_snr: float  # without the best quarter of its band, scaled so an even one keeps it all
    scintle_odds: float  # the log of how much likelier its spectrum is from scintles than even
    flank_snr: float  # of the same boxcar just before or after it, whichever is higher
    local_noise: float  # the least that the scatter of that boxcar's S/N around it can be
    bend_gain: float  # squared S/N that a track gains if it need not go as frequency to the -2


class Fitter:
    """Fits and tests the events of one octave."""

    def __init__(self, n_bins: int, least: int) -> None:
        """A burst fills at least `least` slices."""
        self._least, self.sums = least, fit.room(n_bins)

    def climb(self, stream: Stream, shape: np.ndarray, dm_range: tuple[float, float]) -> float:
        """Move `shape` to its best S/N, and return that."""
        return fit.climb(stream, shape, dm_range, self._least, self.sums)

    def rivals(self, stream: Stream, shape: np.ndarray, snr: float) -> Rivals:
        """All but the bend, which `bent` measures for the few events that need it."""
        around = fit.beside(stream, shape, _AROUND, self.sums)
        (flank, is_at_edge), spread = _flanks(around), fit.pivot_of(stream, shape)[1]
        dispersed_snr = fit.snr_beyond_zero_dm(stream, shape, self.sums)
        # A rise that shows no sweep, and that the data end or begin with, may well be a drift.
        if is_at_edge and dispersion_sigma(dispersed_snr, snr) < DISPERSED_SIGMA:
            flank = snr
        running = fit.running_sums(stream, shape, self.sums)
        parts = running if running.shape[1] > _PARTS else _running_by_bin(stream, shape)
        return Rivals(
            dispersed_snr=dispersed_snr,
            # A Gaussian pulse's best boxcar is 2.8 sigma wide, and times it to 1.4 sigma.
            dm_error=0.5 * shape[WIDTH] / max(spread, 1e-9),
            spread_snr=snr * _spread_share(parts[0], parts[1]),
            scintle_odds=_scintle_odds(running[0], running[1]),
            flank_snr=flank,
            local_noise=_least_scatter(around),
            bend_gain=0.0,
        )

    def dispersed_at_each(self, streams: Sequence[Stream], shape: np.ndarray, snr: float) -> float:
        """`dispersed_snr` within the stations. Pulses that reach them at slightly different times,
        and with different spectra, can add up to a sweep that none of them has."""
        each = np.array([fit.snr_of(stream, shape, self.sums) for stream in streams])
        clear = np.flatnonzero(each > _CLEAR_SNR)
        if not (share := (each[clear] ** 2).sum() / snr**2) > 0.5:
            return snr
        left = [fit.snr_beyond_zero_dm(streams[i], shape, self.sums) ** 2 for i in clear.tolist()]
        return float(np.sqrt((sum(left) + _BOX_FREEDOM * clear.size) / min(share, 1)) + _LENIENCE)

    def bent(self, stream: Stream, shape: np.ndarray) -> tuple[float, Stream, np.ndarray]:
        """What the best track of any curvature gains, the stream with its lags, and its shape."""
        shape, free = shape.copy(), (min(0.0, 4 * shape[DM]), max(0.0, 4 * shape[DM]))
        straight = best = self.climb(stream, shape, free)
        lag = stream.lag
        for sign in (1, -1):
            for _ in range(_MAX_BENDS):
                pivot, spread = fit.pivot_of(stream._replace(lag=lag), shape)
                if abs(shape[DM]) * spread < shape[WIDTH]:  # too short a sweep to have a shape
                    break
                bow = ((lag - pivot) / spread) ** 2 - 1  # 2 at the band's ends
                change = sign * _BEND_WIDTHS * shape[WIDTH] * bow / 2 / shape[DM]
                other, trial = stream._replace(lag=stream.lag + change), shape.copy()
                if not (snr := self.climb(other, trial, free)) > best:
                    break
                best, stream, shape = snr, other, trial
            if best > straight:
                break
        return best**2 - straight**2, stream, shape


def _running_by_bin(stream: Stream, shape: np.ndarray) -> np.ndarray:
    """`fit.running_sums` for a band of too few slices to show how its power is spread."""
    first, stop = stream.slice_bins[[int(shape[FIRST]), int(shape[STOP])]]
    own = np.array([*shape[:FIRST], 0, stop - first])
    by_bin = stream._replace(slice_bins=np.arange(first, stop + 1))
    return fit.running_sums(by_bin, own, fit.room(stream.lag.size))


@inner_kernel
def _flanks(around: np.ndarray) -> tuple[float, bool]:
    """From the S/N `_AROUND` an event: that of its higher flank, and whether one lacks data."""
    later, before, after = around[around.size // 2 :], 0.0, 0.0
    for i in range(_FLANKS):
        before, after = before + around[i] / _FLANKS, after + later[i] / _FLANKS
    is_at_edge = around[0] == 0 or around[1] == 0 or later[0] == 0 or later[1] == 0
    # A baseline turns a step into a sawtooth, whose flanks have opposite signs.
    return max(max(before, after), abs(after - before)), is_at_edge


def _least_scatter(around: np.ndarray) -> float:
    """The standard deviation of those that have data, less two errors of that."""
    if not (sizes := sorted(map(abs, filter(None, around.tolist())))):
        return 1.0
    usual = sizes[int(_USUAL_SHARE * len(sizes))] / _USUAL_SIGMA
    return float(usual / (1 + 2 / len(sizes) ** 0.5))


@kernel
def _spread_share(total: np.ndarray, variance: np.ndarray) -> float:
    """An event's mean without its best parts, over that of all. It takes running sums."""
    n_parts = min(_PARTS, total.size - 1)
    if n_parts < _PARTS / _BEST_PARTS:
        return 1.0
    excess, shares, high = np.empty(n_parts), np.empty(n_parts), 0
    for part in range(n_parts):
        low = high
        while high < total.size - 1 and variance[high] < variance[-1] * (part + 1) / n_parts - 1e-6:
            high += 1
        shares[part] = (variance[high] - variance[low]) / variance[-1]
        excess[part] = (total[high] - total[low]) / total[-1] - shares[part]
    share = rest = 0.0
    for part in range(n_parts):
        higher = 0
        for other in range(n_parts):
            higher += excess[other] > excess[part] or (
                excess[other] == excess[part] and other > part
            )
        if higher >= n_parts * _BEST_PARTS // _PARTS:
            share, rest = share + shares[part], rest + shares[part] + excess[part]
    return rest / max(share, 1e-9)


@inner_kernel
def _scintle_odds(total: np.ndarray, variance: np.ndarray) -> float:
    """Scintillation gives each slice an exponentially distributed share of the same mean."""
    flux, odds = total[-1] / variance[-1], 0.0
    for i in range(total.size - 1):
        noise = np.sqrt(variance[i + 1] - variance[i])
        mean = flux * noise
        if mean > 0.1:
            # One spike of interference must not pass for a scintle.
            snr = min((total[i + 1] - total[i]) / noise, _BRIGHTEST_SCINTLE * mean + 1.5)
            z = snr - 1 / mean
            odds += np.log(np.sqrt(np.pi / 2) * math.erfc(-z / 2**0.5) / mean + 1e-300)
            odds += z * z / 2 - (snr * mean - mean * mean / 2)
    return odds


def track_starts(stream: Stream, shape: np.ndarray, before: float) -> np.ndarray:
    """By bin, the sample that lies `before` the centre of a shape's track."""
    return np.asarray(shape[TIME] + shape[DM] * stream.lag - before)
