"""Autocorrelations that a correlator has divided by the mean of each band and integration."""

from collections.abc import Iterable

import numpy as np

from pulsequorum.formats.model import Records

_STEADY = 0.2  # a band is normalised if its mean has under this share of the expected scatter
_ENOUGH = 32  # integrations to test; over so many, noise alone is never that steady


def note(where: object, evidence: str, stations: Iterable[str]) -> str:
    """The warning for such data."""
    return (
        f"{where}: {evidence}, so the autocorrelations of {', '.join(stations)} are normalised: "
        "each band of each integration is divided by its own mean. That removes most of a "
        "broadband burst of low DM; to find those, use a DiFX dump, or correlate with TSYS 0"
    )


def steady_bands(batches: Iterable[Records]) -> set[int]:
    """The bands whose mean is far steadier than their noise allows."""
    found = set()
    for batch in batches:
        for band in np.unique(batch.band).tolist():
            power = batch.power[batch.band == band].astype(float)
            steps = np.diff(power[np.isfinite(power).all(axis=1) & power.any(axis=1)], axis=0)
            if len(steps) >= _ENOUGH and steps.shape[1] > 1:
                expected = np.median(np.sqrt((steps**2).sum(axis=1)))
                if np.median(np.abs(steps.sum(axis=1))) < _STEADY * expected:
                    found.add(band)
    return found
