"""Pulses that reading's baseline and the high-pass filter would remove."""

import numpy as np
import pytest

import pulsequorum
from pulsequorum.dsp import highpass, robust
from pulsequorum.products import hdf5
from signals import Pulse, height_for, sky

FREQ_MHZ = 1500 - 32.0 * np.arange(4)


def analyse(folder, period_s, fwhm_s, length_s, shining=slice(None), snr=30):
    """One station with 2 ms samples, and the times of the pulses."""
    times_s, sigma_s = np.arange(0.4 * period_s, length_s, period_s), fwhm_s / 2.355
    height = height_for(snr, FREQ_MHZ.size, 1, sigma_s, 0.002)
    pulses = [Pulse(time_s, 30, height, 1500, sigma_s) for time_s in times_s[shining]]
    sample_s = (np.arange(500 * length_s) + 0.5) * 0.002
    power = sky("KP", sample_s, FREQ_MHZ, pulses, np.random.default_rng(0))
    scans = pulsequorum.read_arrays({"KP": power}, FREQ_MHZ, 0.002)
    (folder / "p.par").write_text(f"RAJ 18:00:00\nDECJ 66:33:00\nP0 {period_s}\nDM 30\n")
    return pulsequorum.analyse_pulsar(scans, folder / "p.par", resamples=20), times_s


@pytest.mark.parametrize(
    ("period_s", "fwhm_s", "length_s"), [(4, 0.2, 32), (25, 0.5, 150), (60, 3, 300)]
)
def test_wide_pulses_are_labelled_and_keep_their_snr(tmp_path, period_s, fwhm_s, length_s):
    pulsar, times_s = analyse(tmp_path, period_s, fwhm_s, length_s)
    labelled_s = pulsar.labels.loc[pulsar.labels["is_pulse"], "time_s"]
    np.testing.assert_allclose(labelled_s, times_s, atol=fwhm_s / 10)
    # A boxcar and the filter cost a fifth, and bright pulses raise the measured noise a little.
    assert pulsar.responses.loc[pulsar.responses["is_pulse"], "snr"].median() > 0.6 * 30


def test_candidates_match_the_wide_pulses_of_a_pulsar_that_is_mostly_off(tmp_path):
    shining = [0, 3, 4, 8]
    pulsar, times_s = analyse(tmp_path, 25, 0.4, 250, shining)
    found = pulsequorum.find_bursts(pulsar.scans, pulsar=pulsar, dm_max=60, max_slides=2).candidates
    matched_s = np.sort(found.loc[found["matches_pulsar"], "time_s"])
    np.testing.assert_allclose(matched_s, times_s[shining], atol=0.1)


@pytest.mark.parametrize("snr", [0, 300])
def test_an_ordinary_pulsar_gets_just_the_papers_filter(tmp_path, snr):
    pulsar = analyse(tmp_path, 1.3, 0.02, 20, snr=snr)[0]
    with (
        hdf5.read_folder(pulsar.series[0].with_name("dedispersed"), hdf5.DEDISPERSED) as (before,),
        hdf5.read_folder(pulsar.series[0], hdf5.HIGHPASSED) as (after,),
    ):
        filtered = highpass.highpass(before.read(-50, 10049), 100)
        expected = filtered / robust.sigma(filtered)[:, None]
        np.testing.assert_array_equal(after.read(0, 10000), expected)
