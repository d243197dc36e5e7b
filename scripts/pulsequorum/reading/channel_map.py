"""From a station's bands to one list of sky frequencies, each counted once."""

from collections.abc import Sequence

import numpy as np

from pulsequorum.dsp import quantise
from pulsequorum.formats.model import Band
from pulsequorum.jit import kernel

# The sky only adds power. A sample this far down is lost data, such as a zeroed packet, and the
# high-pass filter would put a false pulse on each side of it.
DROPOUT_SIGMA = -6.5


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
        # The radiometer equation: what a flat spectrum gives each row, in units of its noise.
        self.weight = np.sqrt(self.width_mhz * self.n_polarisations)

    def total(self, values: dict[int, np.ndarray] | dict[int, float]) -> np.ndarray:
        """Sum values, given by band and channel, into rows."""
        result = np.zeros(self.freq_mhz.size)
        for band, rows in self.rows.items():
            result[rows[rows >= 0]] += np.broadcast_to(values[band], rows.shape)[rows >= 0]
        return result

    def merge(
        self, power: dict[int, np.ndarray], scale: dict[int, np.ndarray], exposure: np.ndarray
    ) -> np.ndarray:
        """Scale bands (by time and channel) and sum them into stored rows of unit noise, by time.

        A NaN scale leaves a channel out. A sample with less exposure is noisier, and is shrunk.
        """
        total = np.zeros((self.freq_mhz.size, exposure.shape[1]), np.float32)
        count = np.zeros(total.shape, np.uint8)
        for band, rows in self.rows.items():
            trust = np.sqrt(np.minimum(exposure[band], 1))
            _deposit(power[band], scale[band].astype(np.float32), trust, rows, total, count)
        return _stored(total, count, np.float32(quantise.STEP), quantise.MISSING)


@kernel
def _stored(total: np.ndarray, count: np.ndarray, step: np.float32, missing: int) -> np.ndarray:
    out, limit = np.empty(total.shape, np.int16), np.float32(-missing - 1)
    for row in range(len(total)):
        for i in range(total.shape[1]):
            steps = np.rint(total[row, i] / (step * np.sqrt(np.float32(count[row, i]))))
            steps = limit if steps > limit else steps
            steps = -limit if steps < -limit else steps
            out[row, i] = np.int32(steps if steps == steps else np.float32(missing))
    return out


@kernel
def _deposit(
    power: np.ndarray,
    scale: np.ndarray,
    trust: np.ndarray,
    rows: np.ndarray,
    total: np.ndarray,
    count: np.ndarray,
) -> None:
    for start in range(0, len(power), 128):  # transposing in blocks keeps both sides in cache
        for c in range(power.shape[1]):
            if rows[c] >= 0:
                sums, counts = total[rows[c]], count[rows[c]]
                for sample in range(np.uint64(start), np.uint64(min(start + 128, len(power)))):
                    value = power[sample, c] * scale[c] * trust[sample]
                    if value > DROPOUT_SIGMA:
                        sums[sample] += value
                        counts[sample] += 1
