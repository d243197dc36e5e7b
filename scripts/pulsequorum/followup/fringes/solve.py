"""One delay for each station from all baselines together, and the chance that noise does as well.

A chance is a union bound: the tail of one trial, times every combination of stations, delays and
rates that could have been tried. So it holds however the best one was found, and it errs high.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import optimize, special
from scipy.interpolate import CubicSpline

from pulsequorum.followup.fringes.baseline import OVERSAMPLING, Fringe, without_steady

_SEED_BASELINES, _SEED_PEAKS = 6, 6  # fringes too faint to rank among these pass no threshold
Steps = dict[int, int]  # by station, its delay in steps


@dataclass(frozen=True, kw_only=True)
class Solution:
    """The `tied` stations each have fringes beyond chance. Delays are later than the first's."""

    log_chance: float
    tied: list[int]
    delays_s: np.ndarray
    covariance_s2: np.ndarray
    snr: float  # of the baselines between the tied stations together, or else of the best one


def log_tail(terms: int, power: float) -> float:
    """The log of the chance that noise of so many terms has this much power, in one trial."""
    if power <= 0:
        return 0.0
    orders = np.arange(terms)
    logs = orders * math.log(power) - special.gammaln(orders + 1)
    return float(np.logaddexp.reduce(logs) - power)


def amplitude_snr(power: float, terms: int) -> float:
    """The S/N that VLBI quotes: the amplitude over the noise of its real part."""
    return math.sqrt(2 * max(0.0, power - terms))


def baseline_log_chance(fringe: Fringe) -> float:
    """The log of the chance that noise peaks as high somewhere in one baseline's search."""
    trials = fringe.power.size * fringe.n_rates
    return min(0.0, math.log(trials) + log_tail(fringe.terms, float(fringe.power.max())))


def solve(fringes: Sequence[Fringe], threshold: float) -> Solution:
    """Grow sets of stations from the highest peaks, and keep the set least like noise."""
    stations = sorted({station for fringe in fringes for station in (fringe.a, fringe.b)})
    grown = [steps for seed in _seeds(fringes) for steps in _grow(fringes, stations, seed)]
    log_chance, steps = min(
        ((_log_chance(fringes, steps, len(stations)), steps) for steps in grown), key=lambda x: x[0]
    )
    steps = _tied(fringes, stations, steps, threshold) if log_chance < math.log(threshold) else {}
    own = _between(fringes, steps)
    if own:
        delays_s, covariance = _refined(own, steps)
        snr = amplitude_snr(_total(own, steps, "power"), sum(fringe.terms for fringe in own))
    else:
        steps, delays_s, covariance = {}, np.zeros(0), np.zeros((0, 0))
        snr = max(amplitude_snr(float(fringe.power.max()), fringe.terms) for fringe in fringes)
    return Solution(
        log_chance=min(0.0, log_chance),
        tied=list(steps),
        delays_s=delays_s,
        covariance_s2=covariance,
        snr=snr,
    )


def _seeds(fringes: Sequence[Fringe]) -> Iterator[Steps]:
    for fringe in sorted(fringes, key=lambda f: log_tail(f.terms, f.power.max()))[:_SEED_BASELINES]:
        power = fringe.power.copy()
        for _ in range(_SEED_PEAKS):
            peak = int(power.argmax())
            power[max(0, peak - OVERSAMPLING) : peak + OVERSAMPLING + 1] = 0
            yield {fringe.a: 0, fringe.b: peak - fringe.reach}


def _grow(fringes: Sequence[Fringe], stations: list[int], steps: Steps) -> Iterator[Steps]:
    """A pair, and then each larger set that the best of the remaining stations makes of it."""
    yield steps
    while fits := [
        (*fit, new) for new in stations if new not in steps and (fit := _place(fringes, steps, new))
    ]:
        _, step, station = min(fits)
        steps = steps | {station: step}
        yield steps


def _place(fringes: Sequence[Fringe], steps: Steps, station: int) -> tuple[float, int] | None:
    """The log chance and the step of a station's best delay against the others in `steps`."""
    links = [
        (f, steps[f.a], f.power) if f.b == station else (f, steps[f.b], f.power[::-1])
        for f in fringes
        if station in (f.a, f.b) and (f.a in steps or f.b in steps)
    ]
    low = max((step - fringe.reach for fringe, step, _ in links), default=1)
    high = min((step + fringe.reach for fringe, step, _ in links), default=0)
    if low > high:
        return None
    # Beside one large dish, baselines between small ones add only noise. So the baseline to the
    # station with the most power is also tried alone. `fringes` are in that order.
    total, fits = np.zeros(high - low + 1, np.float32), []
    terms, trials = 0, math.log(total.size * min(2, len(links)))
    for count, (fringe, step, power) in enumerate(links, 1):
        total += power[low - step + fringe.reach :][: total.size]
        terms, trials = terms + fringe.terms, trials + math.log(fringe.n_rates)
        if count in (1, len(links)):
            fits.append((trials + log_tail(terms, float(total.max())), low + int(total.argmax())))
    return min(fits)


