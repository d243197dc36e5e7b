"""The RFI mask (Section 2.2.2): an event counts only if two stations see it on their own."""

import numpy as np

from pulsequorum.vfastr.discriminants.background import Background
from pulsequorum.vfastr.discriminants.evidence import Evidence
from pulsequorum.vfastr.discriminants.parameters import Parameters


def score(evidence: Evidence, _: Background, parameters: Parameters) -> np.ndarray:
    """The second-strongest station, or under the printed rule the strongest if two pass."""
    snr = evidence.snr
    descending = -np.sort(-snr, axis=1).astype(float)
    if parameters.mask_rule == "printed":
        passing = np.count_nonzero(snr > parameters.mask_thresholds, axis=1)
        return np.where(passing >= 2, descending[:, 0], 0.0)
    return descending[:, 1] if snr.shape[1] > 1 else np.full(len(snr), np.nan)
