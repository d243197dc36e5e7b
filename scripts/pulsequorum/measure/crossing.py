"""Tell a burst's further peaks from interference, and from other tracks that cross its own."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from pulsequorum.dsp.peaks import Peak

# Other tracks, as the share by which their DM differs from the event's. The first has no sweep.
_OFFSETS = np.r_[-1, np.geomspace(0.02, 4, 20), -np.geomspace(0.02, 0.8, 14), -1.3, -2, -3]
_MARGIN = 6.0  # in squared S/N, for one track to fit clearly better than another
_OTHER_GAIN = 2.5  # in squared S/N: a part that drifts gains less than this from another DM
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
    flux: np.ndarray,
    weight: np.ndarray,
    sweeps: np.ndarray,
    is_dispersed: bool,
    most_snr: float,
) -> Iterator[Stray]:
    """Those `suspects` among the peaks `found` that are not at the event's DM, strongest first.

    `sweeps` are the event's delays at the two edges of each row. If it `is_dispersed` clearly, so
    must its other peaks be. One of over `most_snr` is a stray whatever its track.
    """
    quiet = weight.copy()
    for peak in found:
        quiet[:, peak.start : peak.stop] = 0
    total = quiet.sum(axis=1, keepdims=True)
    flux = flux - (flux * quiet).sum(axis=1, keepdims=True) / np.where(total > 0, total, 1)
    for peak in sorted(suspects, key=lambda peak: -peak.snr):
        visible = weight.copy()
        for other in found:  # any track gains by crossing a stronger peak
            if other is not peak and (other.snr > peak.snr or other not in suspects):
                visible[:, other.start : other.stop] = 0
        offsets = np.r_[0, _OFFSETS]
        power, cells = _best_tracks(peak, flux, visible, offsets[:, None, None] * sweeps)
        is_clear = is_dispersed and np.ptp(sweeps) > 2 * peak.width
        if power[1] > power[0] + (-_MARGIN if is_clear else _MARGIN):
            best = 1
        elif power[best := int(power.argmax())] < _OTHER_GAIN * power[0] + _MARGIN:
            if peak.snr <= most_snr:
                continue
        time, (low, high) = np.arange(flux.shape[1]) + 0.5, cells[best][..., None]
        is_on = (time >= low) & (time <= high)
        is_on[peak.rows, peak.start : peak.stop] = True
        yield Stray(is_on, float(np.sqrt(power[best])), float(1 + offsets[best]))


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
