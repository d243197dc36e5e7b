"""Records of any width, in any order, onto an even time grid by overlap."""

from collections.abc import Iterable, Sequence

import numpy as np

from pulsequorum.base.jit import kernel
from pulsequorum.formats.model import Records

MIN_EXPOSURE = 0.45  # just under half, so that a record of half a sample counts despite rounding
# A record of zeros is padding if it has this many channels. In fewer, integers can all be zero.
_PADDING_CHANNELS = 16
_REPEAT_SLOTS = 8  # centres closer than this fraction of a record's usual width are the same


class Regridded:
    """Power by band on `n_samples` samples from `start_s`.

    `power[band]` is by time and channel. It is NaN where records cover less than
    `MIN_EXPOSURE` of a sample; `exposure[band]` is that covered fraction. `clipped` has the bands
    with clipped records, and like `power` the samples that those went into. If it `is_whole`, all
    that was recorded is a number, so that `power` is NaN nowhere else.
    """

    def __init__(
        self,
        records: Iterable[Records],
        n_channels: Sequence[int],
        start_s: float,
        sample_s: float,
        n_samples: int,
        record_s: float,
    ) -> None:
        sizes = np.array(n_channels)
        offsets = (np.cumsum(sizes) - sizes) * n_samples
        flat = np.empty(sizes.sum() * n_samples, np.float32)
        self.start_s, self.sample_s, self.is_whole = start_s, sample_s, True
        self.exposure = np.zeros((sizes.size, n_samples), np.float32)
        self.power = [
            flat[offset : offset + size * n_samples].reshape(n_samples, size)
            for offset, size in zip(offsets, sizes, strict=True)
        ]
        self.clipped: dict[int, np.ndarray] = {}
        slots = _REPEAT_SLOTS * sample_s / record_s
        margin = 2 * _REPEAT_SLOTS
        seen = np.zeros((sizes.size, int(n_samples * slots) + 2 * margin + 2), np.bool_)
        # One row for each record that was used: band, start, stop, weight, is it a repeat.
        rows = [np.empty((0, 5))]
        for batch in records:
            # Rounding keeps a record that matches a sample from spilling into its neighbours.
            edges = (np.round((t - start_s) / sample_s, 5) for t in (batch.start_s, batch.stop_s))
            table = np.column_stack([batch.band, *edges, batch.weight, np.zeros(batch.band.size)])
            power = _as_floats(batch.power)
            self.is_whole &= batch.power.dtype.kind in "iu" or _is_moderate(power.ravel())
            used = _accumulate(table, power, offsets, slots, seen, flat, self.exposure)
            rows.append(table if used.all() else table[used])
            if batch.clipped is not None:
                self._mark(table[used], batch.clipped[used])
        self._records = np.concatenate(rows)
        for power, exposure in zip(self.power, self.exposure, strict=True):
            _average(power, exposure, self.is_whole)

    def _mark(self, table: np.ndarray, clipped: np.ndarray) -> None:
        for band in np.unique(table[:, 0]).astype(int).tolist():
            marks = self.clipped.setdefault(band, np.zeros(self.power[band].shape, bool))
            _mark(table, clipped, band, marks)

    def tally(self, first: int, stop: int) -> tuple[np.ndarray, np.ndarray]:
        """By band, the distinct and the repeated records centred between two samples."""
        return _tally(self._records, first, stop, len(self.power))

    def square_wave(self, freq_hz: np.ndarray, phase: np.ndarray) -> np.ndarray:
        """By band and time, how this grid sees a wave that is on for the first half of a cycle.

        `phase` is in cycles at `start_s`. Each record is averaged over its own interval first.
        """
        wave = np.zeros_like(self.exposure)
        _square_wave(self._records, freq_hz * self.sample_s, phase, wave)
        return wave / np.maximum(self.exposure, MIN_EXPOSURE)


def _as_floats(power: np.ndarray) -> np.ndarray:
    """NumPy is slow to convert the commonest input, which is bytes in descending frequency."""
    if power.dtype == np.uint8 and power[:, ::-1].flags.c_contiguous:
        return _reversed(power[:, ::-1], np.empty(power.shape, np.float32))
    return np.ascontiguousarray(power, np.float32)


