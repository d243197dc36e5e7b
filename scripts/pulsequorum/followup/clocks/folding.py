"""Fold each station by itself, on the ephemeris and one correction to the period that all share.

The phase from labelling cannot be used here, since finding it assumes that the clocks agree.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from pulsequorum.clean.zero_dm import is_undispersed
from pulsequorum.dsp import robust
from pulsequorum.followup.clocks.trace import Trace, matched
from pulsequorum.vfastr.pulsar.phase import Scan

MIN_BINS = 8  # in a period: the widest filter then fits a duty cycle of a half
_MAX_BINS = 2048  # resolves a duty cycle of 0.1%
_MAX_VALUES = 2**20  # folded for each station, which is a quarter of an hour at 1 ms
_READ_SAMPLES = 2**15  # at once, which is small beside what is folded
_SIGMA_BINS = 1.4  # the Gaussian filter's width; bins are doubled until it matches the pulse
_CLIP = 4.0  # each rotation is clipped at this sigma, so that one burst cannot pass for a pulsar
_PARTS = 32  # sub-integrations of the period search, which follows a drift of 32 pulse widths
_NOISE_BINS = 64  # a profile with at least this many bins measures its own noise to 10%


@dataclass(frozen=True)
class Rotations:
    """Series by station, rotation and phase bin, with NaN where there are no data."""

    stations: list[str]
    scans: np.ndarray  # by rotation: its scan's name
    cycles: np.ndarray  # by rotation: its number
    series: np.ndarray
    at_zero_dm: np.ndarray
    period_s: float
    sweep_s: float

    def of_scan(self, scan: str) -> "Rotations":
        """The rotations of one scan."""
        own = self.scans == scan
        arrays = self.scans[own], self.cycles[own], self.series[:, own], self.at_zero_dm[:, own]
        return Rotations(self.stations, *arrays, self.period_s, self.sweep_s)


@dataclass(frozen=True)
class Folded:
    """The stations' folds, at the width and period that suit the pulsar best."""

    cycles: np.ndarray
    snr: np.ndarray  # by station, rotation and bin, with the drift of the period taken out
    clipped: np.ndarray  # by station and bin: the S/N of a fold that no single event can lift
    period_s: float
    period_error: float  # the fractional uncertainty of `period_s`

    def profile(self, station: int) -> Trace:
        """Three periods of a station's fold, from time -`period_s`."""
        snr, step_s = self.snr[station], self.period_s / self.snr.shape[2]
        # Bright rotations are weighted down and not clipped, which would flatten the peak.
        peaks = np.abs(np.nan_to_num(snr)).max(axis=1)
        ceiling = max(_CLIP, 2 * float(np.quantile(peaks[peaks > 0], 0.75)))
        weight = np.minimum(1, ceiling / np.maximum(peaks, 1e-30))
        fold = weight @ np.nan_to_num(snr) / np.sqrt(np.maximum(weight**2 @ (snr == snr), 1e-30))
        return Trace(np.tile(fold, 3), step_s / 2 - self.period_s, step_s, _SIGMA_BINS * step_s)


