from statistics import NormalDist

import numpy as np
import pandas as pd
import pytest
from sklearn.isotonic import IsotonicRegression
from sklearn.metrics import roc_auc_score

from pulsequorum.config.schema import defaults
from pulsequorum.vfastr.evaluation import bootstrap
from pulsequorum.vfastr.evaluation.roc import Ranking
from pulsequorum.vfastr.evaluation.summary import evaluate

NORMAL = NormalDist()


@pytest.mark.parametrize("seed", range(30))
def test_areas_agree_with_scikit_learn_ties_included(seed):
    rng = np.random.default_rng(seed)
    is_pulse = np.r_[True, False, rng.random(rng.integers(1, 2000)) < 0.3]
    scores = np.minimum(rng.normal(is_pulse * 1.5), rng.choice([1, 9])).round(seed % 3)
    ranking, limit = Ranking(scores, is_pulse), rng.choice([0.01, 0.2])
    assert ranking.area(1) == pytest.approx(roc_auc_score(is_pulse, scores))
    # scikit-learn rescales its partial area so that chance gives 0.5 (McClish).
    standard, chance = roc_auc_score(is_pulse, scores, max_fpr=limit), limit**2 / 2
    assert ranking.area(limit) == pytest.approx(
        (chance + (2 * standard - 1) * (limit - chance)) / limit, abs=1e-9
    )


def test_intervals_cover_at_about_their_stated_rate():
    def true_tpr(fpr):
        return np.array([NORMAL.cdf(2.5 + NORMAL.inv_cdf(x)) for x in fpr])

    rates, rng = np.array([0.01, 0.1]), np.random.default_rng(0)
    truth = np.r_[
        NORMAL.cdf(2.5 / 2**0.5), true_tpr((np.arange(2000) + 0.5) / 2e5).mean(), true_tpr(rates)
    ]
    is_pulse, covered = np.arange(3390) < 339, []
    for _ in range(300):
        scores = rng.normal(2.5 * is_pulse)
        areas = bootstrap.areas(Ranking(scores, is_pulse), [1, 0.01], 200, rng)
        curves = bootstrap.smoothed_curves(scores, is_pulse, rates, 200, rng)
        low, _, high = bootstrap.interval(np.c_[areas, curves], 0.9)
        covered.append((low <= truth) & (truth <= high))
    np.testing.assert_allclose(np.mean(covered, axis=0), 0.9, atol=0.055)


def test_smoothed_curves_keep_ties_and_perfect_separation():
    is_pulse, fpr, rng = (
        np.arange(2000) < 500,
        np.array([0.001, 0.3, 0.8]),
        np.random.default_rng(0),
    )
    tied = bootstrap.smoothed_curves(np.zeros(2000), is_pulse, fpr, 20, rng)
    np.testing.assert_allclose(tied, np.tile(fpr, (20, 1)), atol=1e-6)
    np.testing.assert_allclose(
        bootstrap.smoothed_curves(-np.arange(2000.0), is_pulse, fpr, 20, rng), 1
    )


@pytest.mark.parametrize("seed", range(10))
def test_capture_snr_is_where_isotonic_regression_reaches_90_percent(seed):
    rng = np.random.default_rng(seed)
    snr = np.sort(rng.uniform(0, 12, 300))
    captured = rng.normal(snr, 1.5) > 5
    chance = IsotonicRegression().fit_transform(snr, captured)
    assert bootstrap.capture_snr(snr, captured) == snr[np.argmax(chance > 0.9 - 1e-9)]
    assert bootstrap.capture_snr(snr, snr < 0) == np.inf


def test_tables_by_scan_and_pooled_with_a_warning_for_few_negatives():
    rng, is_pulse = np.random.default_rng(0), np.arange(2200) % 10 == 0
    snr = rng.normal(4 * is_pulse)
    scans = np.where(np.arange(2200) < 200, "short", "long")
    scores = pd.DataFrame(
        {"scan": scans, "is_pulse": is_pulse, "detector": "sum", "score": snr, "snr": snr}
    )
    result = evaluate(scores, defaults("evaluate", "random"))
    assert result.auc["scan"].tolist() == ["short", "long", "all"]
    assert result.auc["auc"].iloc[2] == pytest.approx(roc_auc_score(is_pulse, snr))
    assert [note.split()[1] for note in result.notes] == ["short"]
    assert result.roc.eval("tpr_low <= tpr <= tpr_high").all()
    assert (result.roc["tpr"] - result.roc["tpr_observed"])[
        result.roc["fpr"] > 0.01
    ].abs().max() < 0.06
    # With the summed S/N as the score, capture starts right at the threshold.
    thresholds = np.sort(snr[~is_pulse])[::-1][result.sensitivity["false_positives"]]
    np.testing.assert_allclose(result.sensitivity["snr"], thresholds, atol=0.35)
    assert evaluate(scores, defaults("evaluate", "random"), threads=2).roc.equals(result.roc)