@kernel
def _reversed(power: np.ndarray, out: np.ndarray) -> np.ndarray:
    last = np.uint64(power.shape[1] - 1)
    for sample in range(len(power)):
        values, target = power[sample], out[sample]
        for channel in range(values.size):
            target[channel] = values[last - np.uint64(channel)]
    return out


@kernel
def _is_moderate(values: np.ndarray) -> bool:
    """Whether all are numbers, and so small that their sums are too."""
    count = np.int32(0)
    for i in range(values.size):
        count = np.int32(count + (abs(values[i]) < np.float32(1e30)))
    return bool(count == values.size)


@kernel
def _accumulate(
    table: np.ndarray,
    power: np.ndarray,
    offsets: np.ndarray,
    slots: float,
    seen: np.ndarray,
    flat: np.ndarray,
    exposure: np.ndarray,
) -> np.ndarray:
    n_samples, n_channels = exposure.shape[1], power.shape[1]
    used = np.zeros(len(table), np.bool_)
    for row in range(len(table)):
        band, start, stop, weight = int(table[row, 0]), table[row, 1], table[row, 2], table[row, 3]
        if not (stop > 0 and start < n_samples and 0 < weight < 10):
            continue
        if n_channels >= _PADDING_CHANNELS and power[row, 0] == 0 and not power[row].any():
            continue
        used[row] = True
        slot = int((start + stop) / 2 * slots + 0.37) + 2 * _REPEAT_SLOTS
        slot = min(max(slot, 0), seen.shape[1] - 1)
        if seen[band, slot]:
            table[row, 4] = 1
            continue
        seen[band, slot] = True
        for sample in range(max(0, int(start)), min(n_samples, int(np.ceil(stop)))):
            share = np.float32(weight * (min(stop, sample + 1) - max(start, sample)))
            is_first = exposure[band, sample] == 0
            exposure[band, sample] += share
            sums, values = flat[offsets[band] + sample * n_channels :], power[row]
            for channel in range(n_channels):
                so_far = np.float32(0) if is_first else sums[channel]
                sums[channel] = so_far + share * values[channel]
    return used


@kernel
def _mark(table: np.ndarray, clipped: np.ndarray, band: int, marks: np.ndarray) -> None:
    for row in range(len(table)):
        if table[row, 0] != band or table[row, 4]:
            continue
        first, stop = max(0, int(table[row, 1])), min(len(marks), int(np.ceil(table[row, 2])))
        for sample in range(first, stop):
            own, target = clipped[row], marks[sample]
            for channel in range(own.size):
                target[channel] |= own[channel]


@kernel
def _average(power: np.ndarray, exposure: np.ndarray, is_whole: bool) -> None:
    for sample in range(len(power)):
        covered = exposure[sample]
        if is_whole and abs(covered - 1) < 2e-7:  # the rounding of its records' shares
            continue
        scale = np.float32(1 / covered if covered >= MIN_EXPOSURE else np.nan)
        for channel in range(power.shape[1]):
            value = power[sample, channel] * scale
            power[sample, channel] = value if abs(value) < np.inf else np.float32(np.nan)


@kernel
def _tally(table: np.ndarray, first: int, stop: int, n_bands: int) -> tuple[np.ndarray, np.ndarray]:
    counts = np.zeros((2, n_bands), np.int64)
    for row in range(len(table)):
        if first <= (table[row, 1] + table[row, 2]) / 2 < stop:
            counts[int(table[row, 4]), int(table[row, 0])] += 1
    return counts[0], counts[1]


@kernel
def _square_wave(table: np.ndarray, rate: np.ndarray, phase: np.ndarray, wave: np.ndarray) -> None:
    for row in range(len(table)):
        band, start, stop, weight = int(table[row, 0]), table[row, 1], table[row, 2], table[row, 3]
        if table[row, 4] or rate[band] == 0:
            continue
        a, b = phase[band] + rate[band] * start, phase[band] + rate[band] * stop
        whole_a, whole_b = np.floor(a), np.floor(b)
        on = ((whole_b - whole_a) / 2 + min(b - whole_b, 0.5) - min(a - whole_a, 0.5)) / (b - a)
        for sample in range(max(0, int(start)), min(wave.shape[1], int(np.ceil(stop)))):
            wave[band, sample] += on * weight * (min(stop, sample + 1) - max(start, sample))
