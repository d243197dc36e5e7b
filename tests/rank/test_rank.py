"""Tests of shape, the stations' evidence, backgrounds and rates, on events that are made up."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from pulsequorum.rank import background, score, shape
from pulsequorum.rank.evidence import GIVEN, UNKNOWN, Quorum
from pulsequorum.rank.rates import pooled_rates, with_rates
from pulsequorum.rank.slides import without_significant

NO_BACKGROUND = np.empty((0, len(background.COLUMNS)), np.int64)


def evidence(snr, gains=None, scatter=GIVEN, **changes):
    """Well-shaped events with these S/N, by event and station."""
    snr = np.atleast_2d(np.array(snr, float))
    total, n_stations = np.linalg.norm(snr, axis=1), snr.shape[1]
    columns = {"time_s": 5.0 * np.arange(len(snr)), "dm": 300.0, "width_s": 0.004, "widest_s": 0.3}
    columns |= {"freq_low_mhz": 1300.0, "freq_high_mhz": 1500.0, "dm_error": 10.0}
    columns |= {"bottom_mhz": 1300.0, "top_mhz": 1500.0, "fitted_snr": total}
    columns |= {"dispersed_snr": total, "spread_snr": 0.9 * total, "scintle_odds": 0.0}
    columns |= {"flank_snr": 0.5, "local_noise": 0.8, "bend_gain": 0.0}
    gains = np.ones(n_stations) if gains is None else np.array(gains, float)
    events = pd.DataFrame(columns | changes)
    return Quorum(events, snr, np.ones(snr.shape), gains, np.full(n_stations, scatter))


@pytest.mark.parametrize("snr", [8, 30, 10_000])
def test_weights_spare_a_burst_and_take_all_from_interference_at_any_brightness(snr):
    tail = {"flank_snr": 0.25 * snr, "spread_snr": 0.5 * snr, "bend_gain": 0.03 * snr**2}
    assert evidence([snr], **tail).trust == 1
    for name, fault in {
        "step": {"flank_snr": snr},
        "patchy": {"spread_snr": -1.0},
        "bent": {"bend_gain": 0.4 * snr**2},
    }.items():
        weights = shape.weights(evidence([snr], **fault).events).iloc[0]
        assert weights[name] == 0
        assert (weights.drop(name) == 1).all()


def test_the_others_refute_only_what_they_could_have_seen():
    assert evidence([[30, 0.5], [8, 0], [8, 7], [30, 9]]).is_refuted.tolist() == [1, 1, 0, 0]
    assert evidence([[14, 0], [400, 0]], gains=[15, 1]).is_refuted.tolist() == [0, 1]
    assert not evidence([30, 0], scatter=UNKNOWN).is_refuted


@pytest.mark.parametrize("snr", [5, 8, 20])
def test_true_bursts_are_seldom_refuted(snr):
    rng = np.random.default_rng(snr)
    seen = snr * rng.lognormal(0, GIVEN, (4000, 2)) + rng.standard_normal((4000, 2))
    assert evidence(seen).is_refuted.mean() < 0.02


def test_scores_rise_with_brightness_and_need_a_second_station():
    def scores(snr):
        return score.score(evidence(snr), NO_BACKGROUND, np.arange(2), 0.03, (0, 1000))

    shared = scores(np.outer(np.geomspace(5, 5000, 40), [1, 1]))
    assert np.all(np.diff(shared) > 0)
    assert scores([[7, 7]]) > 10
    assert np.all(scores([[10, 0], [1000, 2]]) < 0)


def test_drifts_and_pulses_that_meet_at_some_stations_are_no_bursts():
    def scores(snr, **changes):
        return score.score(evidence(snr, **changes), NO_BACKGROUND, np.arange(4), 1e-3, (0, 1000))

    flat = {"dm": 0.0, "dispersed_snr": 0.0, "width_s": 0.05}
    assert scores([16, 11, 0, -1], **flat) < 0 < scores([16, 11, 12, 13], **flat)
    assert evidence([20, 16, -17, -12]).trust < 0.25


@pytest.mark.parametrize("n_loud", [3, 4])
def test_slow_interference_that_meets_at_several_stations_of_nine_is_no_burst(n_loud):
    def scores(snr, **changes):
        common = np.array([[background.UNDISPERSED, 0, -4, 8, 0, 0, 100]])
        seen = evidence(snr, width_s=0.08, **changes)
        return score.score(seen, common, np.arange(9), 1 / 60, (0, 1000))

    some, flat = np.r_[np.full(n_loud, 25), np.zeros(9 - n_loud)], {"dm": 0, "dispersed_snr": 0}
    assert scores(some, **flat) < 0
    assert min(scores(some), scores(np.full(9, 25), **flat)) > 20


def test_a_station_with_known_sweeps_casts_doubt_only_where_the_others_saw_nothing():
    def loss(snr):
        pulses = [background.CUT, 0, -8, 8, 0, 0, 50]
        sweeps = [background.REFUTED, 0, -3, 4, 10, 6, 10]  # of another size than the event
        with_and_without = (
            score.score(evidence(snr), np.array(rows), np.arange(len(snr)), 1 / 60, (0, 1000))[0]
            for rows in ([pulses], [pulses, sweeps])
        )
        return np.subtract(*with_and_without)

    assert loss([25, 8, 0, 0, 0, 0]) > 3
    assert loss([25, 20, 22, 19, 24, 21]) == loss([25, 20]) == 0


def test_two_stations_need_quieter_data_the_more_others_saw_nothing():
    def score_of(n_stations, hours):
        seen = evidence(np.r_[12, 11, np.zeros(n_stations - 2)])
        sparks = np.array([[background.CUT, 0, -12, 2, 0, 0, 50]])
        return score.score(seen, sparks, np.arange(n_stations), hours, (0, 1000))[0]

    assert score_of(3, 0.1) - score_of(4, 0.1) == pytest.approx(-np.log(0.03), abs=0.3)
    assert score_of(2, 0.1) > score_of(4, 0.1) > score_of(9, 0.1) > 5
    assert evidence([20, 4, 0, 0, 1, 0, -1, 0, 0]).is_refuted
    assert not evidence([20, 18, 0, 0, 1, 0, -1, 0, 0]).is_refuted


def test_a_rise_that_outlasts_the_widest_boxcar_needs_a_sweep_or_an_end():
    assert evidence([30], width_s=0.6).trust > 0.7
    assert evidence([30], width_s=0.3, dispersed_snr=0.0).trust == 1
    assert evidence([30], width_s=0.6, dispersed_snr=0.0).trust > 0.7
    assert evidence([30], width_s=0.6, dispersed_snr=0.0, flank_snr=6.0).trust == 0
    assert evidence([7], width_s=0.6, dispersed_snr=0.0).trust == 0


def test_undispersed_interference_of_many_sizes_has_the_stated_rate():
    """Most sizes occur only once, and so have nothing like them."""
    rng, counts = np.random.default_rng(0), np.zeros(2)
    for _ in range(30):
        sigma = (background.DISPERSION_SCATTER * rng.standard_normal(12)).clip(0)
        sizes = {"width_s": 2 ** rng.uniform(-13, -3, 12), "dm": 0.0, "dispersed_snr": sigma}
        sizes["freq_low_mhz"] = 1500 - 2 ** rng.uniform(1, 10, 12)
        flat = evidence(np.full((12, 2), 7), dm_error=1.0, **sizes)
        local = background.measured(flat, flat.take(np.arange(0)), np.empty((0, 2)), np.arange(2))
        mimics = background.mimics(background.Looks.of(flat, np.arange(2)), local, 0.6)[0]
        counts += np.sum(mimics[:, None] <= [0.5, 2], axis=0)
    assert counts / 30 == pytest.approx([0.5, 2], rel=0.5)


def test_interference_counts_against_its_like_and_no_single_event_counts():
    def mimics(n_known, **changes):
        flat = evidence(np.full((n_known, 1), 20), dm=0.0, dispersed_snr=0.0)
        nothing = flat.take(np.arange(0))
        local = background.measured(flat, nothing, np.empty((0, 2)), np.arange(1))
        looks = background.Looks.of(
            evidence([12], **{"dispersed_snr": 0.0} | changes), np.arange(1)
        )
        return background.mimics(looks, local, 0.6)[0][0]

    assert mimics(1) == 0
    # Half of undispersed pulses fit a sweep at least as badly, and 21 votes stand for 28 pulses.
    assert mimics(21) == 14
    assert mimics(21, dispersed_snr=8.0) < 1e-6
    assert mimics(21, width_s=0.05) == mimics(21, freq_low_mhz=1480.0) == 0


def test_a_pulsar_whose_sweep_only_just_shows_is_no_background():
    sigma = np.random.default_rng(0).normal(2.5, 1, 200).clip(0)
    pulses = evidence(np.full((200, 1), 10), dm=26.0, dispersed_snr=sigma)
    local = background.measured(pulses, pulses.take(np.arange(0)), np.empty((0, 2)), np.arange(1))
    assert not background.mimics(background.Looks.of(pulses, np.arange(1)), local, 0.6)[0].any()


def test_only_significant_events_leave_the_slides():
    real = np.array([[50, 2], [48, 2], [3, 2], [-4, 2]])
    chance = np.array([[51, 2], [47, 2], [9, 2], [8, 2], [2, 2], [-3, 2], [99, 8], [98, 8]])
    owner = np.array([0, 1, -1, -1, 2, 3, -1, -1])[:, None]
    assert without_significant(real, chance, owner).tolist() == [0, 0, 1, 1, 1, 1, 1, 1]


def scan(scores):
    """Half an hour, whose slides cover five."""
    chance = {"mirror": [], "slides": [[each, 0.1] for each in scores]}
    return SimpleNamespace(searched_s=1800, slid_hours=5, chance=chance)


def test_pooled_rates_follow_a_known_background_and_state_their_error():
    """Chance gives 100 e^-score events an hour."""
    rng, scores, misses = np.random.default_rng(0), np.array([1.0, 4.0, np.log(1e4)]), []
    for _ in range(200):
        rates = pooled_rates(scores, [scan(rng.exponential(1, 500)) for _ in range(2)])
        misses.append(np.log(rates.rate / (100 * np.exp(-scores))) / np.log(rates.error_factor))
    assert rates.is_extrapolated.tolist() == [False, False, True]
    assert np.all(np.mean(np.abs(misses) < 1, axis=0) > 0.6)
    assert np.all(np.abs(np.median(misses, axis=0)) < 0.6)


def test_a_low_score_is_common_even_at_a_width_with_few_chance_events():
    """The slides have 20 wide events an hour, and 5,000 narrow ones."""
    levels = np.random.default_rng(0).exponential(1, 5020) - 9
    chance = np.column_stack([levels, np.ones(5020), np.repeat([7, 0], [20, 5000])]).tolist()
    like = SimpleNamespace(searched_s=3600, slid_hours=1, chance={"confirmed": chance})
    like.background, like.has_background, like.stations, like.unsearched_s = [], True, ["A"], 1
    like.timeline, like.widths = SimpleNamespace(sample_s=1e-3), [1, 256]
    columns = {"noise_score": [-10.0], "interference_per_hour": 0.0, "rejected_as": "", "dm": 9.0}
    columns |= {"width_ms": 128.0, "freq_low_mhz": 1300, "freq_high_mhz": 1500, "snr_A": 6.0}
    events = pd.DataFrame(columns | {"dispersion_sigma": 0.0, "is_confirmed": True})
    assert with_rates(events, [like])["false_alarms_per_hour"][0] == pytest.approx(5020)


def test_one_loud_chance_event_hides_no_burst():
    usual, scores = np.random.default_rng(1).exponential(1, 500), np.array([12.0, 40.0])
    rates = [pooled_rates(scores, [scan(each)]).rate for each in (usual, np.r_[usual, 900])]
    assert np.all(rates[1] < np.maximum(3 * rates[0], 1e-8))
