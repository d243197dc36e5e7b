"""The share of injected bursts that the search finds."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from pulsequorum.rank.rates import pooled_rates, with_rates
from pulsequorum.rank.summary import SearchSummary

BRIGHT_SNR = 20.0  # over twice the threshold: noise alone never hides such a burst
_LOST_SHARE = 0.6  # of a burst's S/N: a step that leaves less is the one that lost it
_NOTED_SHARE = 0.1  # of the bright bursts. Now and then one falls on loud interference.
# The columns that describe the event which an injection became, after this prefix, and their values
# if it became none.
EVENT = "event_"
EVENT_COLUMNS = {
    "dm": np.nan,
    "width_ms": np.nan,
    "freq_low_mhz": np.nan,
    "freq_high_mhz": np.nan,
    "dispersion_sigma": np.nan,
    "is_confirmed": False,
    "rejected_as": "",
}


def judged(
    injections: pd.DataFrame, threshold: float, like: Sequence[SearchSummary] = ()
) -> pd.DataFrame:
    """`injections` with `found`: whether each would be a candidate, by the backgrounds of `like`
    scans. Without any, a score stands for its nominal rate. `lost_in` names the step at fault."""
    scores = injections[["noise_score", "interference_per_hour"]]
    rate = pooled_rates(scores["noise_score"].to_numpy(float), like).rate
    rate = rate + scores["interference_per_hour"].to_numpy(float)
    events = injections.filter(regex=f"^{EVENT}").rename(columns=lambda name: name[len(EVENT) :])
    if events.empty:  # as in the tables of earlier releases
        return injections.assign(found=rate <= threshold)
    is_event, reason = events["dm"].notna().to_numpy(), events["rejected_as"].to_numpy(object)
    if like and is_event.any():
        rated = with_rates(events.join(scores)[is_event], like)
        rate[is_event], reason[is_event] = rated["false_alarms_per_hour"], rated["rejected_as"]
    steps = {
        "": rate <= threshold,
        "reading": injections["share_read"] < _LOST_SHARE,
        "cutting interference": injections["share_uncut"] < _LOST_SHARE,
        "the search": ~is_event,
        "ranking": reason == "",
    }
    lost_in = np.select(list(steps.values()), list(steps), [f"ranking, as {r}" for r in reason])
    return injections.assign(found=rate <= threshold, lost_in=lost_in)


def loss_notes(injections: pd.DataFrame) -> list[str]:
    """A warning if the bright bursts of some shapes go missing, with the steps that lose them."""
    if "lost_in" not in injections:
        return []
    bright = injections[injections["injected_snr"] >= BRIGHT_SNR]
    is_lost = ~bright["found"].astype(bool)
    by_shape = is_lost.groupby(bright["shape"])
    is_noted = (by_shape.transform("sum") > 1) & (by_shape.transform("mean") > _NOTED_SHARE)
    if not (is_noted.any() or is_lost.sum() > max(1, _NOTED_SHARE * len(bright))):
        return []
    shapes, steps = (bright.loc[is_lost, name].value_counts() for name in ("shape", "lost_in"))
    return [
        f"{is_lost.sum()} of {len(bright)} injected bursts of S/N {BRIGHT_SNR:g} or more were not "
        f"found ({', '.join(f'{n} {shape}' for shape, n in shapes.items())}), so real ones may be "
        f"lost too: {'; '.join(f'{n} in {step}' for step, n in steps.items())}. See the scans' "
        "injections.parquet, and mask bad channels with mask_mhz"
    ]


def completeness(injections: pd.DataFrame) -> pd.DataFrame:
    """By discriminant, S/N, DM and shape, with the width and band of that shape."""
    shaped = injections if "shape" in injections else injections.assign(shape="plain")
    keys = ["detector", "injected_snr", "dm", "shape", "width_ms", "bandwidth_mhz"]
    keys += ["freq_low_mhz", "freq_high_mhz"]
    cells = shaped.groupby([key for key in keys if key in shaped], sort=True, dropna=False)["found"]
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
