"""A direction on the sky from the stations' residual delays, with its error."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import special

from pulsequorum.astro import delay_model
from pulsequorum.astro.antenna import Station
from pulsequorum.astro.sky import Direction, separation_deg, unit_vector
from pulsequorum.followup.fringes import budget
from pulsequorum.followup.fringes.budget import ARCSEC
from pulsequorum.followup.fringes.model import Pointing, Tie

POINT, LINE, NONE = "point", "line", "none"
_USEFUL_SHARE = 0.3  # of the field's radius; a larger error says no more than the beam does
_MISFIT_CHANCE = 0.003  # of the chi-squared, below which the errors were too small: 3 sigma
_HOPELESS_SIGMA = 5.0  # a misfit beyond this is a wrong clock, and not an underestimated one


@dataclass(frozen=True, kw_only=True)
class Position:
    """A point with its 1-sigma ellipse, or a line through `direction` along the major axis."""

    kind: str = NONE
    remark: str
    direction: Direction = (math.nan, math.nan)
    major_arcsec: float = math.nan
    minor_arcsec: float = math.nan
    angle_deg: float = math.nan  # of the major axis, from north through east
    offset_arcsec: tuple[float, float] = (math.nan, math.nan)  # east and north of the pointing


@dataclass(frozen=True, kw_only=True)
class Delays:
    """How much later than from the pointing centre a burst reached each station, up to a constant.

    They apply at `time_s` into day `mjd`, and were measured near `freq_mhz`. `ties` has the
    stations that a calibrator set, by name.
    """

    stations: Sequence[Station]
    values_s: np.ndarray
    covariance_s2: np.ndarray
    mjd: int
    time_s: float
    freq_mhz: float
    ties: Mapping[str, Tie] = field(default_factory=dict)


def offset_direction(centre: Direction, east_north: np.ndarray) -> Direction:
    """The direction at an offset in radians, in the plane that touches the sky at `centre`."""
    ra, dec = centre
    axes = np.array([unit_vector((ra + math.pi / 2, 0)), unit_vector((ra, dec + math.pi / 2))])
    x, y, z = unit_vector(centre) + east_north @ axes
    return math.atan2(y, x) % (2 * math.pi), math.atan2(z, math.hypot(x, y))


def localise(
    delays: Delays, pointing: Pointing, radius: float, clock_error_s: float = budget.GIVEN_CLOCK_S
) -> Position:
    """Fit the stations whose clocks are known. `radius` is that of the field, in radians.

    `clock_error_s` is that of a clock that was given, and that no calibrator set.
    """
    # A calibrator's clocks share an unknown constant, and so they say nothing against given ones.
    tied = [i for i, station in enumerate(delays.stations) if station.name in delays.ties]
    given = [i for i, s in enumerate(delays.stations) if s.has_clock and i not in tied]
    groups = [group for group in (tied, given) if len(group) > 1]
    used = [i for group in groups for i in group]
    unknown = ", ".join(s.name for i, s in enumerate(delays.stations) if i not in used + given)
    if not used:
        remedy = "Add a calibrator's scan, or give them under clock_offsets_ms."
        return Position(remark=f"No position: the clocks of {unknown} are unknown. {remedy}")
    delays = replace(
        delays,
        stations=[delays.stations[i] for i in used],
        values_s=delays.values_s[used],
        covariance_s2=delays.covariance_s2[np.ix_(used, used)],
    )
    offset, covariance, chi2 = _fit(delays, pointing, radius, clock_error_s)
    is_useful = np.sqrt(np.linalg.eigvalsh(covariance)) < _USEFUL_SHARE * radius
    spare = len(used) - len(groups) - int(is_useful.sum())
    names = ", ".join(sorted(station.name for station in delays.stations))
    ties = [delays.ties[s.name] for s in delays.stations if s.name in delays.ties]
    remark = _basis(delays, ties, clock_error_s)
    remark += "." if spare else "; so few stations cannot check that."
    remark += f" The clocks of {unknown} are unknown, and are left out." * bool(unknown)
    if spare and special.chdtrc(spare, chi2) < _MISFIT_CHANCE:
        misfit = math.sqrt(chi2 / spare)
        if misfit > _HOPELESS_SIGMA:
            return Position(
                remark=f"No position: the delays of {names} fit no one direction, by {misfit:.0f} "
                "sigma. Check the clocks and the stations' positions."
            )
        covariance = covariance * misfit**2
        remark += (
            f" The delays scatter {misfit:.1f} times too much, and the error is raised to match."
        )
    if not is_useful.any():
        return Position(remark=f"No position: the baselines between {names} are too short.")
    direction = offset_direction(pointing.direction, offset)
    if math.radians(separation_deg(direction, pointing.direction)) > radius:
        remark += " It lies outside the field that was searched, so suspect a clock."
    if len(ties) > 2:  # the calibrator takes the Earth's orientation out, and puts its own error in
        turn = np.full(2, max(tie.position_error_arcsec for tie in ties) * ARCSEC)
    else:
        if (turn_arcsec := pointing.orientation.error_arcsec) > 1:
            remark += " The Earth's orientation is unknown at this date: add $EOP to the schedule."
        shares = np.array([math.cos(direction[1]), min(1.0, 0.5 / turn_arcsec)])
        own_arcsec = max((tie.position_error_arcsec for tie in ties), default=0.0)
        turn = np.hypot(shares * turn_arcsec, own_arcsec) * ARCSEC
    variances, axes = np.linalg.eigh(covariance + np.diag(turn**2))
    minor_arcsec, major_arcsec = np.sqrt(variances) / ARCSEC
    return Position(
        kind=POINT if is_useful.all() else LINE,
        remark=remark
        if is_useful.all()
        else f"The baselines give only a line on the sky. {remark}",
        direction=direction,
        major_arcsec=float(major_arcsec) if is_useful.all() else math.nan,
        minor_arcsec=float(minor_arcsec),
        angle_deg=math.degrees(math.atan2(*axes[:, 1])) % 180,
        offset_arcsec=(float(offset[0] / ARCSEC), float(offset[1] / ARCSEC)),
    )


def residual_rates(delays: Delays, pointing: Pointing, direction: Direction) -> np.ndarray:
    """How fast each station's delay changes, for a burst that is not at the pointing centre."""
    when = pointing.orientation, delays.mjd, delays.time_s + np.array([-0.5, 0.5])
    late_s = [
        delay_model.delay_s(station.antenna, pointing.direction, *when)
        - delay_model.delay_s(station.antenna, direction, *when)
        for station in delays.stations
    ]
    return np.diff(late_s)[:, 0]


