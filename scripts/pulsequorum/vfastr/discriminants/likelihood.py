"""The log-likelihood ratio of "one common pulse on the backgrounds" to "backgrounds alone".

Each background has a heavy tail, which explains a loud station about as well with a pulse as
without. So a lone station adds bounded evidence, while in the Gaussian core the ratio rises with
the weighted sum of the stations, and is as sensitive.
"""

from functools import lru_cache

import numpy as np

from pulsequorum.base.jit import kernel
from pulsequorum.vfastr.discriminants import background as model
from pulsequorum.vfastr.discriminants.background import Background
from pulsequorum.vfastr.discriminants.evidence import Evidence
from pulsequorum.vfastr.discriminants.parameters import Parameters

# The S/N of the pulse over all stations, after 0 for "no pulse". The prior density falls as
# S/N to the power -1.5, so each step of this geometric ladder has the weight below.
AMPLITUDES = np.r_[0, 2 * 1.18 ** np.arange(52)]
PRIOR = AMPLITUDES[1:] ** -0.5 / (AMPLITUDES[1:] ** -0.5).sum()
# Gains are never known exactly, and distant stations scintillate differently. Without this
# scatter, a bright pulse would miss its expected amplitude by many sigma and be rejected.
GAIN_SCATTER = 0.25
# A station may also miss a pulse altogether: off source, or with other bands. This bounds the
# evidence that one station can give against a pulse.
MISS_PROBABILITY = 0.03
ZERO_DM_PROBABILITY = 0.7  # that a burst at DM 0 is in the response as predicted
_MIN_ZERO_DM_SNR = 0.5  # less than half the noise changes no score
_FLANK_RAISING_SNR = 5.0  # from here a pulse's own wings and high-pass trough show beside it
_NEGLIGIBLE = 12.0  # natural-log units below the largest term of a sum


def score(evidence: Evidence, background: Background, parameters: Parameters) -> np.ndarray:
    """In natural-log units, marginalised over the pulse's amplitude."""
    stations = zip(background.weights, background.overall_weights, parameters.gains, strict=True)
    tables = np.array([_log_densities(*station) for station in stations])
    return _log_ratio(
        evidence.snr.astype(np.float32, copy=False),
        evidence.zero_dm_snr.astype(np.float32, copy=False),
        model.ZERO_DM_SCATTER,
        *model.placed(evidence),
        tables,
        np.outer(parameters.gains, AMPLITUDES),
        np.log(np.r_[1, PRIOR]),
    )


def _log_densities(by_state: np.ndarray, overall: np.ndarray, gain: float) -> np.ndarray:
    """One station's density, by state, S/N and amplitude.

    A bright pulse disturbs its own surroundings, so for those amplitudes they say nothing,
    and the ratio to "no pulse" is that of the overall background.
    """
    components, weak = (
        _components(float(gain)),
        np.count_nonzero(gain * AMPLITUDES < _FLANK_RAISING_SNR),
    )
    tiny = np.float32(1e-30)
    known = np.log(
        np.einsum("sk,kax->sax", by_state.astype(np.float32), components[:, :weak]) + tiny
    )
    unknown = np.log(np.einsum("k,kax->ax", overall.astype(np.float32), components) + tiny)
    bright = unknown[weak:] - unknown[0] + known[:, :1]
    return np.ascontiguousarray(np.concatenate([known, bright], axis=1).transpose(0, 2, 1))


@lru_cache(maxsize=64)
def _components(gain: float) -> np.ndarray:
    """The density of each background component plus a pulse, by component, amplitude and S/N."""
    pulse = gain * AMPLITUDES[:, None]
    sigma = np.hypot(model.SIGMAS[:, None, None], GAIN_SCATTER * pulse)
    density = model.normal_density(model.GRID, model.MEANS[:, None, None] + pulse, sigma)
    density = (1 - MISS_PROBABILITY) * density + MISS_PROBABILITY * density[:, :1]
    return np.where(density > 1e-25, density, 0).astype(np.float32)  # denormal floats are slow


@kernel
def _log_ratio(
    snr: np.ndarray,
    zero_dm_snr: np.ndarray,
    zero_dm_scatter: float,
    state: np.ndarray,
    position: np.ndarray,
    levelled: np.ndarray,
    log_density: np.ndarray,
    pulse: np.ndarray,
    log_prior: np.ndarray,
) -> np.ndarray:
    scores = np.empty(len(snr))
    n_amplitudes = pulse.shape[1]
    total, own = np.empty(n_amplitudes, np.float32), np.empty(n_amplitudes, np.float32)
    level = np.empty(n_amplitudes, np.float32)
    for event in range(len(snr)):
        for a in range(n_amplitudes):
            total[a] = log_prior[a]
        # Stations with a burst at DM 0 are costly. They come last, when the others have ruled
        # out most amplitudes.
        for has_zero_dm in (False, True):
            for station in range(snr.shape[1]):
                x, expected = snr[event, station], zero_dm_snr[event, station]
                if x != x or (expected > _MIN_ZERO_DM_SNR) != has_zero_dm:
                    continue
                table = log_density[station, state[event, station]]
                _look_up(table, position[event, station], own)
                if state[event, station]:  # weak pulses are judged without the pedestal
                    _look_up(table, levelled[event, station], level)
                    shift = level[0] - own[0]
                    for a in range(n_amplitudes):
                        own[a] = (
                            level[a] if pulse[station, a] < _FLANK_RAISING_SNR else own[a] + shift
                        )
                if has_zero_dm:
                    floor = _highest(total) - 2 * _NEGLIGIBLE
                    spread = 1 + (zero_dm_scatter * expected) ** 2
                    missed = _normal(x - expected, spread)
                    for a in range(n_amplitudes):
                        if a == 0 or total[a] > floor:
                            mean = pulse[station, a]
                            seen = _normal(x - expected - mean, spread + (GAIN_SCATTER * mean) ** 2)
                            with_zero_dm = seen + MISS_PROBABILITY * (missed - seen)
                            usual = np.exp(own[a])
                            own[a] = np.log(usual + ZERO_DM_PROBABILITY * (with_zero_dm - usual))
                for a in range(n_amplitudes):
                    total[a] += own[a]
        best, weight = _highest(total), 0.0
        for a in range(1, n_amplitudes):
            if total[a] > best - _NEGLIGIBLE:
                weight += np.exp(total[a] - best)
        scores[event] = best + np.log(weight) - total[0]
    return scores


@kernel
def _look_up(table: np.ndarray, position: float, out: np.ndarray) -> None:
    """Interpolate between two rows of `table`."""
    cell = int(position)
    share = np.float32(position - cell)
    for a in range(out.size):
        out[a] = table[cell, a] + share * (table[cell + 1, a] - table[cell, a])


@kernel
def _normal(x: float, variance: float) -> float:
    return np.exp(-0.5 * x * x / variance) / np.sqrt(2 * np.pi * variance)


@kernel
def _highest(total: np.ndarray) -> float:
    """Over the amplitudes of a pulse."""
    best = total[1]
    for a in range(2, total.size):
        best = total[a] if total[a] > best else best
    return float(best)
