"""From a station's bands to one list of sky frequencies, each counted once."""

from collections.abc import Sequence

import numpy as np

from pulsequorum.base.jit import kernel
from pulsequorum.dsp import quantise
from pulsequorum.dsp.transpose import transpose_into
from pulsequorum.formats.model import Band

# The sky only adds power. A sample this far down is lost data, such as a zeroed packet, and the
# high-pass filter would put a false pulse on each side of it.
DROPOUT_SIGMA = -6.5
_TRANSPOSED_SAMPLES = 256  # at once, since memory is slow to take a row in shorter pieces
_BLOCK_VALUES = 2**15  # merged at once, which keeps them in a processor's second-level cache


class ChannelMap:
    """Polarisations of a frequency share a row. Where bands overlap, the widest is used.

    `rows[band]` gives the row of each channel of one of the station's bands, or -1.
    """

    def __init__(self, bands: Sequence[Band], station: str) -> None:
        own = [i for i, band in enumerate(bands) if band.station == station]
        kept: dict[int, np.ndarray] = {}
        for i in sorted(own, key=lambda i: -bands[i].step_mhz * bands[i].n_channels):
            keep = np.ones(bands[i].n_channels, bool)
            for other in (bands[j] for j in kept if bands[j].polarisation == bands[i].polarisation):
                place = (bands[i].freq_mhz - other.first_mhz) / other.step_mhz
                keep &= (place < -0.5) | (place > other.n_channels - 0.5)
            kept[i] = keep
        centres = {i: np.round(bands[i].freq_mhz, 7) for i in own}
        self.freq_mhz = np.unique(np.concatenate([centres[i][kept[i]] for i in own]))
        self.rows = {
            i: np.where(kept[i], np.searchsorted(self.freq_mhz, centres[i]), -1) for i in own
        }
        self.n_polarisations = self.total(dict.fromkeys(own, 1.0))
        self.width_mhz = self.total({i: bands[i].step_mhz for i in own}) / self.n_polarisations
        # The first band of each row, for data that were normalised band by band.
        self.band = np.zeros(self.freq_mhz.size, np.int32)
        for i, rows in reversed(self.rows.items()):
            self.band[rows[rows >= 0]] = i
        # The radiometer equation: what a flat spectrum gives each row, in units of its noise.
        self.weight = np.sqrt(self.width_mhz * self.n_polarisations)

    def total(self, values: dict[int, np.ndarray] | dict[int, float]) -> np.ndarray:
        """Sum values, given by band and channel, into rows."""
        result = np.zeros(self.freq_mhz.size)
        for band, rows in self.rows.items():
            result[rows[rows >= 0]] += np.broadcast_to(values[band], rows.shape)[rows >= 0]
        return result

    def merge(
        self,
        power: dict[int, np.ndarray],
        scale: dict[int, np.ndarray],
        exposure: np.ndarray,
        floor: dict[int, np.ndarray] | None = None,
    ) -> np.ndarray:
        """Scale bands (by time and channel) and sum them into stored rows of unit noise, by time.

        A NaN scale leaves a channel out. A sample with less exposure is noisier, and is shrunk.
        Samples under their channel's `floor`, in sigma, are dropouts.
        """
        return self.merge_counting(power, scale, exposure, floor)[0]

    def merge_counting(
        self,
        power: dict[int, np.ndarray],
        scale: dict[int, np.ndarray],
        exposure: np.ndarray,
        floor: dict[int, np.ndarray] | None = None,
    ) -> tuple[np.ndarray, np.ndarray]:
        """`merge`, and how many samples of all its polarisations went into each row."""
        n_rows, n_samples = self.freq_mhz.size, exposure.shape[1]
        stored, used = np.empty((n_rows, n_samples), np.int16), np.zeros(n_rows, np.float32)
        step = max(8, _BLOCK_VALUES // n_rows)
        total, count = np.zeros((2, step, n_rows), np.float32)
        block = step * -(-_TRANSPOSED_SAMPLES // step)
        # A spare cache line in each row keeps the transposition from evicting itself.
        steps = np.empty((block, n_rows + 32), np.int16)
        bands = [
            (
                power[band],
                scale[band].astype(np.float32),
                np.full(rows.size, floor[band] if floor else DROPOUT_SIGMA, np.float32),
                np.sqrt(np.minimum(exposure[band], 1)),
                _runs(rows),
            )
            for band, rows in self.rows.items()
        ]
        for start in range(0, n_samples, block):
            for at in range(0, min(block, n_samples - start), step):
                for band in bands:
                    _deposit(*band, start + at, total, count)
                _store(total, count, np.float32(quantise.STEP), quantise.MISSING, steps[at:], used)
            transpose_into(steps, start, stored)
        return stored, used

    def excess(
        self,
        stored: np.ndarray,
        power: dict[int, np.ndarray],
        scale: dict[int, np.ndarray],
        exposure: np.ndarray,
        floor: dict[int, np.ndarray],
    ) -> np.ndarray:
        """In order of time, what `merge` could not hold in the rows that it `stored`."""
        rows = np.flatnonzero(stored.max(axis=1) == quantise.LIMIT)
        samples, place = np.nonzero(stored[rows].T == quantise.LIMIT)
        total, count = np.zeros((2, samples.size))
        for band, own in self.rows.items() if rows.size else ():
            channel_of = np.full(len(stored), -1)
            channel_of[own[own >= 0]] = np.flatnonzero(own >= 0)
            channels = channel_of[rows[place]]
            value = power[band][samples, channels] * scale[band][channels].astype(float)
            value *= np.sqrt(np.minimum(exposure[band, samples], 1))
            is_used = (channels >= 0) & (value > floor[band][channels])
            total, count = total + np.where(is_used, value, 0), count + is_used
        sigma = total / np.sqrt(np.maximum(count, 1)) - quantise.LIMIT * quantise.STEP
        sigma = sigma.clip(0, np.finfo(np.float32).max)
        return np.rec.fromarrays([samples, rows[place], sigma], quantise.EXCESS)

    def any_of(self, marks: dict[int, np.ndarray]) -> np.ndarray | None:
        """Marks by band, time and channel, as marks by row and time. None if there is none."""
        if not any(own.any() for own in marks.values()):
            return None
        merged = np.zeros((len(next(iter(marks.values()))), self.freq_mhz.size), bool)
        for band, own in marks.items():
            for channel, row, length in _runs(self.rows[band]):
                merged[:, row : row + length] |= own[:, channel : channel + length]
        return merged.T


def _runs(rows: np.ndarray) -> np.ndarray:
    """(first channel, first row, length) of each run of channels that fills successive rows."""
    firsts = np.flatnonzero(np.r_[True, (np.diff(rows) != 1) | (rows[:-1] < 0)])
    runs = np.column_stack([firsts, rows[firsts], np.diff(np.r_[firsts, rows.size])])
    return runs[runs[:, 1] >= 0]


@kernel
def _deposit(
    power: np.ndarray,
    scale: np.ndarray,
    floor: np.ndarray,
    trust: np.ndarray,
    runs: np.ndarray,
    start: int,
    total: np.ndarray,
    count: np.ndarray,
) -> None:
    for sample in range(min(len(total), len(power) - start)):
        shrink = trust[start + sample]
        for channel, row, length in runs:
            values, scales, floors = (
                power[start + sample, channel:],
                scale[channel:],
                floor[channel:],
            )
            sums, counts = total[sample, row:], count[sample, row:]
            for i in range(length):
                value = values[i] * scales[i] * shrink
                sums[i] += value if value > floors[i] else np.float32(0)
                counts[i] += np.float32(value > floors[i])


@kernel
def _store(
    total: np.ndarray,
    count: np.ndarray,
    step: np.float32,
    missing: int,
    out: np.ndarray,
    used: np.ndarray,
) -> None:
    """Round the sums to stored steps, and clear them for the next block."""
    limit = np.float32(-missing - 1)
    for sample in range(len(total)):
        sums, counts, stored = total[sample], count[sample], out[sample]
        for row in range(sums.size):
            steps = np.rint(sums[row] / (step * np.sqrt(counts[row])))
            steps = limit if steps > limit else steps
            steps = -limit if steps < -limit else steps
            stored[row] = np.int32(steps if steps == steps else np.float32(missing))
        for row in range(sums.size):
            used[row] += counts[row]
        sums[:], counts[:] = 0, 0
