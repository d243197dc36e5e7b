"""Clock offsets that were put into simulated data come back, and interference gives none."""

import re

import numpy as np
import pytest
import yaml

import pulsequorum
from pipeline import refusal, script
from pulsequorum.followup.clocks.delay import by_brightness
from signals import Pulse, height_for
from write_difx import TOP_MHZ, Job

FREQ_MHZ = 1300.0 + 8 * np.arange(24)
LATE_MS = {"BR": 0, "FD": 0, "KP": 8.3, "NO": -1000}


def burst(time_s, dm, snr, sigma_s=0.0015):
    return Pulse(time_s, dm, height_for(snr, FREQ_MHZ.size, 1, sigma_s), FREQ_MHZ[-1], sigma_s)


def bursts(snr, count=6, seed=0):
    rng = np.random.default_rng(seed)
    return [burst(1.5 + 8 * i / count, rng.uniform(60, 180), snr) for i in range(count)]


def rotations(snr, scatter, period_s):
    rng = np.random.default_rng(5)
    times_s = np.arange(-2.1, 13, period_s)
    return [burst(time_s, 40, snr * rng.lognormal(0, scatter), 0.002) for time_s in times_s]


def observe(pulses, late_ms=LATE_MS, *, gains=(), local=(), lower_mhz=(), seed=1):
    """12 s of each station's power and frequencies, with its pulses late by its clock's error."""
    rng, time_s = np.random.default_rng(seed), (np.arange(12000) + 0.5) / 1000
    power, freq_mhz = {}, {name: FREQ_MHZ - dict(lower_mhz).get(name, 0) for name in late_ms}
    for name, late in late_ms.items():
        power[name] = rng.standard_normal((time_s.size, FREQ_MHZ.size))
        own = [(pulse, dict(gains).get(name, 1)) for pulse in pulses]
        for pulse, gain in own + [(pulse, 1) for pulse in dict(local).get(name, [])]:
            true_s = time_s - late / 1000
            near = slice(*np.searchsorted(true_s, pulse.time_s + np.array([-0.02, 0.4])))
            power[name][near] += gain * pulse.at(name, true_s[near], freq_mhz[name])
    return power, freq_mhz


def search(data, **options):
    scans = pulsequorum.read_arrays(*data, 1e-3, **options)
    return pulsequorum.find_bursts(scans, dm_max=200, max_slides=2, max_width_ms=16)


def with_pulsar(folder, data, period_s):
    (folder / "p.par").write_text(f"RAJ 03:49:11\nDECJ 28:38:52\nP0 {period_s}\nDM 40\n")
    found = search(data)
    pulsar = pulsequorum.analyse_pulsar(found.scans, folder / "p.par", resamples=20)
    return pulsequorum.measure_clocks(found, pulsar=pulsar)


def assert_measures(clocks, late_ms, within_ms=1.0):
    table = clocks.offsets.set_index("station").loc[list(late_ms)]
    misses = (table["offset_ms"] - list(late_ms.values())).abs()
    assert (misses < np.minimum(within_ms, 4 * table["error_ms"])).all(), table.to_string()
    assert table["is_wrong"].tolist() == [bool(late) for late in late_ms.values()]


def test_the_line_in_the_warning_mends_the_clocks():
    # Stations at one place need no geometric delay, and are still read with their offsets.
    own_clocks = {
        "source_position": [0, 89.99],
        "positions": {
            name: [6378e3 * np.cos(i), 6378e3 * np.sin(i), 0] for i, name in enumerate(LATE_MS)
        },
    }
    data = observe(bursts(12))
    before = search(data, clock_offsets_ms={"NO": -400}, **own_clocks)
    clocks = pulsequorum.measure_clocks(before)
    assert_measures(clocks, LATE_MS | {"NO": -600})
    (note,) = clocks.notes
    line = yaml.safe_load(re.search("clock_offsets_ms: .*", note)[0])
    assert line["clock_offsets_ms"] == clocks.clock_offsets_ms
    assert clocks.clock_offsets_ms == pytest.approx({"KP": 8.3, "NO": -1000}, abs=0.7)

    after = search(data, **line, **own_clocks)
    assert after.candidates["n_detecting"].tolist() == [4] * 6
    assert before.candidates["n_detecting"].max() < 4
    mended = pulsequorum.measure_clocks(after)
    assert_measures(mended, dict.fromkeys(LATE_MS, 0))
    assert (mended.notes, mended.clock_offsets_ms) == ([], clocks.clock_offsets_ms)


