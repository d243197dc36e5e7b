"""The fringes of one candidate: its gate, its place on the sky, and its best baselines."""

import math
import textwrap
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Circle, Ellipse

from pulsequorum.followup.fringes import localise
from pulsequorum.followup.fringes.baseline import OVERSAMPLING, Fringe
from pulsequorum.followup.fringes.correlate import Correlation
from pulsequorum.followup.fringes.solve import baseline_log_chance
from pulsequorum.followup.fringes.tables import baseline_row
from pulsequorum.present.plots import style

_MAX_BASELINES, _COLUMNS = 6, 3
_POINTS = 600  # across a panel, each the highest of the delays that it stands for


def fringe_figure(found: Correlation, name: str) -> Figure:
    """The figure of a correlated candidate."""
    shown = sorted(found.fringes, key=lambda f: (baseline_log_chance(f), -f.power.max()))
    shown = shown[:_MAX_BASELINES]
    rows = -(-len(shown) // _COLUMNS)
    drawn = style.figure(3.4 + 2.0 * rows)
    halves = drawn.add_gridspec(2, 1, height_ratios=[3.1, 2.0 * rows + 0.3])
    top, bottom = drawn.add_subfigure(halves[0]), drawn.add_subfigure(halves[1])
    power, field, close = top.subplots(1, 3, width_ratios=[1.3, 1, 1])
    _gate(power, found)
    _sky(field, close, found)
    axes = bottom.subplots(rows, min(_COLUMNS, len(shown)), squeeze=False, sharey=True).ravel()
    highest = max(_snr(fringe.power, fringe).max() for fringe in shown)
    for axis, fringe in zip(axes, shown, strict=False):
        _baseline(axis, found, fringe, max(9.0, 1.1 * highest))
    for axis in axes[len(shown) :]:
        axis.remove()
    of_all = f": the best {len(shown)} of {len(found.fringes)}" * (len(shown) < len(found.fringes))
    bottom.supxlabel(f"residual delay of each baseline (µs){of_all}", size=9)
    bottom.supylabel("S/N", size=9)
    exponent = found.solution.log_chance / math.log(10)
    chance = f"{10**exponent:.2g}" if exponent > -99 else "under 1e-99"
    verdict = "coherent" if found.is_coherent else "not coherent"
    drawn.suptitle(f"{name}: {verdict}, fringe S/N {found.solution.snr:.1f}, chance {chance}")
    return drawn


def _gate(axis: Any, found: Correlation) -> None:
    gate = found.gate
    order = np.argsort(-gate.snr)[: style.MAX_PANELS]
    near = abs(gate.times_s) < 4.5 * gate.fwhm_s
    spacing = max(5.0, 0.8 * gate.profiles[order].max())
    for row, station in enumerate(order):
        profile = gate.profiles[station, near] - row * spacing
        axis.plot(1e3 * gate.times_s[near], profile, color=style.INK, lw=0.8)
    labels = [f"{found.stations[i]} ({gate.snr[i]:.1f})" for i in order]
    axis.set_yticks(-spacing * np.arange(order.size), labels)
    axis.axvspan(-500 * gate.fwhm_s, 500 * gate.fwhm_s, color=style.PULSE, alpha=0.15, lw=0)
    title = f"Power (S/N) and gate, DM {gate.burst.dm + gate.dm_offset:.1f}"
    axis.set(title=title, xlabel="time from the gate (ms)")


def _sky(field: Any, close: Any, found: Correlation) -> None:
    position, radius = found.position, found.radius_arcsec / 60
    field.add_patch(Circle((0, 0), radius, fill=False, color="#888888"))
    field.plot(0, 0, "+", color="#888888")
    field.set(xlim=(1.05 * radius, -1.05 * radius), ylim=(-1.05 * radius, 1.05 * radius), aspect=1)
    field.set(title="Field searched", xlabel="east (arcmin)", ylabel="north (arcmin)")
    east, north = np.array(position.offset_arcsec) / 60
    if position.kind == localise.LINE:
        angle = math.radians(position.angle_deg)
        other = east + math.sin(angle), north + math.cos(angle)
        field.axline((east, north), other, color=style.PULSE)
    if position.kind != localise.POINT:
        close.set_axis_off()
        close.text(0, 0.5, textwrap.fill(position.remark, 36), va="center")
        return
    field.plot(east, north, "o", color=style.PULSE, ms=4)
    for sigmas in (1, 3):
        size = 2 * sigmas * position.major_arcsec, 2 * sigmas * position.minor_arcsec
        angle = 90 - position.angle_deg
        close.add_patch(Ellipse((0, 0), *size, angle=angle, color=style.PULSE, alpha=0.25, lw=0))
    limit, (ra_deg, dec_deg) = 3.3 * position.major_arcsec, np.degrees(position.direction)
    close.set(xlim=(limit, -limit), ylim=(-limit, limit), aspect=1, ylabel="north (arcsec)")
    close.set(title=f"{ra_deg:.5f}°, {dec_deg:+.5f}°", xlabel="east (arcsec); 1 and 3 sigma")


def _baseline(axis: Any, found: Correlation, fringe: Fringe, top: float) -> None:
    row = baseline_row(found, fringe)
    is_reversed = found.stations[fringe.a] != row["station_1"]
    snr = _snr(fringe.power[:: -1 if is_reversed else 1], fringe)
    delays_us = 1e6 * fringe.step_s * np.arange(-fringe.reach, fringe.reach + 1)
    starts = np.arange(0, snr.size, max(1, snr.size // _POINTS))
    is_tied = {fringe.a, fringe.b} <= set(found.solution.tied)
    colour = style.PULSE if is_tied else style.OTHER
    axis.plot(delays_us[starts], np.maximum.reduceat(snr, starts), color=colour, lw=0.7)
    title = "{station_1}-{station_2}: S/N {snr:.1f} at {0:.3f} µs".format(
        row["delay_ns"] / 1e3, **row
    )
    axis.set(title=title, ylim=(0, top))
    if is_tied:
        peak = int(snr.argmax())
        near = slice(max(0, peak - 5 * OVERSAMPLING), peak + 5 * OVERSAMPLING + 1)
        inset = axis.inset_axes([0.7 if row["delay_ns"] < 0 else 0.04, 0.6, 0.28, 0.38])
        inset.plot(1e3 * delays_us[near] - row["delay_ns"], snr[near], color=colour, lw=0.7)
        inset.set(yticks=[])
        inset.xaxis.set_major_formatter("{x:g} ns")
        inset.locator_params(axis="x", nbins=3)
        inset.tick_params(labelsize=6, pad=1, length=2)


def _snr(power: np.ndarray, fringe: Fringe) -> np.ndarray:
    return np.sqrt(2 * np.maximum(power - fringe.terms, 0))
