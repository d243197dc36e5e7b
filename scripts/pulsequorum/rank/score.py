"""The score of an event: minus the logarithm of how often an hour chance would give its like.

It is the density of bursts over that of the background: noise, or local interference at as many
stations as are loud. The score only ranks events; their rates are counted in the slides.
"""

import numpy as np

from pulsequorum.astro.dispersion import delay_s
from pulsequorum.jit import kernel
from pulsequorum.rank import background
from pulsequorum.rank.columns import LEAST_PER_HOUR
from pulsequorum.rank.evidence import Evidence, upper_tail, weighted_snr

# The S/N of a burst over all stations, with a prior density that falls as its power -1.5.
_AMPLITUDES = 3 * 1.15 ** np.arange(64)
_GAIN_STEPS = np.array([-2.0, -1.0, 0.0, 1.0, 2.0])  # in units of a gain's scatter
_MISS_PROBABILITY = 0.03  # that a station misses a burst altogether: off source, or a wrong clock
# Boxcars that noise can fill, for each width of time and of sweep. Fitted so that in simulated
# noise, events above a score s come exp(-s) times an hour.
_TRIALS_PER_CELL = 24.0
_BANDS_AT_ONE_DM = 6.0  # independent sub-bands, which are all that a very wide boxcar has to try
_MOST_SCINTLE_ODDS = 12.0  # what a band of 64 scintles gives a burst at the threshold
_OWN_COUNT = 0.05  # one event, spread over the 20 or so ranges of size that count as alike
_LOCAL_SNR = 4.5  # a station under this is explained by noise, not by interference


def score(
    evidence: Evidence,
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
    return beside(noise, _coincidences_per_hour(evidence, local, numbers, hours))


def beside(scores: np.ndarray, per_hour: np.ndarray) -> np.ndarray:
    """`scores`, where something else gives their like so often as well."""
    with np.errstate(divide="ignore"):
        return -np.logaddexp(-scores, np.log(per_hour * (per_hour > LEAST_PER_HOUR)))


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


def _sweep_s(evidence: Evidence, dm: np.ndarray) -> np.ndarray:
    low, high = (delay_s(1, evidence.column(f"freq_{end}_mhz"), np.inf) for end in ("low", "high"))
    return dm * (low - high)


def _trials_per_hour(evidence: Evidence, dm_range: tuple[float, float]) -> np.ndarray:
    """A narrow band has fewer DMs to try, and as many times more places, so the whole counts."""
    lowest, width_s = evidence.column("bottom_mhz"), evidence.column("width_s")
    sweep_s = np.ptp(dm_range) * (
        delay_s(1, lowest, np.inf) - delay_s(1, evidence.column("top_mhz"), np.inf)
    )
    return _TRIALS_PER_CELL * 3600 / width_s * (_BANDS_AT_ONE_DM + sweep_s / width_s)


def _coincidences_per_hour(
    evidence: Evidence, local: np.ndarray, numbers: np.ndarray, hours: float
) -> np.ndarray:
    """How often the loudest station, or the two loudest, have a sweep like the event's while the
    rest have so much noise."""
    snr, events = np.nan_to_num(evidence.snr), np.arange(len(evidence.snr))
    width_s, dm = evidence.column("width_s"), evidence.column("dm")
    # A second sweep must come within a width in time, and within a width of the first one's slope.
    window_h = 2 * width_s / 3600 * width_s / np.maximum(np.abs(_sweep_s(evidence, dm)), width_s)
    rest, per_hour, total = evidence.expected.copy(), np.ones(events.size), np.zeros(events.size)
    for k, station in enumerate(np.argsort(-snr, axis=1, kind="stable").T[:2]):
        own, sizes = snr[events, station], (width_s, evidence.bandwidth_mhz, dm)
        count = sum(
            background.like(
                local, background.cells(kind, numbers[station], *sizes, own), louder_too=True
            )
            for kind in (background.REFUTED, background.UPWARD)
        )
        if k == 0:  # the event itself has happened there once, and may be interference
            count = np.maximum(count, _OWN_COUNT * (own > _LOCAL_SNR + 1))
        per_hour *= count / hours * (own > _LOCAL_SNR) * (window_h if k else 1)
        rest[events, station] = 0
        if k == 0:
            total += per_hour / np.maximum(evidence.odds_of_others, 1)
        else:
            per_hour += (own > _LOCAL_SNR) * _pulse_pairs_per_hour(evidence, local, rest, hours)
            total += per_hour * upper_tail(weighted_snr(snr, rest))
    # Nothing can bear out what only one dish could see, and an array must not find less than it.
    return np.where(evidence.is_one_dish, 0, total)


def _pulse_pairs_per_hour(
    evidence: Evidence, local: np.ndarray, rest: np.ndarray, hours: float
) -> np.ndarray:
    """How often undispersed pulses at two stations coincide and seem to sweep as much. Loud ones
    are in no slide. Where the `rest` could have seen a burst, the event's own two pulses count."""
    width_s = evidence.column("width_s")
    count = sum(
        background.like(local, background.cells(kind, 0, width_s, evidence.bandwidth_mhz))
        for kind in (background.CUT, background.UNDISPERSED)
    )
    per_hour = np.maximum(count / 2, rest.any(axis=1)) / hours
    return per_hour**2 * 2 * width_s / 3600 * background.passing_share(evidence.dispersion_sigma)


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
