"""The sum of all stations (Section 2.2.1): best in Gaussian noise, and worst in interference."""

import numpy as np

from pulsequorum.vfastr.discriminants.background import Background
from pulsequorum.vfastr.discriminants.evidence import Evidence, combined_snr
from pulsequorum.vfastr.discriminants.parameters import Parameters


def score(evidence: Evidence, _: Background, __: Parameters) -> np.ndarray:
    """The paper's mean, times root n so that its noise stays the same as stations come and go."""
    return combined_snr(evidence.snr)
