"""The ensemble CDF (Section 2.2.4): each response's percentile at its own station, averaged."""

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
    """Rescale scores so that their chance tail is exponential: it goes as (1 - score) to the n."""
    return -np.log(np.maximum(1 - scores, 1e-12))
