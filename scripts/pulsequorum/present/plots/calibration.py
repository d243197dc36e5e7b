"""The fringe test of one calibrator: each station's clock, and the phase across its bands."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from pulsequorum.followup.fringes.calibration.calibrate import FringeTest
from pulsequorum.followup.fringes.calibration.pairs import Pair
from pulsequorum.followup.fringes.calibration.solution import StationSolution
from pulsequorum.followup.fringes.model import hand
from pulsequorum.present.plots import style

_HANDS = style.PULSE, style.OTHER
_MAX_LABELS = 8  # of frequency, along one panel


def calibrator_figure(test: FringeTest, scan: str) -> Figure:
    """A row for each station with fringes. `test` must have a calibration."""
    assert test.calibration
    solved = {test.stations.index(name): own for name, own in test.calibration.stations.items()}
    reference = max(solved, key=lambda s: (s not in test.peaks, solved[s].snr))
    shown = [reference, *sorted(set(solved) - {reference})]
    lows = sorted({band.low_mhz for own in solved.values() for band in own.bands})
    drawn = style.figure(0.9 + 1.35 * len(shown))
    axes = drawn.subplots(len(shown), 3, width_ratios=[1, 1.7, 1], sharex="col", squeeze=False)
    for (search, phases, delays), station in zip(axes, shown, strict=True):
        _search(search, test, station, solved[station])
        _phases(phases, test, station, solved)
        _delays(delays, solved[station], lows)
    spread_ns = 1e9 * max(abs(r.delay_s) for own in solved.values() for r in own.responses.values())
    for axis in axes[:, 2]:
        axis.set_ylim(-max(10, 1.3 * spread_ns), max(10, 1.3 * spread_ns))
    labels = "delay searched (ms)", "bands side by side, by their middle (MHz)", "lower edge (MHz)"
    for axis, text in zip(axes[-1], labels, strict=True):
        axis.set_xlabel(text)
    missing = [name for name in test.stations if name not in test.calibration.stations]
    none = f"; no fringes to {', '.join(missing)}" * bool(missing)
    drawn.suptitle(f"Fringes on {test.calibration.source} in scan {scan}{none}")
    return drawn


def _search(axis: Any, test: FringeTest, station: int, own: StationSolution) -> None:
    title = f"{test.stations[station]}: clock {1e6 * own.clock_s:+.3f} µs"
    axis.set_title(title, loc="left", weight="bold")
    if station not in test.peaks:
        axis.text(0.5, 0.5, "the search began here", ha="center", transform=axis.transAxes)
        axis.set_yticks([])
        return
    partner, peak = test.peaks[station]
    axis.plot(1e3 * peak.curve_delays_s, peak.curve_snr, color=style.INK, lw=0.7)
    axis.set(ylabel=f"S/N with {test.stations[partner]}", ylim=(0, None))


def _phases(axis: Any, test: FringeTest, station: int, solved: dict[int, StationSolution]) -> None:
    """On the station's strongest baseline, with only the clocks of the wide search taken out."""
    partners: dict[int, list[Pair]] = {}
    for pair in (pair for pair in test.pairs if station in (pair.a[0], pair.b[0])):
        partners.setdefault(pair.a[0] + pair.b[0] - station, []).append(pair)
    partner = max(partners, key=lambda other: sum(pair.snr**2 for pair in partners[other]))
    middles = sorted({pair.freq_hz for pair in test.pairs})
    for pair in partners[partner]:
        sign, node = (1, pair.b) if pair.b[0] == station else (-1, pair.a)
        colour, place = _HANDS[hand(solved[station].bands[node[1]])], middles.index(pair.freq_hz)
        across = (np.arange(pair.by_freq.size) + 0.5) / pair.by_freq.size - 0.5
        axis.plot(place + across, sign * np.angle(pair.by_freq, deg=True), ".", color=colour, ms=3)
        across = np.linspace(-0.5, 0.5, 200)
        turned = pair.phase_rad - 2 * np.pi * across * pair.width_hz * pair.delay_s
        fitted = sign * np.angle(np.exp(1j * turned), deg=True)
        fitted[1:][abs(np.diff(fitted)) > 180] = np.nan
        axis.plot(place + across, fitted, color=colour, lw=0.6)
    for edge in range(1, len(middles)):
        axis.axvline(edge - 0.5, color="#cccccc", lw=0.6)
    _ticks(axis, [hz / 1e6 for hz in middles])
    snr = sum(pair.snr**2 for pair in partners[partner]) ** 0.5
    axis.set(ylim=(-190, 190), yticks=[-180, 0, 180], ylabel="phase (°)")
    axis.set_title(f"against {test.stations[partner]}, S/N {snr:.0f}", loc="left", size=9)


def _delays(axis: Any, own: StationSolution, lows: list[float]) -> None:
    axis.axhline(0, color="#cccccc", lw=0.6)
    for side, colour in enumerate(_HANDS):
        numbers = [i for i in own.responses if hand(own.bands[i]) == side]
        if numbers:
            places = [lows.index(own.bands[i].low_mhz) + 0.2 * side - 0.1 for i in numbers]
            values_ns = [1e9 * own.responses[i].delay_s for i in numbers]
            errors_ns = [1e9 * own.delay_errors_s[i] for i in numbers]
            name = own.bands[numbers[0]].polarisation
            axis.errorbar(places, values_ns, errors_ns, fmt="o", ms=3, color=colour, label=name)
    _ticks(axis, lows, _MAX_LABELS // 2)
    axis.set_ylabel("band's delay (ns)")
    place = {"loc": "lower right", "bbox_to_anchor": (1, 0.95), "borderaxespad": 0}
    axis.legend(ncols=2, handletextpad=0.1, columnspacing=0.6, **place)


def _ticks(axis: Any, freq_mhz: list[float], most: int = _MAX_LABELS) -> None:
    places = range(0, len(freq_mhz), -(-len(freq_mhz) // most))
    axis.set_xticks(places, [f"{freq_mhz[i]:.0f}" for i in places])
    axis.set_xlim(-0.5, len(freq_mhz) - 0.5)
