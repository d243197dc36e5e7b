"""Correlate one candidate on every baseline, and place it on the sky."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from pulsequorum.astro.delay_model import C_M_S
from pulsequorum.astro.dispersion import DISPERSION_CONSTANT
from pulsequorum.config.settings import Fringes
from pulsequorum.followup.fringes import gate as gating
from pulsequorum.followup.fringes import multiband
from pulsequorum.followup.fringes.baseline import Fringe
from pulsequorum.followup.fringes.budget import ARCSEC, given_clock_s
from pulsequorum.followup.fringes.grid import common_grid
from pulsequorum.followup.fringes.joined import Joined
from pulsequorum.followup.fringes.localise import NONE, Delays, Position, localise, residual_rates
from pulsequorum.followup.fringes.model import WINDOW_WIDTHS, Burst, Pointing, Voltages
from pulsequorum.followup.fringes.passes import Correlator
from pulsequorum.followup.fringes.solve import Solution, solve

USUAL_DISH_M = 25.0  # where a schedule gives no diameter; a 12 m dish is at half power at its null
_MAX_WINDOW = 2**25  # raw samples of one band around the track, which take 0.8 GB to align
_MAX_VOLTAGES = 2**27  # the same for all bands and stations, which take about half a minute
_USUAL_WIDTH_S = 0.01  # most bursts are narrower, and get their whole width however long it takes


@dataclass(frozen=True, kw_only=True)
class Correlation:
    """All that was found. `fringes` and `solution` number the stations as `stations` does."""

    stations: list[str]
    gate: gating.Gate
    fringes: list[Fringe]
    solution: Solution
    is_coherent: bool
    position: Position
    radius_arcsec: float
    freq_mhz: float
    remarks: list[str]
    calibrator: str = ""
    n_joined: int = 0  # baselines whose bands were added in phase for the position


def field_radius(array: Sequence[Voltages], settings: Fringes) -> float:
    """The radius to search in radians: by default to the first null of the smallest dish."""
    if settings.field_radius_arcsec:
        return settings.field_radius_arcsec * ARCSEC
    dish_m = min(own.station.antenna.diameter_m or USUAL_DISH_M for own in array)
    low_hz = 1e6 * min(band.low_mhz for own in array for band in own.bands)
    return 1.22 * C_M_S / low_hz / max(dish_m, 1.0)


def correlate(
    array: Sequence[Voltages], burst: Burst, pointing: Pointing, settings: Fringes
) -> Correlation | None:
    """`None` if no two stations have voltages of the burst in one band and polarisation.

    To use a calibrator, first pass `array` and `burst` through `calibration.transfer`.
    """
    remarks = []
    if burst.width_s > (widest_s := _widest_s(array)):
        burst = replace(burst, width_s=widest_s)
        remarks.append(
            f"Only the middle {1e3 * burst.width_s:.3g} ms of it are used: it is too wide."
        )
    grid, radius = common_grid(array, burst), field_radius(array, settings)
    if not any(grid.held):
        return None
    clock_s = given_clock_s(settings.clock_error_ns)
    correlator = Correlator(array, burst, pointing, grid, radius, clock_s)
    gate = correlator.gate()
    fringes, joined = correlator.fringes(gate)
    if not fringes:
        return None
    names = [own.station.name for own in array]
    ties, n_joined = {i: own.tie for i, own in enumerate(array) if own.tie}, 0
    shown, solution = _solved(fringes, joined, settings.chance_probability)
    is_coherent = solution.log_chance < math.log(settings.chance_probability)
    freq_mhz = correlator.mean_freq_mhz(gate)

    def delays(found: Solution) -> Delays:
        # The Earth turns during the sweep, which tilts the phase across a band. So a group delay
        # is the delay of a moment as far before the arrival at infinite frequency as it is after.
        lag_s = DISPERSION_CONSTANT * burst.dm * (burst.ref_freq_mhz**-2.0 + freq_mhz**-2.0)
        return Delays(
            stations=[array[i].station for i in found.tied],
            values_s=found.delays_s,
            covariance_s2=found.covariance_s2,
            mjd=burst.mjd,
            time_s=burst.time_s - lag_s,
            freq_mhz=freq_mhz,
            ties={names[i]: tie for i, tie in ties.items()},
        )

    if solution.tied and ties:
        baselines = _baselines(solution, fringes, joined)
        refined = multiband.refine(solution, baselines, ties, grid.width_hz)
        position = localise(delays(refined.solution), pointing, radius, clock_s)
        if joined and position.kind != NONE:
            drifts = residual_rates(delays(solution), pointing, position.direction)
            rates = dict(zip(solution.tied, drifts, strict=True))
            baselines = [_straightened(own, rates, burst.dm, freq_mhz) for own in baselines]
            refined = multiband.refine(solution, baselines, ties, grid.width_hz)
            position = localise(delays(refined.solution), pointing, radius, clock_s)
        solution, n_joined = refined.solution, refined.n_joined
        if refined.is_ambiguous:
            remarks.append("The delay across the bands is ambiguous, and the error allows for it.")
        if count := sum(bool(own.spectra) for own in baselines) - n_joined:
            remarks.append(f"On {count} baseline(s) its bands do not add in phase.")
    elif solution.tied:
        position = localise(delays(solution), pointing, radius, clock_s)
    elif is_coherent:
        position = Position(remark="No position: no single station's delay is beyond chance.")
    else:
        position = Position(remark="No fringes. A faint burst can be real and still have none.")
    correlated = {station for fringe in fringes for station in (fringe.a, fringe.b)}
    if idle := [name for i, name in enumerate(names) if i not in correlated]:
        remarks.append(f"{', '.join(idle)}: no voltages of it in a band that another station has.")
    if solution.tied and (loose := sorted(correlated - set(solution.tied))):
        remarks.append(f"No fringes to {', '.join(names[i] for i in loose)}.")
    if any(fringe.is_steady for fringe in shown):
        remarks.append("Fringes that are also there before and after it were discounted.")
    return Correlation(
        stations=names,
        gate=gate,
        fringes=shown,
        solution=solution,
        is_coherent=is_coherent,
        position=position,
        radius_arcsec=radius / ARCSEC,
        freq_mhz=freq_mhz,
        remarks=[position.remark, *remarks],
        calibrator=min(ties.values(), key=lambda tie: tie.clock_error_s).source if ties else "",
        n_joined=n_joined,
    )


def _solved(
    fringes: list[Fringe], joined: list[Joined], threshold: float
) -> tuple[list[Fringe], Solution]:
    """With the bands' powers added, or else their voltages. The choice doubles the chance."""
    if not joined:
        return fringes, solve(fringes, threshold)
    added = {(own.apart.a, own.apart.b): own.fringe() for own in joined}
    ways = fringes, [added.get((fringe.a, fringe.b), fringe) for fringe in fringes]
    found = [(way, solve(way, threshold / 2)) for way in ways]
    way, best = max(found, key=lambda item: (len(item[1].tied), -item[1].log_chance))
    return way, replace(best, log_chance=min(0.0, best.log_chance + math.log(2)))


