"""Cut out of a station's spectra the events that cannot be a burst on any receiver.

They are deep dips, as the sky only adds power, and pulses that no sweep fits better than a plain
box, if they are too narrow for a burst, or so broad and short that any burst's sweep would have
shown. All else stays for the search to weigh.
"""

import math
from dataclasses import dataclass

import numpy as np

from pulsequorum.astro.bursts import BURST_MHZ, LEAST_DM
from pulsequorum.astro.dispersion import delay_s
from pulsequorum.clean import boxes, modes
from pulsequorum.clean.boxes import Plane
from pulsequorum.clean.reduce import NO_CUTS, Reduced, Source, reduce_further, reduce_stored
from pulsequorum.dsp import robust

_ROW_SHRINKS = 0.7  # coarse channels can shrink a burst's best band by this share of one
_NARROW_LOSS = 0.18  # of a box's squared S/N in a band just over BURST_MHZ; a burst loses under 0.1
_ROW_MHZ, _ROWS = 1.0, (64, 1024)  # narrower interference is diluted here as it is in the search
_FINEST_S = 2e-4  # what is shorter is found diluted, or else left to the search's own tests
_MAX_VALUES = 2**26  # of a station's finest scale: 130 MB
_LONGEST_S = 0.3  # of a scale's samples; what lasts over a second goes with the baseline
# In sigma for 1 MHz and 1 ms, where it is 1% of the power. A shallower dip harms less than a cut.
_LEAST_DEPTH = 0.5
_LEAST_SAMPLES = 32  # for a scale's noise to be known
_SNR = 5.5  # noise gives such a box about once in ten seconds, so what it costs is negligible
_SHOWN_WIDTHS = 1.5  # a sweep of so many widths costs a box 30% of its squared S/N
_TRACK_GAIN, _TRACK_MARGIN = 1.1, 6.0  # in squared S/N: what coarse samples and noise can give
_STEEPEST_WIDTHS = 4.0  # the best box on a steeper sweep would have been narrower
_BESIDE_MHZ = 16.0  # on each side of a narrow box: a few scintles
_SPIKES = 4  # in a segment, that one scintle of a repeating source may have
_BOXES_AT_ONCE = 8  # at one sample


@dataclass(frozen=True)
class Excision:
    """What was cut at one station."""

    cuts: np.ndarray  # rows of (first channel, stop channel, start, stop)
    pulses: np.ndarray  # those that were no dips: rows of (sample, width in s, MHz, S/N)


NOTHING = Excision(NO_CUTS, np.empty((0, 4)))


def excise(
    source: Source, span: tuple[int, int], sample_s: float, dm_range: tuple[float, float]
) -> Excision:
    """The interference in samples `span`, from the shortest scale to the longest."""
    band = _Band(source, dm_range)
    finest = max(_FINEST_S / sample_s, band.lag_s.size * (span[1] - span[0]) / _MAX_VALUES, 1)
    factor = 2 ** int(np.ceil(np.log2(finest)))
    coarsest = 2 ** max(0, int(np.log2(_LONGEST_S / sample_s / factor)))
    first, stop = span[0] // (factor * coarsest), -(-span[1] // (factor * coarsest))
    reduced = reduce_stored(
        source, NO_CUTS, band.row_of, factor, (first * coarsest, stop * coarsest)
    )
    cuts, pulses, spared = [NO_CUTS], [NOTHING.pulses], _Spared()
    while span[1] - span[0] >= _LEAST_SAMPLES * reduced.factor:
        own_s = reduced.factor * sample_s
        found, snr, sizes = _cut_scale(reduced, band, own_s, spared)
        times = (found[:, 2:] + reduced.start) * reduced.factor
        cuts.append(np.column_stack([np.searchsorted(band.row_of, found[:, :2]), times]))
        pulses.append(np.column_stack([times.mean(axis=1), sizes, snr])[snr > 0])
        if reduced.factor == factor * coarsest:
            break
        reduced = _halved(reduced)
        spared.halve()
    return Excision(np.concatenate(cuts), np.concatenate(pulses))


