"""The experiments behind the paper's Table 2 and Figures 2 to 9."""

from typing import Any

import numpy as np
import pandas as pd

from pulsequorum.base.parallel import ordered_map
from pulsequorum.config.settings import AnyConfig, Config
from pulsequorum.vfastr.evaluation.roc import Ranking
from pulsequorum.vfastr.study.model import Array

# Table 2 of Thompson et al. (2011), for 3 to 10 stations.
PUBLISHED_AUC = {
    "sum": (0.224, 0.367, 0.500, 0.610, 0.702, 0.756, 0.815, 0.856),
    "mask": (0.676, 0.669, 0.679, 0.688, 0.692, 0.691, 0.700, 0.704),
    "robust": (0.676, 0.755, 0.818, 0.864, 0.899, 0.917, 0.937, 0.951),
    "ecdf": (0.580, 0.746, 0.833, 0.885, 0.923, 0.938, 0.955, 0.967),
    "quadratic": (0.985, 0.985, 0.988, 0.989, 0.991, 0.993, 0.994, 0.995),
}
FPR = np.unique(np.r_[np.geomspace(1e-4, 0.02, 20), np.linspace(0, 1, 101)])
SENSITIVITY_FPR = 0.01
_SENSITIVITY_STEPS = 20_000
_RFI_RATIOS = (0.25, 0.5, 1, 2, 4)


def classification(
    settings: AnyConfig, threads: int = 1
) -> tuple[pd.DataFrame, list[dict[str, Any]]]:
    """Transients against interference: the table of areas, and each ROC curve at `FPR`."""
    study = Config.of(settings).study

    def run(n_stations: int) -> list[dict[str, Any]]:
        array, count = Array(n_stations, settings), study.events
        scorers = array.scorers(array.transients(count), array.interference(count))
        steps = np.concatenate([array.transients(count), array.interference(count)])
        rows = []
        for name, score in scorers:
            ranking = Ranking(score(steps), np.arange(2 * count) < count)
            published = dict(enumerate(PUBLISHED_AUC[name], 3)).get(n_stations, np.nan)
            row = {"detector": name, "n_stations": n_stations, "auc": ranking.area(1)}
            rows.append(row | {"published_auc": published, "tpr": np.interp(FPR, *ranking.curve())})
        return rows

    counts = sorted(set(study.station_counts))
    curves = [row for rows in ordered_map(run, counts, threads) for row in rows]
    table = pd.DataFrame(curves).drop(columns="tpr")
    return table.assign(difference=table["auc"] - table["published_auc"]), curves


def single_station(settings: AnyConfig) -> list[dict[str, Any]]:
    """Figure 2: ROC curves at `FPR` for one station, with interference of several strengths."""
    study = Config.of(settings).study
    array, count = Array(1, settings), study.events
    amplitude = float(np.mean(study.transient_amplitude))
    curves = []
    for ratio in _RFI_RATIOS:
        scores = array.noise(2 * count)[:, 0] + amplitude * np.repeat([1, ratio], count)
        ranking = Ranking(scores, np.arange(2 * count) < count)
        curves.append({"ratio": ratio, "tpr": np.interp(FPR, *ranking.curve())})
    return curves


def boundaries(settings: AnyConfig) -> dict[str, Any]:
    """Figure 3: examples for two stations, each discriminant's score on a grid, and its threshold.

    Each threshold promotes half of the transients.
    """
    study = Config.of(settings).study
    array, count = Array(2, settings, purpose=1), min(study.events, 20_000)
    transients, interference = array.transients(count), array.interference(count)
    axis = np.linspace(
        -4, max(np.quantile(interference, 0.999), np.quantile(transients, 0.999)), 120
    )
    grid = np.stack(np.meshgrid(axis, axis), axis=-1).reshape(-1, 2)
    rules = {
        name: {
            "scores": score(grid).reshape(axis.size, -1).round(4),
            "level": np.median(score(transients)),
        }
        for name, score in array.scorers(transients, interference)
    }
    points = {
        "noise": array.noise(300),
        "interference": interference[:300],
        "transient": transients[:300],
    }
    return {"axis": axis, "rules": rules, "points": points}


def sensitivity(settings: AnyConfig, threads: int = 1) -> list[dict[str, Any]]:
    """Figure 9: the amplitude that each discriminant detects half the time, over one station's.

    There is no interference, and the threshold is passed by `SENSITIVITY_FPR` of the noise.
    """
    study = Config.of(settings).study
    count = min(study.events, _SENSITIVITY_STEPS)

    def amplitudes(n_stations: int) -> dict[str, float]:
        array = Array(n_stations, {**settings, "ecdf_reference": "noise"}, purpose=2)
        noise, found = array.noise(count), {}
        for name, score in array.scorers(array.transients(count), array.noise(count)):
            threshold = np.quantile(score(noise), 1 - SENSITIVITY_FPR)
            low, high = 0.0, 6 * float(noise.std())
            for _ in range(11):
                middle = (low + high) / 2
                detected = np.mean(score(noise[:4000] + middle) > threshold) >= 0.5
                low, high = (low, middle) if detected else (middle, high)
            found[name] = (low + high) / 2
        return found

    alone = Array(1, settings, purpose=2).noise(20 * count)
    reference = np.quantile(alone, 1 - SENSITIVITY_FPR) - np.median(alone)
    counts = sorted({2, *study.station_counts})
    return [
        {"detector": name, "n_stations": n_stations, "relative_flux": amplitude / reference}
        for n_stations, found in zip(counts, ordered_map(amplitudes, counts, threads), strict=True)
        for name, amplitude in found.items()
    ]
