"""From the injections that a search found to the fluence at which it was complete."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pulsequorum.dsp.gaussian import FWHM_PER_SIGMA
from pulsequorum.followup.campaign.coverage import Cover
from pulsequorum.rank.completeness import snr_of_completeness

SHARE = 0.9
_SHARES = np.arange(1, 51) / 50  # steps of a completeness curve, of which SHARE is one


@dataclass(frozen=True)
class Curve:
    """How one observation's search found plain injected bursts in one band."""

    snr: np.ndarray  # at which each of `_SHARES` was found; infinite if it never was
    width_s: float
    dm: float  # their rms
    n_injected: int
    snr_all_shapes: float  # at which `SHARE` of the injections of all shapes were found

    @classmethod
    def of(cls, completeness: pd.DataFrame, cover: Cover) -> "Curve":
        """From the observation's table, for the band and discriminant of `cover`."""
        own = completeness[completeness["detector"] == cover.detector]
        if "freq_low_mhz" in own:
            own = own[
                (own["freq_low_mhz"] <= cover.high_mhz) & (own["freq_high_mhz"] >= cover.low_mhz)
            ]
        plain = own[own["shape"] == "plain"]
        return cls(
            np.array([_snr_of(plain, share) for share in _SHARES]),
            plain["width_ms"].max() / 1e3,
            float(np.sqrt((plain["dm"] ** 2).mean())),
            int(plain["n_injected"].sum()),
            _snr_of(own, SHARE),
        )

    def jy_ms_per_snr(self, cover: Cover) -> float:
        """The radiometer equation for a Gaussian burst in its matched filter."""
        if not (cover.snr_per_jy and self.n_injected):
            return np.inf
        blur = ((self.dm * cover.smear_s) ** 2 + cover.sample_s**2) / 12
        sigma_s = np.sqrt((self.width_s / FWHM_PER_SIGMA) ** 2 + blur)
        snr_per_jy = cover.snr_per_jy * cover.kept(self.dm, FWHM_PER_SIGMA * sigma_s)
        return float(1e3 * np.sqrt(2 * np.sqrt(np.pi) * sigma_s) / snr_per_jy)


def _snr_of(cells: pd.DataFrame, share: float) -> float:
    counts = cells["n_injected"].to_numpy(int)
    snr, found = (
        np.repeat(cells[n].to_numpy(float), counts) for n in ("injected_snr", "completeness")
    )
    return snr_of_completeness(snr, found, share)


def complete_at(curves: np.ndarray, hours: np.ndarray) -> float:
    """Where `SHARE` of the bursts in all `hours` would be found, given each stretch's curve."""
    order = np.argsort(curves, axis=None)
    reached = np.cumsum(np.repeat(hours, curves.shape[1])[order])
    value = curves.ravel()[order][np.searchsorted(reached, (SHARE - 1e-9) * reached[-1])]
    return float(value) if np.isfinite(value) else np.nan