class _Band:
    """A station's channels in rows, and what a burst can look like in them."""

    def __init__(self, source: Source, dm_range: tuple[float, float]) -> None:
        freq_mhz, width_mhz = source.freq_mhz, source.spectra.channel_width_mhz[source.rows]
        wanted = np.clip(width_mhz.sum() / _ROW_MHZ, *_ROWS)
        self.row_of = np.arange(freq_mhz.size) // max(1, round(freq_mhz.size / wanted))
        self._mhz = np.r_[0, np.cumsum(np.bincount(self.row_of, width_mhz))]
        self._channel_lag_s = delay_s(1, freq_mhz, freq_mhz[-1])
        self._channels = np.searchsorted(self.row_of, np.arange(self._mhz.size))
        self.lag_s = np.bincount(self.row_of, self._channel_lag_s) / np.bincount(self.row_of)
        self._beside = max(2, round(_BESIDE_MHZ * self.lag_s.size / self._mhz[-1]))
        self._dms = [dm for dm in (min(dm_range[0], 0), max(dm_range[1], 0)) if dm]
        # A user who searches only the lowest DMs is after a source that has one.
        self._least_dm = min(LEAST_DM, float(np.abs(dm_range).max()) / 10)

    def mhz(self, box: np.ndarray) -> float:
        """The bandwidth of a box."""
        return float(self._mhz[box[1]] - self._mhz[box[0]])

    def is_spiky(self, spikes: np.ndarray) -> np.ndarray:
        """By row, whether it has so many more `spikes` than its neighbours that some would line up
        with others by chance."""
        usual = robust.running_median(spikes.astype(float), 2 * self._beside + 1)
        return spikes > _SPIKES + 3 * usual

    def _is_narrow(self, plane: Plane, box: np.ndarray, snr: float) -> bool:
        """Whether a band as wide as a burst's fits clearly worse than a box does."""
        first, stop, start, end = box.tolist()
        row_mhz = self.mhz(box) / (stop - first)
        if self.mhz(box) >= min(BURST_MHZ - _ROW_SHRINKS * row_mhz, self._mhz[-1] / 4):
            return False
        size = min(int(BURST_MHZ / row_mhz) + 1, self.lag_s.size)
        rows = slice(max(0, stop - size), first + size)
        spectrum = plane.values[rows, start:end].sum(axis=1) * plane.scale[rows]
        wider = np.convolve(spectrum, np.ones(size), "valid").max() / plane.excess[size]
        return bool(wider**2 / (size * (end - start)) < (1 - _NARROW_LOSS) * snr**2 - _TRACK_MARGIN)

    def may_be_burst(
        self, plane: Plane, steady: Plane, box: np.ndarray, snr: float, sample_s: float
    ) -> bool:
        """Whether a box has a size that a burst can have, or is part of a sweep in the rows
        that are `steady`."""
        ends = self._channel_lag_s[[self._channels[box[0]], self._channels[box[1]] - 1]]
        sweep, width = (ends[0] - ends[1]) / sample_s, box[3] - box[2]
        if self._least_dm * sweep < _SHOWN_WIDTHS * width and not self._is_narrow(plane, box, snr):
            return True
        # One channel allows any slope: the backend may have dedispersed within channels.
        steepest = (_STEEPEST_WIDTHS * width + 2) / max(sweep, 1e-30)
        reach, lag = max(self._beside, box[1] - box[0]), self.lag_s / sample_s
        return any(
            boxes.best_track(steady, box, reach, lag, min(max(dm, -steepest), steepest)) ** 2
            > _TRACK_GAIN * snr**2 + _TRACK_MARGIN
            for dm in self._dms
        )


