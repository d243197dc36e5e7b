"""Binary pulsars, against the phases that tests/write_pint_phases.py stored from PINT."""

import json
from pathlib import Path

import numpy as np
import pytest

import pulsequorum
from pipeline import read_array, refusal
from pulsequorum.astro.timeline import Timeline
from pulsequorum.errors import InputError
from pulsequorum.formats.ephemeris.par import read_par
from pulsequorum.vfastr.pulsar.ephemeris import predict
from signals import MJD, Pulse, height_for

FOLDER = Path(__file__).parent / "orbits"
PINT = json.loads((FOLDER / "pint.json").read_text())
ISOLATED = "RAJ 03:49:11\nDECJ 28:38:52\nP0 0.25\nDM 40\n"


def timeline(length_s, mjd=PINT["mjd"], start_s=0):
    times = {"mjd": mjd, "start_s": start_s, "sample_s": 1, "n_samples": length_s}
    band = {"ref_freq_mhz": PINT["freq_mhz"], "low_freq_mhz": 1000, "geocentric": True}
    return Timeline(scan="", source="", direction=None, **times, **band)


def parse(tmp_path, text):
    (tmp_path / "a.par").write_text(text)
    return read_par(tmp_path / "a.par")


@pytest.mark.parametrize("name", sorted(path.stem for path in FOLDER.glob("*.par")))
def test_the_phase_is_that_of_pint(name):
    ephemeris = read_par(FOLDER / f"{name}.par")
    cycles = predict(ephemeris, timeline(40_000)).phase(np.array(PINT["seconds"]))
    error = cycles - PINT["cycles"][name]
    # The Sun's Shapiro delay, which is left out, is 6 microseconds here.
    assert np.abs(error - np.rint(error[0])).max() / ephemeris.spin[0] < 15e-6


def test_further_companions_add_their_delays(tmp_path):
    inner = "BINARY T2\nPB 1.6\nA1 1.2\nTASC 58000\n"
    outer = "PB_2 327\nA1_2 74\nTASC_2 58100\n"
    both, one = (parse(tmp_path, ISOLATED + inner + more) for more in (outer, ""))
    lag_s = 0.25 * (predict(one, timeline(1)).phase(0) - predict(both, timeline(1)).phase(0))
    assert lag_s == pytest.approx(74 * np.sin(2 * np.pi * (PINT["mjd"] - 58100) / 327), abs=0.02)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("PB 0.31", "", "no PB"),
        ("PB 0.31", "PB 0.0003", "speed of light"),
        ("A1 2.4", "", "no A1"),
        ("ECC 0.61", "ECC 1.2", "ECC"),
        ("OM 281.5", "", "no OM"),
    ],
)
def test_an_incomplete_orbit_is_refused(tmp_path, old, new, words):
    text = (FOLDER / "dd.par").read_text().replace(old, new)
    refusal(lambda: parse(tmp_path, text), "a.par", words)


def test_a_spoilt_orbit_gives_a_finite_delay_or_one_line(tmp_path):
    rng, outcomes = np.random.default_rng(0), set()
    texts = [path.read_text() for path in sorted(FOLDER.glob("*.par"))]
    for _ in range(400):
        lines = texts[rng.integers(len(texts))].splitlines()
        at = rng.integers(7, len(lines))
        value = rng.choice(["", "0", "-1", "1", "nan", "1e8", "1e-9", "x", "1D400"])
        lines[at] = f"{lines[at].split()[0]} {value}"
        try:
            orbits = parse(tmp_path, "\n".join(lines)).orbits
        except InputError:
            outcomes.add("refused")
        else:
            outcomes |= {np.isfinite(o.delay_s(58900, np.arange(3.0))).all() for o in orbits}
    assert outcomes == {True, "refused"}


def test_labels_follow_an_orbit_that_bends_within_one_scan(tmp_path):
    axis_s, period_s = 0.02, 17.28
    orbit = f"BINARY ELL1\nPB {period_s / 86400}\nA1 {axis_s}\nTASC {MJD}\n"
    (tmp_path / "b.par").write_text(ISOLATED + orbit)
    # Without the orbit, the model gives the time at the barycentre, from the epoch of the spin.
    plain = predict(parse(tmp_path, ISOLATED), timeline(12, MJD, 3600))
    emitted = np.ceil(plain.phase(0.2)) + np.arange(46)
    since_node_s = 0.25 * emitted - (MJD - 51544.5) * 86400
    times_s = plain.time_s(emitted + axis_s * np.sin(2 * np.pi * since_node_s / period_s) / 0.25)
    pulses = [Pulse(t, 40, height_for(8, 64, 2), 1463.5) for t in times_s]
    scans = read_array(tmp_path, pulses, 2, 12).scans
    labels = pulsequorum.analyse_pulsar(scans, tmp_path / "b.par", resamples=20).labels
    labelled_s = labels.loc[labels["is_pulse"], "time_s"].to_numpy()
    assert np.abs(labelled_s[:, None] - times_s).min(axis=0).max() < 0.001