def test_one_burst_is_enough_and_is_said_to_be_alone():
    clocks = pulsequorum.measure_clocks(search(observe([burst(6, 150, 15)])))
    assert_measures(clocks, LATE_MS)
    assert "rests on one burst" in clocks.notes[0]


def test_bursts_add_up_at_a_weak_station_and_a_dead_one_is_named():
    late_ms = {"BR": 0, "FD": 0, "KP": 2345.6, "LA": 0}
    data = observe(bursts(25, count=12), late_ms, gains={"KP": 0.12, "LA": 0})
    clocks = pulsequorum.measure_clocks(search(data))
    assert_measures(clocks, {"BR": 0, "FD": 0, "KP": 2345.6}, within_ms=1.5)
    assert clocks.offsets.set_index("station").loc["LA", ["offset_ms", "error_ms"]].isna().all()
    assert clocks.notes[-1].startswith("LA shows nothing within 5 s")


def test_interference_gives_no_offset():
    rng, local = np.random.default_rng(2), {}
    for name in ("BR", "FD"):
        local[name] = [burst(rng.uniform(0, 11), rng.uniform(30, 190), 25) for _ in range(8)]
        # The same undispersed train at both stations would correlate perfectly.
        local[name] += [burst(0.3 + 0.25 * (name == "FD") + i, 0, 60) for i in range(12)]
    power, freq_mhz = observe([], {"BR": 0, "FD": 0}, local=local)
    for i, name in enumerate(power):
        power[name][np.arange(12000) % 700 // 4 == 20 * i, 5] += 30
    found = search((power, freq_mhz))
    assert (found.events["dispersion_sigma"] > 5).sum() >= 12
    clocks = pulsequorum.measure_clocks(found)
    assert clocks.offsets["offset_ms"].isna().all()
    assert clocks.notes == []


def test_errors_match_the_scatter():
    rng = np.random.default_rng(3)
    late_ms = {"A": 0, "B": 0} | {f"S{i}": rng.uniform(-900, 900) for i in range(7)}
    clocks = pulsequorum.measure_clocks(search(observe(bursts(10, count=3), late_ms)))
    table = clocks.offsets.set_index("station").loc[list(late_ms)]
    misses = table["offset_ms"] - list(late_ms.values())
    # Offsets hold up to a constant, and each error includes that of the reference.
    assert 0.3 < misses.std() / table["error_ms"].mean() < 1.2


def test_single_pulses_tell_whole_periods_apart_at_stations_of_different_bands(tmp_path):
    data = observe(rotations(3, 0.5, 0.1), lower_mhz={"NO": 300})
    clocks = with_pulsar(tmp_path, data, 0.1)
    assert_measures(clocks, LATE_MS)
    assert set(clocks.offsets["measured_from"]) == {"pulsar"}
    assert clocks.offsets["ambiguity_ms"].isna().all()


def test_a_faint_pulsar_is_folded_and_a_station_that_does_not_see_it_is_named(tmp_path):
    late_ms, period_s = {"BR": 0, "FD": 0, "KP": 220, "LA": 0}, 0.1
    in_step = [burst(0.03 + period_s * i, 0, 4) for i in range(120)]
    pulses = rotations(1.3, 0, period_s)
    data = observe(pulses, late_ms, gains={"LA": 0}, local={"LA": in_step})
    clocks = with_pulsar(tmp_path, data, period_s)
    assert_measures(clocks, {"BR": 0, "FD": 0, "KP": 20}, within_ms=1.5)
    table = clocks.offsets.set_index("station")
    assert table.loc["KP", "ambiguity_ms"] == pytest.approx(100, abs=0.1)
    assert np.isnan(table.loc["LA", "offset_ms"])
    assert "KP is known only up to whole periods of 100" in clocks.notes[1]
    assert clocks.notes[2].startswith("LA does not see the pulsar")


def test_a_steady_pulsar_without_an_ephemeris_is_ambiguous():
    late_ms = {"BR": 0, "FD": 0, "KP": 800}
    clocks = pulsequorum.measure_clocks(search(observe(rotations(15, 0, 0.37), late_ms)))
    assert_measures(clocks, late_ms | {"KP": 800 - 2 * 370})
    assert clocks.offsets["ambiguity_ms"].max() == pytest.approx(370, abs=1)


@pytest.mark.parametrize("has_pulsar", [False, True])
def test_a_clock_that_slips_between_scans_of_a_correlator(tmp_path, has_pulsar):
    job, pulses = Job(scans=[(0, 3, "TARGET"), (4, 3, "TARGET")]), []
    for i, time_s in enumerate(np.arange(0.2, 7, 0.5)):
        shape = 40 if has_pulsar else 30 + 15 * (i % 8), 1.2, TOP_MHZ, 0.002
        pulses.append(Pulse(time_s, *shape, ("BR", "FD")))
        pulses.append(Pulse(time_s + (0.03 if time_s < 3.5 else 0.12), *shape, ("LA",)))
    scans = pulsequorum.read_archive(job.dump(tmp_path / "job", job.records(pulses)))
    (tmp_path / "p.par").write_text("RAJ 03:49:11\nDECJ 28:38:52\nP0 0.5\nDM 40\n")
    pulsar = has_pulsar and pulsequorum.analyse_pulsar(scans, tmp_path / "p.par", resamples=20)
    found = pulsequorum.find_bursts(scans, dm_max=150, max_slides=2)
    clocks = pulsequorum.measure_clocks(found, pulsar=pulsar or None)
    text = " ".join(clocks.notes)
    assert "a clock changes during the observation" in text
    stated_ms = {round(float(x), -1) for x in re.findall(r"([\d.]+) \+- \S+ ms", text)}
    assert stated_ms == {30, 120}
    assert "correlate again" in text
    assert "clock_offsets_ms" not in text


def test_the_clocks_of_real_correlator_output_are_right(shared):
    scans = pulsequorum.read_archive(sorted(shared.glob("difx-pulsar/*.sta")))
    pulsar = pulsequorum.analyse_pulsar(scans, shared / "B0329+54.par", resamples=20)
    found = pulsequorum.find_bursts(scans, dm_max=60, max_slides=2)
    clocks = pulsequorum.measure_clocks(found, pulsar=pulsar)
    assert_measures(clocks, dict.fromkeys(scans.quality["station"], 0), within_ms=2)
    assert clocks.notes == []


def test_one_station_has_an_empty_row_and_a_pulsar_needs_its_series(tmp_path):
    found = search(observe(bursts(15), {"BR": 0}))
    clocks = pulsequorum.measure_clocks(found)
    assert clocks.offsets["station"].tolist() == ["BR"]
    assert clocks.offsets["offset_ms"].isna().all()
    assert clocks.notes == []
    paths = ["--index", "i", "--spectra", "s", "--events", "e", "--output", tmp_path / "out"]
    refusal(lambda: script("clocks", *paths, "--par", "p.par"), "--series")


@pytest.mark.parametrize("is_other_missing", [True, False], ids=["in a gap", "at both stations"])
def test_interference_on_single_pulses_decides_no_whole_periods(is_other_missing):
    rng, chosen = np.random.default_rng(0), []
    for _ in range(40):
        own, other = 4 * rng.lognormal(0, 0.5, 60) + rng.standard_normal((2, 60))
        own[32], other[30] = np.nan if is_other_missing else 35, 35
        chosen.append(by_brightness(own, np.array([np.roll(other, -n) for n in range(-6, 7)])))
    assert set(chosen) <= {6, None}
    assert chosen.count(6) > 30