class _Spared:
    """The boxes that may be bursts. Coarser scales no longer show why, and must not cut them."""

    def __init__(self) -> None:
        self._rows, self._count = np.empty((64, 5)), 0

    def add(self, box: np.ndarray, snr: float) -> None:
        """Spare one more."""
        if self._count == len(self._rows):
            self._rows = np.concatenate([self._rows, self._rows])
        self._rows[self._count], self._count = (*box, snr), self._count + 1

    def halve(self) -> None:
        """Go on to the next scale."""
        self._rows[: self._count, 2:4] /= 2

    def hold(self, box: np.ndarray, snr: float) -> bool:
        """Whether one of them overlaps `box`, and is strong enough to account for it."""
        return boxes.is_held(self._rows[: self._count], box, snr)


def _cut_scale(
    reduced: Reduced, band: _Band, sample_s: float, spared: _Spared
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Blank one scale's interference. Returns the boxes, their S/N, and their seconds and MHz."""
    plane, found = _plane(reduced, sample_s), []
    steady = plane._replace(scale=plane.scale * ~band.is_spiky(boxes.count_spikes(plane, _SNR)))
    peak, box = boxes.peaks(plane, _SNR), np.zeros(4, np.int64)
    seeds, is_open = np.flatnonzero(peak), np.ones(len(plane.values))
    is_left = np.zeros(is_open.size, bool)
    for at in seeds[np.argsort(-peak[seeds], kind="stable")].tolist():
        is_open[:], is_left[:] = 1, False
        for _ in range(_BOXES_AT_ONCE):
            if not (snr := boxes.best_box(plane, at, is_open, _SNR, box)):
                break
            first, stop, start, end = box.tolist()
            is_open[first:stop] = 0
            size = (end - start) * sample_s, band.mhz(box)
            is_shallow = 0 < -snr < _LEAST_DEPTH * math.sqrt(1e3 * size[0] * size[1])
            if is_shallow or is_left[first:stop].any():
                continue
            stays = snr > 0 and (not boxes.is_whole(plane, box) or spared.hold(box, snr))
            if snr > 0 and not stays and band.may_be_burst(plane, steady, box, snr, sample_s):
                spared.add(box, snr)
                stays = True
            if stays:  # and so do its wings
                is_left[max(0, 2 * first - stop) : 2 * stop - first] = True
                is_open[is_left] = 0
                continue
            wider = boxes.with_wings(plane, box, math.copysign(1, snr))
            if not is_left[wider[0] : wider[1]].any():
                first, stop, start, end = wider
            plane.values[first:stop, start:end] = reduced.values[first:stop, start:end] = 0
            found.append((first, stop, start, end, snr, *size))
    table = np.reshape(found, (-1, 7))
    return table[:, :4].astype(np.int64), table[:, 4], table[:, 5:]


def _plane(reduced: Reduced, sample_s: float) -> Plane:
    values = reduced.values.copy()
    modes.whiten(values, reduced.weight, sample_s)
    spectra = modes.paired_spectra(values) / math.sqrt(2)
    excess, sizes = np.ones(len(values) + 1), 2 ** np.arange(int(np.log2(len(values))) + 1)
    if (
        spectra.shape[1] < _LEAST_SAMPLES / 4
        or not (noise := robust.quantile_sigma(spectra, 0.8)).any()
    ):
        return Plane(values, np.zeros(len(values)), excess)
    usual = np.median(noise[noise > 0])
    is_noisier = noise > usual * (1 + 3 / np.sqrt(spectra.shape[1]))
    scale = (reduced.weight > 0) / np.where(is_noisier, noise, usual)
    # Neighbouring channels may be correlated, which shows in their sums.
    sums, summed = [], spectra * scale[:, None].astype(np.float32)
    for _ in sizes:
        sums.append(summed[:: 1 + len(summed) // 8])
        summed = summed[:-1:2] + summed[1::2]
    measured = np.nan_to_num([robust.sigma(each.ravel()) for each in sums]) / np.sqrt(sizes)
    return Plane(values, scale, np.interp(np.arange(excess.size), sizes, np.maximum(measured, 1)))


def _halved(reduced: Reduced) -> Reduced:
    n_rows, length = reduced.values.shape
    span = reduced.start // 2, (reduced.start + length) // 2
    out = np.empty((n_rows, length // 2), np.int16)
    return reduce_further(reduced, reduced.row_of, 2 * reduced.factor, span, out)
