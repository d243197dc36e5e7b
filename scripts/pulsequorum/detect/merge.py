"""One event for each burst, from all that the octaves, stations and segments found of it.

The strongest event claims those that it accounts for, then the strongest that is left does the
same. It accounts for an event on its own track, such as another part of the same burst, and for
one that crosses its track and is no stronger than the crossing explains.
"""

import numpy as np
import pandas as pd

from pulsequorum.astro.dispersion import DISPERSION_CONSTANT
from pulsequorum.base.jit import kernel

_COLUMNS = ("freq_low_mhz", "freq_high_mhz", "dm", "width_s", "before_s", "after_s")
_ARRIVAL, _SNR, _LOW, _HIGH, _DM, _WIDTH, _BEFORE, _AFTER = range(8)
# Parts of one burst lie up to about this far apart. Pulses of the Crab, 33 ms apart, stay apart.
_PARTS_S = 0.02
_LONGEST_CHAIN_S = 0.06  # to which parts that follow each other extend a burst on each side
_CROSSING_FACTOR = 3.0  # a real burst is brighter at its peak than the boxcar that stands for it
_NOISE_SNR = 5.0  # that the best of many tracks adds
# Shares of its S/N that a very bright event leaks, through a receiver and through cleaning.
_FLAT_LEAK, _SWEPT_LEAK = 0.01, 0.001
_BIAS_SNR = 1.0  # a chance event with this much help from a burst is no longer chance


def tracks(events: pd.DataFrame, snr: np.ndarray, offset_s: np.ndarray | float = 0.0) -> np.ndarray:
    """What the kernels need of each event, with its arrival at infinite frequency first."""
    top_s = DISPERSION_CONSTANT * events["dm"] / events["top_mhz"] ** 2
    track = np.column_stack(
        [events["time_s"] + offset_s - top_s, snr, *(events[c] for c in _COLUMNS)]
    )
    track[:, [_LOW, _HIGH]] = DISPERSION_CONSTANT / track[:, [_LOW, _HIGH]] ** 2
    return track


def claimants(
    track: np.ndarray, rank: np.ndarray, local_at: np.ndarray, snr_without: np.ndarray
) -> np.ndarray:
    """The event that claims each event, which for a leader is itself.

    An event that is `local_at` a station, and not -1, claims none that the other stations see
    better, by `snr_without` that station, unless that is as local or is the same track.
    """
    order = np.argsort(-rank, kind="stable")
    leader = np.empty(order.size, np.int64)
    if order.size:
        own, without = track[order], snr_without[order].astype(float)
        leader[order] = order[_claim(own, local_at[order], without, *_buckets(own))]
    return leader


def owners(chance: np.ndarray, real: np.ndarray) -> np.ndarray:
    """For each chance event, the one of the `real` events to which it owes most S/N, or -1."""
    if not (len(chance) and len(real)):
        return np.full(len(chance), -1)
    both = np.concatenate([real, chance])
    return _owners(both, len(real), *_buckets(both))


def without_borrowed(track: np.ndarray, snr: np.ndarray, is_local: np.ndarray) -> np.ndarray:
    """`snr` by distinct event and station, less what a louder event at that station gives it.

    Local interference that crosses a track would otherwise confirm it, or be confirmed by it. A
    station whose own interference may account for all that it has is left without a say, as NaN.
    """
    if not is_local.any():
        return snr
    borrowed = _borrowed(track, np.nan_to_num(snr), is_local, *_buckets(track))
    left = snr - _CROSSING_FACTOR * borrowed
    left = np.where(left > 0, left, np.where(is_local[:, None], np.minimum(snr, 0), np.nan))
    has_say = np.isfinite(left := np.where(borrowed > _BIAS_SNR, left, snr))
    return np.where(has_say.any(axis=1, keepdims=True), left, snr)


def _buckets(track: np.ndarray) -> tuple[np.ndarray, int]:
    """Buckets of time so wide that only events in neighbouring ones can meet."""
    highest = track[:, _HIGH].min()
    time_s = track[:, _ARRIVAL] + track[:, _DM] * highest
    sweep_s = np.ptp(np.r_[track[:, _DM], 0]) * (track[:, _LOW].max() - highest)
    size_s = sweep_s + 2 * (track[:, _BEFORE:].max() + _PARTS_S + _LONGEST_CHAIN_S)
    bucket = ((time_s - time_s.min()) / size_s).astype(np.int64) + 1
    return bucket, int(bucket.max()) + 2


@kernel
def _apart(a: np.ndarray, b: np.ndarray, lag: float) -> float:
    """How much later `b` arrives than `a`, where one unit of DM is a delay of `lag`."""
    return float(b[_ARRIVAL] - a[_ARRIVAL] + (b[_DM] - a[_DM]) * lag)


@kernel
def _span(a: np.ndarray) -> tuple[float, float]:
    top, bottom = a[_ARRIVAL] + a[_DM] * a[_HIGH], a[_ARRIVAL] + a[_DM] * a[_LOW]
    return min(top, bottom) - a[_BEFORE], max(top, bottom) + a[_AFTER]


@kernel
def _ghost_snr(a: np.ndarray, b: np.ndarray) -> float:
    """The S/N that `a` may leak into other channels while it lasts, or -1 if `b` comes at another
    time. Most of what leaks has no sweep."""
    (start, stop), (other_start, other_stop) = _span(a), _span(b)
    is_flat = abs(b[_DM]) * (b[_LOW] - b[_HIGH]) < b[_WIDTH]
    snr = a[_SNR] * (_FLAT_LEAK if is_flat else _SWEPT_LEAK)
    return float(snr) if snr > _BIAS_SNR and start < other_stop and other_start < stop else -1.0


