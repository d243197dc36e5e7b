"""Find the pulses in the data: a phase offset, and a small correction to the period.

Two things keep interference from capturing the fit. Responses are clipped before they are folded,
so no single burst counts for much. And stations are folded apart and combined by quorum, so not
even periodic interference at one of them can pass for the pulsar.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from pulsequorum.base.compat import renamed
from pulsequorum.base.jit import kernel
from pulsequorum.dsp import boxcar, robust
from pulsequorum.vfastr.discriminants.evidence import quorum_snr, snr_without_strongest
from pulsequorum.vfastr.pulsar.ephemeris import PhaseModel
from pulsequorum.vfastr.pulsar.series import PulsarSeries

_CLIP = 5.0  # in sigma: noise stays whole, and one burst cannot fold to a significant S/N
_MAX_BINS = 512  # resolves a duty cycle of 0.4%, which few pulsars are under
_MAX_PERIODS = 2001  # trial periods; covers the default tolerance for an hour of B0329+54
_OTHERS_SHARE = 0.8  # of the S/N, that must remain without the strongest station
_WORTH_A_PARAMETER = 4.0  # in chi-squared: below this, the predicted period stands

Scan = tuple[PulsarSeries, PhaseModel]


@renamed(stretch="period_error")
@dataclass(frozen=True)
class Solution:
    """A correction for `PhaseModel.corrected`, with the pulse's width in cycles."""

    offset: float
    period_error: float
    pivot: float
    width: float
    snr: float
    single_pulses: int = 0  # how many gave it, where no fold did

    def apply(self, model: PhaseModel) -> PhaseModel:
        """The model whose whole phases are the centres of the pulses."""
        return model.corrected(self.offset, self.period_error, self.pivot)


