"""The whole blind search, on skies that the project's simulator did not make."""

import numpy as np
import pytest

from skies import L_BAND, Burst, interfere, observe, only, search

FOUR = dict.fromkeys(["BR", "FD", "HN", "KP"], 300)
BIG_DISH = {"EF": 20, "TR": 300, "O8": 350, "WB": 500}
FIVE = ["plain", "narrow", "scattered", "parts", "wide"]


def one_of_each(snr):
    return [Burst(shape, 0.6 + 2.0 * i, snr, 250 + 40 * i) for i, shape in enumerate(FIVE)]


@pytest.mark.parametrize("sefds", [FOUR, BIG_DISH, {"EF": 20}], ids=["equal", "big", "one"])
def test_every_shape_is_one_row_among_interference(tmp_path, sefds):
    bursts = one_of_each(15)
    rows = only(search(observe(tmp_path, sefds, bursts, 12, change=interfere)), *bursts)
    assert min(row["snr"] for row in rows) > 10
    assert 1350 < rows[1]["freq_low_mhz"] < 1385 < 1395 < rows[1]["freq_high_mhz"] < 1430
    assert rows[0]["freq_high_mhz"] - rows[0]["freq_low_mhz"] > 200
    # The small dishes together get a tenth of the big one's S/N, too little to confirm it.
    assert [row["is_confirmed"] for row in rows] == [sefds is FOUR] * 5


@pytest.mark.parametrize("sefds", [FOUR, {"EF": 20}], ids=["equal", "one"])
def test_cleaning_spares_bright_bursts(tmp_path, sefds):
    bursts = one_of_each(300)
    scans = observe(tmp_path, sefds, bursts, 12)
    cleaned, raw = (only(search(scans, excise=flag), *bursts) for flag in (True, False))
    for with_cleaning, without in zip(cleaned, raw, strict=True):
        assert with_cleaning["snr"] > 0.9 * without["snr"] > 170


def test_an_event_at_the_big_dish_alone_is_rejected_only_if_the_others_could_see_it(tmp_path):
    weak, loud = (Burst("plain", t, snr, seen_by=("EF",)) for t, snr in [(1, 14), (3, 400)])
    found = search(observe(tmp_path, BIG_DISH, [weak, loud]))
    assert not only(found, weak)[0]["is_confirmed"]
    assert loud.rows(found.events)["rejected_as"].iloc[0] != ""
    assert any("should have seen them (1 at EF)" in note for note in found.notes)


def test_swept_interference_at_the_big_dish_leaves_its_weak_bursts_as_candidates(tmp_path):
    swept = [Burst("plain", 0.5 + i, 100, 100, seen_by=("EF",)) for i in range(2)]
    swept.append(Burst("plain", 4.5, 20, 100, seen_by=("TR",)))
    burst = Burst("plain", 3, 14)
    found = search(observe(tmp_path, BIG_DISH, [*swept, burst]))
    assert not only(found, burst)[0]["is_confirmed"]
    assert any("unconfirmed candidates may be such interference" in note for note in found.notes)


def test_a_strong_drift_draws_a_warning(tmp_path):
    def drift(station, power, rng):
        power += 0.3 * np.sin(np.arange(len(power)) / 600)[:, None] * (station == "FD")

    notes = search(observe(tmp_path, FOUR, [], 20, change=drift)).notes
    assert ["of FD" in note for note in notes if "drifts" in note] == [True]


@pytest.mark.parametrize("snr", [20, 300])
def test_a_big_dish_of_unknown_name_loses_nothing(tmp_path, snr):
    sefds = dict(zip(["Q1", "Q2", "Q3", "Q4"], BIG_DISH.values(), strict=True))
    bursts = one_of_each(snr)
    only(search(observe(tmp_path, sefds, bursts, 12, change=interfere)), *bursts)


def test_a_big_dish_under_a_small_dishs_name_is_weighted_anew(tmp_path):
    bursts = [Burst("plain", 0.3 + 0.7 * i, 40) for i in range(6)]
    found = search(observe(tmp_path, FOUR | {"BR": 30}, bursts))
    only(found, *bursts)
    gains = dict(zip(found.summaries[0].stations, found.summaries[0].gains, strict=True))
    assert gains["BR"] / gains["FD"] == pytest.approx(10, rel=0.25)
    assert any("BR sees bursts" in note for note in found.notes)


def test_interference_on_top_of_a_burst_leaves_its_parameters(tmp_path):
    def flare(station, power, rng):
        power[1070:1130] += 0.8 * (station == "FD")

    burst = Burst("plain", 1, 30, 50)
    (row,) = only(search(observe(tmp_path, FOUR, [burst], 4, change=flare), excise=False), burst)
    assert row["dm"] == pytest.approx(50, abs=8)
    assert row["width_ms"] < 8


