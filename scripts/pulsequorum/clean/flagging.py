"""Which channels of a band to leave out.

Each test compares a channel with its neighbours over seconds, so a pulse, however bright, is
never the reason.
"""

from collections.abc import Sequence

import numpy as np

from pulsequorum.clean.bandpass import Channels
from pulsequorum.dsp import robust
from pulsequorum.formats.model import Band

GOOD, DEAD, TONE, NOISY, MASKED = range(5)
REASONS = {DEAD: "dead", TONE: "tone", NOISY: "noisy", MASKED: "masked"}
_MIN_CHANNELS = 4  # fewer have no neighbours to compare with
_TONE_EXCESS = 0.15  # above the ripple of a bandpass from one channel to the next
_OUTLIER_EXCESS = 0.15  # a bright pulsar disturbs about 5% of blocks


def classify(channels: Channels, noisy_ratio: float) -> np.ndarray:
    """`GOOD`, or the reason to flag, for each channel."""
    alive = np.isfinite(channels.sigma) & (channels.sigma > 0)
    verdict = np.where(alive, GOOD, DEAD)
    if np.count_nonzero(alive) < _MIN_CHANNELS:
        return verdict
    level, sigma, outlier_share = (
        x[alive] for x in (channels.level, channels.sigma, channels.outlier_share)
    )
    noisy = _excess(sigma, 15) > noisy_ratio - 1
    tone = np.zeros_like(noisy)
    if np.all(level > 2 * sigma):  # true power, not data with the mean taken out
        noisy &= sigma / level > noisy_ratio * robust.median(sigma / level)
        excess = _excess(level, 7)
        tone = excess > max(_TONE_EXCESS, 10 * robust.median(np.abs(np.diff(np.log(level), 2))))
    noisy |= outlier_share > robust.median(outlier_share) + _OUTLIER_EXCESS
    verdict[alive] = np.where(tone, TONE, np.where(noisy, NOISY, GOOD))
    return verdict


def is_masked(band: Band, ranges_mhz: Sequence[Sequence[float]]) -> np.ndarray:
    """Whether each channel overlaps one of the user's ranges, by more than a rounding error."""
    low, high = np.sort(np.reshape(ranges_mhz, (-1, 2))).T[..., None]
    reach = 0.49 * band.step_mhz
    return ((band.freq_mhz + reach > low) & (band.freq_mhz - reach < high)).any(axis=0)


def _excess(values: np.ndarray, neighbours: int) -> np.ndarray:
    return values / robust.running_median(values, neighbours) - 1