def search(scans: Sequence[Scan], tolerance: float) -> Solution:
    """The best fold of scans that share a phase, over offset, period and pulse width."""
    first = min(float(model.phase(0)) for _, model in scans)
    last = max(float(model.phase(series.timeline.duration_s)) for series, model in scans)
    pivot, period_s = float(np.rint((first + last) / 2)), scans[0][1].period_s
    stations = sorted({name for series, _ in scans for name in series.stations})
    narrowest = max(scans[0][0].timeline.sample_s / period_s, 1 / _MAX_BINS)
    solutions = []
    for width in narrowest * 2.0 ** np.arange(max(1, int(np.log2(1 / 8 / narrowest)) + 1)):
        n_bins = int(np.clip(2 / width, 16, _MAX_BINS))
        step = 1 / (n_bins * (last - first))  # turns the fold by one bin from end to end
        reach = min(int(tolerance / step), _MAX_PERIODS // 2)
        period_errors = step * np.arange(-reach, reach + 1)
        sums, counts = np.zeros((2, period_errors.size, len(stations), n_bins), np.float32)
        for series, model in scans:
            columns = np.array([stations.index(name) for name in series.stations])
            together = max(1, int((last - first) / max(reach, 1)))
            for cycles, values in _by_cycle(series, model, width, n_bins):
                starts = np.arange(0, cycles.size, together)
                centres = np.add.reduceat(cycles - pivot, starts) / np.diff(
                    np.r_[starts, cycles.size]
                )
                turns = np.rint(n_bins * np.outer(period_errors, centres)).astype(np.int64)
                clipped = np.nan_to_num(np.clip(values, -_CLIP, _CLIP))
                for total, part in ((sums, clipped), (counts, np.isfinite(values))):
                    _add_turned(np.add.reduceat(part, starts, 1, np.float32), turns, columns, total)
        with np.errstate(invalid="ignore", divide="ignore"):
            snr = agreed_snr(np.moveaxis(sums / np.sqrt(counts), 1, 2))
        trial, phase_bin = np.unravel_index(np.argmax(snr), snr.shape)
        best = float(snr[trial, phase_bin])
        solutions.append(Solution(phase_bin / n_bins, period_errors[trial], pivot, width, best))
    return max(solutions, key=lambda solution: solution.snr)


def refine(scans: Sequence[Scan], solution: Solution, tolerance: float) -> Solution:
    """Centre the pulses as the paper does, by maximising their mean signal."""
    for _ in range(2):
        solution = _centre(scans, solution, tolerance)
        profile = np.mean([fold(series, solution.apply(model)) for series, model in scans], axis=0)
        least = scans[0][0].timeline.sample_s / scans[0][1].period_s
        width = float(
            np.clip(_half_maximum_width(profile, solution.width), least, max(least, 0.25))
        )
        solution = replace(solution, width=width)
    return solution


def fold(
    series: PulsarSeries, model: PhaseModel, n_bins: int = _MAX_BINS, *, clip: bool = True
) -> np.ndarray:
    """The mean S/N of a sample, by quorum, from phase -0.5 to 0.5."""
    shifted = PhaseModel(model.knots_s, model.cycles + 0.5 - 0.5 / n_bins)
    parts = _by_cycle(series, shifted, 0, n_bins)
    snr = np.concatenate([quorum_snr(np.moveaxis(values, 0, 2)) for _, values in parts])
    present = np.isfinite(snr)
    ceiling = _ceiling(np.where(present, snr, 0)[:, n_bins // 2]) if clip else np.inf
    snr = np.where(present, np.clip(snr, -ceiling, ceiling), 0)
    return snr.sum(axis=0) / np.maximum(present.sum(axis=0), 1)


def _by_cycle(
    series: PulsarSeries, model: PhaseModel, width: float, n_bins: int
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """For each segment, its cycles and the S/N of a boxcar by station, cycle and phase bin."""
    sample_s = series.timeline.sample_s
    samples = series.samples(1e3 * width * model.period_s)
    for segment in series.segments(samples):
        first, last = np.floor(model.phase(np.array(segment.span) * sample_s))
        cycles = np.arange(first, last + 1)
        position = model.time_s(cycles[:, None] + np.arange(n_bins) / n_bins) / sample_s
        snr = boxcar.filtered(segment.series, samples)
        values = snr.take(segment.boxcar_starts(position, samples), axis=1, mode="clip")
        yield cycles, np.where(segment.holds(position), values, np.float32(np.nan))


def agreed_snr(snr: np.ndarray) -> np.ndarray:
    """The S/N that needs no one station, unless there is only one. Stations are axis 2 of 3."""
    quorum, others = quorum_snr(snr), snr_without_strongest(snr) / _OTHERS_SHARE
    alone = np.isfinite(snr).any(axis=(0, 1)).sum() == 1
    return np.nan_to_num(quorum if alone else np.minimum(quorum, others))


def _ceiling(heights: np.ndarray) -> float:
    """A clipping level that leaves most pulses whole."""
    return max(_CLIP, 2 * float(np.quantile(heights, 0.75))) if heights.size else _CLIP


def _centre(scans: Sequence[Scan], solution: Solution, tolerance: float) -> Solution:
    """Search a fine grid of offset and period on the smoothed signal around each pulse."""
    steps = np.linspace(-3, 3, 121) * solution.width
    cycles, cutouts = [], []
    for series, model in scans:
        fitted, sample_s = solution.apply(model), series.timeline.sample_s
        sigma = max(0.5, solution.width * model.period_s / sample_s / 2.355)
        taps = np.exp(-0.5 * (np.arange(-int(4 * sigma), int(4 * sigma) + 1) / sigma) ** 2)
        for segment in series.segments(int(12 * sigma) + 2):
            smooth = np.array(
                [np.convolve(np.nan_to_num(row), taps, "same") for row in segment.series]
            )
            smooth[segment.series != segment.series] = np.nan
            snr = np.nan_to_num(quorum_snr((smooth / robust.sigma(smooth)[:, None]).T))
            first, last = np.ceil(fitted.phase(np.array(segment.span) * sample_s))
            cycles.append(np.arange(first, last))
            position = fitted.time_s(cycles[-1][:, None] + steps) / sample_s - segment.start
            cutouts.append(np.interp(position, np.arange(snr.size) + 0.5, snr))
    lever, signal = np.concatenate(cycles) - solution.pivot, np.concatenate(cutouts)
    if not lever.size:
        return solution
    signal = np.minimum(signal, _ceiling(signal[:, steps.size // 2]))

    def best(period_errors: np.ndarray) -> tuple[float, float, float]:
        shifts = np.outer(period_errors - solution.period_error, lever) / (steps[1] - steps[0])
        index = np.arange(steps.size)
        totals = np.array(
            [
                np.take_along_axis(signal, np.clip(index + turn[:, None], 0, index[-1]), 1).sum(0)
                for turn in np.rint(shifts).astype(int)
            ]
        )
        trial, step = np.unravel_index(np.argmax(totals), totals.shape)
        return totals[trial, step] ** 2 / lever.size, period_errors[trial], steps[step]

    around = solution.period_error + np.linspace(-1, 1, 41) * solution.width / max(
        np.abs(lever).max(), 1
    )
    free, fixed = best(np.clip(around, -tolerance, tolerance)), best(np.zeros(1))
    _, amount, step = free if free[0] > fixed[0] + _WORTH_A_PARAMETER else fixed
    return replace(solution, offset=solution.offset + step, period_error=amount)


def _half_maximum_width(profile: np.ndarray, guess: float) -> float:
    """In cycles, of a pulse at the centre, above the high-pass trough that surrounds it."""
    centre = profile.size // 2
    peak = profile[centre - 2 : centre + 2].mean()
    distance = np.abs(np.arange(profile.size) - centre) / profile.size / min(guess, 0.1)
    trough = np.median(profile[(distance >= 1.5) & (distance <= 4)])
    low = profile < (peak + min(0.0, trough)) / 2
    return float(np.argmax(low[centre:]) + np.argmax(low[:centre][::-1])) / profile.size


@kernel
def _add_turned(parts: np.ndarray, turns: np.ndarray, columns: np.ndarray, out: np.ndarray) -> None:
    """Add to each trial's fold the parts (by station, part and bin), each turned by some bins."""
    n_bins = parts.shape[2]
    for trial in range(len(turns)):
        for station in range(len(parts)):
            fold = out[trial, columns[station]]
            for part in range(parts.shape[1]):
                turn = turns[trial, part] % n_bins
                later, earlier, tail = (
                    parts[station, part, turn:],
                    parts[station, part],
                    fold[n_bins - turn :],
                )
                for i in range(later.size):
                    fold[i] += later[i]
                for i in range(turn):
                    tail[i] += earlier[i]
