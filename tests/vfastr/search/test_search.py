import numpy as np
import pytest

from pipeline import read_array, refusal
from pulsequorum.vfastr.search import scan as scan_module
from pulsequorum.vfastr.search import segment
from signals import Pulse, height_for

TOP_MHZ = 1463.5
SWEEP_S_PER_DM = (1400.5**-2 - TOP_MHZ**-2) / 2.41e-4


def pulse(time_s, dm=150, snr=20, n_stations=4, **more):
    return Pulse(time_s, dm, height_for(snr, 64, n_stations), TOP_MHZ, **more)


def interference(seed, length_s, count, names=("BR", "FD", "HN", "KP")):
    rng = np.random.default_rng(seed)
    return [
        Pulse(
            rng.uniform(0, length_s),
            rng.choice([0, 0, rng.uniform(10, 300)]),
            height_for(5 / rng.uniform(0.03, 1), 64),
            TOP_MHZ,
            rng.choice([0.0005, 0.002, 0.008]),
            (rng.choice(names),),
        )
        for _ in range(count)
    ]


@pytest.mark.parametrize("n_stations", [1, 2, 3, 9])
@pytest.mark.parametrize("snr", [14, 1000])
def test_a_pulse_is_one_candidate_however_bright(tmp_path, snr, n_stations):
    event = pulse(2.0, snr=snr, n_stations=n_stations)
    found = read_array(tmp_path, [event], n_stations).search()
    found.assert_finds(event, within_dm=12)
    assert 0.7 * snr < found.candidates["snr"][0] < 1.15 * snr
    assert ("single-station" in " ".join(found.notes)) == (n_stations == 1)


@pytest.mark.parametrize("snrs", [(20, 20), (1000, 1000), (1000, 20)])
def test_two_pulses_100_ms_apart_are_two(tmp_path, snrs):
    events = [pulse(2.0, snr=snrs[0]), pulse(2.1, snr=snrs[1])]
    read_array(tmp_path, events).search().assert_finds(*events)


@pytest.mark.parametrize("snr", [30, 1000])
@pytest.mark.parametrize(("seeing", "n_stations"), [(2, 3), (3, 5), (4, 9)])
def test_a_bright_pulse_is_found_although_some_stations_miss_it(tmp_path, seeing, n_stations, snr):
    event = pulse(2.0, snr=snr, n_stations=1, stations=("BR", "FD", "HN", "KP")[:seeing])
    read_array(tmp_path, [event], n_stations).search().assert_finds(event)


def test_a_repeating_source_does_not_raise_its_own_threshold(tmp_path):
    events = [pulse(0.2 + 0.25 * i, snr=10) for i in range(30)]
    assert len(read_array(tmp_path, events, length_s=8).search().candidates) >= 27


@pytest.mark.parametrize("dm", [0, -120])
def test_zero_and_negative_dms(tmp_path, dm):
    event = pulse(2.0, dm, snr=40)
    read_array(tmp_path, [event]).search(dm_min=-200).assert_finds(event)


def test_pulses_on_boundaries_and_at_the_very_end_are_found_once(tmp_path):
    # Reading has a boundary at 8.192 s, and the search one at 16 s.
    events = [pulse(8.18), pulse(16.0, snr=200), pulse(26 - 150 * SWEEP_S_PER_DM - 0.001)]
    found = read_array(tmp_path, events, length_s=26).search(max_slides=10)
    found.assert_finds(*events, within_dm=12)
    assert found.summaries[0].unsearched_s == pytest.approx(300 * SWEEP_S_PER_DM, abs=0.001)


@pytest.mark.parametrize("seed", range(6))
def test_noise_and_local_interference_give_an_empty_table(tmp_path, seed):
    found = read_array(
        tmp_path, interference(seed, 3, 4 * (seed % 3)), length_s=3, seed=seed
    ).search(max_slides=100)
    assert found.candidates.empty
    assert {"scan", "mjd", "ref_freq_mhz", "dm", "width_ms", "snr", "score"} <= set(
        found.candidates
    )


def test_the_candidate_count_agrees_with_the_stated_rate(tmp_path):
    counts = {900: 0, 1800: 0}
    for seed in range(12):
        result = read_array(
            tmp_path / str(seed), interference(seed, 20, 20), length_s=20, seed=seed
        )
        events = result.search(max_slides=15).events
        for rate in counts:
            counts[rate] += (events["false_alarms_per_hour"] <= rate).sum()
    for rate, count in counts.items():
        assert count == pytest.approx(rate / 15, abs=2.5 * np.sqrt(rate / 15))


