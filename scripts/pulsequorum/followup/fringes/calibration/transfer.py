"""Carry calibrations over to a burst: clocks, bands, and how far they can be trusted by then."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from pulsequorum.astro.antenna import Orientation, Station
from pulsequorum.astro.delay_model import elevation_sine, stamp_delay_s
from pulsequorum.astro.sky import separation_deg
from pulsequorum.followup.fringes import budget
from pulsequorum.followup.fringes.calibration.solution import Calibration, StationSolution, label
from pulsequorum.followup.fringes.model import Burst, Pointing, Response, Tie, Voltages

_MASER_RATE = 3e-12  # what is expected of a clock's rate, if nothing measures it better
_AIR_RATE = 1e-12  # the weather's part of a fringe rate, which does not last
_JUMP_SIGMA = 4.0  # between two calibrators, beyond which a clock has jumped
_CONSIDERED = 12  # calibrations, the nearest; more would add time and nothing else

# By station's name, day and second: the station, and how the Earth lies.
Geometry = Callable[[str, int, float], tuple[Station, Orientation]]


@dataclass(frozen=True, kw_only=True)
class _Clock:
    """What a calibrator adds to a station's given clock, and what that is worth at the burst."""

    solved: StationSolution
    offset_s: float
    rate: float
    rate_error: float
    tie: Tie
    error_s: float  # without the rate's part
    is_same_setup: bool
    is_reset: bool  # whether the clock has a break between the calibrator and the burst

    @property
    def holds(self) -> bool:
        return self.is_same_setup and not self.is_reset

    @property
    def at_burst_s(self) -> float:
        return self.offset_s + self.rate * self.tie.since_s

    @property
    def drift_error_s(self) -> float:
        return self.rate_error * abs(self.tie.since_s)

    @property
    def total_error_s(self) -> float:
        return math.hypot(self.error_s, self.drift_error_s)


def transfer(
    array: Sequence[Voltages],
    burst: Burst,
    pointing: Pointing,
    calibrations: Sequence[Calibration],
    geometry: Geometry | None = None,
    given_clock_s: float = budget.GIVEN_CLOCK_S,
) -> tuple[list[Voltages], Burst, list[str]]:
    """The array and burst to correlate, and remarks.

    `geometry` is needed if a station's given clock has a break between calibrator and burst.
    The step at such a break is only as good as a given clock, whose error is `given_clock_s`.
    """
    stations = {own.station.name: own.station for own in array}

    def unchanged(name: str, mjd: int, _: float) -> tuple[Station, Orientation]:
        epoch_s = stations[name].clock_epoch_s + 86400 * (burst.mjd - mjd)
        return replace(stations[name], clock_epoch_s=epoch_s), pointing.orientation

    def distance(one: Calibration) -> tuple[bool, bool, float]:
        fitting = sum(_is_same_setup(own, one) for own in array)
        angle = math.radians(separation_deg(one.direction, pointing.direction))
        return fitting < 2, fitting < 3, budget.change(angle, _since_s(one, burst))

    # The largest is among them, since a fringe finder may be the only one that a small dish sees.
    chosen = sorted(calibrations, key=distance)[:_CONSIDERED]
    chosen += [one for one in sorted(calibrations, key=_size)[-1:] if one not in chosen]
    geometry = geometry or unchanged
    options = [_clocks(one, array, burst, pointing, geometry, given_clock_s) for one in chosen]
    options = sorted((own for own in options if len(own) > 1), key=_merit, reverse=True)
    if not options:
        return list(array), burst, []
    clocks, jumps_s = _checked(options[0], options[1:])
    for other in options[1:]:
        if shared := other.keys() & clocks.keys():
            unbroken = {n for n in shared if not (clocks[n].is_reset or other[n].is_reset)}
            borrowed = _borrowed(clocks, other, unbroken or shared)
            better = {n: borrowed[n] for n in shared if clocks[n].is_reset and other[n].holds}
            clocks = borrowed | clocks | (better if unbroken else {})
    remarks = [
        f"The clock of {name} differs by {1e9 * jump_s:.0f} ns between two calibrator scans, and "
        "its error is raised to match."
        for name, jump_s in jumps_s.items()
    ]
    if others := [name for name, clock in clocks.items() if not clock.is_same_setup]:
        remarks.append(f"No calibrator was observed in these bands at {', '.join(others)}.")
    if reset := [name for name, clock in clocks.items() if clock.is_reset]:
        remarks.append(
            f"A clock break lies between it and every calibrator at {', '.join(reset)}, and the "
            f"step in the schedule is taken to be good to {1e9 * given_clock_s:g} ns."
        )
    applied = [
        _applied(own, clocks[name], jumps_s.get(name, 0.0), burst) if name in clocks else own
        for own, name in zip(array, stations, strict=True)
    ]
    slack_s = max(abs(clock.at_burst_s) for clock in clocks.values())
    return applied, replace(burst, slack_s=slack_s), remarks


