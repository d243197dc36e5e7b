"""Scale down the patterns across the band in which a station is noisier than a radiometer.

A flickering gain, a standing wave, a busy transmitter and the dips that it makes in its sampler's
band each move many channels together, all the time. They are the leading principal components of
the spectra. Each is scaled to the noise of the channels, so nothing is flagged, and a burst loses
only the part of it that looks like one of them.
"""

from functools import lru_cache

import numpy as np

from pulsequorum.base.jit import kernel
from pulsequorum.clean.reduce import subtract_outer
from pulsequorum.dsp import robust

_MAX_MODES = 12  # at most a quarter of the rows, so that the rest still show the noise
_SPECTRA = 1024  # from which the patterns are found: their strength is then good to 4%
_LEAST_SPECTRA = 24
_ITERATIONS = 3  # of the power method: enough for any pattern with three times the noise
_OUTLIER = 1.2  # a spectrum counts for at most this many times the usual one, however bright
# The share of the time that bursts may fill without becoming a pattern. It grows with the length
# of a sample, as each burst fills at least one.
_BURST_SHARE, _BURST_SHARE_PER_S, _MOST_BURST_SHARE = 0.1, 8.0, 0.4


def whiten(values: np.ndarray, weight: np.ndarray, sample_s: float) -> float:
    """Change `Reduced` values in place. Returns the share that is left of a pulse at DM 0."""
    spectra, rows = paired_spectra(values), np.flatnonzero(weight)
    n_modes = min(_MAX_MODES, rows.size // 4, spectra.shape[1] // 4)
    if n_modes < 2 or spectra.shape[1] < _LEAST_SPECTRA:
        return 1.0
    modes = _leading(spectra, n_modes)
    strength = modes.T @ spectra
    step = 1 + spectra.size // 2**14
    rest = (spectra[:, ::step] - modes @ strength[:, ::step])[rows]
    noise = robust.sigma(rest.ravel()) / np.sqrt(
        1 - n_modes * (1 / rows.size + 1 / spectra.shape[1])
    )
    share = min(_BURST_SHARE + _BURST_SHARE_PER_S * sample_s, _MOST_BURST_SHARE)
    excess = robust.quantile_sigma(strength, 1 - share) / noise
    # The strongest pattern in pure noise reaches this (Marchenko and Pastur 1967).
    by_chance = (1 + np.sqrt(rows.size / spectra.shape[1])) * (1 + 3 / np.sqrt(spectra.shape[1]))
    # The scaling sets in gradually, so that no result hangs on which side of a limit it falls.
    onset = np.clip(5 * (excess / by_chance - 1), 0, 1)
    # A pattern that is like a burst's spectrum is left with the channels' noise, which keeps S/N
    # true. Any other gets the weight of an ideal filter, which also covers its worse moments.
    flat = (weight / np.linalg.norm(weight) @ modes) ** 2
    removed = np.nan_to_num((1 - np.fmax(excess, 1) ** (flat - 2)) * onset)
    if not (wanted := removed > 0).any():
        return 1.0
    patterns = np.ascontiguousarray(modes.T[wanted])
    subtract_outer(values, patterns, removed[wanted].astype(np.float32))
    return float(1 - removed @ flat)


def paired_spectra(values: np.ndarray) -> np.ndarray:
    """Sums of two neighbouring samples, the shortest boxcar, at times spread over all with data."""
    starts = 2 * _spread(values.shape[1] // 2, 4 * _SPECTRA)
    present = _present(values, 1 + len(values) // 8, starts)
    starts = starts[4 * present > 3 * present.max(initial=0)]
    return _pairs(values, starts[_spread(starts.size, _SPECTRA)])


@lru_cache(64)
def _spread(size: int, count: int) -> np.ndarray:
    """At most `count` of `size` places, at uneven steps, which no periodic signal can keep to."""
    if size <= count:
        return np.arange(size)
    return np.unique((np.arange(count) * 0.618034 % 1 * size).astype(int))


@kernel
def _present(values: np.ndarray, step: int, starts: np.ndarray) -> np.ndarray:
    """For each pair of samples, how many of every `step` rows have data in both."""
    counts = np.zeros(starts.size, np.int64)
    for row in range(0, len(values), step):
        for i in range(starts.size):
            counts[i] += (values[row, starts[i]] != 0) & (values[row, starts[i] + 1] != 0)
    return counts


@kernel
def _pairs(values: np.ndarray, starts: np.ndarray) -> np.ndarray:
    sums = np.empty((len(values), starts.size), np.float32)
    for row in range(len(values)):
        for i in range(starts.size):
            at = np.uint64(starts[i])
            sums[row, i] = np.int32(values[row, at] + values[row, at + np.uint64(1)])
    return sums


@lru_cache(64)
def _first_guess(n_spectra: int, count: int) -> np.ndarray:
    return np.random.default_rng(0).standard_normal((n_spectra, count), np.float32)


def _leading(spectra: np.ndarray, count: int) -> np.ndarray:
    """By row, the `count` strongest patterns, strongest first."""
    size = np.sqrt(np.einsum("rt,rt->t", spectra, spectra))
    most = _OUTLIER * robust.quantiles(size, 0.8).item()
    tamed = spectra * np.minimum(1, most / np.maximum(size, 1e-9))
    modes = tamed @ _first_guess(size.size, count)
    for _ in range(_ITERATIONS):
        modes = np.linalg.qr(tamed @ (tamed.T @ modes))[0]
    strength = modes.T @ tamed
    return np.asarray(modes @ np.linalg.eigh(strength @ strength.T)[1][:, ::-1], np.float32)
