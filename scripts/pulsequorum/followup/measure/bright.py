"""What a very bright burst needs: less trust in its samples, and care where they are clipped."""

import numpy as np
from scipy.ndimage import maximum_filter1d

from pulsequorum.followup.measure.model import Fit
from pulsequorum.followup.measure.stack import Stack

_NOISE_SIGMA = 3.0  # what a sample has beyond this is taken for signal
# Shares of a bright sample to which it can be modelled: its own noise and packing limit the first,
# and the second is for flux that another row's fit has subtracted.
_FIDELITY, _SUBTRACTED_FIDELITY = 0.04, 0.2
RARELY_CLIPPED = 0.02  # of the samples beside a burst; noise in 1 or 2 bits has over 0.1


def trust(data: Stack, subtracted: np.ndarray) -> np.ndarray:
    """The share of its weight that each sample keeps, as no model is as exact as a bright burst.

    Each channel's delay was also rounded to a sample, which matters on a steep flank.
    """
    sigma = data.flux * np.sqrt(data.weight)
    height = np.maximum(maximum_filter1d(sigma, 3) - _NOISE_SIGMA, 0)
    slope = np.maximum(np.abs(np.gradient(sigma, axis=1)) - _NOISE_SIGMA, 0)
    rounding = slope**2 * (data.channel_mhz / data.width_mhz)[:, None] / 12
    taken = _SUBTRACTED_FIDELITY**2 * maximum_filter1d(subtracted, 3) ** 2 * data.weight
    return np.asarray(1 / (1 + (_FIDELITY * height) ** 2 + rounding + taken))


def usual_share(data: Stack) -> float:
    """Of the samples that noise alone clips, from the quieter times."""
    shares = (data.clipped * data.weight).sum(axis=0)[data.weight.any(axis=0)]
    return float(np.median(shares / data.weight.sum(axis=0)[data.weight.any(axis=0)]))


def is_clipped(fit: Fit, usual: float) -> bool:
    """Whether over 0.5% of the flux is in clipped samples, and far more than noise puts there."""
    flux = np.maximum(fit.flux, 0) * (fit.model.data.weight > 0)
    share = (flux * fit.model.data.clipped).sum() / (flux.sum() or 1)
    return bool(share > 0.005 + usual + min(0.2, max(usual, usual**0.5 / 2)))
