"""A correlation as rows of `fringes.parquet` and `baselines.parquet`."""

import math
from typing import Any

import numpy as np

from pulsequorum.followup.fringes import localise
from pulsequorum.followup.fringes.baseline import Fringe
from pulsequorum.followup.fringes.correlate import Correlation
from pulsequorum.followup.fringes.solve import amplitude_snr, baseline_log_chance

FRINGE_COLUMNS: dict[str, type] = {
    "id": str,
    "mjd": float,
    "dm": float,
    "fringe_snr": float,
    "is_coherent": bool,
    "ra_deg": float,
    "dec_deg": float,
    "error_arcsec": float,
    "is_correlated": bool,
    "chance_probability": float,
    "n_baselines": int,
    "tied_stations": str,
    "localisation": str,
    "error_minor_arcsec": float,
    "error_angle_deg": float,
    "line_ra_deg": float,
    "line_dec_deg": float,
    "offset_arcsec": float,
    "field_radius_arcsec": float,
    "gate_dm": float,
    "gate_width_ms": float,
    "calibrator": str,
    "n_joined_baselines": int,
    "note": str,
}
BASELINE_COLUMNS: dict[str, type] = {
    "id": str,
    "station_1": str,
    "station_2": str,
    "snr": float,
    "delay_ns": float,
    "rate_hz": float,
    "chance_probability": float,
}


def uncorrelated_row(reason: str) -> dict[str, Any]:
    """The row of a candidate that was not correlated, less the columns that name it."""
    blank = {float: math.nan, bool: False, int: 0, str: ""}
    row = {name: blank[kind] for name, kind in FRINGE_COLUMNS.items()}
    return row | {"localisation": localise.NONE, "note": f"Not correlated: {reason}."}


def fringe_row(found: Correlation) -> dict[str, Any]:
    """The row of a candidate that was. A line is no position, and has other columns."""
    position, gate = found.position, found.gate
    prefix = "line_" * (position.kind == localise.LINE)
    return uncorrelated_row("") | {
        "fringe_snr": found.solution.snr,
        "is_coherent": found.is_coherent,
        f"{prefix}ra_deg": math.degrees(position.direction[0]),
        f"{prefix}dec_deg": math.degrees(position.direction[1]),
        "error_arcsec": position.major_arcsec,
        "is_correlated": True,
        "chance_probability": math.exp(found.solution.log_chance),
        "n_baselines": len(found.fringes),
        "tied_stations": " ".join(sorted(found.stations[i] for i in found.solution.tied)),
        "localisation": position.kind,
        "error_minor_arcsec": position.minor_arcsec,
        "error_angle_deg": position.angle_deg,
        "offset_arcsec": math.hypot(*position.offset_arcsec),
        "field_radius_arcsec": found.radius_arcsec,
        "gate_dm": gate.burst.dm + gate.dm_offset,
        "gate_width_ms": 1e3 * gate.fwhm_s,
        "calibrator": found.calibrator,
        "n_joined_baselines": found.n_joined,
        "note": " ".join(found.remarks),
    }


def baseline_row(found: Correlation, fringe: Fringe) -> dict[str, Any]:
    """The highest peak of one baseline on its own, with its stations in alphabetical order."""
    names = found.stations[fringe.a], found.stations[fringe.b]
    sign, peak = 1 if names[0] < names[1] else -1, int(fringe.power.argmax())
    low, top, high = fringe.power.take(peak + np.arange(-1, 2), mode="clip").astype(float)
    steps = peak - fringe.reach + (high - low) / max(2 * (2 * top - low - high), 1e-9)
    delay_s = steps * fringe.step_s if math.isnan(fringe.peak_s) else fringe.peak_s
    return {
        "station_1": min(names),
        "station_2": max(names),
        "snr": amplitude_snr(top, fringe.terms),
        "delay_ns": sign * 1e9 * delay_s,
        "rate_hz": sign * 1e6 * found.freq_mhz * fringe.rate_s_per_s,
        "chance_probability": math.exp(baseline_log_chance(fringe)),
    }
