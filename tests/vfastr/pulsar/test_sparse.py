"""Pulsars that shine in few of their rotations."""

import numpy as np
import pytest

import pulsequorum
from pipeline import QUICK, read_array
from signals import Pulse, height_for

PAR = "RAJ 03:49:11\nDECJ 28:38:52\nP0 0.5\nDM 40\n"
PERIOD_S = 0.50002
ON_TIME_S = 0.2 + PERIOD_S * np.array([3, 11, 22, 35])


def analyse(tmp_path, times_s, n_stations, dm=40, **more):
    height = height_for(22, 64, n_stations)
    pulses = [Pulse(t, dm, height, 1463.5, **more) for t in times_s]
    scans = read_array(tmp_path, pulses, n_stations, 20).scans
    (tmp_path / "a.par").write_text(PAR)
    return scans, pulsequorum.analyse_pulsar(scans, tmp_path / "a.par", resamples=20)


@pytest.mark.parametrize("n_stations", [1, 3])
def test_a_few_pulses_give_the_phase_despite_a_stray_one(tmp_path, n_stations):
    scans, pulsar = analyse(tmp_path, [*ON_TIME_S, 8.44], n_stations)
    labelled_s = pulsar.labels.loc[pulsar.labels["is_pulse"], "time_s"]
    np.testing.assert_allclose(labelled_s, 0.2 + PERIOD_S * np.arange(40), atol=0.002)
    assert "4 single pulses" in pulsar.notes[0]
    found = pulsequorum.find_bursts(scans, pulsar=pulsar, **QUICK | {"dm_max": 80}).candidates
    matched_s = np.sort(found.loc[found["matches_pulsar"], "time_s"])
    np.testing.assert_allclose(matched_s, ON_TIME_S, atol=0.003)


@pytest.mark.parametrize(
    ("times_s", "n_stations", "more"),
    [
        (np.random.default_rng(0).uniform(1, 19, 12), 1, {}),
        (ON_TIME_S, 1, {"dm": 0}),
        (ON_TIME_S, 2, {"stations": ("FD",)}),
    ],
    ids=["at random times", "undispersed", "at one of two stations"],
)
def test_other_bursts_give_no_phase(tmp_path, times_s, n_stations, more):
    pulsar = analyse(tmp_path, times_s, n_stations, **more)[1]
    assert pulsar.labels.empty
    assert "no phase was found" in pulsar.notes[0]
