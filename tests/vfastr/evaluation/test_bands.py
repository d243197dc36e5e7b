"""ROC bands where few negatives lie above the threshold."""

import numpy as np
import pandas as pd
from scipy import stats

from pulsequorum.config.schema import defaults
from pulsequorum.present.plots.pulsar import roc_curves
from pulsequorum.vfastr.evaluation.summary import evaluate

SETTINGS = defaults("evaluate", "random") | {"resamples": 10}  # which the band by ranks ignores
IS_PULSE = np.arange(3390) < 339  # one scan of the paper


def curves(law, shift, n_scans):
    scores = law.rvs(size=(n_scans, IS_PULSE.size), random_state=0) + shift * IS_PULSE
    columns = {"scan": np.repeat(np.arange(n_scans), IS_PULSE.size), "detector": "sum"}
    columns |= {"is_pulse": np.tile(IS_PULSE, n_scans), "score": scores.ravel()}
    return evaluate(pd.DataFrame(columns | {"snr": scores.ravel()}), SETTINGS).roc


def test_bands_cover_at_the_lowest_rates():
    law, shift = stats.t(3), 8  # negatives with a long tail, as interference gives them
    roc = curves(law, shift, 60).query("scan != 'all' and 0 < fpr <= 0.003")
    truth = law.sf(law.isf(roc["fpr"]) - shift)
    covered = ((roc["tpr_low"] <= truth) & (truth <= roc["tpr_high"])).groupby(roc["fpr"]).mean()
    assert covered[[0.00025, 0.0005]].min() >= 0.9
    assert covered.min() >= 0.78  # three standard errors under 90%
    assert covered[0.0015:].mean() < 0.98


def test_rates_that_the_negatives_cannot_resolve_are_not_drawn():
    roc = curves(stats.norm, 2.5, 1)
    low = roc_curves(roc, 0.01).axes[0]
    assert low.lines[0].get_xdata().min() == 0.001  # the first to expect three false positives
    assert (roc.loc[~roc["is_resolved"], "tpr_low"] == 0).all()
    assert roc_curves(roc.drop(columns="is_resolved"), 0.01).axes[0].lines[0].get_xdata()[0] == 0
