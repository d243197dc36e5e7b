"""Raw voltages as the rules see them: their pieces, their needs, and whether they still exist."""

import json
import os
from collections.abc import Mapping
from functools import lru_cache
from pathlib import Path
from typing import Any

from pulsequorum.config.settings import Config
from pulsequorum.run.planning.needs import Needs, needs

SURVEY_SETTINGS = ("voltages", "search.dm_min", "search.dm_max")
CALIBRATION_SETTINGS = ("fringes.calibrator_s",)
CORRELATION_SETTINGS = tuple(
    f"fringes.{key}"
    for key in ("chance_probability", "field_radius_arcsec", "clock_error_ns", "max_correlated")
)
GROUP_SIZE = 4  # candidates in one job, which then spends little of its time on starting
GEOMETRY_KEYS = ("schedule", "positions", "clock_offsets_ms")
SURVEY_KEYS = ("stations", "bands", "source_position", *GEOMETRY_KEYS)
_VOLTAGES_PER_S = 100e6  # a quarter of what benchmarks/voltages.py measures, for slow disks
_CORRELATED_PER_S = 5e6  # voltages of all stations, counting all that is done with them
_CANDIDATE_S = 0.1  # the window of a candidate of 8 ms
_CALIBRATED_PER_S = 4e6  # voltages of all stations, if some are dead and so tried in every way
_CORRELATING_MB = 1450  # a slab of channels, one band's transform, and every baseline's delays


def surveyed(survey: str) -> dict[str, Any]:
    """The parts of a `survey.json` that planning needs."""
    return _surveyed(str(survey), Path(survey).stat().st_mtime_ns)


@lru_cache(maxsize=64)
def _surveyed(survey: str, _modified: int) -> dict[str, Any]:
    stored = json.loads(Path(survey).read_bytes())
    rates = [
        sum(2e6 * band["width_mhz"] for stream in own.values() for band in stream["bands"])
        for own in stored["streams"].values()
    ]
    kept = "source", "mjd", "start_s", "duration_s"
    return {
        "pieces": stored["pieces"],
        "files": stored["files"],
        "voltages_per_s": max(rates),
        "scans": {name: {key: scan[key] for key in kept} for name, scan in stored["scans"].items()},
        "streams": {name: list(own) for name, own in stored["streams"].items()},
    }


def n_groups(path: str) -> int:
    """The number of jobs that correlate, from what `group.py` wrote."""
    return json.loads(Path(path).read_bytes())["n_groups"]


def deleted_files(survey: str) -> list[str]:
    """The raw voltages that are gone, if they were all channelised first."""
    if not os.path.exists(survey):
        return []
    stored, spectra = surveyed(survey), Path(survey).with_name("spectra")
    gone = [path for path in stored["files"] if not os.path.exists(path)]
    is_done = gone and all((spectra / f"{piece}.h5").exists() for piece in stored["pieces"])
    return gone if is_done else []


def deletion_note(name: str, gone: list[str]) -> str:
    """What the user is told on each run after a deletion."""
    return (
        f"{name}: {len(gone)} file(s) of raw voltages are gone, such as {gone[0]}, so its spectra "
        "and cut-outs stay as they are, and changes to its files or to the `voltages` settings "
        f"have no effect; to start afresh, rename the observation or remove results/{name}"
    )


def survey(n_bytes: float) -> Needs:
    """For `survey.py`, which reads a few per cent of the files, in many places."""
    return needs(n_bytes / 5e9, n_bytes / 1e11)


def channelise(piece: Mapping[str, Any]) -> Needs:
    """For `channelise.py`, whose memory does not depend on the length of the recording."""
    return needs(piece["voltages"] / _VOLTAGES_PER_S, 250)


def cut_out(voltages_per_s: float, config: Config) -> Needs:
    """For `cut_out.py`, which reads some seconds around each candidate."""
    return needs(max(100, config.fringes.max_correlated) * voltages_per_s / 1e9, 250)


def calibrate(voltages_per_s: float, config: Config) -> Needs:
    """For one scan of `calibrate.py`."""
    return needs(config.fringes.calibrator_s * voltages_per_s / _CALIBRATED_PER_S, _CORRELATING_MB)


def correlate(voltages_per_s: float, config: Config) -> Needs:
    """For one group of `correlate.py`. Its widths are not known, so memory is its limit."""
    seconds = GROUP_SIZE * _CANDIDATE_S * voltages_per_s / _CORRELATED_PER_S
    return needs(seconds, _CORRELATING_MB)