def _basis(delays: Delays, ties: list[Tie], clock_error_s: float) -> str:
    names, parts = sorted(station.name for station in delays.stations), []
    if ties:
        tie = min(ties, key=lambda own: own.clock_error_s)
        apart_s = abs(tie.since_s)
        apart = f"{apart_s:.0f} s" if apart_s < 120 else f"{apart_s / 60:.0f} min"
        parts.append(
            f"{', '.join(name for name in names if name in delays.ties)}, if their clocks held "
            f"from {tie.source} ({math.degrees(tie.angle_rad):.2g}° away, {apart} "
            f"{'earlier' if tie.since_s > 0 else 'later'})"
        )
    if given := [name for name in names if name not in delays.ties]:
        parts.append(f"{', '.join(given)}, if their clocks are good to {1e9 * clock_error_s:g} ns")
    return f"From {', and from '.join(parts)}"


def _fit(
    delays: Delays, pointing: Pointing, radius: float, clock_error_s: float
) -> tuple[np.ndarray, np.ndarray, float]:
    """The offset, its covariance and the chi-squared, with the whole delay model at each step."""

    def model_s(offset: np.ndarray) -> np.ndarray:
        sky = offset_direction(pointing.direction, offset), pointing.orientation, delays.mjd
        at_s = np.array([delays.time_s])
        return -np.concatenate(
            [delay_model.delay_s(s.antenna, *sky, at_s) for s in delays.stations]
        )

    errors_s, when = [], (delays.mjd, delays.time_s, delays.freq_mhz)
    for station in delays.stations:
        tie = delays.ties.get(station.name)
        path_s = budget.path_error_s(station, tie, pointing, *when)
        errors_s.append(math.hypot(path_s, tie.clock_error_s if tie else clock_error_s))
    weight = np.linalg.inv(delays.covariance_s2 + np.diag(np.square(errors_s)))
    is_tied = np.array([station.name in delays.ties for station in delays.stations])
    for group in (own for own in (is_tied, ~is_tied) if own.any()):
        # A delay that is common to a group means nothing.
        weight -= np.outer(weight @ group, weight @ group) / (group @ weight @ group)
    offset = np.zeros(2)
    measured_s, misfit_s = delays.values_s + model_s(offset), delays.values_s
    for _ in range(4):  # each step gains a factor of the offset in radians, or a hundred
        here_s = measured_s - misfit_s
        slopes = np.column_stack([model_s(offset + d) - here_s for d in ARCSEC * np.eye(2)])
        slopes /= ARCSEC
        # Along an axis that no baseline measures, stay at the point nearest to the pointing centre.
        precision, axes = np.linalg.eigh(slopes.T @ weight @ slopes)
        is_measured = precision > (_USEFUL_SHARE * radius) ** -2
        variances = 1 / np.maximum(precision, radius**-2)
        step = axes * (variances * is_measured) @ axes.T @ slopes.T @ weight @ misfit_s
        offset = offset + step
        misfit_s = measured_s - model_s(offset)
        if step @ step < 1e-4 * variances.min():
            break
    return offset, axes * variances @ axes.T, float(misfit_s @ weight @ misfit_s)
