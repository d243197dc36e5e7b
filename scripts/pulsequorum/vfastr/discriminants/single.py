"""One station alone, with which the other discriminants are compared (the paper's Section 2.1)."""

import numpy as np

from pulsequorum.vfastr.discriminants.background import Background
from pulsequorum.vfastr.discriminants.evidence import Evidence
from pulsequorum.vfastr.discriminants.parameters import Parameters


def score(evidence: Evidence, _: Background, parameters: Parameters) -> np.ndarray:
    """The response of the chosen station."""
    if parameters.single_station not in parameters.stations:
        return np.full(len(evidence.snr), np.nan)
    return evidence.snr[:, parameters.stations.index(parameters.single_station)].astype(float)
