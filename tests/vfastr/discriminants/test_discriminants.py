from dataclasses import replace

import numpy as np
import pytest
from sklearn.discriminant_analysis import QuadraticDiscriminantAnalysis
from sklearn.metrics import roc_auc_score

from pulsequorum.vfastr.discriminants import background as model
from pulsequorum.vfastr.discriminants import likelihood, quadratic
from pulsequorum.vfastr.discriminants.background import Background
from pulsequorum.vfastr.discriminants.evidence import Evidence
from pulsequorum.vfastr.discriminants.parameters import Parameters
from pulsequorum.vfastr.discriminants.table import DISCRIMINANTS

NAN = np.nan


def noisy(count, n_stations, seed=0, rate=0.02):
    rng = np.random.default_rng(seed)
    shape = (count, n_stations)
    return rng.standard_normal(shape) + (rng.random(shape) < rate) * 4 / rng.uniform(0.02, 1, shape)


def score(name, snr, sample=None, leak=0.0, **parameters):
    snr = np.array(snr, float, ndmin=2)
    background = Background(Evidence.of(snr if sample is None else np.array(sample, float)))
    parameters = Parameters.of([str(i) for i in range(snr.shape[1])], parameters)
    return DISCRIMINANTS[name].score(
        replace(Evidence.of(snr), leak=leak + np.zeros_like(snr)), background, parameters
    )


@pytest.mark.parametrize(
    ("name", "snr", "parameters", "expected"),
    [
        ("sum", [1, 2, NAN, 3, 4], {}, 5),
        ("mask", [9, NAN, 2, 1], {}, 2),
        ("mask", [9, NAN, NAN], {}, NAN),
        ("mask", [9, 2, 1], {"mask_rule": "printed", "mask_thresholds": {"1": 1.5}}, 9),
        ("mask", [9, 2, 1], {"mask_rule": "printed", "mask_thresholds": 2.5}, 0),
        ("robust", [50, 1, 3, -9], {"k": 1}, 2 * 2),
        ("robust", [50, 1, NAN, 3, -9], {"k": 4}, 2 * 2),
        ("robust", [50, 1], {"k": 2}, 2**0.5),
        ("robust", [4, 1, 3, 0], {"k": 0}, 4),
        ("single", [4, 1], {"single_station": "1"}, 1),
    ],
)
def test_rules_on_worked_examples(name, snr, parameters, expected):
    np.testing.assert_allclose(score(name, snr, **parameters), expected)


def test_ecdf_ranks_each_station_in_its_own_sample():
    sample = [[0, 10, 0], [1, 20, 0], [2, 30, 0], [3, NAN, 0]]
    scores = score("ecdf", [[2.5, 15, NAN], [99, 99, 1], [999, 999, 1]], sample)
    np.testing.assert_allclose(scores, [(3 / 4 + 1 / 3) / 2, 1, 1])


def test_quadratic_agrees_with_scikit_learn_and_marginalises():
    rng = np.random.default_rng(0)
    pulses, others = (
        rng.standard_normal((50000, 3)) + rng.uniform(1, 3, (50000, 1)),
        noisy(50000, 3),
    )
    fitted, events = quadratic.fit(["0", "1", "2"], pulses, others), rng.uniform(-1, 4, (50, 3))
    for kept in ([0, 1, 2], [0, 2]):
        peer = QuadraticDiscriminantAnalysis().fit(
            np.r_[others, pulses][:, kept], np.repeat([0, 1], 50000)
        )
        masked = np.where(np.isin([0, 1, 2], kept), events, NAN)
        np.testing.assert_allclose(
            score("quadratic", masked, quadratic=fitted),
            peer.decision_function(events[:, kept]),
            atol=0.01,
        )


