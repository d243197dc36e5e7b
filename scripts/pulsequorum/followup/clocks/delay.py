"""The delay between two stations, from pulses that both saw."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from pulsequorum.followup.clocks.trace import WIDTH_PER_SIGMA, Trace

REACH_S = 5.0  # the largest delay that is looked for
FALSE_DELAY = 1e-3  # the chance, in one observation, that noise and interference give a delay
PULSAR, BURSTS = "pulsar", "bursts"
_SHAPE_ERROR = 0.02  # of the width: a pulse's shape differs a little with each station's bandpass
_GRID_ERROR = 0.1  # in time steps: how far sampling and interpolation move an unresolved pulse
_OWN_SNR = 6.0  # above this, a pulse is weighted by its measured S/N, and below by its expected S/N
_LEAST_PULSES = 3  # the fewest to which both a gain ratio and a scatter can be fitted
# With at least this many pulses, the fit leaves out the worst two and this share of all, since
# interference may have spoiled them.
_MANY_PULSES, _SPOILED_SHARE = 12, 0.02
_DECISIVE = 14.0  # twice the log of the likelihood ratio: odds of 1,000 to 1


@dataclass(frozen=True, kw_only=True)
class Delay:
    """How much later pulses appear at station `other` than at `anchor`."""

    anchor: str
    other: str
    delay_s: float
    error_s: float
    width_s: float  # of the pulses
    source: str  # PULSAR or BURSTS
    n_pulses: int
    ambiguity_s: float = math.inf  # whole multiples of this could be added

    def agrees(self, delay_s: float, error_s: float = 0.0, ambiguity_s: float = math.inf) -> bool:
        """Whether another measurement of this pair's delay is consistent with this one."""
        apart = wrapped(delay_s - self.delay_s, min(ambiguity_s, self.ambiguity_s))
        return abs(apart) < self.width_s / 2 + 5 * math.hypot(error_s, self.error_s)


@dataclass
class PulsarDelays:
    """The delays that a pulsar shows, and what each station made of it."""

    delays: list[Delay] = field(default_factory=list)
    # Scans whose delay differs from that of the others, each with its own delay.
    changes: list[tuple[list[str], Delay]] = field(default_factory=list)
    fold_snr: dict[str, float] = field(default_factory=dict)  # each station's best folded S/N
    seeing: set[str] = field(default_factory=set)  # the stations that detect the pulsar


@dataclass(frozen=True)
class Sighting:
    """One pulse, or one fold: its peak at the anchor, and where to look at the other station."""

    anchor: Trace
    other: Trace
    peak_s: float
    band_error_s: float  # the timing error that the DM's error causes, if their bands differ

    @property
    def snr(self) -> float:
        """The pulse's S/N at the anchor."""
        return float(self.anchor.at(self.peak_s))

    @property
    def width_s(self) -> float:
        """The width of the pulse."""
        return WIDTH_PER_SIGMA * self.anchor.sigma_s

    def other_snr(self, delay_s: np.ndarray | float) -> np.ndarray:
        """The S/N at the other station, `delay_s` after the anchor's peak."""
        return self.other.at(self.peak_s + delay_s)


def wrapped(delay_s: float, period_s: float) -> float:
    """The delay nearest to zero of those that are whole periods from `delay_s`."""
    return math.remainder(delay_s, period_s)


