"""The score of an event: minus the logarithm of how often an hour chance would give its like.

Chance is noise, or interference at as many stations as are loud. The score only ranks events;
their false-alarm rates are counted in the backgrounds.
"""

from dataclasses import dataclass

import numpy as np

from pulsequorum.astro.dispersion import delay_s
from pulsequorum.bursts.evidence import Evidence, upper_tail, weighted_snr
from pulsequorum.bursts.pursuit import LOUD_SNR
from pulsequorum.jit import kernel
from pulsequorum.search.pooling import LEAST_PER_HOUR

# The S/N of a burst over all stations, with a prior density that falls as its power -1.5.
_AMPLITUDES = 3 * 1.15 ** np.arange(64)
_GAIN_STEPS = np.array([-2.0, -1.0, 0.0, 1.0, 2.0])  # in units of a gain's scatter
_MISS_PROBABILITY = 0.03  # that a station misses a burst altogether: off source, or a wrong clock
# Boxcars that noise can fill, for each width of time and of sweep. Fitted so that in simulated
# noise, events above a score s come exp(-s) times an hour.
_TRIALS_PER_CELL = 2.0
_BANDS_AT_ONE_DM = 6.0  # independent sub-bands, which are all that a very wide boxcar has to try
_LOCAL_SNR = 4.5  # a station under this is explained by noise, not by interference
_FIT_BIAS = 0.7  # in sigma: what the other stations gain because the fit included them
_ALIKE = 4.0  # interference within this factor in width counts as like an event
_UNDISPERSED_SIGMA = 2.0
_UNDISPERSED_SNR = 6.0  # noise seldom reaches it at DM 0 alone
# In simulated interference, `dispersion_sigma` scatters by this much about zero.
_DISPERSION_SCATTER = 1.2
# Pulses that come a little apart at two stations can mimic a sweep of a few widths. The share that
# do is a cautious guess: the scatter above alone would give a tenth of it.
_SHORT_SWEEP, _FALSE_SWEEP = 3.0, 0.05
# Undispersed pulses an hour that any station is taken to have, though none were seen. Those wider
# than `_SHORT_S` are far rarer, once steps of gain are taken out.
_LEAST_PER_HOUR, _SHORT_S = 30.0, 0.04


@dataclass(frozen=True)
class Interference:
    """The local pulses of a scan, by pulse."""

    station: np.ndarray
    width_s: np.ndarray
    snr: np.ndarray
    is_dispersed: np.ndarray
    event: np.ndarray  # its row among the distinct events, or -1 if it was cut before the search
    hours: float

    @classmethod
    def of(cls, distinct: Evidence, excised: np.ndarray, hours: float) -> "Interference":
        """From a scan's distinct events, and rows of (station, width in s, S/N) that were cut."""
        is_dispersed = distinct.dispersion_sigma > _UNDISPERSED_SIGMA
        is_local = np.where(is_dispersed, distinct.is_refuted, ~distinct.is_confirmed)
        least = np.where(is_dispersed, LOUD_SNR, _UNDISPERSED_SNR)
        rows = np.flatnonzero(is_local & (distinct.loudest_snr * distinct.trust > least))
        return cls(
            np.r_[distinct.loudest[rows], excised[:, 0]].astype(np.int64),
            np.r_[distinct.column("width_s")[rows], excised[:, 1]],
            np.r_[distinct.loudest_snr[rows], excised[:, 2]],
            np.r_[is_dispersed[rows], np.zeros(len(excised), bool)],
            np.r_[rows, np.full(len(excised), -1)],
            max(hours, 1e-9),
        )


@dataclass(frozen=True)
class Scores:
    """By event: the score against noise alone, and how often interference would give its like."""

    noise: np.ndarray
    interference_per_hour: np.ndarray  # infinite for an event that other stations refute

    @property
    def total(self) -> np.ndarray:
        """Against both."""
        with np.errstate(divide="ignore"):
            return -np.logaddexp(-self.noise, np.log(self.interference_per_hour))


