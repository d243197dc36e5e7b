"""The phase of a pulsar that shines in few of its rotations, such as a rotating radio transient.

A fold dilutes such pulses with all the empty rotations. So they are picked out one by one, and
count as the pulsar's if more of them share a phase than chance would allow.
"""

import math
from collections.abc import Sequence

import numpy as np

from pulsequorum.dsp import boxcar
from pulsequorum.vfastr.pulsar.ephemeris import PhaseModel
from pulsequorum.vfastr.pulsar.phase import Scan, Solution, agreed_snr
from pulsequorum.vfastr.pulsar.series import PulsarSeries

_LEAST_SNR = 7.0  # noise reaches this about once in 1e12 samples
_LEAST_PULSES = 3  # any two fit some phase and period too easily
_CHANCE = 1e-3  # the probability allowed that unrelated bursts line up, over all periods tried
_MAX_PULSES = 300  # the brightest; a pulsar with more can be folded
_MAX_WIDTH_MS = 64  # the high-pass filter removes what lasts longer, unless samples are long
_MAX_PERIODS = 2001  # as many as the fold tries
_JITTER = (1, 2, 4, 8)  # in pulse widths: single pulses wander within a wider window of phase
_MAX_WINDOW = 0.1  # in cycles: any wider, and pulses would fall on the negative labels
# A pulse must reach this share of its S/N at DM 0. It is under 1 because a narrow band can hardly
# tell a low DM from 0.
_OVER_ZERO_DM = 0.8


def search(scans: Sequence[Scan], tolerance: float) -> Solution | None:
    """The phase and period at which bright single pulses line up, if they do."""
    found = np.concatenate([_pulses(series, model) for series, model in scans])
    cycles, snr, widths = found[np.argsort(-found[:, 1])[:_MAX_PULSES]].T
    if cycles.size < _LEAST_PULSES:
        return None
    pivot, width = float(np.rint(cycles.mean())), float(np.median(widths))
    lever, best, members = cycles - pivot, math.log(_CHANCE / len(_JITTER)), None
    for window in (width * jitter for jitter in _JITTER if width * jitter <= _MAX_WINDOW):
        reach = min(int(2 * tolerance * np.ptp(lever) / window), _MAX_PERIODS // 2)
        errors = np.arange(-reach, reach + 1) * window / (2 * max(np.ptp(lever), 1))
        error, inside = max(
            ((error, _most_within(lever * (1 - error), window)) for error in errors),
            key=lambda trial: (trial[1].size, -abs(trial[0])),
        )
        count = np.unique(np.rint(lever[inside] - lever[inside[0]])).size  # in distinct rotations
        ways = errors.size * count * math.comb(lever.size, count)
        chance = math.log(ways) + (count - 1) * math.log(window)
        if count >= _LEAST_PULSES and chance < best:
            best, members, period_error = chance, inside, error
    if members is None:
        return None
    own = lever[members] * (1 - period_error)
    turns = np.rint(own - own[0] % 1)
    late = lever[members] - turns
    period_error = float(np.clip(np.polyfit(turns, late, 1)[0], -tolerance, tolerance))
    late -= period_error * turns
    width = max(float(np.median(widths[members])), 2.355 * float(late.std()))
    total = float(snr[members].sum() / math.sqrt(members.size))
    return Solution(float(late.mean()), period_error, pivot, width, total, members.size)


def _most_within(cycles: np.ndarray, window: float) -> np.ndarray:
    """The indices of the largest set of phases that lie within `window` of each other."""
    order = np.argsort(cycles % 1)
    phases = cycles[order] % 1
    ends = np.searchsorted(np.r_[phases, phases + 1], phases + window, "right")
    first = int(np.argmax(ends - np.arange(order.size)))
    return order[np.arange(first, ends[first]) % order.size]


def _by_width(series: np.ndarray, widths: np.ndarray) -> np.ndarray:
    return np.array([agreed_snr(boxcar.filtered(series, width).T[None])[0] for width in widths])


def _pulses(series: PulsarSeries, model: PhaseModel) -> np.ndarray:
    """Rows of phase, S/N and width in cycles, for the bright pulses at the pulsar's DM."""
    sample_s, rows = series.timeline.sample_s, []
    widest_ms = max(_MAX_WIDTH_MS, 1e3 * sample_s * series.window / 4)
    widths = boxcar.doubling_widths(min(widest_ms, 1e3 * model.period_s / 20), sample_s)
    margin = int(widths[-1]) * 2
    # The high-pass filter and the sweep leave ripples beside a bright pulse, which are not pulses.
    apart = min(series.window, int(model.period_s / sample_s / 2))
    for segment in series.segments(margin):
        snr = _by_width(segment.series, widths)
        best, which = snr.max(axis=0), snr.argmax(axis=0)
        bright = np.flatnonzero(best > _LEAST_SNR)
        if not bright.size:
            continue
        at_zero = _by_width(series.at_zero_dm(segment), widths).max(axis=0)
        taken = np.zeros(best.size, bool)
        for start in bright[np.argsort(-best[bright])].tolist():
            if taken[start]:
                continue
            taken[max(0, start - apart) : start + apart + 1] = True
            width = int(widths[which[start]])
            undispersed = at_zero[max(0, start - width) : start + series.sweep + width].max()
            centre = np.array(segment.start + start + width / 2)
            if segment.holds(centre) and best[start] > _OVER_ZERO_DM * undispersed:
                phase = float(model.phase(centre * sample_s))
                rows.append((phase, best[start], width * sample_s / model.period_s))
    return np.array(rows).reshape(-1, 3)
