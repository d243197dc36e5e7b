"""Pulses so wide that reading's baseline and the high-pass filter would remove them.

Their series get that baseline back, longer samples, and a window that is several pulses long.
From there on they are analysed as any pulsar is.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from pulsequorum.astro.dispersion import delay_s
from pulsequorum.astro.timeline import DAY_S, Timeline
from pulsequorum.base.parallel import spans
from pulsequorum.dsp import highpass, robust
from pulsequorum.formats.ephemeris.par import Ephemeris
from pulsequorum.products.hdf5 import StationFile

# A pulse counts as wide if it lasts this many seconds and this share of the filter's window. The
# filter would then remove half of its S/N.
_WIDE_S, _WIDE_SHARE = 0.05, 0.5
_WINDOW_WIDTHS = 8  # the paper's window is about ten pulses long
_SAMPLES_PER_WIDTH = 16  # at least: the fold measures a width only to a factor of two
_BIN_S, _BOXCAR_BINS = 0.004, 4  # the narrowest trial, to which any ordinary pulsar responds best
# Parts this long are folded at the spin period alone, which an orbit of 300 km/s smears by 32 ms.
_PART_S, _PART_ROTATIONS = 32.0, 8
# Three clipped rotations can reach `_FOUND_SNR`, and noise does so in one fold of 100,000.
_CLIP, _FOUND_SNR = 4.0, 6.0
# Beyond this period nearly all known pulses are wide, and are taken to be unless a fold shows
# otherwise. Their duty cycles lie around this.
_LONG_PERIOD_S, _USUAL_DUTY = 20.0, 0.01
_POINTS_PER_WINDOW = 4  # enough to follow a baseline whose corners dedispersion has smoothed
_READ_SAMPLES = 2**20


def spin_period_s(ephemeris: Ephemeris, timeline: Timeline) -> float:
    """The period at the time of a scan, without any Doppler shift."""
    elapsed_s = (timeline.mjd - ephemeris.epoch_mjd) * DAY_S + timeline.start_s
    terms = enumerate(ephemeris.spin)
    return 1 / sum(term * elapsed_s**n / math.factorial(n) for n, term in terms)


def removed_baseline(spectra: StationFile, dms: np.ndarray) -> dict[str, np.ndarray]:
    """The datasets that keep what reading took off, dedispersed as the series are."""
    (window, rises), timeline = spectra.baseline, spectra.timeline
    if not window:
        return {}
    knots = (np.arange(len(rises)) + 0.5) * window
    points = np.arange(_POINTS_PER_WINDOW * len(rises) + 1) * window / _POINTS_PER_WINDOW
    weight = spectra.weight * (spectra.column("usable_fraction") > 0)
    delays = delay_s(dms[:, None], spectra.freq_mhz, timeline.ref_freq_mhz) / timeline.sample_s
    total = np.zeros((dms.size, points.size))
    for first, stop in spans(weight.size, max(1, _READ_SAMPLES * 4 // len(rises))):
        levels = np.cumsum(rises[:, first:stop], axis=0, dtype=float) * weight[first:stop]
        # Channels whose delays round to the same point are added first.
        for row, own in zip(total, np.rint(delays[:, first:stop] / points[1]), strict=True):
            for delay in np.unique(own):
                row += np.interp(points + delay * points[1], knots, levels @ (own == delay))
    return {"baseline": total / max(math.hypot(*weight), 1e-30), "baseline_samples": points}


def plan_filter(series: Sequence[StationFile], window: int) -> tuple[int, int]:
    """How many samples of a scan's dedispersed `series` to average, and the window in those means.

    They are 1 and `window`, unless pulses are wide.
    """
    period_s, timeline = series[0].attributes.get("period_s", 0), series[0].timeline
    least_s = max(_WIDE_S, _WIDE_SHARE * window * timeline.sample_s)
    if period_s < 4 * least_s:
        return 1, window
    assumed_s = _USUAL_DUTY * period_s if period_s > _LONG_PERIOD_S else 0.0
    if (width_s := _folded_width_s(series, period_s) or assumed_s) < least_s:
        return 1, window
    factor = int(np.clip(width_s / timeline.sample_s / _SAMPLES_PER_WIDTH, 1, timeline.n_samples))
    return factor, round(_window(width_s, period_s) / timeline.sample_s / factor)


def averaged(file: StationFile, factor: int) -> np.ndarray:
    """By DM, the means of `factor` samples with the baseline put back; NaN if most are missing."""
    parts, length = [], file.timeline.n_samples // factor
    for start, stop in spans(length, max(1, _READ_SAMPLES // factor)):
        values = file.read(start * factor, stop * factor)
        parts.append(_means(values, factor))
    means = np.concatenate(parts, axis=1)
    if "baseline" in file.file:
        centres, points = (np.arange(length) + 0.5) * factor, file.column("baseline_samples")
        levels = np.array([np.interp(centres, points, row) for row in file.file["baseline"]])
        means += levels - np.median(levels, axis=1, keepdims=True)
    return means


def _window(width: float, period: float) -> float:
    """The filter's window for a pulse. It digs a trough as long as itself, which would pass for
    noise if it filled much of the period; a window of one period digs none."""
    return period if _WINDOW_WIDTHS * width > period / 5 else _WINDOW_WIDTHS * width


def _means(values: np.ndarray, factor: int) -> np.ndarray:
    groups = values[:, : values.shape[1] // factor * factor].reshape(len(values), -1, factor)
    count = np.count_nonzero(groups == groups, axis=2)
    return np.nansum(groups, axis=2) / np.where(2 * count > factor, count, np.nan).astype("f4")


def _folded_width_s(series: Sequence[StationFile], period_s: float) -> float | None:
    """The boxcar that folds best, if any station shows the pulsar in at least half of the scan.

    Stations are folded apart, so that their clocks do not matter.
    """
    timeline = series[0].timeline
    factor = max(1, round(max(_BIN_S, period_s / 2**13) / timeline.sample_s))
    if timeline.n_samples < 8 * _BOXCAR_BINS * factor:
        return None
    row = int(np.argmax(np.abs(series[0].column("dm"))))
    means = np.array([averaged(file, factor)[row] for file in series])
    bin_s, trials = factor * timeline.sample_s, []
    while _BOXCAR_BINS * bin_s <= min(period_s / 3, timeline.duration_s / 8):
        found, strength = np.array(list(_folds(means, period_s / bin_s, _PART_S / bin_s))).T
        is_seen = np.quantile(found, 0.5, axis=1, method="higher") >= _FOUND_SNR
        if is_seen.any():
            trials.append((float(np.sum(strength[is_seen] ** 2)), _BOXCAR_BINS * bin_s))
        means, bin_s = _means(means, 2), 2 * bin_s
    return max(trials)[1] if trials else None


def _folds(means: np.ndarray, period: float, part: float) -> Iterator[np.ndarray]:
    """For each part of the scan, by station: the S/N of its clipped fold, and of a typical pulse.

    Both resist interference. The first says if there is a pulsar, the second how well a bright
    one fits the boxcar.
    """
    window = round(_window(_BOXCAR_BINS, period))
    padded = np.pad(means, ((0, 0), highpass.margins(window)), constant_values=np.nan)
    filtered = highpass.highpass(padded, window)
    sums = np.lib.stride_tricks.sliding_window_view(filtered, _BOXCAR_BINS, axis=1).sum(axis=2)
    snr = sums / robust.sigma(sums[:, :: 1 + sums.shape[1] // 4096])[:, None]
    snr = np.pad(snr, ((0, 0), (0, 2 * math.ceil(period) + 1)), constant_values=np.nan)
    n_rotations = math.ceil(sums.shape[1] / period)
    for first, stop in spans(n_rotations, max(_PART_ROTATIONS, round(part / period))):
        starts = np.rint(np.arange(first, stop) * period).astype(int)
        values = snr[:, starts[:, None] + np.arange(math.ceil(period))]
        root = np.sqrt(np.maximum(np.count_nonzero(values == values, axis=1), 1))
        fold = np.nansum(np.clip(values, -_CLIP, _CLIP), axis=1) / root
        typical = np.nan_to_num(robust.median(values, axis=1)) * root * (fold > fold.max() / 2)
        yield np.column_stack([fold.max(axis=1), np.maximum(typical, fold).max(axis=1)])
