"""Stations' delays from calibrated bands, with the ambiguities that gaps between bands bring.

Across a gap the fringe is a comb of peaks, and noise may favour the wrong tooth. So the delays are
the mean and covariance of their whole probability, which is sampled, and not of its highest peak.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy.fft
from scipy.interpolate import CubicSpline

from pulsequorum.followup.fringes import budget
from pulsequorum.followup.fringes.baseline import OVERSAMPLING, Fringe
from pulsequorum.followup.fringes.joined import Spectrum
from pulsequorum.followup.fringes.model import Tie
from pulsequorum.followup.fringes.solve import Solution

_REACH = 6  # steps of a single band to each side of a station's first delay
_FINE = 64  # delays in a resolution element of the whole span
_SWEEPS, _SETTLING = 300, 20  # of Gibbs sampling, whose draws here are nearly independent
_HELD_SHARE = 0.7  # of the bands' power, which their sum must keep for the phases to have held
_DRAWS = 16  # of a station in each of its turns, so that a tooth of 3 sigma gets tens of them
_BEYOND = {2: 0.0455, 3: 0.0027}  # the share of a Gaussian that lies beyond so many sigma


@dataclass(frozen=True)
class Baseline:
    """A search with the bands' powers added, and their spectra at the solution's delay if any."""

    apart: Fringe
    spectra: Sequence[Spectrum]


@dataclass(frozen=True)
class Refined:
    """The solution, the baselines whose bands added in phase, and whether a tooth is in doubt."""

    solution: Solution
    n_joined: int
    is_ambiguous: bool


def refine(
    solution: Solution, baselines: Sequence[Baseline], ties: Mapping[int, Tie], width_hz: float
) -> Refined:
    """`baselines` are those between the tied stations. `width_hz` is that of a channel."""
    order, band_step_s = solution.tied, baselines[0].apart.step_s
    span_hz = max((np.ptp(s.freq_hz) for own in baselines for s in own.spectra), default=0.0)
    span_hz = max(span_hz + width_hz, 1 / (OVERSAMPLING * band_step_s))
    size = int(scipy.fft.next_fast_len(math.ceil(_FINE * span_hz / width_hz)))
    step_s = 1 / (size * width_hz)
    reach = math.ceil(_REACH * band_step_s / step_s)
    steps, curves, n_joined = np.arange(-2 * reach, 2 * reach + 1), {}, 0
    for own in baselines:
        a, b = order.index(own.apart.a), order.index(own.apart.b)
        delays_s = solution.delays_s[b] - solution.delays_s[a] + steps * step_s
        joined = sum(_power(spectrum, width_hz, size, steps) for spectrum in own.spectra)
        ends = [ties[station] for station in (own.apart.a, own.apart.b) if station in ties]
        curve, has_held = _log_likelihood(own, delays_s, np.asarray(joined), ends, len(order))
        curves[a, b], curves[b, a], n_joined = curve, curve[::-1], n_joined + has_held
    draws_s = step_s * _sample(curves, len(order), reach)
    covariance = _covariance(draws_s) + np.eye(len(order)) * step_s**2 / 12
    draws_s -= draws_s[:, :1]
    is_astray = (abs(draws_s - np.median(draws_s, axis=0)) > 0.5 / span_hz).any(axis=1)
    delays_s = solution.delays_s + draws_s.mean(axis=0)
    return Refined(
        replace(solution, delays_s=delays_s, covariance_s2=covariance),
        n_joined,
        bool(n_joined and is_astray.mean() > _BEYOND[3]),
    )


def _covariance(draws_s: np.ndarray) -> np.ndarray:
    """Widened so that 2 and 3 sigma hold as many draws as a Gaussian's, other teeth included."""
    offsets_s = draws_s - draws_s.mean(axis=0)
    offsets_s -= np.median(offsets_s, axis=1, keepdims=True)  # against the stations that agree
    offsets_s -= offsets_s.mean(axis=0)
    needed_s = np.max([np.quantile(abs(offsets_s), 1 - p, 0) / n for n, p in _BEYOND.items()], 0)
    factors = np.maximum(1, needed_s / np.maximum(offsets_s.std(axis=0), 1e-15))
    return np.cov((offsets_s * factors).T)


def _power(spectrum: Spectrum, width_hz: float, size: int, steps: np.ndarray) -> np.ndarray:
    whole = np.zeros(size, complex)
    channels = np.rint((spectrum.freq_hz - spectrum.freq_hz.min()) / width_hz).astype(int)
    np.add.at(whole, channels, spectrum.values)
    return abs(scipy.fft.ifft(whole, norm="forward").take(steps, mode="wrap")) ** 2


def _log_likelihood(
    own: Baseline, delays_s: np.ndarray, joined: np.ndarray, ties: list[Tie], n_stations: int
) -> tuple[np.ndarray, bool]:
    """By delay, and whether the bands' phases count in it."""
    fringe, middle = own.apart, delays_s.size // 2
    at = round(delays_s[middle] / fringe.step_s) + np.arange(-3 * _REACH, 3 * _REACH + 1)
    known = fringe.power.take(fringe.reach + at, mode="clip").astype(float)
    apart = CubicSpline(at * fringe.step_s, known)(delays_s)
    near = abs(delays_s - delays_s[middle]) < 2 * fringe.step_s
    excess = max(1.0, float(apart[near].max()) - fringe.terms)
    # A calibrator's errors belong to stations, so they do not average out over baselines.
    shared = n_stations / 2
    limit = 1 / (1 + 2 * excess * shared * sum(tie.snr**-2 for tie in ties))
    # Power in so many terms is the log likelihood of a signal of unknown size, but for this factor.
    curve = limit * apart * excess / (excess + fringe.terms)
    if not own.spectra:
        return curve, False
    hands, n_bands = len(own.spectra), sum(spectrum.n_bands for spectrum in own.spectra)
    kept = max(1.0, float(joined[near].max()) - hands)
    # Noise alone moves the power of the bands against that of their sum by this much.
    if kept < _HELD_SHARE * excess * n_bands / fringe.terms - 2 * math.sqrt(n_bands):
        return curve, False
    variance = shared * sum(budget.band_phase_error_rad(tie) ** 2 for tie in ties)
    trust = 1 / (1 + 2 * limit * kept / n_bands * variance)
    return (1 - trust) * curve + trust * limit * joined * kept / (kept + hands), True


def _sample(curves: Mapping[tuple[int, int], np.ndarray], count: int, reach: int) -> np.ndarray:
    """Draws of every station's step. Each in turn is drawn anew from all teeth, given the rest."""
    chances = np.random.default_rng(0).random((_SETTLING + _SWEEPS, count, _DRAWS))
    draws, steps = np.zeros((*chances.shape, count)), np.zeros(count, np.int64)
    for draw, row in zip(draws, chances, strict=True):
        for station, chance in enumerate(row):
            total = np.zeros(2 * reach + 1)
            for other in range(count):
                if (other, station) in curves:
                    total += curves[other, station][reach - steps[other] :][: total.size]
            weights = np.exp(np.maximum(total - total.max(), -50)).cumsum()
            drawn = np.searchsorted(weights, chance * weights[-1]) - reach
            draw[station], steps[station] = steps, drawn[0]
            draw[station, :, station] = drawn
        steps -= (steps.max() + steps.min()) // 2  # a common delay is free, and would wander off
    return draws[_SETTLING:].reshape(-1, count)
