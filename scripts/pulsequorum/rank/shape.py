"""One re-weighted S/N for each event, from how far its shape is that of a burst.

Each test gives a weight from 1, within what real bursts and noise can do, down to 0 at what
interference does. Tests compare with the event's own S/N, so brightness never costs a burst weight.
"""

import numpy as np
import pandas as pd

DISPERSED_SIGMA = 3.0  # an event with this much shows a sweep
_FIT_MISMATCH = 0.05  # of the S/N, by which a boxcar may miss the true shape of a bright event
# Shares of an event's S/N: what a burst can come to, and what interference does.
_SPREAD = 0.45, 0.15  # without its best parts: a few scintles keep half, and two blobs nothing
_FLANK = 0.35, 0.7  # in its higher flank: a scattered tail has 0.25, and a step of gain over 0.7
_BEND = 0.05, 0.1  # of the square, gained by bending: scattering and uneven drift give up to 0.04
# Widths over the widest that is searched for. A fit stops at 2, and so does one to any drift.
_DRIFT = 1.0, 2.0
_ENDED = 0.1, 0.2  # the most that its flanks can hold: a drift does not fall so far on both sides
# What noise adds to each: in sigma, but for the bend, which is a squared S/N.
_SPREAD_NOISE, _FLANK_NOISE, _BEND_NOISE = 1.5, 1.0, 9.0


def dispersion_sigma(dispersed_snr: np.ndarray | float, snr: np.ndarray | float) -> np.ndarray:
    """How much better a track fits than anything at DM 0 does."""
    return np.asarray(dispersed_snr / np.hypot(1, _FIT_MISMATCH * snr))


def straightness(bend_gain: np.ndarray | float, snr: np.ndarray | float) -> np.ndarray:
    """The weight for a sweep that goes as frequency to the power -2."""
    return _ramp((bend_gain - _BEND_NOISE) / snr**2, *_BEND)


def weights(events: pd.DataFrame) -> pd.DataFrame:
    """By event, the weight from each test. Columns are named for what a low one means."""
    snr = events["fitted_snr"].to_numpy(float)
    spread, flank, noise, bend = (
        events[name].to_numpy(float)
        for name in ("spread_snr", "flank_snr", "local_noise", "bend_gain")
    )
    excess = (events["width_s"] / events["widest_s"]).to_numpy(float)
    is_swept = dispersion_sigma(events["dispersed_snr"].to_numpy(float), snr) > DISPERSED_SIGMA
    # What is wider than the search is a burst only if it sweeps, or clearly begins and ends.
    is_pulse = np.maximum(is_swept, _ramp((np.abs(flank) + _FLANK_NOISE) / snr, *_ENDED))
    return pd.DataFrame(
        {
            "patchy": _ramp((spread + _SPREAD_NOISE) / snr, *_SPREAD),
            "step": _ramp((flank - _FLANK_NOISE) / snr, *_FLANK),
            "long": np.maximum(is_pulse * excess.clip(1) ** -0.5, _ramp(excess, *_DRIFT)),
            "bent": straightness(bend, snr),
            "noisy": 1 / np.maximum(1, noise),
        }
    )


def _ramp(value: np.ndarray | float, burst: float, interference: float) -> np.ndarray:
    # Each fit calls this with one number, for which `clip` is slow.
    return np.asarray(np.minimum(np.maximum((value - interference) / (burst - interference), 0), 1))