@kernel
def _crossing_snr(a: np.ndarray, b: np.ndarray) -> float:
    """The S/N that a boxcar like `a` gives the boxcar of `b`, or -1 if their tracks do not meet."""
    own = a[_LOW] - a[_HIGH]
    # A burst is fainter outside its best band, but not absent.
    low, high = min(a[_LOW] + own / 2, b[_LOW]), max(a[_HIGH] - own / 2, b[_HIGH])
    first, last = _apart(a, b, high), _apart(a, b, low)
    if (
        low <= high
        or min(first, last) > a[_AFTER] + b[_WIDTH]
        or max(first, last) < -a[_BEFORE] - b[_WIDTH]
    ):
        return _ghost_snr(a, b)
    narrow, wide = min(a[_WIDTH], b[_WIDTH]), max(a[_WIDTH], b[_WIDTH])
    shared = (low - high) * min(1.0, wide / max(abs(last - first), 1e-30))
    return float(a[_SNR] * np.sqrt(narrow / wide) * shared / np.sqrt(own * (b[_LOW] - b[_HIGH])))


@kernel
def _is_part(a: np.ndarray, b: np.ndarray) -> bool:
    """Whether `b` runs along the track of `a`, as judged in the higher of their bands."""
    upper = a if a[_LOW] < b[_HIGH] / 2 else b  # a track from far higher up is too uncertain here
    slack = _PARTS_S + b[_WIDTH] / 2
    for lag in (upper[_LOW], upper[_HIGH]):
        if not -a[_BEFORE] - slack <= _apart(a, b, lag) <= a[_AFTER] + slack:
            return False
    return True


@kernel
def _is_same(a: np.ndarray, b: np.ndarray) -> bool:
    """Whether two fits are of like width, and within a width of each other all through `b`."""
    narrow, wide = min(a[_WIDTH], b[_WIDTH]), max(a[_WIDTH], b[_WIDTH])
    apart = max(abs(_apart(a, b, b[_LOW])), abs(_apart(a, b, b[_HIGH])))
    return bool(apart < wide < _CROSSING_FACTOR * narrow)


@kernel
def _claim(
    track: np.ndarray, local_at: np.ndarray, without: np.ndarray, bucket: np.ndarray, n_buckets: int
) -> np.ndarray:
    newest, older = np.full(n_buckets, -1), np.empty(len(track), np.int64)
    leader = np.arange(len(track))
    for i in range(len(track)):
        b = track[i]
        for near in range(bucket[i] - 1, bucket[i] + 2):
            j = newest[near]
            while j >= 0:
                at = local_at[j]
                stands = without[i, at] > max(without[j, at], _NOISE_SNR + 1)
                is_other = at >= 0 and at != local_at[i] and stands
                if j < leader[i] and (not is_other or _is_same(track[j], b)):
                    crossing = _crossing_snr(track[j], b)
                    is_explained = (
                        crossing >= 0 and b[_SNR] < _CROSSING_FACTOR * crossing + _NOISE_SNR
                    )
                    if is_explained or (local_at[i] in (-1, at) and _is_part(track[j], b)):
                        leader[i] = j
                j = older[j]
        a = track[leader[i]]
        if leader[i] == i:
            older[i], newest[bucket[i]] = newest[bucket[i]], i
        elif b[_SNR] > a[_SNR] / 4 + _NOISE_SNR / 2 and b[_WIDTH] < _PARTS_S and _is_part(a, b):
            later = _apart(a, b, (b[_LOW] + b[_HIGH]) / 2)
            a[_BEFORE] = max(a[_BEFORE], min(-later, _LONGEST_CHAIN_S - _PARTS_S))
            a[_AFTER] = max(a[_AFTER], min(later, _LONGEST_CHAIN_S - _PARTS_S))
    return leader


@kernel
def _owners(track: np.ndarray, n_real: int, bucket: np.ndarray, n_buckets: int) -> np.ndarray:
    newest, older = np.full(n_buckets, -1), np.empty(n_real, np.int64)
    for j in range(n_real):
        older[j], newest[bucket[j]] = newest[bucket[j]], j
    owner = np.full(len(track) - n_real, -1)
    for i in range(n_real, len(track)):
        most = _BIAS_SNR
        for near in range(bucket[i] - 1, bucket[i] + 2):
            j = newest[near]
            while j >= 0:
                snr = _crossing_snr(track[j], track[i])
                if snr > most:
                    owner[i - n_real], most = j, snr
                j = older[j]
    return owner


@kernel
def _borrowed(
    track: np.ndarray, snr: np.ndarray, is_local: np.ndarray, bucket: np.ndarray, n_buckets: int
) -> np.ndarray:
    newest, older = np.full(n_buckets, -1), np.empty(len(track), np.int64)
    for j in range(len(track)):
        older[j], newest[bucket[j]] = newest[bucket[j]], j
    borrowed = np.zeros(snr.shape)
    for i in range(len(track)):
        for near in range(bucket[i] - 1, bucket[i] + 2):
            j = newest[near]
            while j >= 0:
                if j != i and (is_local[i] or is_local[j]):
                    share = _crossing_snr(track[j], track[i]) / track[j, _SNR]
                    for s in range(snr.shape[1]):
                        lent = share * snr[j, s] * (snr[j, s] > snr[i, s])
                        borrowed[i, s] = max(borrowed[i, s], lent)
                j = older[j]
    return borrowed