def test_gaps_and_ends_have_no_excess_of_events(tmp_path):
    def cut(station, power):
        power *= 1 + 0.02 * np.sin(np.arange(len(power)) / 700)[:, None]
        own = ["BR", "FD", "HN", "KP"].index(station)
        for start in range(1000, 20000, 2000):
            power[start : start + 200] = power[start + 900 + 50 * own :][:20] = np.nan

    times_s = []
    for seed in range(4):
        found = read_array(tmp_path, length_s=20, seed=seed, change=cut).search(max_slides=10)
        assert found.candidates.empty
        times_s += list(found.events.loc[found.events["snr"] > 4.2, "time_s"])
    near = (abs(np.array(times_s) % 2 - 1.1) < 0.2) | (abs(np.array(times_s) - 10) > 9.9)
    expected = len(times_s) * 2.2 / 18
    assert expected > 5
    assert near.sum() < expected + 2.5 * np.sqrt(expected)


def test_short_data_search_the_dms_that_fit(tmp_path):
    event = pulse(0.2, 3500, snr=30)
    found = read_array(tmp_path, [event], length_s=1).search(dm_max=10000)
    found.assert_finds(event, within_dm=20)
    assert 0.95 < max(found.summaries[0].dms) * SWEEP_S_PER_DM < 1
    assert "to 10000 is not searched" in found.notes[0]
    nothing = read_array(tmp_path, length_s=1).search(dm_min=9000, dm_max=10000)
    assert nothing.candidates.empty


def test_interference_in_half_of_all_samples_is_cut_and_the_cut_is_stated(tmp_path, monkeypatch):
    def jam(station, power):
        rng = np.random.default_rng(list(station.encode()))
        power += (rng.random(len(power)) < 0.5)[:, None] * rng.pareto(0.8, (len(power), 1)) / 20

    monkeypatch.setattr(segment, "_MAX_UNSHIFTED_RUNS", 32)
    monkeypatch.setattr(scan_module, "MAX_EVENTS", 20)
    alone = read_array(tmp_path / "a", n_stations=1, change=jam).search(dm_trials=60)
    assert len(alone.candidates) == 20
    assert "only its 20 best" in alone.notes[-1]
    assert "only their strongest" in alone.notes[-2]
    jammed = read_array(tmp_path / "b", change=jam)
    assert jammed.search(dm_trials=60).candidates.empty
    assert jammed.search().candidates.empty


def test_the_first_pass_of_the_papers_search_loses_nothing(tmp_path):
    events = [pulse(0.3 * i, snr=7.5, n_stations=5) for i in range(1, 26)]
    result = read_array(tmp_path, events + interference(0, 8, 10), n_stations=5, length_s=8)
    usual, lenient = (
        result.search(first_pass_sigma=level, max_slides=2, dm_trials=60).events for level in (4, 2)
    )
    usual, lenient = (table[table["score"] > 15] for table in (usual, lenient))
    assert len(usual) == len(lenient) > 10
    np.testing.assert_allclose(usual["score"], lenient["score"], atol=1)


@pytest.mark.parametrize("name", ["sum", "mask", "robust", "ecdf"])
def test_any_discriminant_can_search(tmp_path, name):
    found = read_array(tmp_path, [pulse(2.0, snr=40, n_stations=5)], 5).search(discriminant=name)
    found.assert_finds(pulse(2.0))
    assert found.candidates["detector"][0] == name


def test_results_do_not_depend_on_threads(tmp_path):
    result = read_array(tmp_path, [pulse(2.0), *interference(1, 4, 6)])
    assert result.search(threads=1).events.equals(result.search(threads=3).events)


def test_sefds_weight_the_stations(tmp_path):
    events = [
        pulse(2.0, snr=snr, n_stations=1, stations=names)
        for snr, names in [(16, ("BR",)), (4, ("FD", "HN", "KP"))]
    ]
    result = read_array(tmp_path, events)
    equal, weighted = (
        result.search(),
        result.search(sefd_jy={"BR": 25, "FD": 100, "HN": 100, "KP": 100}),
    )
    assert weighted.events["snr"].iloc[0] == pytest.approx(np.hypot(16, 4 * 3**0.5), rel=0.1)
    assert weighted.summaries[0].gains[0] == pytest.approx(4 / 19**0.5, abs=0.01)
    assert equal.summaries[0].gains[0] < 0.6
    refusal(lambda: result.search(sefd_jy={"BR": 25}), "no SEFD for FD, HN, KP")


def test_the_time_budget_keeps_the_best_that_fit(tmp_path):
    events = [pulse(1.0, snr=12), pulse(2.0, snr=25), pulse(3.0, snr=18)]
    found = read_array(tmp_path, events).search(time_budget=0.08)
    found.assert_finds(*events[1:])
    windows_s = (found.candidates["window_stop_mjd"] - found.candidates["window_start_mjd"]) * 86400
    assert (windows_s > 150 * SWEEP_S_PER_DM + 0.09).all()
    assert windows_s.sum() <= 0.08 * 4
    assert "keeps the best 2 of 3" in found.notes[-1]
