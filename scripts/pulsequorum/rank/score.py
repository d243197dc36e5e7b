"""The score of an event: minus the logarithm of how often an hour chance would give its like.

It is the density of bursts over that of the background: noise, or local interference at as many
stations as are loud. The score only ranks events; their rates are counted in the slides.
"""

import math

import numpy as np

from pulsequorum.astro.dispersion import delay_s
from pulsequorum.base.jit import kernel
from pulsequorum.rank import background
from pulsequorum.rank.evidence import MISS_PROBABILITY, REFUTING_ODDS, Quorum

# The S/N of a burst over all stations, with a prior density that falls as its power -1.5.
_AMPLITUDES = 3 * 1.15 ** np.arange(64)
_GAIN_STEPS = np.array([-2.0, -1.0, 0.0, 1.0, 2.0])  # in units of a gain's scatter
# Boxcars that noise can fill, for each width of time and of sweep. Fitted so that in simulated
# noise, events above a score s come exp(-s) times an hour.
_TRIALS_PER_CELL = 24.0
_BANDS_AT_ONE_DM = 6.0  # independent sub-bands, which are all that a very wide boxcar has to try
_MOST_SCINTLE_ODDS = 12.0  # what a band of 64 scintles gives a burst at the threshold
_OWN_COUNT = 0.05  # one event, spread over the 20 or so ranges of size that count as alike
_AGAINST = 0.5  # odds under which the remaining stations count as speaking against a burst
_LOCAL_SNR = 4.5  # a station under this is explained by noise, not by interference


def score(
    evidence: Quorum,
    local: np.ndarray,
    numbers: np.ndarray,
    hours: float,
    dm_range: tuple[float, float],
) -> np.ndarray:
    """In natural-log units. `local` is the background of `hours`, by the stations' `numbers`."""
    noise = log_odds(evidence) - np.log(_trials_per_hour(evidence, dm_range))
    # Half of all bursts are taken to be broken into scintles.
    scintles = np.minimum(evidence.column("scintle_odds"), _MOST_SCINTLE_ODDS) * evidence.trust
    noise += np.logaddexp(0, scintles) - np.log(2)
    return background.beside(noise, _coincidences_per_hour(evidence, local, numbers, hours))


def log_odds(evidence: Quorum, *, trusting: bool = False) -> np.ndarray:
    """The log-likelihood ratio of a burst to noise, over its S/N and the stations' gains."""
    snr = np.nan_to_num(evidence.snr) * (1 if trusting else evidence.trust[:, None])
    prior, weights = _AMPLITUDES**-0.5, np.exp(-0.5 * _GAIN_STEPS**2)
    amplitudes = np.array([_AMPLITUDES, np.log(prior / prior.sum())])
    weights *= (1 - MISS_PROBABILITY) / weights.sum()
    factors = np.exp(np.outer(evidence.gain_scatter, _GAIN_STEPS))
    snr, expected = np.ascontiguousarray(snr), np.ascontiguousarray(evidence.expected)
    size, scatter = np.linalg.norm(snr, axis=1), evidence.gain_scatter.copy()
    return _log_odds(snr, size, expected, scatter, amplitudes, factors, weights)


def _trials_per_hour(evidence: Quorum, dm_range: tuple[float, float]) -> np.ndarray:
    """A narrow band has fewer DMs to try, and as many times more places, so the whole counts."""
    width_s = evidence.column("width_s")
    sweep_s = delay_s(np.ptp(dm_range), evidence.column("bottom_mhz"), evidence.column("top_mhz"))
    return _TRIALS_PER_CELL * 3600 / width_s * (_BANDS_AT_ONE_DM + sweep_s / width_s)