def _since_s(one: Calibration, burst: Burst) -> float:
    return 86400 * (burst.mjd - one.mjd) + burst.time_s - one.time_s


def _size(one: Calibration) -> tuple[int, float]:
    return len(one.stations), min(own.snr for own in one.stations.values())


def _is_same_setup(own: Voltages, one: Calibration) -> bool:
    solved = one.stations.get(own.station.name)
    return solved is not None and solved.listed == [label(band) for band in own.bands]


def _merit(clocks: dict[str, _Clock]) -> tuple[bool, float]:
    fitting = sum(clock.is_same_setup for clock in clocks.values())
    return fitting > 2, sum(clock.total_error_s**-2 for clock in clocks.values())


def _clocks(
    one: Calibration,
    array: Sequence[Voltages],
    burst: Burst,
    pointing: Pointing,
    geometry: Geometry,
    given_clock_s: float,
) -> dict[str, _Clock]:
    clocks = {}
    for own in (own for own in array if own.station.name in one.stations):
        name = own.station.name
        solved, (station, orientation) = one.stations[name], geometry(name, one.mjd, one.time_s)
        sky = one.direction, orientation, one.mjd
        before_s, model_s, after_s = stamp_delay_s(station, *sky, one.time_s + np.arange(-1, 2))
        rate, noise = (after_s - before_s) / 2 - solved.total_rate, solved.rate_error
        # A rate within the noise is mostly noise, so it is drawn towards zero. A clear one stands.
        noise = math.hypot(noise, _AIR_RATE)
        expected = max(_MASER_RATE**2, rate**2 - noise**2)
        trust = expected / (expected + noise**2)
        is_reset = own.has_clock_break(burst.time_s - _since_s(one, burst), burst.time_s)
        tie = Tie(
            source=one.source,
            since_s=_since_s(one, burst),
            angle_rad=math.radians(separation_deg(one.direction, pointing.direction)),
            elevation_sine=elevation_sine(station.antenna, *sky, one.time_s),
            position_error_arcsec=one.error_arcsec,
            snr=solved.snr,
            clock_error_s=given_clock_s * is_reset,
        )
        freq_mhz = float(np.mean([band.low_mhz for band in own.bands]))
        path_s = budget.path_error_s(own.station, tie, pointing, burst.mjd, burst.time_s, freq_mhz)
        is_same = _is_same_setup(own, one)
        setup_s = budget.GIVEN_CLOCK_S * (not is_same)
        clocks[name] = _Clock(
            solved=_without_phases(solved) if is_reset else solved,
            offset_s=model_s - solved.total_s,
            rate=trust * rate,
            rate_error=math.sqrt((1 - trust) * expected),
            tie=tie,
            error_s=math.hypot(path_s, solved.error_s, setup_s, tie.clock_error_s),
            is_same_setup=is_same,
            is_reset=is_reset,
        )
    return clocks