def score(evidence: Evidence, local: Interference, dm_range: tuple[float, float]) -> Scores:
    """In natural-log units."""
    noise = log_odds(evidence) - np.log(_trials_per_hour(evidence, dm_range))
    per_hour = _interference_per_hour(evidence, local, dm_range)
    per_hour[per_hour < LEAST_PER_HOUR] = 0  # so that bright bursts rank by their S/N
    return Scores(noise, np.where(evidence.is_refuted, np.inf, per_hour))


def log_odds(evidence: Evidence, *, trusting: bool = False) -> np.ndarray:
    """The log-likelihood ratio of a burst to noise, over its S/N and the stations' gains."""
    snr = np.nan_to_num(evidence.snr) * (1 if trusting else evidence.trust[:, None])
    prior, weights = _AMPLITUDES**-0.5, np.exp(-0.5 * _GAIN_STEPS**2)
    amplitudes = np.array([_AMPLITUDES, np.log(prior / prior.sum())])
    weights *= (1 - _MISS_PROBABILITY) / weights.sum()
    factors = np.exp(np.outer(evidence.gain_scatter, _GAIN_STEPS))
    snr, expected = np.ascontiguousarray(snr), np.ascontiguousarray(evidence.expected)
    size, scatter = np.linalg.norm(snr, axis=1), evidence.gain_scatter.copy()
    return _log_odds(snr, size, expected, scatter, amplitudes, factors, weights)


def _sweep_s(evidence: Evidence, dm: float) -> np.ndarray:
    low, high = (delay_s(1, evidence.column(f"freq_{end}_mhz"), np.inf) for end in ("low", "high"))
    return dm * (low - high)


def _trials_per_hour(evidence: Evidence, dm_range: tuple[float, float]) -> np.ndarray:
    """A narrow band has fewer DMs to try, and as many times more places, so the whole counts."""
    lowest, width_s = evidence.column("bottom_mhz"), evidence.column("width_s")
    sweep_s = np.ptp(dm_range) * (
        delay_s(1, lowest, np.inf) - delay_s(1, evidence.column("top_mhz"), np.inf)
    )
    return _TRIALS_PER_CELL * 3600 / width_s * (_BANDS_AT_ONE_DM + sweep_s / width_s)


def _interference_per_hour(
    evidence: Evidence, local: Interference, dm_range: tuple[float, float]
) -> np.ndarray:
    """How often local pulses at the loud stations would coincide, with noise at the rest."""
    width_s, n_stations = evidence.column("width_s"), evidence.gains.size
    order = np.argsort(local.width_s)
    like = np.searchsorted(local.width_s[order], np.outer(width_s, [1 / _ALIKE, _ALIKE]))
    kinds = np.eye(2 * n_stations)[(local.station + n_stations * local.is_dispersed)[order]]
    running = np.cumsum(np.pad(kinds, ((1, 0), (0, 0))), axis=0)
    undispersed, dispersed = np.hsplit((running[like[:, 1]] - running[like[:, 0]]) / local.hours, 2)
    own = np.isin(evidence.column("number"), local.event[~local.is_dispersed & (local.event >= 0)])
    undispersed[np.flatnonzero(own), evidence.loudest[own]] -= 1 / local.hours
    undispersed += _LEAST_PER_HOUR * np.minimum(1, _SHORT_S / width_s[:, None]) ** 4
    # Where no DM of the search could show a sweep, its absence says nothing.
    lowest, top = evidence.column("bottom_mhz"), evidence.column("top_mhz")
    reach_s = np.abs(dm_range).max() * (delay_s(1, lowest, np.inf) - delay_s(1, top, np.inf))
    is_broad = (
        evidence.column("freq_high_mhz") - evidence.column("freq_low_mhz") > (top - lowest) / 2
    )
    flat = 2 * upper_tail(evidence.dispersion_sigma / _DISPERSION_SCATTER)
    flat[(reach_s < 2 * width_s) & is_broad & evidence.is_one_dish] = 0

    window_h = 2 * width_s / 3600
    # Swept interference seldom spreads over the whole range of DM, so a tenth of pairs match.
    match = np.clip(3 * width_s / np.maximum(_sweep_s(evidence, np.ptp(dm_range)), 1e-30), 0.1, 1)
    # Dispersed interference is known only where it was refuted. It says nothing of much fainter
    # events, and is not held against those of one dish, or the array would find less than it alone.
    faintest = local.snr[local.is_dispersed].min(initial=np.inf)
    alone = (evidence.loudest_snr > faintest / 2) & ~evidence.is_one_dish
    is_short = np.abs(_sweep_s(evidence, 1) * evidence.column("dm")) < _SHORT_SWEEP * width_s
    passing = flat, np.maximum(flat, _FALSE_SWEEP * is_short)
    return _coincidences(evidence, undispersed, window_h, *passing) + _coincidences(
        evidence, dispersed, window_h * match, alone, np.ones(alone.size)
    )