def _coincidences_per_hour(
    evidence: Quorum, local: np.ndarray, numbers: np.ndarray, hours: float
) -> np.ndarray:
    """How often local interference gives the loudest station its S/N, or the two loudest theirs,
    over the odds with which the remaining stations speak for a burst."""
    width_s, dm = evidence.column("width_s"), evidence.column("dm")
    sizes, snr = (width_s, evidence.bandwidth_mhz), np.nan_to_num(evidence.snr)
    two = evidence.loudest, evidence.second
    first_snr, second_snr = (snr[np.arange(len(snr)), station] for station in two)

    # Where the rest speak against a burst, the second station's own event counts as interference
    # too, as far as these data hold any.
    known = np.clip((local[:, -1].clip(0).sum() - 1) / snr.shape[1], 0, 1)
    is_doubted = evidence.odds_of_rest < _AGAINST
    doubt = known * is_doubted

    def sweeps(station: np.ndarray, own: np.ndarray, itself: np.ndarray | float) -> np.ndarray:
        kinds = background.REFUTED, background.UPWARD
        places = (background.cells(kind, numbers[station], *sizes, dm, own) for kind in kinds)
        count = sum(background.like(local, each, louder_too=True) for each in places)
        least = _OWN_COUNT * itself * (own > _LOCAL_SNR + 1)
        return np.maximum(count, least) * (own > _LOCAL_SNR) / hours

    first, second = sweeps(two[0], first_snr, 1), sweeps(two[1], second_snr, doubt)
    places = (background.cells(k, 0, *sizes) for k in (background.CUT, background.UNDISPERSED))
    pulses = np.sum([background.like(local, each) for each in places], axis=0) / snr.shape[1]
    passing = background.passing_share(evidence.dispersion_sigma)
    # Two events must come within a width in time, and two sweeps must have the same slope as well.
    sweep_s = delay_s(dm, evidence.column("freq_low_mhz"), evidence.column("freq_high_mhz"))
    pairs = first * second * width_s / np.maximum(np.abs(sweep_s), width_s)
    pairs += passing * (np.maximum(pulses, is_doubted) / hours) ** 2
    # A sweep at one station also meets plain pulses at another, if they are loud enough to show.
    is_sweep = np.isin(local[:, 0], (background.REFUTED, background.UPWARD))
    at_station = np.bincount(local[is_sweep, 1], local[is_sweep, -1], numbers.max() + 1)
    known_sweeps = _OWN_COUNT * (at_station[numbers[two[0]]] - 1).clip(0) / hours
    crossed = pulses / hours * _LOCAL_SNR / np.maximum(second_snr, _LOCAL_SNR)
    pairs += is_doubted * known_sweeps * crossed
    pairs *= 2 * width_s / 3600 * (second_snr > _LOCAL_SNR)
    alone = first + passing * pulses / hours * (first_snr > _LOCAL_SNR) * evidence.is_confirmed
    total = alone / np.maximum(evidence.odds_of_others, 1 / REFUTING_ODDS)
    total += pairs / evidence.odds_of_rest
    total += passing * _crowds_per_hour(evidence, np.maximum(pulses, 1) / hours)
    # Nothing can bear out what only one dish could see, and an array must not find less than it.
    return np.where(evidence.is_one_dish, 0, total)


def _crowds_per_hour(evidence: Quorum, per_hour: np.ndarray) -> np.ndarray:
    """The same for undispersed pulses at three or more stations, each of which has `per_hour`, if
    the remaining stations speak against a burst. Slow interference can meet so often."""
    total, (_, n_stations) = np.zeros(per_hour.size), evidence.snr.shape
    meeting = np.minimum(per_hour * 2 * evidence.column("width_s") / 3600, 1)
    n_loud = np.count_nonzero(evidence.snr > _LOCAL_SNR, axis=1)
    for count in range(3, min(n_stations - 1, n_loud.max(initial=0)) + 1):
        rows = np.flatnonzero(n_loud >= count)
        odds = evidence.take(rows).odds_beyond(count)
        crowds = math.comb(n_stations, count) * per_hour[rows] * meeting[rows] ** (count - 1)
        total[rows] += (odds < _AGAINST) * crowds / odds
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
                density = MISS_PROBABILITY * np.exp(-0.5 * x * x) + 1e-300
                for step in range(weights.size):
                    mean = amplitude * expected[event, station] * factors[station, step]
                    variance = 1 + (0.5 * scatter[station] * mean) ** 2
                    likelihood = np.exp(-0.5 * (x - mean) ** 2 / variance) / np.sqrt(variance)
                    density += weights[step] * likelihood
                term += np.log(density) + 0.5 * x * x
            odds[event] = np.logaddexp(odds[event], term)
    return odds
