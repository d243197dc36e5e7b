"""A user's arrays, as the files of single stations."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from pulsequorum.api.values import plain, power_of
from pulsequorum.astro.timeline import DAY_S
from pulsequorum.config.observation import Observation
from pulsequorum.errors import InputError
from pulsequorum.formats.filterbank import npy
from pulsequorum.formats.model import Filterbank, Survey, even_runs
from pulsequorum.prepare.scans import archive, stations


@dataclass(frozen=True)
class Times:
    """What all the arrays of one call share."""

    start_mjd: float
    sample_s: float
    source: str


def save(
    path: Path, station: str, power: ArrayLike, freq_mhz: ArrayLike, times: Times
) -> list[Filterbank]:
    """Write one station's array, and describe each of its evenly spaced bands."""
    values = power_of(station, power)
    try:
        centres = np.asarray(plain("freq_mhz", freq_mhz), float)
    except (TypeError, ValueError):
        raise InputError("freq_mhz", "it is not numbers", "give each channel's centre") from None
    if values.ndim != 2 or centres.shape != values.shape[1:] or values.dtype.kind not in "fiu":
        cause = f"its power is {values.dtype} of shape {values.shape}, for {centres.size} channels"
        raise InputError(station, cause, "give real numbers by time and channel")
    if not centres.size or not np.all(np.diff(np.sort(np.r_[0, centres])) > 0):
        raise InputError(station, "its frequencies are not positive and distinct", "mend freq_mhz")
    if not (1e-7 <= times.sample_s <= 1e3 and 0 <= times.start_mjd < 1e5):
        cause = f"sample_s {times.sample_s} or start_mjd {times.start_mjd} is impossible"
        raise InputError(station, cause, "give seconds, and an MJD")
    path.parent.mkdir(parents=True, exist_ok=True)
    np.save(path, values)
    order = np.argsort(centres)
    return [
        Filterbank(
            path=str(path),
            format=npy.NAME,
            source=times.source,
            direction=None,
            position_m=None,
            mjd=int(times.start_mjd),
            start_s=times.start_mjd % 1 * DAY_S,
            sample_s=times.sample_s,
            n_samples=len(values),
            first_mhz=float(centres[order[run.start]]),
            step_mhz=step_mhz,
            n_channels=run.stop - run.start,
            n_polarisations=1,
            layout={"columns": order[run].tolist()},
        )
        for run, step_mhz in even_runs(centres[order])
    ]


def survey(
    files: Mapping[str, list[Filterbank]], observation: Observation, aligned: bool | None
) -> Survey:
    """The one scan that the arrays make."""
    if aligned is None:
        aligned = observation.source_position is None
    return archive.in_order(stations.survey(files, observation, aligned=aligned))
