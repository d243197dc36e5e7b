"""How a station's time stamps map to a scan's samples, across any breaks of its clock."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from pulsequorum.prepare.voltages.setting import Setting
from pulsequorum.prepare.voltages.stream import Stream

_DELAY_STEP_S = 60.0  # linear interpolation is then good to 0.05 microseconds
STEP_SAMPLES = 1e-3  # in which a delay steps at a break, to each side of the edge of a sample


@dataclass(frozen=True)
class Timing:
    """Seconds and samples count from midnight, so cut-outs fall on the grid of the originals."""

    spans: list[tuple[int, int]]  # of samples, one for each setting of the clock
    knots_s: np.ndarray
    delays_s: np.ndarray  # the scan's time minus the stamp, at the knots
    notes: list[str]


def timing(
    stream: Stream,
    setting: Setting,
    sample_s: float,
    model: Callable[[float, np.ndarray], np.ndarray],
) -> Timing:
    """`model(time_s, knots_s)` gives delays, for the clock that is in force at `time_s`."""
    spans, notes = list[tuple[int, int]](), list[str]()
    knots, delays = list[np.ndarray](), list[np.ndarray]()
    last_s = 0.0
    for time_s, *stamps_s in _stretches(stream, setting):
        early_s = _early_s(stream, setting, time_s)
        start_s, stop_s = (stamp_s - early_s for stamp_s in stamps_s)
        knots_s = np.arange(start_s - 1, stop_s + 1 + _DELAY_STEP_S, _DELAY_STEP_S)
        delays_s = model(time_s, knots_s)
        shifts_s = np.interp([start_s, stop_s], knots_s, delays_s)
        first, stop = np.round((stamps_s + shifts_s) / sample_s, 4)
        first, stop = int(np.ceil(first)), int(np.floor(stop))
        if spans:
            if abs(jump_s := early_s - last_s) >= sample_s:
                lost = "of time stamps are skipped" if jump_s > 0 else "have no data"
                notes.append(
                    f"{stream.station}: its clock steps by {1e3 * jump_s:+.6g} ms within the scan, "
                    f"as the schedule says, so {1e3 * abs(jump_s):.6g} ms {lost} there"
                )
            first = max(first, spans[-1][1])
            if first >= stop:
                continue
            knots[-1], delays[-1] = _ended(knots[-1], delays[-1], spans[-1][1], sample_s, -1)
            knots_s, delays_s = _ended(knots_s, delays_s, first, sample_s, 1)
        spans.append((first, max(stop, first + 1)))
        knots.append(knots_s)
        delays.append(delays_s)
        last_s = early_s
    return Timing(spans, np.concatenate(knots), np.concatenate(delays), notes)


def _early_s(stream: Stream, setting: Setting, time_s: float) -> float:
    return (setting.clock(stream.station, stream.mjd, time_s) or (0.0,))[0]


def _stretches(stream: Stream, setting: Setting) -> list[tuple[float, float, float]]:
    """For each setting of the clock, a UTC at which it holds, and its first and last stamps.

    A break comes at the stamp that the old clock gives its time, so no frame is used twice.
    """
    start_s, stop_s = (f / stream.frame_rate for f in (stream.first_frame, stream.stop_frame))
    breaks_s = setting.clock_breaks_s(stream.station, stream.mjd)
    stretches, stamp_s = [], start_s
    for since_s, until_s in pairwise([-np.inf, *breaks_s, np.inf]):
        inside_s = float(np.clip((start_s + stop_s) / 2, since_s + 1e-3, until_s - 1e-3))
        end_s = stop_s
        if until_s < np.inf:
            end_s = min(stop_s, until_s + _early_s(stream, setting, until_s - 1e-3))
        if end_s > stamp_s:
            stretches.append((inside_s, stamp_s, end_s))
            stamp_s = end_s
    return stretches


def _ended(
    knots_s: np.ndarray, delays_s: np.ndarray, sample: int, sample_s: float, side: int
) -> tuple[np.ndarray, np.ndarray]:
    """The knots before (-1) or after (1) the edge of a sample, with one just beside it."""
    end_s = (sample + side * STEP_SAMPLES) * sample_s
    kept_s = np.sort(np.append(knots_s[side * (knots_s - end_s) > 0], end_s))
    return kept_s, np.interp(kept_s, knots_s, delays_s)
