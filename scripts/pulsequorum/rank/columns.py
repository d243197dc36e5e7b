"""The columns of a table of events, which both searches write."""

import numpy as np
import pandas as pd

from pulsequorum.astro.dispersion import delay_s
from pulsequorum.products import tables
from pulsequorum.rank.shape import DISPERSED_SIGMA
from pulsequorum.rank.summary import SearchSummary

MAX_EVENTS = 10_000  # a scan's table then stays under 1 MB
MAX_REJECTED = 100  # events on a review page: a few minutes' work
_REVIEWED_SNR = 10.0  # from which a person can judge a waterfall
LEAST_PER_HOUR = 1e-9  # once in 100,000 years: no extrapolation deserves more trust
DETECTION_SNR = 3.0  # noise reaches it at one station in 740
CONFIRMING_SNR = 3.3  # of the other stations together: noise reaches it for one event in 2,000
# Why an event was taken for interference, in `rejected_as`.
NARROW, UNDISPERSED, REFUTED = "narrow or a step", "undispersed", "unseen by the others"
BENT, NOISY, COMMON = "not a dispersion curve", "in a noisy stretch", "like common interference"
NO_EVENTS = tables.empty(
    scan=str,
    mjd=float,
    ref_freq_mhz=float,
    dm=float,
    width_ms=float,
    snr=float,
    score=float,
    n_stations=int,
    false_alarms_per_hour=float,
    is_upper_limit=bool,
    estimated_false_alarms_per_hour=float,
    detector=str,
    n_detecting=int,
    time_s=float,
    dm_index=int,
    members=int,
    first_sample=int,
    last_sample=int,
    freq_low_mhz=float,
    freq_high_mhz=float,
    is_confirmed=bool,
    is_extrapolated=bool,
    false_alarm_error_factor=float,
    counted_limit_per_hour=float,
    support_snr=float,
    dispersion_sigma=float,
    noise_score=float,
    interference_per_hour=float,
    rejected_as=str,
)


def worth_a_look(rejected: pd.DataFrame) -> pd.DataFrame:
    """The brightest dispersed events of those that are no candidates, which a person should see."""
    sweep_s = delay_s(rejected["dm"].abs(), rejected["freq_low_mhz"], rejected["freq_high_mhz"])
    is_long = 1e3 * sweep_s > 2 * rejected["width_ms"]
    # What a cut leaves of a pulse can pass for a short sweep, so that must be twice as clear.
    is_clear = rejected["dispersion_sigma"] > DISPERSED_SIGMA * (2 - is_long)
    is_clear &= rejected["snr"] >= _REVIEWED_SNR
    return rejected[is_clear].nlargest(MAX_REJECTED, "snr")


def from_papers_search(events: pd.DataFrame, summary: SearchSummary) -> pd.DataFrame:
    """A table of the paper's search, which is also that of format 1, with today's columns."""
    snr = np.nan_to_num(
        events.reindex(columns=[f"snr_{s}" for s in summary.stations]).to_numpy(float)
    )
    gains = np.tile(summary.gains, (len(snr), 1)) * (snr != 0)
    gains[np.arange(len(snr)), snr.argmax(axis=1)] = 0
    with np.errstate(invalid="ignore"):
        support = (snr * gains).sum(axis=1) / np.linalg.norm(gains, axis=1)
    rate = events["estimated_false_alarms_per_hour"]
    filled = events.assign(
        false_alarms_per_hour=rate,
        is_upper_limit=events["detector"] == "single",  # which assumes Gaussian noise
        freq_low_mhz=summary.timeline.low_freq_mhz,
        freq_high_mhz=summary.timeline.ref_freq_mhz,
        is_confirmed=support > CONFIRMING_SNR,
        is_extrapolated=events["is_upper_limit"],
        counted_limit_per_hour=events["false_alarms_per_hour"],
        support_snr=support,
        rejected_as="",
    )
    return filled.reindex(columns=[*NO_EVENTS, *(name for name in events if name not in NO_EVENTS)])
