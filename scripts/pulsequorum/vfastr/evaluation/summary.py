"""From a table of scores to the tables of ROC curves, areas and capture S/N."""

import zlib
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pulsequorum.base.notes import fact
from pulsequorum.base.parallel import ordered_map
from pulsequorum.config.settings import AnyConfig, Config
from pulsequorum.products import tables
from pulsequorum.products.tables import POOLED
from pulsequorum.vfastr.evaluation import bootstrap
from pulsequorum.vfastr.evaluation.roc import Ranking

_RESOLVING_NEGATIVES = 10  # false positives needed at the highest rate of the partial area
# With fewer false positives, or found or missed pulses, than this, bootstrap bands are too narrow.
_BOOTSTRAP_COUNT = 10
# The numbers of false positives at which the S/N of capture is given, for the paper's Figure 14.
_BUDGETS = np.array([0, 1, 2, 3, 5, 7, 10, 15, 20, 30, 40, 60, 80, 100, 150, 200, 500, 1000])


@dataclass(frozen=True)
class Evaluation:
    """The three tables, and warnings about them."""

    roc: pd.DataFrame
    auc: pd.DataFrame
    sensitivity: pd.DataFrame
    notes: list[str]


def evaluate(scores: pd.DataFrame, settings: AnyConfig, threads: int = 1) -> Evaluation:
    """Evaluate each discriminant on each scan, and on all scans pooled."""
    config, groups, notes = Config.of(settings), [], []
    max_fpr = config.evaluate.max_fpr
    scans = [(str(name), rows) for name, rows in scores.groupby("scan", sort=False)]
    for scan, rows in [*scans, (POOLED, scores)] if scans else []:
        by_detector = [(scan, str(name), own) for name, own in rows.groupby("detector", sort=False)]
        is_pulse = by_detector[0][2]["is_pulse"]
        if is_pulse.all() or not is_pulse.any():
            notes.append(
                f"scan {scan} lacks either pulses or negatives (off-pulse labels), "
                "so it has no ROC curve"
            )
            continue
        groups += by_detector
        if (negatives := (~is_pulse).sum()) * max_fpr < _RESOLVING_NEGATIVES:
            subject = "the test scans together have" if scan == POOLED else f"scan {scan} has"
            note = (
                f"{subject} {negatives} negatives (off-pulse labels), too few to resolve a "
                f"false positive rate of {max_fpr:g}, so the partial AUC is uncertain"
            )
            remedy = "add scans, or raise evaluate.max_fpr"
            notes.append(f"{note}; {remedy}" if scan == POOLED else fact(note))
    parts = list(ordered_map(lambda group: _evaluate_group(*group, config), groups, threads))
    keys = {"scan": str, "detector": str}
    roc_columns = ("fpr", "tpr", "tpr_low", "tpr_high", "tpr_observed")
    auc_columns = [
        f"{area}{end}" for area in ("auc", "partial_auc") for end in ("", "_low", "_high")
    ]
    blanks = [
        tables.empty(**keys, **dict.fromkeys(roc_columns, float), is_resolved=bool),
        tables.empty(**keys, **dict.fromkeys(auc_columns, float), n_pulses=int, n_negatives=int),
        tables.empty(**keys, false_positives=int, snr=float, snr_low=float, snr_high=float),
    ]
    roc, auc, sensitivity = (tables.stacked([p[i] for p in parts], blanks[i]) for i in range(3))
    return Evaluation(roc, auc, sensitivity, notes)


def _evaluate_group(
    scan: str, detector: str, rows: pd.DataFrame, config: Config
) -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame]:
    rng = np.random.default_rng([config.random.seed, zlib.crc32(f"{scan} {detector}".encode())])
    scores, is_pulse = rows["score"].to_numpy(), rows["is_pulse"].to_numpy()
    resamples, confidence = config.evaluate.resamples, config.evaluate.confidence
    limit = config.evaluate.max_fpr
    keys, ranking = {"scan": scan, "detector": detector}, Ranking(scores, is_pulse)

    fpr = np.unique(
        np.r_[np.linspace(0, limit, 41), np.geomspace(limit, 1, 41), np.arange(51) / 50].round(12)
    )
    curves = bootstrap.smoothed_curves(scores, is_pulse, fpr, resamples, rng)
    low, median, high = bootstrap.interval(curves, confidence)
    expected, n_pulses = fpr * np.count_nonzero(~is_pulse), np.count_nonzero(is_pulse)
    fewest = np.minimum(expected, n_pulses * np.minimum(median, 1 - median))
    few = (fewest < _BOOTSTRAP_COUNT) & (fpr < 1)
    rank_low, rank_high = bootstrap.rank_band(ranking, fpr[few], confidence, rng.spawn(1)[0])
    low[few], high[few] = np.minimum(median[few], rank_low), np.maximum(median[few], rank_high)
    # If very few false positives are expected, the threshold may lie above every negative.
    is_resolved = expected >= -np.log((1 - confidence) / 2)
    low[~is_resolved & (fpr < 1)] = 0
    observed = np.interp(fpr, *ranking.curve())
    roc = {"fpr": fpr, "tpr": median, "tpr_low": low, "tpr_high": high, "tpr_observed": observed}
    roc["is_resolved"] = is_resolved

    low, _, high = bootstrap.interval(
        bootstrap.areas(ranking, [1, limit], resamples, rng), confidence
    )
    auc: dict[str, float] = {}
    for i, (name, value) in enumerate(
        {"auc": ranking.area(1), "partial_auc": ranking.area(limit)}.items()
    ):
        auc |= {name: value, f"{name}_low": min(low[i], value), f"{name}_high": max(high[i], value)}
    auc |= {"n_pulses": is_pulse.sum(), "n_negatives": (~is_pulse).sum()}

    sensitivity = pd.DataFrame()
    if scan == POOLED:
        budgets = _BUDGETS[
            min(max(10, limit * auc["n_negatives"]), auc["n_negatives"] - 1) >= _BUDGETS
        ]
        snr = rows["snr"].fillna(0).to_numpy()
        draws = bootstrap.capture_snrs(scores, is_pulse, snr, budgets, resamples, rng)
        low, _, high = bootstrap.interval(draws[1:], bootstrap.CAPTURE_CONFIDENCE)
        columns = {"false_positives": budgets, "snr": draws[0], "snr_low": low, "snr_high": high}
        sensitivity = pd.DataFrame(keys | columns)
    return pd.DataFrame(keys | roc), pd.DataFrame([keys | auc]), sensitivity
