"""The share of injected bursts that the search finds."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from pulsequorum.search.pooling import pooled_rates
from pulsequorum.search.summary import SearchSummary


def judged(
    injections: pd.DataFrame, threshold: float, like: Sequence[SearchSummary] = ()
) -> pd.DataFrame:
    """`injections` with `found`: whether each would be a candidate, by the backgrounds of `like`
    scans. Without any, a score stands for its nominal rate."""
    scores = injections["noise_score"].to_numpy(float)
    rate = pooled_rates(scores, like).rate + injections["interference_per_hour"]
    return injections.assign(found=rate <= threshold)


def completeness(injections: pd.DataFrame) -> pd.DataFrame:
    """By discriminant, S/N, DM and shape, with the width and band of that shape."""
    shaped = injections if "shape" in injections else injections.assign(shape="plain")
    keys = ["detector", "injected_snr", "dm", "shape", "width_ms", "freq_low_mhz", "freq_high_mhz"]
    cells = shaped.groupby([key for key in keys if key in shaped], sort=True)["found"]
    return cells.agg(n_injected="size", n_found="sum", completeness="mean").reset_index()


def snr_of_completeness(snr: np.ndarray, found: np.ndarray, share: float = 0.9) -> float:
    """The injected S/N at which `share` of the bursts are found; infinite if it is never reached.

    It is interpolated in the rising curve that fits the shares at each S/N best.
    """
    from scipy.optimize import isotonic_regression  # slow to import

    levels, index, counts = np.unique(snr, return_inverse=True, return_counts=True)
    if not levels.size:
        return np.inf
    rising = isotonic_regression(np.bincount(index, found) / counts, weights=counts).x
    above = int(np.searchsorted(rising, share - 1e-9))
    if above == levels.size:
        return np.inf
    near = slice(max(0, above - 1), above + 1)
    return float(np.interp(share, rising[near], levels[near]))