def _baselines(
    solution: Solution, fringes: list[Fringe], joined: list[Joined]
) -> list[multiband.Baseline]:
    delays_s = dict(zip(solution.tied, solution.delays_s, strict=True))
    added = {(own.apart.a, own.apart.b): own for own in joined}
    baselines = []
    for fringe in (f for f in fringes if f.a in delays_s and f.b in delays_s):
        own = added.get((fringe.a, fringe.b))
        spectra = own.spectra(delays_s[fringe.b] - delays_s[fringe.a]) if own else []
        baselines.append(multiband.Baseline(fringe, spectra))
    return baselines


def _straightened(
    own: multiband.Baseline, rates: dict[int, float], dm: float, freq_mhz: float
) -> multiband.Baseline:
    """Off the pointing centre a delay drifts during the sweep, which bends the phase of bands."""
    drift_s = (rates[own.apart.b] - rates[own.apart.a]) * DISPERSION_CONSTANT * dm
    spectra = []
    for spectrum in own.spectra:
        turns = spectrum.freq_hz * drift_s * ((spectrum.freq_hz / 1e6) ** -2 + freq_mhz**-2)
        spectra.append(replace(spectrum, values=spectrum.values * np.exp(2j * np.pi * turns)))
    return replace(own, spectra=spectra)


def _widest_s(array: Sequence[Voltages]) -> float:
    """The width beyond which a candidate would take too much time or memory."""
    per_width = [2 * WINDOW_WIDTHS * own.rate_hz for own in array]
    total = sum(count * len(own.bands) for count, own in zip(per_width, array, strict=True))
    return min(_MAX_WINDOW / max(per_width), max(_USUAL_WIDTH_S, _MAX_VOLTAGES / total))