def refine(sightings: Sequence[Sighting], delay_s: float) -> tuple[float, float, int]:
    """The delay near `delay_s` at which the peaks line up, its error, and the pulses used.

    The S/N is flat at a peak. So its slope at the other station, where the peak should be,
    measures how far the trial delay is from the true one.
    """
    seen = np.array([float(each.other_snr(delay_s)) for each in sightings])
    own = np.array([each.snr for each in sightings])
    used, gain = _shared(own, seen)
    kept = [each for each, is_used in zip(sightings, used, strict=True) if is_used]
    ratio = np.where(seen > _OWN_SNR, seen / own, gain)[used]
    sigma_s = np.array([each.anchor.sigma_s for each in kept])
    zeros, bends = np.reshape([_slope_and_bend(each) for each in kept], (-1, 2)).T
    noise = np.array([each.anchor.slope_noise for each in kept]) * np.hypot(1, ratio)
    bends = np.maximum(bends, 0) * ratio
    for _ in range(8):
        slopes = np.array([each.other.slope(each.peak_s + delay_s) for each in kept])
        misses = (slopes - ratio * zeros) / noise
        leverage = np.where(np.isfinite(misses * bends), bends / noise, 0)
        misses = np.where(leverage > 0, misses, 0)
        if not (total := float(leverage @ leverage)):
            return delay_s, math.inf, 0
        limit_s = float(leverage**2 @ sigma_s) / total
        delay_s += float(np.clip(leverage @ misses / total, -limit_s, limit_s))
    count = np.count_nonzero(leverage)
    scatter = max(1.0, misses @ misses / max(1, count - 1))
    floors = [
        math.hypot(_SHAPE_ERROR * e.width_s, _GRID_ERROR * e.anchor.step_s, e.band_error_s)
        for e in kept
    ]
    return delay_s, math.hypot(math.sqrt(scatter / total), leverage**2 @ floors / total), int(count)


def by_brightness(own: np.ndarray, seen: np.ndarray) -> int | None:
    """The row of `seen` whose pulses brighten and fade with those in `own`, if one stands out.

    `own` is the anchor's S/N by pulse, and `seen` the other station's by trial delay and pulse.
    """
    shown = np.isfinite(own + seen)
    if not (tested := np.flatnonzero(shown.sum(axis=1) >= _LEAST_PULSES).tolist()):
        return None
    # Each trial delay pushes different pulses off the scan. One with few left may fit by luck.
    luck = 1 + 2 * np.sqrt(2 / np.maximum(shown.sum(axis=1), 1))
    best = min(tested, key=lambda i: luck[i] * _misfit(own[shown[i]], seen[i, shown[i]]))
    margins = []
    for rival in range(len(seen)):
        if rival != best and (both := shown[best] & shown[rival]).sum() >= _LEAST_PULSES:
            ours, theirs = (_misfit(own[both], seen[row, both]) for row in (best, rival))
            # Compare chi-squared directly if the best fit is within the noise, else by its ratio.
            gap = theirs - ours if ours < luck[best] else math.log(max(theirs, ours) / ours)
            margins.append((both.sum() - 1) * gap / luck[best])
    return best if min(margins, default=0) > _DECISIVE + 2 * math.log(len(seen)) else None


def _misfit(own: np.ndarray, seen: np.ndarray) -> float:
    """The mean square by which `seen` misses being proportional to `own`, in units of the noise.

    The worst few are left out, since interference may lie on a pulse at either station.
    """
    n_kept = own.size - (own.size >= _MANY_PULSES) * (2 + int(_SPOILED_SHARE * own.size))
    kept = np.arange(own.size)
    for _ in range(3):
        gain = max(0.0, own[kept] @ seen[kept] / (own[kept] @ own[kept]))
        squares = (seen - gain * own) ** 2 / (1 + gain**2)
        kept = np.argsort(squares)[:n_kept]
    return float(squares[kept].sum() / (n_kept - 1))


def _shared(own: np.ndarray, seen: np.ndarray) -> tuple[np.ndarray, float]:
    """Which pulses the other station may have seen too, and its S/N over the anchor's."""
    used, gain = np.isfinite(seen), 0.0
    if (is_clear := seen > _OWN_SNR).sum() > used.sum() / 4:
        gain = float(np.median((seen / own)[is_clear]))
    for _ in range(2):
        used &= seen > gain * own / 2 - 2.5
        used |= is_clear
        gain = float(seen[used].sum() / own[used].sum()) if used.any() else 0.0
    return used, max(0.0, gain)


def _slope_and_bend(sighting: Sighting) -> tuple[float, float]:
    """The slope at the anchor's peak, which a lopsided pulse has, and how fast it falls there."""
    trace, step_s = sighting.anchor, sighting.anchor.sigma_s / 2
    before, at, after = (trace.slope(sighting.peak_s + i * step_s) for i in (-1, 0, 1))
    return at, (before - after) / (2 * step_s)