def _coincidences(
    evidence: Evidence,
    per_hour: np.ndarray,
    window_h: np.ndarray,
    alone: np.ndarray,
    together: np.ndarray,
) -> np.ndarray:
    """Sum, over k, the rate at which k stations have interference and the rest so much noise.

    `alone` and `together` are the shares that count, of pulses at one station and at several.
    """
    snr, n_events = np.nan_to_num(evidence.snr, nan=-np.inf), len(per_hour)
    per_hour = np.where(evidence.expected > 0, np.maximum(per_hour, 0), 0)
    # Column k is the sum, over all sets of k stations, of the product of their rates.
    sets = np.pad(np.ones((n_events, 1)), ((0, 0), (0, snr.shape[1])))
    for rate in per_hour.T:
        sets[:, 1:] += rate[:, None] * window_h[:, None] * sets[:, :-1]
    ranked, rest, total = np.argsort(-snr, axis=1), evidence.expected.copy(), np.zeros(n_events)
    for k, station in enumerate(ranked.T, 1):
        rows = np.flatnonzero(snr[np.arange(n_events), station] > _LOCAL_SNR)
        rest[np.arange(n_events), station] = 0
        others = weighted_snr(evidence.snr[rows], rest[rows])
        best = np.where(rest[rows] > 0, snr[rows], -np.inf).max(axis=1) - 1
        chance = np.minimum(1, 2 * upper_tail(np.maximum(others, best) - _FIT_BIAS))
        rate = (
            sets[rows, k] / window_h[rows] * together[rows]
            if k > 1
            else (per_hour[rows, station[rows]] * alone[rows])
        )
        total[rows] += rate * chance
    return total


@kernel
def _log_odds(
    snr: np.ndarray,
    size: np.ndarray,
    expected: np.ndarray,
    scatter: np.ndarray,
    amplitudes: np.ndarray,
    factors: np.ndarray,
    weights: np.ndarray,
) -> np.ndarray:
    """`amplitudes` has their log priors in a second row. Each gain has `factors` with `weights`."""
    odds = np.full(len(snr), -np.inf)
    for event in range(len(snr)):
        for a in range(amplitudes.shape[1]):
            amplitude, term = amplitudes[0, a], amplitudes[1, a]
            if not size[event] / 30 < amplitude < 30 * size[event] + 5:
                continue
            for station in range(snr.shape[1]):
                if expected[event, station] == 0:
                    continue
                # Densities are taken without the factor of the noise alone, which would overflow.
                x = snr[event, station]
                density = _MISS_PROBABILITY * np.exp(-0.5 * x * x) + 1e-300
                for step in range(weights.size):
                    mean = amplitude * expected[event, station] * factors[station, step]
                    variance = 1 + (0.5 * scatter[station] * mean) ** 2
                    likelihood = np.exp(-0.5 * (x - mean) ** 2 / variance) / np.sqrt(variance)
                    density += weights[step] * likelihood
                term += np.log(density) + 0.5 * x * x
            odds[event] = np.logaddexp(odds[event], term)
    return odds
