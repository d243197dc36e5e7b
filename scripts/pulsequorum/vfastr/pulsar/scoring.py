"""Score the labels of the test scans with every discriminant."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pulsequorum.astro.radiometer import sefd_gains
from pulsequorum.base.notes import fact
from pulsequorum.base.parallel import ordered_map, progress
from pulsequorum.products import tables
from pulsequorum.vfastr.discriminants.evidence import combined_snr
from pulsequorum.vfastr.discriminants.parameters import Parameters
from pulsequorum.vfastr.discriminants.table import DISCRIMINANTS
from pulsequorum.vfastr.pulsar.series import PulsarSeries
from pulsequorum.vfastr.pulsar.training import Training

NO_SCORES = tables.empty(
    scan=str, mjd=float, is_pulse=bool, detector=str, score=float, snr=float, n_stations=int
)
NO_RESPONSES = tables.empty(scan=str, mjd=float, is_pulse=bool, station=str, snr=float)


def score_scans(
    scans: Sequence[PulsarSeries],
    labels: pd.DataFrame,
    training: Mapping[str, Any],
    sefd_jy: Mapping[str, float] | None,
    threads: int = 1,
) -> tuple[pd.DataFrame, pd.DataFrame, list[str]]:
    """The scores by label and discriminant, the responses by label and station, and notes."""

    def score(series: PulsarSeries) -> tuple[pd.DataFrame, pd.DataFrame]:
        return _score_scan(
            series, labels[labels["scan"] == series.timeline.scan], Training.of(training), sefd_jy
        )

    parts = list(ordered_map(score, progress(scans, "scoring"), threads))
    scores = tables.stacked([part[0] for part in parts], NO_SCORES)
    responses = tables.stacked([part[1] for part in parts], NO_RESPONSES)
    notes = []
    if responses["station"].nunique() == 1:
        scores = scores[scores["detector"] == "single"]
        note = "only one station has data, so only the discriminant `single` is reported"
        notes.append(fact(note))
    # A label with too few stations to score could never pass a threshold, so it ranks last.
    lowest = scores.groupby("detector")["score"].transform("min").fillna(0) - 1
    scores = scores.assign(score=scores["score"].fillna(lowest))
    return scores.reset_index(drop=True), responses, notes


def _score_scan(
    series: PulsarSeries,
    labels: pd.DataFrame,
    training: Training,
    sefd_jy: Mapping[str, float] | None,
) -> tuple[pd.DataFrame, pd.DataFrame]:
    gains = sefd_gains(sefd_jy, series.bandwidth_mhz) or training.gains
    parameters = Parameters.from_fitted(series.stations, replace(training, gains=gains))
    snr = np.full((len(labels), len(series.stations)), np.nan)
    scores = {name: np.full(len(labels), np.nan) for name in DISCRIMINANTS}
    width = series.samples(training.width_ms)
    for inside, evidence, background in series.evidence(labels["time_s"].to_numpy(), width):
        snr[inside] = evidence.snr
        for name, discriminant in DISCRIMINANTS.items():
            scores[name][inside] = discriminant.score(evidence, background, parameters)
    keys = labels[["scan", "mjd", "is_pulse"]]
    summary = {"snr": combined_snr(snr), "n_stations": np.isfinite(snr).sum(axis=1)}
    by_discriminant = [
        keys.assign(detector=name, score=values, **summary) for name, values in scores.items()
    ]
    by_station = [
        keys.assign(station=name, snr=snr[:, i]).dropna() for i, name in enumerate(series.stations)
    ]
    return pd.concat(by_discriminant), pd.concat(by_station)
