"""What a discriminant is given, and plain summaries of it."""

from dataclasses import dataclass

import numpy as np

from pulsequorum.base.compat import renamed

# In sigma: how far one station may exceed what the others predict before it is capped. Noise on a
# real pulse almost never reaches it.
QUORUM_MARGIN = 3.0


@renamed(leak="zero_dm_snr", unrest="flank_rms")
@dataclass(frozen=True)
class Evidence:
    """Matched-filter responses by event and station, in noise sigma. NaN is missing.

    `zero_dm_snr` is the part of each response that a burst at DM 0 at that station accounts for.
    `flank_rms` is the rms of the station's responses just before and after the event, and
    `pedestal` their level.
    """

    snr: np.ndarray
    zero_dm_snr: np.ndarray
    flank_rms: np.ndarray
    pedestal: np.ndarray

    @classmethod
    def of(cls, snr: np.ndarray) -> "Evidence":
        """Responses about which nothing else is known."""
        return cls(snr, *np.zeros((3, *snr.shape), snr.dtype))

    @property
    def n_stations(self) -> np.ndarray:
        """The stations with data, by event."""
        return np.count_nonzero(self.snr == self.snr, axis=1)


def combined_snr(snr: np.ndarray, gains: np.ndarray | None = None) -> np.ndarray:
    """The S/N of the weighted sum of the stations present, along the last axis."""
    present = snr == snr
    weight = np.ones(snr.shape[-1]) if gains is None else gains
    total = np.einsum("...s,s", np.where(present, snr, 0), weight)
    with np.errstate(invalid="ignore"):
        return total / np.sqrt(np.einsum("...s,s", present, weight**2))


def quorum_snr(snr: np.ndarray, gains: np.ndarray | None = None) -> np.ndarray:
    """`combined_snr`, with no station counting for much more than the majority expects of it.

    It equals the sum for a common pulse, however bright, and stays small for a lone station.
    """
    count = np.count_nonzero(snr == snr, axis=-1, keepdims=True)
    return _capped_snr(snr, gains, (count - 1) // 2)


def paired_snr(snr: np.ndarray, gains: np.ndarray | None = None) -> np.ndarray:
    """Like `quorum_snr`, where any two stations are enough."""
    return _capped_snr(snr, gains, np.count_nonzero(snr == snr, axis=-1, keepdims=True) - 2)


def _capped_snr(snr: np.ndarray, gains: np.ndarray | None, rank: np.ndarray) -> np.ndarray:
    weight = np.ones(snr.shape[-1], snr.dtype) if gains is None else gains
    typical = np.take_along_axis(np.sort(snr / weight, axis=-1), np.maximum(rank, 0), axis=-1)
    return combined_snr(np.minimum(snr, np.maximum(typical, 0) * weight + QUORUM_MARGIN), gains)


def strongest(snr: np.ndarray) -> np.ndarray:
    """The station with the highest response, along the last axis."""
    return np.argmax(np.where(snr == snr, snr, -np.inf), axis=-1)


def snr_without_strongest(snr: np.ndarray, gains: np.ndarray | None = None) -> np.ndarray:
    """`combined_snr` of all stations but the strongest."""
    others = np.where(np.arange(snr.shape[-1]) == strongest(snr)[..., None], np.nan, snr)
    return combined_snr(others, gains)
