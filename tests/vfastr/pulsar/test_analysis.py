import numpy as np
import pytest

import pulsequorum
from pipeline import read_array
from pulsequorum.astro.timeline import Timeline
from pulsequorum.formats.ephemeris.par import read_par
from pulsequorum.vfastr.pulsar.ephemeris import predict
from signals import MJD, Pulse, height_for

# The pulsar of these tests is where `write_difx.Job` points.
PAR = "RAJ 03:49:11\nDECJ 28:38:52\nP0 0.5\nDM 40\n"


def train(first_s, period_s, snr, length_s, n_stations=4, **more):
    height = height_for(snr, 64, n_stations, 0.003)
    return [
        Pulse(t, 40, height, 1463.5, 0.003, **more) for t in np.arange(first_s, length_s, period_s)
    ]


def analyse(folder, result, **settings):
    (folder / "a.par").write_text(PAR)
    return pulsequorum.analyse_pulsar(result.scans, folder / "a.par", resamples=20, **settings)


@pytest.mark.parametrize(
    ("mjd", "start_s", "period_s"), [(55251, 1800, 0.71458), (59509, 16115, 0.71449)]
)
def test_the_apparent_period_of_b0329(tmp_path, mjd, start_s, period_s):
    (tmp_path / "a.par").write_text(
        "RAJ 03:32:59.4\nDECJ 54:34:43\nF0 1.39954153872\nF1 -4.012e-15\nPEPOCH 46473\nDM 26.8"
    )
    band = {"ref_freq_mhz": 1400, "low_freq_mhz": 1400, "geocentric": True}
    timeline = Timeline(
        scan="",
        source="",
        direction=None,
        mjd=mjd,
        start_s=start_s,
        sample_s=1,
        n_samples=300,
        **band,
    )
    assert predict(read_par(tmp_path / "a.par"), timeline).period_s == pytest.approx(
        period_s, abs=5e-6
    )


def test_interference_cannot_capture_the_labels_and_the_period_is_refined(tmp_path):
    # The ephemeris predicts 0.49995 s, which would drift by 3 ms over the scan.
    pulses = train(0.1234, 0.50002, 5, 20)
    decoys = [*train(0.3, 0.50002, 200, 20, stations=("FD",)), Pulse(7.4, 0, 500, 1463.5)]
    found = analyse(tmp_path, read_array(tmp_path, pulses + decoys, length_s=20))
    labels, training = found.labels, found.training
    time_s = (labels["mjd"] - MJD) * 86400 - 3600
    np.testing.assert_allclose(time_s[labels["is_pulse"]], [p.time_s for p in pulses], atol=0.001)
    np.testing.assert_allclose(np.diff(time_s), 0.05, atol=1e-4)
    assert training.injected
    assert 5 <= training.width_ms <= 12


@pytest.mark.parametrize(("n_stations", "decoy_snr"), [(1, 0), (2, 100), (4, 0), (4, 100)])
def test_no_labels_are_fitted_to_noise_or_local_interference(tmp_path, n_stations, decoy_snr):
    result = read_array(tmp_path, train(0.3, 0.5, decoy_snr, 10, stations=("FD",)), n_stations, 10)
    found = analyse(tmp_path, result)
    assert found.labels.empty
    assert "no phase was found" in found.notes[0]
    assert {"detector", "partial_auc_low"} <= set(found.auc)


def test_the_config_can_fix_every_parameter(tmp_path):
    result = read_array(tmp_path, train(0.1, 0.5, 12, 6, 5), 5, 6)
    first = analyse(tmp_path, result)
    fixed = {
        "k": 2,
        "width_ms": 3,
        "single_station": "KP",
        "mask_rule": "printed",
        "mask_thresholds": 1.5,
    }
    second = analyse(tmp_path, result, **fixed, quadratic=first.folder / "training.json")
    assert {key: second.training[key] for key in fixed} == fixed
    assert second.training.quadratic == first.training.quadratic
    masks = second.scores.query("detector == 'mask'")["score"]
    assert ((masks == 0) | (masks > 1.5)).all()
