"""Say which known pulsar or repeating FRB fits each candidate's direction and DM."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pulsequorum.astro import sites
from pulsequorum.astro.dispersion import delay_s
from pulsequorum.astro.sky import unit_vector
from pulsequorum.followup.campaign.galaxy import largest_dms
from pulsequorum.followup.campaign.sources import known_sources, plain_name
from pulsequorum.formats.lists.sources import PULSAR, Source
from pulsequorum.rank.columns import DETECTION_SNR

# The columns that are added, as they are for a candidate that nothing fits.
BLANK: dict[str, Any] = {
    "known_source": "",
    "known_source_kind": "",
    "known_source_dm": math.nan,
    "known_source_offset_arcmin": math.nan,
    "known_source_reference": "",
    "known_source_note": "",
    "galactic_dm_max": math.nan,
}
_SIGMAS = 4.0  # noise then takes the name from one pulse in 16,000
# A source's DM changes over the years. A pulsar's moves by up to about 1%, and that of
# FRB 20121102A has been measured from 552 to 565.
_LEAST_DM, _PULSAR_DM_SHARE, _REPEATER_DM_SHARE = 1.0, 0.01, 0.03
# In widths across the band, the sweep that passes for DM: a pulsar's profile changes a little with
# frequency, and the parts of a repeater's burst drift down the band by about their own width.
_PULSAR_DRIFT, _REPEATER_DRIFT = 0.2, 1.0
_SEARCH_DM_ERROR = 0.25  # in the same unit: that of a burst at the threshold, if it is not measured
_LEAST_ARCSEC = 30.0  # covers decades of proper motion, and positions to a hundredth of a degree
_USUAL_DIAMETER_M = 25.0  # of a station that is not built in, as in the search for fringes
_FIRST_NULL_M_MHZ = 1.22 * 299.792458  # in radians, times a dish's diameter and the frequency
_ARCSEC = math.pi / 648000
_MAX_NAMED = 5  # in a note; a globular cluster has dozens of pulsars at one DM


def identify(
    bursts: pd.DataFrame,
    own: str | Path | None = None,
    positions_m: Mapping[str, Sequence[float]] | None = None,
) -> tuple[pd.DataFrame, list[str]]:
    """The measured `bursts` with the columns of `BLANK`, and notes.

    `own` is the user's CSV. The stations' `positions_m` tell which dishes their codes stand for.
    """
    sky = _Sky(known_sources(own))
    dishes_m = {}
    for column in bursts.filter(regex="^snr_"):
        station = str(column).removeprefix("snr_")
        site = sites.identify(station, (positions_m or {}).get(station))
        dishes_m[str(column)] = site.diameter_m if site else _USUAL_DIAMETER_M
    rows = [BLANK | sky.fit(row, _beam(row, dishes_m)) for row in bursts.to_dict("records")]
    found = pd.DataFrame(rows, bursts.index, list(BLANK))
    pointings = bursts[["pointing_ra_deg", "pointing_dec_deg"]].to_numpy(float)
    found["galactic_dm_max"], notes = largest_dms(pointings)
    return bursts.assign(**{name: found[name].astype(type(BLANK[name])) for name in BLANK}), notes


def with_columns(bursts: pd.DataFrame) -> pd.DataFrame:
    """The tables of earlier releases lack the columns, which are then blank."""
    lacking = {name: value for name, value in BLANK.items() if name not in bursts}
    return bursts.assign(**{k: pd.Series(v, bursts.index, type(v)) for k, v in lacking.items()})


def is_pulsar(bursts: pd.DataFrame) -> pd.Series:
    """Which are pulses of a pulsar, by its ephemeris or by its direction and DM."""
    return bursts["matches_pulsar"] | (bursts["known_source_kind"] == PULSAR)


def _beam(row: Mapping[Any, Any], dishes_m: Mapping[str, float]) -> float:
    """The radius in radians, to the first null, of the widest beam among the dishes that saw it."""
    snr = {column: row[column] for column in dishes_m if math.isfinite(row[column])}
    least = min(DETECTION_SNR, max(snr.values(), default=0.0))
    sizes_m = (dishes_m[column] for column in snr if snr[column] >= least)
    return _FIRST_NULL_M_MHZ / row["freq_low_mhz"] / min(sizes_m, default=_USUAL_DIAMETER_M)


class _Sky:
    """The known sources, as arrays."""

    def __init__(self, sources: Sequence[Source]) -> None:
        self.sources = sources
        self.vectors = np.array([unit_vector(source.direction) for source in sources])
        self.names = np.array([plain_name(source.name) for source in sources])
        self.dm, self.dm_error, self.error_arcsec = np.array(
            [(source.dm, source.dm_error, source.position_error_arcsec) for source in sources]
        ).T
        are_pulsars = np.array([source.kind == PULSAR for source in sources])
        share = np.where(are_pulsars, _PULSAR_DM_SHARE, _REPEATER_DM_SHARE)
        self.dm_change = np.maximum(_LEAST_DM, share * self.dm)
        self.drift = np.where(are_pulsars, _PULSAR_DRIFT, _REPEATER_DRIFT)

    def fit(self, row: Mapping[Any, Any], beam: float) -> dict[str, Any]:
        """The columns of one candidate. Misfits are in units of what is allowed."""
        dm_misfit, remarks = self._dm_misfit(row), []
        offset, misfit = self._seen_from(row["pointing_ra_deg"], row["pointing_dec_deg"], beam)
        if not math.isfinite(row["pointing_ra_deg"]):
            name = plain_name(row["source"])
            misfit = np.where((self.names == name) | (self.names == f"{name}a"), 0.0, np.inf)
            remarks.append("the pointing is unknown, so only the scan's source name was looked up")
        in_beam = np.flatnonzero((misfit <= 1) & (dm_misfit <= 1))
        if row["is_coherent"] and math.isfinite(row["ra_deg"]):
            offset, misfit = self._seen_from(row["ra_deg"], row["dec_deg"], 0, row["error_arcsec"])
        fitting = np.flatnonzero((misfit <= 1) & (dm_misfit <= 1))
        if not fitting.size:
            remarks += [
                f"{self.sources[i].name} fits the beam and DM, but is {offset[i] / _ARCSEC:.0f} "
                "arcsec from the position that the fringes give"
                for i in in_beam[:_MAX_NAMED]
            ]
            return {"known_source_note": "; ".join(remarks)}
        best, *others = fitting[np.argsort(np.hypot(misfit, dm_misfit)[fitting], kind="stable")]
        if others:
            names = ", ".join(self.sources[i].name for i in others[:_MAX_NAMED])
            more = f" and {len(others) - _MAX_NAMED} more" * (len(others) > _MAX_NAMED)
            remarks.append(f"it also fits {names}{more}")
        if not _has_dm(row):
            remarks.append("one channel gives no DM, so the name rests on the direction alone")
        source = self.sources[best]
        return {
            "known_source": source.name,
            "known_source_kind": source.kind,
            "known_source_dm": source.dm,
            "known_source_offset_arcmin": offset[best] / _ARCSEC / 60,
            "known_source_reference": source.reference,
            "known_source_note": "; ".join(remarks),
        }

    def _seen_from(
        self, ra_deg: float, dec_deg: float, radius: float, error_arcsec: float = 0.0
    ) -> tuple[np.ndarray, np.ndarray]:
        """Each source's angle from a direction, in radians and as a share of what is allowed."""
        cosine = self.vectors @ unit_vector((math.radians(ra_deg), math.radians(dec_deg)))
        offset = np.arccos(cosine.clip(-1, 1))
        slack_arcsec = _LEAST_ARCSEC + _SIGMAS * np.hypot(self.error_arcsec, error_arcsec)
        return offset, offset / (radius + slack_arcsec * _ARCSEC)

    def _dm_misfit(self, row: Mapping[Any, Any]) -> np.ndarray:
        if not _has_dm(row):
            return np.zeros(self.dm.size)
        sweep_s = float(delay_s(1, row["freq_low_mhz"], row["freq_high_mhz"]))
        dm_per_width = row["width_ms"] / 1e3 / sweep_s
        error = row["dm_error"] if row["dm_error"] > 0 else _SEARCH_DM_ERROR * dm_per_width
        allowed = _SIGMAS * np.hypot(error, self.dm_error) + self.drift * dm_per_width
        return np.abs(row["dm"] - self.dm) / (allowed + self.dm_change)


def _has_dm(row: Mapping[Any, Any]) -> bool:
    """A fit leaves `dm_error` empty only for data of one channel."""
    is_one_channel = row["is_measured"] and math.isnan(row["dm_error"])
    return not is_one_channel and row["freq_low_mhz"] < row["freq_high_mhz"]
