"""The ensemble CDF: the mean, over stations, of how unusual each response is at its station."""

import numpy as np

from pulsequorum.vfastr.discriminants.background import Background
from pulsequorum.vfastr.discriminants.evidence import Evidence
from pulsequorum.vfastr.discriminants.parameters import Parameters


def score(evidence: Evidence, background: Background, _: Parameters) -> np.ndarray:
    """From 0 to 1. It saturates, so ties are common."""
    ranks = background.cdf(evidence.snr)
    with np.errstate(invalid="ignore"):
        return np.nansum(ranks, axis=1) / np.count_nonzero(ranks == ranks, axis=1)


def tail_scale(scores: np.ndarray) -> np.ndarray:
    """Chance scores above 1 - x are as rare as x to the n, which is exponential on this scale."""
    return -np.log(np.maximum(1 - scores, 1e-12))