def _between(fringes: Sequence[Fringe], steps: Steps) -> list[Fringe]:
    return [fringe for fringe in fringes if fringe.a in steps and fringe.b in steps]


def _total(fringes: Sequence[Fringe], steps: Steps, gate: str) -> float:
    return sum(float(vars(f)[gate][f.reach + steps[f.b] - steps[f.a]]) for f in fringes)


def _log_chance(fringes: Sequence[Fringe], steps: Steps, n_stations: int) -> float:
    own, order = _between(fringes, steps), list(steps)
    terms, rates = sum(f.terms for f in own), sum(math.log(f.n_rates) for f in own)
    gates = (np.array(_total(own, steps, gate)) for gate in ("power", "before", "after"))
    power, before, after = gates
    power = without_steady(power, before, after, terms, math.prod(f.n_rates for f in own))
    trials = math.log((n_stations - 1) * math.comb(n_stations, len(steps))) + rates
    for place, station in enumerate(order[1:], 1):
        pairs = [{station, earlier} for earlier in order[:place]]
        trials += math.log(min(f.power.size for f in own if {f.a, f.b} in pairs))
    return trials + log_tail(terms, float(power))


def _tied(fringes: Sequence[Fringe], stations: list[int], steps: Steps, threshold: float) -> Steps:
    """Drop stations that may be on a peak of noise, since one would move the position."""
    *_, steps = _grow(fringes, stations, steps)
    while len(steps) > 1:
        fits = {}
        for station in list(steps):
            others = {other: step for other, step in steps.items() if other != station}
            fits[station], step = _place(fringes, others, station) or (0.0, steps[station])
            steps = steps | {station: step}
        worst = max(fits, key=lambda station: fits[station])
        if fits[worst] < math.log(threshold):
            return _connected(_between(fringes, steps), steps)
        del steps[worst]
    return {}


def _connected(fringes: Sequence[Fringe], steps: Steps) -> Steps:
    """Stations that share no band with the first, even through others, have no delay against it."""
    reached = {next(iter(steps))}
    for _ in steps:
        reached |= {s for f in fringes if {f.a, f.b} & reached for s in (f.a, f.b)}
    return {station: step for station, step in steps.items() if station in reached}


def _refined(fringes: Sequence[Fringe], steps: Steps) -> tuple[np.ndarray, np.ndarray]:
    """The delays between the steps, and their covariance from the curvature of the peak."""
    order, near = list(steps), np.arange(-2 * OVERSAMPLING, 2 * OVERSAMPLING + 1)
    design, curves = np.zeros((len(fringes), len(order))), []
    for row, fringe in zip(design, fringes, strict=True):
        row[order.index(fringe.b)], row[order.index(fringe.a)] = 1, -1
        at = fringe.reach + steps[fringe.b] - steps[fringe.a]
        curves.append(CubicSpline(near, fringe.power.take(at + near, mode="clip").astype(float)))
    design = design[:, 1:]

    def each(shifts: np.ndarray, derivative: int) -> np.ndarray:
        return np.array(
            [curve(x, derivative) for curve, x in zip(curves, design @ shifts, strict=True)]
        )

    shifts = optimize.minimize(
        lambda x: (-each(x, 0).sum(), -each(x, 1) @ design),
        np.zeros(len(order) - 1),
        jac=True,
        bounds=[(-OVERSAMPLING / 2, OVERSAMPLING / 2)] * (len(order) - 1),
    ).x
    # Adding powers is noisier than adding voltages, by this factor in variance.
    terms = sum(fringe.terms for fringe in fringes)
    factor = 1 + terms / max(1.0, each(shifts, 0).sum() - terms)
    curvature = design.T @ (np.maximum(-each(shifts, 2), 1e-3)[:, None] * design)
    covariance = np.zeros((len(order), len(order)))
    covariance[1:, 1:] = factor * np.linalg.inv(curvature)
    delays = np.array(list(steps.values())) - steps[order[0]] + np.r_[0, shifts]
    return delays * fringes[0].step_s, covariance * fringes[0].step_s ** 2