def test_long_bright_transmitters_and_a_late_step_neither_hide_a_burst_nor_pass_for_one(tmp_path):
    def transmit(station, power, rng):
        power[1700:2100, 60:63] += 6  # lifts the baseline where the burst crosses at 1.55 s
        power[4000:4100, [30, 31, 32, 40, 41, 42]] += 30
        power[-2500:] += 2

    burst = Burst("plain", 1.55 - 300 / 2.41e-4 / 1422**2, 14)
    (row,) = only(search(observe(tmp_path, {"EF": 20}, [burst], 16, change=transmit)), burst)
    assert row["snr"] > 11


@pytest.mark.parametrize("peak_s", [1.49, 1.53, 1.57])
def test_slow_interference_at_one_station_does_not_confirm_swept_interference(tmp_path, peak_s):
    def swell(station, power, rng):
        time_s = np.arange(len(power))[:, None] / 1000
        power += 0.7 * np.exp(-0.5 * ((time_s - peak_s) / 0.035) ** 2) * (station == "KP")

    swept = Burst("plain", 1.36, 14, 90, seen_by=("FD",))
    only(search(observe(tmp_path, FOUR, [swept], 8, change=swell)))


def test_two_of_nine_stations_are_enough(tmp_path):
    nine = dict.fromkeys(["BR", "FD", "HN", "KP", "LA", "MK", "NL", "OV", "PT"], 300)
    burst = Burst("plain", 1, 30, seen_by=("HN", "OV"))
    assert only(search(observe(tmp_path, nine, [burst], 3)), burst)[0]["is_confirmed"]


def test_a_station_whose_band_misses_a_burst_is_no_evidence_against_it(tmp_path):
    bands = {"BR": L_BAND[:64], "FD": L_BAND[80:], "HN": L_BAND[80:], "KP": L_BAND[80:]}
    burst = Burst("narrow", 1, 25)
    (row,) = only(search(observe(tmp_path, FOUR, [burst], 4, bands)), burst)
    assert not row["is_confirmed"]


def test_each_receiver_is_searched(tmp_path):
    bands = dict.fromkeys(["BR", "FD"], 320 + 0.125 * np.arange(128))
    low, high = Burst("plain", 0.1, 15, 30, ("BR", "FD")), Burst("plain", 3, 15, 90, ("HN", "KP"))
    rows = only(search(observe(tmp_path, FOUR, [low, high], 6, bands), dm_max=100), low, high)
    assert [round(row["freq_low_mhz"], -2) for row in rows] == [300, 1300]


def test_a_burst_in_two_distant_bands_keeps_both(tmp_path):
    bands = {"EF": np.r_[1400 + 0.5 * np.arange(16), 1520 + 0.5 * np.arange(16)]}
    burst = Burst("plain", 1, 40)
    (row,) = only(search(observe(tmp_path, {"EF": 20}, [burst], 4, bands)), burst)
    assert (row["snr"], row["dm"]) == pytest.approx((38, 300), abs=4)


@pytest.mark.parametrize("snr", [14, 20, 60])
def test_cleaning_spares_bursts_whose_sweep_lies_in_the_gaps_between_bands(tmp_path, snr):
    bands = {"EF": np.add.outer([1400, 1480, 1600], 0.5 * np.arange(32)).ravel()}
    bursts = [Burst("plain", 0.3 + 0.5 * i, snr, 40 + 7 * i) for i in range(20)]
    rows = only(search(observe(tmp_path, {"EF": 20}, bursts, 11, bands), dm_max=200), *bursts)
    assert min(row["snr"] for row in rows) > 0.9 * snr - 2.5


def test_widths_of_seconds_on_request(tmp_path):
    burst, bands = Burst("seconds", 30, 25), dict.fromkeys(FOUR, L_BAND[::8])
    scans = observe(tmp_path, FOUR, [burst], 64, bands)
    (row,) = only(search(scans, max_width_ms=4000), burst)
    assert row["snr"] > 19
    assert 1000 < row["width_ms"] < 2600


def test_masked_channels_are_left_out_and_accounted_for(tmp_path):
    burst = Burst("narrow", 1, 12)
    scans = observe(tmp_path, FOUR, [burst], 3, mask_mhz={"all": [[1359, 1423]]})
    only(search(scans))
    shares = scans.quality.filter(like="share_")
    np.testing.assert_allclose(shares["share_masked"], 0.25, atol=0.01)
    np.testing.assert_allclose(shares.sum(axis=1), 1)


def test_gaps_are_not_searched_time_and_do_not_raise_the_count(tmp_path):
    def cut(station, power, rng):
        power[np.arange(len(power)) % 4000 >= 1000] = np.nan

    count, bands = 0, dict.fromkeys(FOUR, L_BAND[::4])
    for seed in range(8):
        found = search(observe(tmp_path / str(seed), FOUR, [], 16, bands, cut, seed), dm_max=100)
        assert found.summaries[0].searched_s == pytest.approx(4, abs=0.3)
        count += (found.events["false_alarms_per_hour"] <= 1800).sum()
    assert count == pytest.approx(16, abs=2.5 * 4)
