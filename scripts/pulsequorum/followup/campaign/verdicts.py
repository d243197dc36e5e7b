"""Give candidates the verdicts of a file: by id, and failing that by time and DM."""

import re
from collections.abc import Sequence
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import pandas as pd

from pulsequorum.astro.dispersion import delay_s
from pulsequorum.astro.timeline import DAY_S
from pulsequorum.formats.lists.verdicts import Verdict, is_code_page, read_verdicts

_STAMP = re.compile(r"(\d{8}T\d{6}\.\d)(?:-\d+)?$")
_STAMP_STEP_S = 0.1  # an id gives the time to this
_SLACK_S = 0.025  # and a width: adding stations moves a time to the geocentre by up to 21 ms
_DM_SLACK, _DM_SHARE = 5.0, 0.1  # or whatever sweeps by two widths across the candidate's band


def with_verdicts(
    bursts: pd.DataFrame, path: Path | None
) -> tuple[pd.DataFrame, list[Verdict], list[str]]:
    """`bursts` with `verdict` and `verdict_note`, the verdicts that fit none of them, and notes."""
    given = read_verdicts(path) if path else []
    places = {name: place for place, name in enumerate(bursts["id"])}
    matched = {places[verdict.id]: verdict for verdict in given if verdict.id in places}
    n_by_id, lost, notes = len(matched), [], []
    stamps = np.array([_mjd_of(name) for name in bursts["id"]], float)
    for verdict in (each for each in given if each.id not in places):
        near = [place for place in _near(verdict, bursts, stamps) if place not in matched]
        if len(near) == 1:
            matched[near[0]] = verdict
        else:
            lost.append(verdict)
    if count := len(matched) - n_by_id:
        notes.append(f"{path}: {count} verdict(s) were matched by time and DM, as their id is gone")
    if lost:
        notes.append(
            f"{path}: {len(lost)} verdict(s) fit no one candidate of this observation, and are not "
            f"used; the first is on line {lost[0].line}"
        )
    if path and is_code_page(path):
        notes.append(
            f"{path}: its notes were read as Latin-1; if they look wrong, save it as UTF-8"
        )
    rows = [matched.get(place) for place in range(len(bursts))]
    columns = {
        name: pd.Series([vars(row)[key] if row else "" for row in rows], bursts.index, str)
        for name, key in (("verdict", "verdict"), ("verdict_note", "note"))
    }
    return bursts.assign(**columns), lost, notes


def _near(verdict: Verdict, bursts: pd.DataFrame, stamps: np.ndarray) -> Sequence[int]:
    """The candidates at its time and DM. If its `mjd` has been rounded, its id gives the time."""
    mjd, dm, width_ms, low, high = (
        bursts[f"search_{name}"].to_numpy()
        for name in ("mjd", "dm", "width_ms", "freq_low_mhz", "freq_high_mhz")
    )
    change, slack_s = np.nan_to_num(verdict.dm - dm), _SLACK_S + width_ms / 1e3
    if verdict.mjd_step * DAY_S < _STAMP_STEP_S:
        lag_s = delay_s(change, (low + high) / 2, np.inf)
        lag_s = lag_s - delay_s(change, bursts["ref_freq_mhz"], np.inf)
        apart_s = np.abs((verdict.mjd - mjd) * DAY_S + lag_s) - verdict.mjd_step * DAY_S / 2
    else:
        apart_s = np.abs(_mjd_of(verdict.id) - stamps) * DAY_S - _STAMP_STEP_S
    sweep_s = np.abs(delay_s(change, low, np.inf) - delay_s(change, high, np.inf))
    is_like = (np.abs(change) <= _DM_SLACK + _DM_SHARE * np.abs(dm)) | (sweep_s < 2e-3 * width_ms)
    return np.flatnonzero(is_like & (apart_s <= slack_s)).tolist()


def _mjd_of(name: str) -> float:
    try:
        moment = datetime.strptime(_STAMP.findall(name)[0], "%Y%m%dT%H%M%S.%f")
    except (IndexError, ValueError):
        return np.nan
    return (moment - datetime(1858, 11, 17)) / timedelta(days=1)
