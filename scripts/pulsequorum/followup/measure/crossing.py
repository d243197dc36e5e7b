"""Tell a burst's further peaks from interference, and from other tracks that cross its own."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from pulsequorum.dsp.peaks import Peak

# Tracks, as the share by which their DM differs from the event's: its own, no sweep, and others.
_OFFSETS = np.r_[0, -1, np.geomspace(0.02, 4, 20), -np.geomspace(0.02, 0.8, 14), -1.3, -2, -3]
_MARGIN = 6.0  # in squared S/N, for one track to fit clearly better than another
_OTHER_GAIN = 2.5  # in squared S/N: a part that drifts gains less than this from another DM
_UNDISPERSED_SHARE = 0.9  # of its squared S/N, that a peak keeps without a sweep of under a width
_SURE_SNR, _WIDER = 10.0, 4.0  # flicker gives peaks that are fainter, and so much wider
_BRIGHTER = 1.5  # the search makes the brightest peak the row, so it has rejected such a one
_REST_SHARE = 0.4  # of the S/N of a peak's best row, that the others of its band have
_SHIFTS, _WIDTHS = np.linspace(-0.5, 0.5, 5), np.array([1, 0.3])  # in widths of the peak


@dataclass(frozen=True)
class Stray:
    """The track that a peak really lies on."""

    cells: np.ndarray  # by row and sample
    snr: float
    share_of_dm: float  # its DM over the event's


def strays(
    suspects: Sequence[Peak],
    found: Sequence[Peak],
    main: Peak,
    flux: np.ndarray,
    weight: np.ndarray,
    sweeps: np.ndarray,
) -> Iterator[Stray]:
    """Those `suspects` among the peaks `found` that are no part of the event, strongest first.

    `main` is the event's own peak, and `sweeps` are its delays at the two edges of each row.
    """
    quiet = weight.copy()
    for peak in found:
        quiet[:, peak.start : peak.stop] = 0
    total = quiet.sum(axis=1, keepdims=True)
    flux = flux - (flux * quiet).sum(axis=1, keepdims=True) / np.where(total > 0, total, 1)
    is_dispersed = np.ptp(sweeps.mean(axis=0)[main.rows]) > 3 * main.width
    for peak in sorted(suspects, key=lambda peak: -peak.snr):
        visible = weight.copy()
        for other in found:  # any track gains by crossing a stronger peak
            if other is not peak and (other.snr > peak.snr or other not in suspects):
                visible[:, other.start : other.stop] = 0
        power, cells = _best_tracks(peak, flux, visible, _OFFSETS[:, None, None] * sweeps)
        best = int(power.argmax())
        shows_sweep = power[1] < _UNDISPERSED_SHARE * power[0] - _MARGIN
        must_show = is_dispersed and np.ptp(sweeps) > 2 * peak.width
        is_doubtful = peak.snr < _SURE_SNR and peak.width > _WIDER * main.width
        if power[1] > power[0] + _MARGIN or ((must_show or is_doubtful) and not shows_sweep):
            best = 1
        elif power[best] < _OTHER_GAIN * power[0] + _MARGIN:
            is_narrower = _is_one_row(peak, flux, weight) and not _is_one_row(main, flux, weight)
            if not is_narrower and peak.snr <= _BRIGHTER * main.snr:
                continue
        time, (low, high) = np.arange(flux.shape[1]) + 0.5, cells[best][..., None]
        is_on = (time >= low) & (time <= high)
        is_on[peak.rows, peak.start : peak.stop] = True
        yield Stray(is_on, float(np.sqrt(power[best])), float(1 + _OFFSETS[best]))


def _is_one_row(peak: Peak, flux: np.ndarray, weight: np.ndarray) -> bool:
    """A transmitter that is narrower than a row fits any DM."""
    box = slice(max(0, round(peak.time - peak.width / 2)), round(peak.time + peak.width / 2))
    total, variance = (each[peak.rows, box].sum(axis=1) for each in (flux * weight, weight))
    best = (total / np.sqrt(np.where(variance > 0, variance, np.inf))).argmax()
    rest = (total.sum() - total[best]) / np.sqrt(variance.sum() - variance[best] or np.inf)
    return bool(rest < _REST_SHARE * total[best] / np.sqrt(variance[best] or np.inf))


def _best_tracks(
    peak: Peak, flux: np.ndarray, weight: np.ndarray, lags: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For each track through a peak, the squared S/N in its best band, and by row the ends of what
    it covers there. `lags` are by track, edge and row."""
    middle, rows = lags.mean(axis=1), np.arange(len(flux))
    middle = peak.time + middle - middle[:, peak.rows].mean(axis=1, keepdims=True)
    shifts, widths = (a.reshape(-1, 1) * peak.width for a in np.meshgrid(_SHIFTS, _WIDTHS))
    centre = middle[:, None] + shifts
    half = np.maximum(np.maximum(widths, 1), np.ptp(lags, axis=1)[:, None]) / 2
    start, stop = (np.rint(centre + x).clip(0, flux.shape[1]).astype(int) for x in (-half, half))

    def by_band(values: np.ndarray) -> np.ndarray:
        running = np.pad(values, ((0, 0), (1, 0))).cumsum(axis=1)
        sums = np.pad(running[rows, stop] - running[rows, start], ((0, 0), (0, 0), (1, 0))).cumsum(
            2
        )
        return np.asarray(sums[..., high] - sums[..., low])

    low, high = np.triu_indices(rows.size + 1, 1)
    meets = (low < peak.rows.stop) & (high > peak.rows.start)
    low, high = low[meets], high[meets]
    power = np.maximum(by_band(flux * weight), 0) ** 2
    power /= np.maximum(by_band(weight), 1e-6 * weight.max())
    kind, band = np.unravel_index(power.reshape(len(lags), -1).argmax(axis=1), power.shape[1:])
    track = np.arange(len(lags))
    is_lit = (rows >= low[band, None] - 1) & (rows <= high[band, None])
    reach = np.where(is_lit, 2 * half[track, kind] + 1, -1)
    ends = np.stack([centre[track, kind] - reach, centre[track, kind] + reach], axis=1)
    return power[track, kind, band], ends