def _checked(
    best: dict[str, _Clock], others: list[dict[str, _Clock]]
) -> tuple[dict[str, _Clock], dict[str, float]]:
    """A second scan, beyond the burst if there is one, betters the rates or shows a jump."""

    def since_s(clocks: dict[str, _Clock]) -> float:
        return next(iter(clocks.values())).tie.since_s

    def shared(other: dict[str, _Clock]) -> list[str]:
        return [n for n in best if n in other and best[n].holds and other[n].holds]

    usable = [own for own in others if len(shared(own)) > 1 and since_s(own) != since_s(best)]
    if not usable:
        return best, {}
    other = min(usable, key=lambda own: since_s(own) * since_s(best) > 0)
    names, gap_s = shared(other), since_s(best) - since_s(other)
    steps_s = np.array([other[n].offset_s - best[n].offset_s - best[n].rate * gap_s for n in names])
    # Each calibration has its own constant, and the Earth turns in the difference between them.
    steps_s += np.median(steps_s) * np.array([other[n].solved.total_rate for n in names])
    steps_s -= np.median(steps_s)
    clocks, jumps_s = dict(best), {}
    for name, step_s in zip(names, steps_s.tolist(), strict=True):
        own, noise_s = best[name], math.hypot(best[name].error_s, other[name].error_s)
        drift_s = own.rate_error * abs(gap_s)
        # The median that was taken out is about as uncertain as one station.
        if abs(step_s) > _JUMP_SIGMA * math.sqrt(2) * math.hypot(noise_s, drift_s):
            jumps_s[name] = abs(step_s)
        else:
            trust = drift_s**2 / (drift_s**2 + noise_s**2)
            rate, error = own.rate + trust * step_s / gap_s, own.rate_error * math.sqrt(1 - trust)
            clocks[name] = replace(own, rate=rate, rate_error=error)
    return clocks, jumps_s


def _borrowed(
    clocks: dict[str, _Clock], other: dict[str, _Clock], shared: set[str]
) -> dict[str, _Clock]:
    """The clocks of another calibration, moved onto the same constant. Its phases do not carry."""
    shifts_s = [clocks[name].at_burst_s - other[name].at_burst_s for name in shared]
    shift_s = float(np.median(shifts_s))
    link_s = min(math.hypot(clocks[n].total_error_s, other[n].total_error_s) for n in shared)
    link_s = max(link_s, float(np.median(abs(np.array(shifts_s) - shift_s))))
    moved = {}
    for name, own in other.items():
        moved[name] = replace(
            own,
            solved=_without_phases(own.solved),
            offset_s=own.offset_s + shift_s * (1 - own.solved.total_rate),
            tie=replace(own.tie, clock_error_s=math.hypot(link_s, own.tie.clock_error_s)),
        )
    return moved


def _without_phases(solved: StationSolution) -> StationSolution:
    delays = {i: Response(r.delay_s, math.nan) for i, r in solved.responses.items()}
    return replace(solved, responses=delays)


def _applied(own: Voltages, clock: _Clock, jump_s: float, burst: Burst) -> Voltages:
    given = own.station
    early_s = given.clock_early_s + given.clock_rate * (burst.time_s - given.clock_epoch_s)
    station = replace(
        given,
        clock_early_s=early_s + clock.at_burst_s,
        clock_rate=given.clock_rate + clock.rate,
        clock_epoch_s=burst.time_s,
    )
    # Another receiver's cables are no better known than a clock in a schedule.
    setup_s = budget.GIVEN_CLOCK_S * (not clock.is_same_setup)
    error_s = math.hypot(clock.tie.clock_error_s, clock.drift_error_s, jump_s, setup_s)
    own = replace(own, station=station, tie=replace(clock.tie, clock_error_s=error_s))
    if not clock.is_same_setup:
        return own
    solved = _without_phases(clock.solved) if jump_s else clock.solved
    return replace(own, bands=solved.bands, responses=solved.responses)
