"""The quadratic discriminant (Section 2.2.5): the log-likelihood ratio of two Gaussians."""

from collections.abc import Sequence

import numpy as np

from pulsequorum.vfastr.discriminants.background import Background
from pulsequorum.vfastr.discriminants.evidence import Evidence
from pulsequorum.vfastr.discriminants.parameters import Gaussian, Parameters, QuadraticModel


def fit(stations: Sequence[str], pulses: np.ndarray, others: np.ndarray) -> QuadraticModel | None:
    """The mean and covariance of each class, for the stations that have examples of both."""
    seen = np.isfinite(pulses).any(axis=0) & np.isfinite(others).any(axis=0)
    if not seen.any():
        return None
    return {
        "stations": [station for station, keep in zip(stations, seen, strict=True) if keep],
        "pulse": _gaussian(pulses[:, seen].astype(float)),
        "other": _gaussian(others[:, seen].astype(float)),
    }


def score(evidence: Evidence, _: Background, parameters: Parameters) -> np.ndarray:
    """Stations that are missing, or were not there in training, are marginalised out."""
    scores, model = np.full(len(evidence.snr), np.nan), parameters.quadratic
    shared = [s for s in parameters.stations if model and s in model["stations"]]
    if model is None or not shared:
        return scores
    snr = evidence.snr[:, [parameters.stations.index(station) for station in shared]].astype(float)
    columns = np.array([model["stations"].index(station) for station in shared])
    present = snr == snr
    packed = np.ascontiguousarray(np.packbits(present, axis=1))
    patterns = np.unique(packed.view(f"V{packed.shape[1]}").ravel(), return_inverse=True)[1]
    for pattern in range(patterns.max(initial=-1) + 1):
        rows = np.flatnonzero(patterns == pattern)
        if (keep := present[rows[0]]).any():
            values = snr[rows][:, keep]
            pulse, other = (
                _log_density(values, c, columns[keep]) for c in (model["pulse"], model["other"])
            )
            scores[rows] = pulse - other
    return scores


def _gaussian(snr: np.ndarray) -> Gaussian:
    """Fit one class. A weak prior of unit noise keeps the covariance invertible with few events."""
    mean = np.nanmean(snr, axis=0)
    centred = np.nan_to_num(snr - mean)
    prior = snr.shape[1] + 1
    scale = np.sqrt(np.isfinite(snr).sum(axis=0) + prior)
    scatter = np.einsum("ei,ej", centred, centred) + prior * np.eye(snr.shape[1])
    return {"mean": mean.tolist(), "covariance": (scatter / np.outer(scale, scale)).tolist()}


def _log_density(values: np.ndarray, gaussian: Gaussian, columns: np.ndarray) -> np.ndarray:
    covariance = np.array(gaussian["covariance"])[np.ix_(columns, columns)]
    centred = values - np.array(gaussian["mean"])[columns]
    whitened = np.einsum("ij,ej->ei", np.linalg.inv(np.linalg.cholesky(covariance)), centred)
    return -0.5 * ((whitened**2).sum(axis=1) + np.linalg.slogdet(covariance)[1])