def rotations(scans: Sequence[Scan]) -> Rotations:
    """The rotations of scans that share a phase; of long ones, only the first."""
    stations = sorted({name for series, _ in scans for name in series.stations})
    period_s = scans[0][1].period_s
    sample_s = max(series.timeline.sample_s for series, _ in scans)
    n_bins = int(np.clip(2 ** math.ceil(math.log2(period_s / sample_s)), MIN_BINS, _MAX_BINS))
    most = max(16, _MAX_VALUES // n_bins // len(scans))
    names, cycles = list[str](), []
    # The system gives memory only to the rotations that are filled.
    both = np.empty((2, len(stations), most * len(scans), n_bins), np.float32)
    for scan in scans:
        for own, values in _binned(scan, n_bins, most):
            block = both[:, :, len(names) : len(names) + own.size]
            block[:] = np.nan
            block[:, [stations.index(name) for name in scan[0].stations]] = values
            names += [scan[0].timeline.scan] * own.size
            cycles.append(own)
    series, at_zero_dm = both[:, :, : len(names)]
    sweep_s = max(each.sweep * each.timeline.sample_s for each, _ in scans)
    arrays = np.array(names), np.concatenate(cycles), series, at_zero_dm
    return Rotations(stations, *arrays, period_s, sweep_s)


def fold(data: Rotations, tolerance: float) -> Folded:
    """The best fold over pulse widths, and over periods within `tolerance` of the predicted one."""
    series, at_zero_dm, trials = data.series, data.at_zero_dm, []
    lever = data.cycles - data.cycles.mean()
    while (n_bins := series.shape[2]) >= MIN_BINS:
        sweep = math.ceil(data.sweep_s / data.period_s * n_bins) + 2
        # One station at a time, so that only this much more is held in memory.
        snr = np.empty(series.shape, np.float32)
        for out, own, theirs in zip(snr, series, at_zero_dm, strict=True):
            out[:] = _filtered(own)
            is_local = is_undispersed(out.ravel(), _filtered(theirs).ravel(), -2, sweep)
            out[is_local.reshape(out.shape)] = np.nan
        error, clipped = _best_period(snr, lever, tolerance)
        for out, own, theirs in zip(snr, clipped, at_zero_dm, strict=True):
            out[:] = _turned(out, error * lever * n_bins)
            # Periodic interference that is too weak to see in one rotation still shows in the fold.
            local = _fold(_turned(_filtered(theirs), error * lever * n_bins))
            is_local = is_undispersed(np.tile(own, 3), np.tile(local, 3), -2, min(sweep, n_bins))
            own[is_local[n_bins : 2 * n_bins]] = 0
        # Clipped folds of a bright pulsar are alike at every width, so the pulses' own S/N decides.
        peaks = clipped.argmax(axis=1)
        heights = np.nan_to_num(snr[np.arange(len(snr)), :, peaks])
        typical = np.maximum(
            np.median(heights, axis=1) * math.sqrt(lever.size), clipped.max(axis=1)
        )
        step = min(tolerance, 2 / (lever.size * n_bins))
        folded = Folded(data.cycles, snr, clipped, data.period_s * (1 + error), step / 2)
        trials.append((float(typical @ typical), folded))
        trials = [max(trials, key=lambda trial: trial[0])]
        series, at_zero_dm = (each[..., ::2] + each[..., 1::2] for each in (series, at_zero_dm))
    return trials[0][1]


def _binned(scan: Scan, n_bins: int, most: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """For each segment, its cycles, and both series summed by station, cycle and bin."""
    series, model = scan
    sample_s = series.timeline.sample_s
    margin = math.ceil(model.period_s / sample_s) + 2
    for segment in series.segments(margin, max(_READ_SAMPLES, 4 * margin)):
        first, last = np.floor(model.phase(np.array(segment.span) * sample_s))
        cycles = np.arange(first, last + (segment.span[1] == series.timeline.n_samples))[:most]
        if not cycles.size:
            continue
        phases = cycles[0] + np.arange(cycles.size * n_bins + 1) / n_bins
        edges = model.time_s(phases) / sample_s - segment.start
        rows = np.concatenate([segment.series, series.at_zero_dm(segment)])
        sums = np.empty((len(rows), edges.size - 1), np.float32)
        for row, out in zip(rows, sums, strict=True):
            total, count = (
                np.diff(np.interp(edges, np.arange(row.size + 1), np.cumsum(np.r_[0.0, values])))
                for values in (np.nan_to_num(row), row == row)
            )
            out[:] = np.where(count > np.diff(edges) / 2, total, np.nan)
        yield cycles, sums.reshape(2, -1, cycles.size, n_bins)
        if (most := most - cycles.size) == 0:
            return


def _filtered(series: np.ndarray) -> np.ndarray:
    """One station's, by rotation and bin."""
    return matched(series.reshape(1, -1), _SIGMA_BINS).reshape(series.shape)


def _fold(snr: np.ndarray) -> np.ndarray:
    total = np.nansum(np.clip(snr, -_CLIP, _CLIP), axis=0, dtype=float)
    return np.asarray(total / np.sqrt(np.maximum(np.count_nonzero(snr == snr, axis=0), 1)))


def _best_period(snr: np.ndarray, lever: np.ndarray, tolerance: float) -> tuple[float, np.ndarray]:
    """The fractional error of the period that gives the highest folds, and those folds."""
    n_bins, span = snr.shape[2], max(1.0, float(np.ptp(lever)))
    reach = min(int(tolerance * span * n_bins / 2), _PARTS)
    errors = np.arange(-reach, reach + 1) * 2 / (span * n_bins)  # each turns the ends by one bin
    part_of = np.minimum((lever - lever.min()) / span * _PARTS, _PARTS - 1).astype(int)
    starts = np.flatnonzero(np.diff(part_of, prepend=-1))
    centres = np.add.reduceat(lever, starts) / np.diff(np.r_[starts, lever.size])
    sums = np.array([np.add.reduceat(np.nan_to_num(s.clip(-_CLIP, _CLIP)), starts) for s in snr])
    counts = np.array([np.add.reduceat(s == s, starts, dtype=np.float32) for s in snr])
    folds = np.array(
        [
            _turned(sums, shifts).sum(axis=1)
            / np.sqrt(np.maximum(_turned(counts, shifts).sum(axis=1), 1))
            for shifts in np.outer(errors, centres) * n_bins
        ]
    )
    best = int(np.argmax((folds.max(axis=2) ** 2).sum(axis=1)))
    # A switched calibration or mains hum may fold to many peaks, which then count as noise.
    noise = robust.sigma(folds[best]) if n_bins >= _NOISE_BINS else np.ones(len(snr))
    return float(errors[best]), folds[best] / np.fmax(noise, 1)[:, None]


def _turned(values: np.ndarray, shifts: np.ndarray) -> np.ndarray:
    """`values`, whose last axes are row and bin, with each row moved earlier by its shift."""
    n_bins = values.shape[-1]
    index = (np.arange(n_bins) + np.rint(shifts).astype(int)[:, None]) % n_bins
    flat = index + n_bins * np.arange(len(shifts))[:, None]
    return values.reshape(*values.shape[:-2], -1).take(flat, axis=-1)
