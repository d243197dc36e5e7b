"""The robust sum (Section 2.2.3): leave out the k strongest and the k weakest stations."""

import numpy as np

from pulsequorum.vfastr.discriminants.background import Background
from pulsequorum.vfastr.discriminants.evidence import Evidence
from pulsequorum.vfastr.discriminants.parameters import Parameters


def score(evidence: Evidence, _: Background, parameters: Parameters) -> np.ndarray:
    """The trimmed mean times root n.

    Where too few stations have data, k is lowered. Of two stations, only the stronger is left out.
    """
    ordered, n = np.sort(evidence.snr, axis=1), evidence.n_stations[:, None]
    low = np.minimum(parameters.k, np.maximum(n - 1, 0) // 2)
    high = n - np.minimum(parameters.k, np.where(n == 2, 1, low))
    rank = np.arange(ordered.shape[1])
    total = np.where((rank >= low) & (rank < high), ordered, 0).sum(axis=1, dtype=float)
    with np.errstate(invalid="ignore"):
        return total / (high - low)[:, 0] * np.sqrt(n[:, 0])


def choices(n_stations: int) -> list[int]:
    """The values of k that trim something and differ from each other."""
    return list(range(1, max(1, (n_stations - 1) // 2) + 1))
