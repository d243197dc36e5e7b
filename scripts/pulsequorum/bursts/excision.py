"""Cut interference out of the stations' spectra, at every scale of time, and spare the sky."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import compress, pairwise

import numpy as np

from pulsequorum.astro.dispersion import delay_s
from pulsequorum.bursts import boxes
from pulsequorum.bursts.boxes import FIRST_ROW, START, STOP, STOP_ROW
from pulsequorum.bursts.reduce import NO_CUTS, Reduced, reduce_stored
from pulsequorum.bursts.stations import Station
from pulsequorum.dsp import robust

_ROWS = 256  # what is narrower than one of them is diluted in the search just as it is here
_FINEST_S = 2e-4  # what is shorter is found diluted, or else left to the search's own tests
_LONGEST_S = 0.3  # a scale's samples; what lasts over a second is taken off with the baseline
_TROUGH_S = 0.012, 0.1  # the samples in which to look: reading's windows are 0.1 to 0.5 s long
_BROAD = 1 / 12  # of a station's band: anything from the sky is at least this wide
_LONGEST_BROAD_S = 0.035  # a longer broad box may be a wide burst, whose sweep hardly shows
# Long transmitters often overlap in time, and would pass for each other's scintles. So a long box
# is spared only if the rows beside it have this share of its power; a smooth burst has over half.
_BESIDE_SHARE = 0.15
# Noise passes about once a second at the finest scale. Coarser scales have fewer trials, and
# their boxes fill more of the time, so they are cut from a lower S/N.
_SNR, _SNR_PER_SCALE, _LEAST_SNR, _BROAD_SNR = 5.0, 0.12, 4.2, 5.5
_NOISE_SNR = 6.5  # a weaker box may be noise, which must be spared in the mirror as it is elsewhere
_MAX_BOXES_PER_SAMPLE = 2  # found at one scale; beyond it the search gets the rest, and says so
_TWIN_SHARE = 1 / 3  # of `_BROAD`: noise can shrink the best box of a weak, narrow burst so far
_PARTS = 16  # of a station's band, in which the other stations look for a broad box
# The others' S/N in a box, each counting for at most 4. Noise reaches it for one box in 400.
_SHARED_SNR, _SHARED_CAP = 2.8, 4.0


@dataclass(frozen=True)
class Excision:
    """What was cut at one station, as rows of (first channel, stop channel, start, stop)."""

    cuts: np.ndarray
    # The cuts that were broad, and so undispersed pulses: (centre in samples, width, S/N).
    pulses: np.ndarray


NOTHING = Excision(NO_CUTS, np.empty((0, 3)))


def excise(
    stations: Sequence[Station], span: tuple[int, int], sample_s: float, dms: tuple[float, float]
) -> list[Excision]:
    """The interference in samples `span` of each station. Tracks of `dms` are spared."""
    factor = 2 ** max(0, int(np.ceil(np.log2(_FINEST_S / sample_s))))
    coarse = span[0] // factor, -(-span[1] // factor)
    finders = [_Finder(station, factor, coarse, sample_s, dms) for station in stations]
    return [
        finder.result([other for other in finders if other is not finder]) for finder in finders
    ]


class _Finder:
    """The boxes of interference at one station, in samples of its finest scale."""

    def __init__(
        self,
        station: Station,
        factor: int,
        span: tuple[int, int],
        sample_s: float,
        dms: tuple[float, float],
    ) -> None:
        n_channels = station.weight.size
        self._row_of = np.arange(n_channels) // -(-n_channels // _ROWS)
        reduced = reduce_stored(
            station.spectra, station.rows, station.weight, NO_CUTS, self._row_of, factor, span
        )
        self._factor, self._start, self._sample_s = factor, span[0], factor * sample_s
        self._freq_mhz = np.bincount(self._row_of, station.freq_mhz) / np.bincount(self._row_of)
        self._lag = delay_s(1, self._freq_mhz, self._freq_mhz[-1]) / self._sample_s
        self._dms = np.array([min(dms[0], 0), max(dms[1], 0)], float)
        self._n_rows = n_rows = self._freq_mhz.size
        self._broad = max(2, round(_BROAD * n_rows)) if n_rows > 1 else 1
        self._broad_cuts: list[tuple[tuple[slice, slice], np.ndarray]] = []
        self._boxes: list[tuple[np.ndarray, float]] = []
        self._scales, self._noise = [reduced.values], list[np.ndarray]()
        self._cut_all()
        self._keep_parts(reduced)
        self._scales.clear()

    def result(self, others: Sequence["_Finder"]) -> Excision:
        """The cuts, but for the boxes that other stations have too."""
        cuts, pulses = [], []
        for box, snr in compress(self._boxes, ~self._have_twins(others)):
            if box[STOP_ROW] - box[FIRST_ROW] >= self._broad:
                band = self._freq_mhz[[box[FIRST_ROW], box[STOP_ROW] - 1]]
                seen = [z for other in others if (z := other.snr(band, box[START:])) is not None]
                if seen and np.minimum(seen, _SHARED_CAP).sum() > _SHARED_SNR * len(seen) ** 0.5:
                    continue
                width = self._factor * (box[STOP] - box[START])
                pulses.append(((self._start + box[START:].mean()) * self._factor, width, snr))
            cuts.append(_widened(box))
        table = np.array(cuts, np.int64).reshape(-1, 4)
        table[:, :START] = np.searchsorted(self._row_of, table[:, :START])
        table[:, START:] = (table[:, START:] + self._start) * self._factor
        return Excision(table, np.reshape(pulses, (-1, 3)))

    @cached_property
    def _short_boxes(self) -> np.ndarray:
        """Rows of (number, lowest and highest MHz, start, stop) of those that may be a burst's."""
        rows = [
            (number, *self._freq_mhz[[box[FIRST_ROW], box[STOP_ROW] - 1]], *box[START:])
            for number, (box, _) in enumerate(self._boxes)
            if box[STOP_ROW] - box[FIRST_ROW] >= max(2, _TWIN_SHARE * self._broad)
            and (box[STOP] - box[START]) * self._sample_s <= _LONGEST_BROAD_S
        ]
        return np.reshape(rows, (-1, 5))

    def _have_twins(self, others: Sequence["_Finder"]) -> np.ndarray:
        """By box, whether it is narrow, and another station cut one like it at the same time."""
        has_twin = np.zeros(len(self._boxes), bool)
        theirs = np.concatenate([np.empty((0, 5)), *(other._short_boxes for other in others)])
        middle_mhz, middle = theirs[:, 1:3].mean(axis=1), theirs[:, 3:].mean(axis=1)
        for number, low, high, start, stop in self._short_boxes.tolist():
            if np.ptp(self._boxes[int(number)][0][:START]) < self._broad:
                is_near = np.abs(middle - (start + stop) / 2) < stop - start
                is_near &= np.abs(middle_mhz - (low + high) / 2) < high - low
                is_alike = theirs[:, 2] - theirs[:, 1] < 4 * (high - low)
                has_twin[int(number)] = np.any(is_near & is_alike)
        return has_twin

    def snr(self, band_mhz: np.ndarray, span: np.ndarray) -> float | None:
        """This station's S/N in another's box, less its narrow interference, if it has data."""
        inside = (self._part_mhz[:, 1] >= band_mhz[0]) & (self._part_mhz[:, 0] <= band_mhz[1])
        values = self._parts[inside, span[0] : span[1]]
        return float(values.sum() / np.sqrt(count)) if (count := np.count_nonzero(values)) else None

    def _keep_parts(self, reduced: Reduced) -> None:
        for cells, values in reversed(self._broad_cuts):
            reduced.values[cells] = values
        self._broad_cuts.clear()
        edges = np.unique(np.linspace(0, self._n_rows, _PARTS + 1).astype(int))
        self._part_mhz = np.column_stack(
            [self._freq_mhz[edges[:-1]], self._freq_mhz[edges[1:] - 1]]
        )
        self._parts = np.array(
            [reduced.values[a:b].sum(axis=0, dtype=np.float32) for a, b in pairwise(edges)]
        )
        for part in self._parts:  # to unit noise, in boxes of about four samples
            fours = part[: min(part.size, 2**13) // 4 * 4].reshape(-1, 4).sum(axis=1)
            part /= np.nan_to_num(_sigma(fours) / 2, nan=np.inf)

    def _cut_all(self) -> None:
        doubted = []
        while True:
            scale, values = len(self._noise), self._scales[-1]
            self._noise.append(_box_noise(values))
            if _TROUGH_S[0] < self._sample_s * 2**scale < _TROUGH_S[1]:
                for box in boxes.troughs(values, self._noise[scale][1], max(4, self._broad)):
                    self._remove(scale, box, 0.0)
            doubted += [
                (scale, box) for box, snr in self._found(scale) if not self._cut(scale, box, snr)
            ]
            if self._sample_s * 2 ** (scale + 1) > _LONGEST_S or values.shape[1] < 64:
                break
            self._scales.append(boxes.halve(values))
        # A track may have run through other interference, which has been cut since.
        for scale, box in doubted:
            snr = boxes.best_box(self._scales[scale], self._noise[scale], box)
            if snr > _LEAST_SNR:
                self._cut(scale, box, snr)

    def _found(self, scale: int) -> Iterator[tuple[np.ndarray, float]]:
        values, noise = self._scales[scale], self._noise[scale]
        levels = np.full(self._n_rows + 1, max(_LEAST_SNR, _SNR - _SNR_PER_SCALE * scale))
        levels[self._broad :] = _BROAD_SNR
        found = boxes.find(values, noise, levels, _MAX_BOXES_PER_SAMPLE * values.shape[1] + 10_000)
        found = found[np.argsort(-found[:, 0], kind="stable")]
        judged, number = np.zeros(values.shape, bool), -1
        while True:
            box = np.empty(4, np.int64)
            number, snr = boxes.next_box(values, noise, levels, found, number + 1, judged, box)
            if number == len(found):
                return
            yield box, snr

    def _cut(self, scale: int, box: np.ndarray, snr: float) -> bool:
        """Cut a box, at this and every finer scale, unless it may be from the sky."""
        length = (box[STOP] - box[START]) << scale
        if box[STOP_ROW] - box[FIRST_ROW] >= self._broad:
            sweep = np.abs(self._dms).max() * self._lag[0]
            if length * self._sample_s > _LONGEST_BROAD_S or sweep < 2 * length:
                return False
        finer = max(0, scale - 2)
        values, noise = self._scales[finer], self._noise[finer]
        ratio, lag = 2 ** (scale - finer), self._lag / 2**finer
        beside = _BESIDE_SHARE * (length * self._sample_s > _LONGEST_BROAD_S)
        dms = np.abs(self._dms).max() * np.array([-1, 1]) if snr < _NOISE_SNR else self._dms
        if boxes.is_on_track(values, ratio, noise, lag, dms, box, snr, beside):
            return False
        self._remove(scale, box, snr)
        return True

    def _remove(self, scale: int, box: np.ndarray, snr: float) -> None:
        finest = np.r_[box[:START], box[START:] << scale]
        self._boxes.append((finest, snr))
        low, high, start, stop = _widened(finest).tolist()
        if high - low >= self._broad:
            cells = np.s_[low:high, max(0, start) : stop]
            self._broad_cuts.append((cells, self._scales[0][cells].copy()))
        for each in range(scale + 1):
            self._scales[each][low:high, max(0, start >> each) : -(-stop >> each)] = 0


def _widened(box: np.ndarray) -> np.ndarray:
    """With half its length on each side, since the samples at its edges are only partly filled."""
    return box + np.array([0, 0, -1, 1]) * max(1, (box[STOP] - box[START]) // 2)


def _sigma(values: np.ndarray) -> float:
    present = values[values != 0]
    return float(robust.sigma(present.astype(np.float32))) if present.size else np.nan


def _box_noise(values: np.ndarray) -> np.ndarray:
    """By number of rows, the noise of a box one sample long, as measured on pairs of samples.

    Regridding correlates neighbouring samples, and changes of gain correlate the rows.
    """
    starts = np.arange(0, values.shape[1] - 1, max(2, values.shape[1] // 1024))
    pairs = (values[:, starts].astype(np.float32) + values[:, starts + 1]) / np.sqrt(2)
    n_rows, count = np.arange(len(values) + 1.0), max(1, int(pairs.any(axis=1).sum()))
    one = np.nan_to_num(_sigma(pairs[:, :: 1 + pairs.size // 2**15].ravel()), nan=np.inf)
    whole = np.nan_to_num(_sigma(pairs.sum(axis=0))) / (1 + 2 / np.sqrt(starts.size))
    shared = max(0.0, (whole / one) ** 2 / count - 1) / max(1, count - 1)
    return one * np.sqrt(np.maximum(n_rows + shared * n_rows * (n_rows - 1), 1))
