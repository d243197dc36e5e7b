"""The test at DM 0 on time series: whether a pulse is local interference with no sweep."""

from collections.abc import Sequence

import numpy as np

from pulsequorum.base.compat import renamed
from pulsequorum.base.jit import kernel
from pulsequorum.dsp import boxcar

BURST_SNR = 5.0  # noise reaches it about once in an hour of 1 ms samples
_TRACK_POINTS = 64  # two to a sample of a 32-sample sweep; longer sweeps dilute a burst anyway
# DM 0 must explain an event better than the trial DM does by more than noise could.
_BETTER_RATIO, _BETTER_SIGMA = 1.1, 1.0
_OVER_ZERO_DM = 0.9  # of the S/N at DM 0; under 1, for DMs that the band can hardly tell from 0


def is_undispersed(snr: np.ndarray, at_zero_dm: np.ndarray, first: int, last: int) -> np.ndarray:
    """Whether each track crosses something that is brighter at DM 0, and so local.

    A track runs from `first` to `last` samples after its own time. Both series have the same times.
    """
    crossed = _running_max(at_zero_dm, first, last)
    own = _running_max(snr, first - last, last - first)
    return (crossed > BURST_SNR) & (own < _OVER_ZERO_DM * crossed)


def _running_max(values: np.ndarray, first: int, last: int) -> np.ndarray:
    """The highest of the values from `first` to `last` places after each."""
    before, size, reach = max(0, -first), last - first + 1, 1
    best = np.pad(np.nan_to_num(values), (before, max(0, last)))
    while reach < size:
        step = min(reach, size - reach)
        best, reach = np.maximum(best[:-step], best[step:]), reach + step
    return best[first + before :][: values.size]


class Tracks:
    """The dispersion track of each DM at each station, as a few points with their weights."""

    def __init__(self, shifts: Sequence[np.ndarray], weights: Sequence[np.ndarray]) -> None:
        """Give for each station its shifts, by DM and channel, and its channel weights."""
        picks = [((np.arange(_TRACK_POINTS) + 0.5) * w.size // _TRACK_POINTS) for w in weights]
        picks = [pick.astype(int) for pick in picks]
        self.shifts = np.array(
            [s[:, pick] for s, pick in zip(shifts, picks, strict=True)], order="C"
        )
        variance = np.array([w[pick] ** 2 for w, pick in zip(weights, picks, strict=True)])
        self.shares = variance / variance.sum(axis=1, keepdims=True)


@renamed(leak="predicted_snr")
class ZeroDM:
    """The bursts in the DM 0 series of each station."""

    def __init__(self, series: np.ndarray, lead: int, widths: np.ndarray, tracks: Tracks) -> None:
        """`series` is by station and time, and starts `lead` samples before time zero."""
        self._lead, self._tracks = lead, tracks
        self._peak = np.zeros(series.shape, np.float32)
        for width in widths:
            _mark(boxcar.filtered(series, width), int(width), self._peak)
        # What most stations see at once is not local: one band of a bright pulse, say.
        quorum = min(len(series), max(3, len(series) // 2 + 1))
        self._peak[:, np.count_nonzero(self._peak, axis=0) >= quorum] = 0
        inside = self._peak > 0
        self._count = np.pad(np.cumsum(inside, axis=1, dtype=np.int32), ((0, 0), (1, 0)))
        power = np.where(inside & (series == series), series, 0)
        self._sum = np.pad(np.cumsum(power, axis=1, dtype=float), ((0, 0), (1, 0)))

    def predicted_snr(
        self, rows: np.ndarray, starts: np.ndarray, width: int, snr: np.ndarray, noise: np.ndarray
    ) -> np.ndarray:
        """The part of each `snr` that a stronger, flat-spectrum burst at DM 0 accounts for."""
        sums = _predicted(
            self._peak,
            self._count,
            self._sum,
            self._tracks.shifts,
            self._tracks.shares,
            rows.astype(np.int64),
            np.array(starts + self._lead, np.int64, order="C"),
            int(width),
            snr,
        )
        return sums / noise


@kernel
def _mark(snr: np.ndarray, width: int, peak: np.ndarray) -> None:
    """Give each sample the highest S/N of the significant boxcars that cover it."""
    for station in range(len(snr)):
        for start in range(snr.shape[1]):
            if snr[station, start] > BURST_SNR:
                for i in range(start, min(start + width, snr.shape[1])):
                    peak[station, i] = max(peak[station, i], snr[station, start])


@kernel
def _predicted(
    peak: np.ndarray,
    count: np.ndarray,
    total: np.ndarray,
    shifts: np.ndarray,
    shares: np.ndarray,
    rows: np.ndarray,
    starts: np.ndarray,
    width: int,
    snr: np.ndarray,
) -> np.ndarray:
    out = np.zeros(snr.shape, np.float32)
    end = peak.shape[1]
    for station in range(len(peak)):
        for event in range(len(rows)):
            track, start = shifts[station, rows[event]], starts[event, station]
            low = min(max(start + min(track[0], track[-1]), 0), end)
            high = min(max(start + max(track[0], track[-1]) + width, 0), end)
            if count[station, low] == count[station, high]:
                continue
            zero_dm_snr = strongest = 0.0
            seen = -1
            for point in range(track.size):
                low = min(max(start + track[point], 0), end)
                high = min(max(start + track[point] + width, 0), end)
                if count[station, low] != count[station, high]:
                    zero_dm_snr += shares[station, point] * (
                        total[station, high] - total[station, low]
                    )
                    for i in range(low, high if low != seen else low):
                        strongest = max(strongest, peak[station, i])
                    seen = low
            if strongest > _BETTER_RATIO * snr[event, station] + _BETTER_SIGMA:
                out[event, station] = max(zero_dm_snr, 0.0) / np.sqrt(width)
    return out
