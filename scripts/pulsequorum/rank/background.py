"""Each station's interference, counted in its own data by S/N, width, bandwidth and DM.

Only events that are known not to come from the sky are counted, and they count only against their
like. A background is a table with a row for each cell of a coarse grid, so those of scans add up.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from pulsequorum.astro.bursts import LEAST_DM
from pulsequorum.astro.dispersion import delay_s
from pulsequorum.dsp.gaussian import upper_tail
from pulsequorum.rank.columns import LEAST_PER_HOUR
from pulsequorum.rank.evidence import LOUD_SNR, Quorum
from pulsequorum.rank.shape import DISPERSED_SIGMA

# The kinds: undispersed pulses that cleaning cut, that one station had, or that several had, and
# sweeps that go the wrong way or that the other stations refute.
CUT, UNDISPERSED, SHARED, UPWARD, REFUTED = range(5)
AXES = ("kind", "station", "width", "band", "dm", "snr")
COLUMNS = (*AXES, "count")
_ANY = 0  # on an axis that does not matter for a kind
_CELLS = 100  # of width and bandwidth, that a search covers
_MEMBER_SNR = 6.5  # noise seldom reaches it at DM 0 alone
_MISSHAPEN = 0.5  # the weight from the tests of shape, which no burst falls to
_EPISODE_S = 1.0  # sweeps of one station within this time may be pieces of one, and count once
# Most bursts have more. An event that shows no sweep is known as interference only if it would
# have shown this one, since a high frequency or a narrow band can hide any burst's sweep.
_USUAL_DM = 200.0
_DM_ERRORS = 4.0  # above the fitted DM, for the most that an event can have
_BEST_TIMED_SNR = 20.0  # beyond it, a boxcar's misfit sets the error of a DM
# Of `dispersion_sigma`, for undispersed pulses in Gaussian noise: a boxcar's sharp edges fit noise
# a little better than a smooth pulse would.
DISPERSION_SCATTER = 1.2
_VOTING_SHARE = 0.75  # of such pulses, that the votes in `measured` come to


def cells(
    kind: int | np.ndarray,
    station: int | np.ndarray,
    width_s: np.ndarray,
    band_mhz: np.ndarray,
    dm: np.ndarray | None = None,
    snr: np.ndarray | None = None,
) -> np.ndarray:
    """By event, its place on `AXES`: steps of 2 in width and bandwidth, and of 1.4 in the rest."""
    steps = [
        _ANY if values is None else np.rint(per_octave * np.log2(np.maximum(np.abs(values), 1e-6)))
        for values, per_octave in ((width_s, 1), (band_mhz, 1), (dm, 2), (snr, 2))
    ]
    return np.column_stack(np.broadcast_arrays(kind, station, *steps)).astype(np.int64)


def tally(rows: np.ndarray) -> np.ndarray:
    """Rows of `COLUMNS`, with those of one cell added."""
    rows = np.reshape(rows, (-1, len(COLUMNS))).astype(np.int64)
    places, index = np.unique(rows[:, :-1], axis=0, return_inverse=True)
    counts = np.bincount(index.ravel(), rows[:, -1], len(places)).astype(np.int64)
    return np.column_stack([places, counts])[counts != 0]


def most_dm(evidence: Quorum) -> np.ndarray:
    """The highest DM that each event can have."""
    snr = np.minimum(evidence.column("fitted_snr"), _BEST_TIMED_SNR)
    return np.abs(evidence.column("dm")) + _DM_ERRORS * evidence.column("dm_error") / snr


def is_flat(evidence: Quorum) -> np.ndarray:
    """Whether each event shows no sweep, though the least DM of a burst would have given it one."""
    return (evidence.dispersion_sigma < DISPERSED_SIGMA) & (most_dm(evidence) < 2 * LEAST_DM)


def measured(real: Quorum, mirrored: Quorum, pulses: np.ndarray, numbers: np.ndarray) -> np.ndarray:
    """The background of a scan, from its distinct events and those of its mirror.

    `pulses` were cut before the search: rows of (width in s, MHz). `numbers` are the stations'.
    """
    width_s, band_mhz, sigma = real.column("width_s"), real.bandwidth_mhz, real.dispersion_sigma
    # Interference fits as well without a sweep as with one, and a pulsar whose sweep only just
    # shows does not. So events that lean towards a sweep count against those that do not.
    votes = (sigma < 1).astype(int) - ((sigma > 2) & ~is_flat(real))
    votes *= most_dm(real) < _USUAL_DM
    votes |= (real.trust < _MISSHAPEN) & (sigma < DISPERSED_SIGMA) & (votes == 0)
    votes *= real.total_snr > _MEMBER_SNR
    kind = np.where(real.is_shared, SHARED, UNDISPERSED)
    rows = [
        np.column_stack([cells(kind, _ANY, width_s, band_mhz), votes]),
        np.column_stack([cells(CUT, _ANY, *pulses.T), np.ones(len(pulses))]),
    ]
    for each, kind_of in ((real, REFUTED), (mirrored, UPWARD)):
        known = (each.loudest_snr * each.trust > LOUD_SNR) & (each.is_refuted | (kind_of == UPWARD))
        known &= each.dispersion_sigma > DISPERSED_SIGMA
        known[known] = _is_loudest_of_episode(each.take(np.flatnonzero(known)))
        sizes = each.column("width_s"), each.bandwidth_mhz, each.column("dm"), each.loudest_snr
        rows.append(np.column_stack([cells(kind_of, numbers[each.loudest], *sizes), known]))
    return tally(np.concatenate(rows))


def _is_loudest_of_episode(sweeps: Quorum) -> np.ndarray:
    time_s = sweeps.column("time_s")
    time_s = time_s + delay_s(*(sweeps.column(name) for name in ("dm", "freq_high_mhz", "top_mhz")))
    order = np.lexsort((time_s, sweeps.loudest))
    is_new = np.diff(time_s[order], prepend=-np.inf) > _EPISODE_S
    episode = np.cumsum(is_new | (np.diff(sweeps.loudest[order], prepend=-1) != 0))
    return np.isin(
        np.arange(order.size), pd.Series(sweeps.loudest_snr[order], order).groupby(episode).idxmax()
    )


def like(background: np.ndarray, places: np.ndarray, *, louder_too: bool = False) -> np.ndarray:
    """For each of `places`, how many events of its kind and station lie within one cell of it."""
    distinct, index = np.unique(places, axis=0, return_inverse=True)
    counts = np.zeros(len(distinct))
    for owner in np.unique(distinct[:, :2], axis=0):
        is_own = (distinct[:, :2] == owner).all(axis=1)
        own, near = distinct[is_own, 2:], np.zeros(np.count_nonzero(is_own))
        for *place, count in background[(background[:, :2] == owner).all(axis=1), 2:].tolist():
            apart = np.subtract(place, own)
            apart[:, -1] = np.minimum(apart[:, -1], 0) if louder_too else apart[:, -1]
            near += count * (np.abs(apart) <= 1).all(axis=1)
        counts[is_own] = near
    return np.maximum(counts, 0)[index.ravel()]


def beside(scores: np.ndarray, per_hour: np.ndarray) -> np.ndarray:
    """`scores`, where something else gives their like so often as well."""
    with np.errstate(divide="ignore"):
        return -np.logaddexp(-scores, np.log(per_hour * (per_hour > LEAST_PER_HOUR)))


class Looks(NamedTuple):
    """What a background needs to know of events, by event."""

    width_s: np.ndarray
    band_mhz: np.ndarray
    dm: np.ndarray
    station: np.ndarray  # the loudest
    snr: np.ndarray  # there
    dispersion_sigma: np.ndarray
    is_confirmed: np.ndarray

    @classmethod
    def of(cls, evidence: Quorum, numbers: np.ndarray) -> "Looks":
        """`numbers` are those of its stations in the background."""
        return cls(
            evidence.column("width_s"),
            evidence.bandwidth_mhz,
            evidence.column("dm"),
            numbers[evidence.loudest],
            evidence.loudest_snr,
            evidence.dispersion_sigma,
            evidence.is_confirmed,
        )

    @classmethod
    def of_table(cls, events: pd.DataFrame, stations: list[str]) -> "Looks":
        """From a table of events."""
        snr = events.reindex(columns=[f"snr_{name}" for name in stations]).fillna(0).to_numpy(float)
        return cls(
            events["width_ms"].to_numpy(float) / 1e3,
            (events["freq_high_mhz"] - events["freq_low_mhz"]).to_numpy(float),
            events["dm"].to_numpy(float),
            snr.argmax(axis=1),
            snr.max(axis=1),
            events["dispersion_sigma"].to_numpy(float),
            events["is_confirmed"].to_numpy(bool),
        )


def mimics(looks: Looks, background: np.ndarray, sweep_s: float) -> tuple[np.ndarray, np.ndarray]:
    """How many of each event's like came from interference that no slide holds, and the number of
    events on which that rests. `sweep_s` is the longest that was searched.

    That is undispersed interference which seems to sweep, and at one dish sweeps like those that go
    upwards. No single event counts, so none can hide a burst.
    """
    passing, flat = np.zeros((2, looks.dm.size))
    # Where no DM could show a sweep, its absence says nothing.
    share = passing_share(looks.dispersion_sigma) * (sweep_s > 2 * looks.width_s)
    for kind, applies in ((SHARED, True), (UNDISPERSED, ~looks.is_confirmed)):
        near = _flat_like(background, cells(kind, _ANY, looks.width_s, looks.band_mhz)) * applies
        passing += _of_any_size(near * share, background, kind)
        flat += near
    sizes = looks.width_s, looks.band_mhz, looks.dm, looks.snr
    upward = like(background, cells(UPWARD, looks.station, *sizes))
    # Few may be alike by chance, so only as many count as are certain to two sigma.
    upward = np.maximum(upward - 2 * np.sqrt(upward) - 1, 0) * ~looks.is_confirmed
    return passing + upward, np.where(passing > upward, flat, upward)


def passing_share(dispersion_sigma: np.ndarray) -> np.ndarray:
    """The share of undispersed pulses that noise gives at least so much of a sweep."""
    return upper_tail(dispersion_sigma / DISPERSION_SCATTER)


def _flat_like(background: np.ndarray, places: np.ndarray) -> np.ndarray:
    """The undispersed interference of the size of each of `places`, which are of one kind."""
    kinds = [SHARED] if SHARED in places[:1, 0] else [CUT, UNDISPERSED]
    own = background[np.isin(background[:, 0], kinds) & (background[:, -1] > 0)]
    # The more sizes of interference were seen, the likelier is one that was not.
    unseen = max(0, len(np.unique(own[:, 1:-1], axis=0)) - 2) / _CELLS
    near = sum(like(background, np.insert(places[:, 1:], 0, kind, axis=1)) for kind in kinds)
    return np.maximum(near - 1, unseen)


def _of_any_size(mimics: np.ndarray, background: np.ndarray, kind: int) -> np.ndarray:
    """How much interference of all sizes has so few `mimics` among its own like, or fewer."""
    own = background[(background[:, 0] == kind) & (background[:, -1] > 0)]
    near = _flat_like(background, own[:, :-1])
    counted = np.minimum(mimics[:, None] / near[near > 0], 1) @ own[near > 0, -1] / _VOTING_SHARE
    return np.maximum(counted, mimics)


def total(background: np.ndarray, kind: int) -> float:
    """How many undispersed pulses of a kind there were."""
    return float(background[background[:, 0] == kind, -1].clip(0).sum() / _VOTING_SHARE)