def test_likelihood_agrees_with_the_formula():
    sample, gains = noisy(20000, 4), np.array([1, 1, 2, 0.5]) / 2.5
    events = np.r_[noisy(50, 4, 1, 0.2) + 3 * gains, noisy(20, 4, 2) + 200 * gains]
    weights = Background(Evidence.of(sample)).overall_weights
    pulse = np.outer(gains, likelihood.AMPLITUDES)[:, None]
    sigma = np.hypot(model.SIGMAS[:, None], likelihood.GAIN_SCATTER * pulse)
    misfit = (events[..., None, None] - model.MEANS[:, None] - pulse) / sigma
    own = (weights[..., None] * np.exp(-(misfit**2) / 2) / sigma).sum(axis=2)
    joint = (own + likelihood.MISS_PROBABILITY * (own[..., :1] - own)).prod(axis=1)
    scores = score("likelihood", events, sample, gains=dict(zip("0123", gains, strict=True)))
    np.testing.assert_allclose(
        scores, np.log(joint[:, 1:] @ likelihood.PRIOR / joint[:, 0]), atol=0.05
    )


def test_the_background_learns_the_tail_but_not_the_sky():
    sample = noisy(100_000, 5, rate=np.array([0, 0.003, 0.01, 0.05, 0]))
    sample[:3000] += 8
    weights = Background(Evidence.of(sample)).overall_weights
    np.testing.assert_allclose(
        weights[:, model.MEANS > 0].sum(axis=1), [0, 0.003, 0.01, 0.05, 0], rtol=0.25, atol=1e-3
    )


def test_a_lone_station_adds_bounded_evidence():
    lone = score("likelihood", [[x, 0, 0, 0, 0] for x in (5, 10, 100, 1000, 1e6)], noisy(20000, 5))
    assert lone.max() < score("likelihood", [2] * 5, noisy(20000, 5))[0]


def test_a_weak_common_pulse_keeps_the_sensitivity_of_the_sum():
    events, is_pulse = noisy(40000, 9, rate=0), np.arange(40000) < 20000
    events[is_pulse] += 1
    areas = [
        roc_auc_score(is_pulse, score(name, events, noisy(20000, 9, 1, 0)), max_fpr=0.01)
        for name in ("sum", "likelihood")
    ]
    assert areas[1] == pytest.approx(areas[0], abs=0.005)


def test_a_response_that_dm_0_explains_is_no_evidence():
    sample = noisy(20000, 3, rate=0)
    assert score("likelihood", [6, 6, 1], sample, leak=[6, 6, 0])[0] < 0
    assert score("likelihood", [6, 6, 1], sample)[0] > 10


def test_a_disturbed_station_counts_for_less_unless_the_pulse_is_bright():
    rng = np.random.default_rng(0)
    unrest = np.where(rng.random((50000, 3)) < 0.1, 4.0, 1.0)
    background = Background(Evidence(rng.normal(0, unrest), 0 * unrest, unrest, 0 * unrest))
    snr = np.array([[3.0] * 3, [3.0] * 3, [100.0] * 3, [100.0] * 3])
    events = Evidence(snr, 0 * snr, np.array([[1.0] * 3, [4.0] * 3] * 2), 0 * snr)
    scores = DISCRIMINANTS["likelihood"].score(events, background, Parameters.of("abc"))
    assert scores[0] > scores[1] + 5
    assert scores[2] == pytest.approx(scores[3], abs=0.01)


def test_slow_interference_under_a_weak_pulse_is_taken_off():
    rng = np.random.default_rng(0)
    slow = rng.normal(0, 10, (50000, 4)) * (rng.random((50000, 4)) < 0.2)
    sample = Evidence(rng.normal(slow), 0 * slow, np.hypot(1, slow), slow)
    under = np.array([[0, 0, 0, 0], [0, 0, 8, -8], [0, 0, 3, 3]], float)
    snr = under + np.array([[2.5] * 4, [2.5] * 4, [2.5, 2.5, 0, 0]])
    events = Evidence(snr, 0 * snr, np.hypot(1, under), under)
    clear, buried, raised = DISCRIMINANTS["likelihood"].score(
        events, Background(sample), Parameters.of("abcd")
    )
    assert buried == pytest.approx(clear, abs=1)
    assert raised < clear - 5
