"""Samples beyond the 16-bit steps, and samples that the user's file has clipped."""

import numpy as np
import pytest

import pulsequorum
from pulsequorum.dsp.quantise import STEP
from pulsequorum.formats.filterbank import clipping
from pulsequorum.products import hdf5
from write_filterbanks import psrfits, sigproc

FREQ, SIZE = 1400 + 2.0 * np.arange(16), 20480  # of several segments
SAMPLES, CHANNELS = np.array([3, 8191, 8192, 8192, 20479]), np.array([0, 5, 5, 15, 9])


def noise(*shape):
    return np.random.default_rng(0).standard_normal(shape)


def spectra(folder, path):
    (found,) = pulsequorum.read_archive(path, folder=folder / "read").folders.values()
    return hdf5.read_folder(found, hdf5.SPECTRA)


@pytest.mark.parametrize("is_packed", [False, True])
@pytest.mark.parametrize("n_polarisations", [1, 2])
def test_no_sample_is_too_bright_to_store(tmp_path, monkeypatch, is_packed, n_polarisations):
    monkeypatch.setattr("pulsequorum.prepare.spectra.reading.is_packed", lambda *_: is_packed)
    power, heights = 50 + noise(SIZE, n_polarisations, 16), np.geomspace(1100, 1e8, 5)
    power[SAMPLES, :, CHANNELS] += heights[:, None] / n_polarisations**0.5
    with spectra(tmp_path, sigproc(tmp_path / "a.fil", power, FREQ)) as (file,):
        assert file.is_packed == is_packed and file.read_clipped(0, SIZE) is None
        whole = file.read_whole(-5, SIZE + 5)
        np.testing.assert_allclose(STEP * whole[CHANNELS, SAMPLES + 5], heights, rtol=0.04)
        part = file.read_whole(8192, 9000, slice(4, 9))
        np.testing.assert_array_equal(part, whole[4:9, 8197:9005])


@pytest.mark.parametrize(
    ("kind", "n_bits", "top"),
    [("fil", 8, 255), ("fil", 8, 127), ("fil", 16, 65535), ("fits", 8, 255), ("fits", 4, 15)],
)
def test_the_top_code_is_marked_where_it_is(tmp_path, kind, n_bits, top):
    middle = top - 2 ** (n_bits - 1)
    levels = np.rint(middle + 2**n_bits / 20 * noise(SIZE, 16)).astype(int)
    levels[SAMPLES, CHANNELS] = top
    if kind == "fil":  # with its channels the other way round
        path = sigproc(tmp_path / "a.fil", levels[:, ::-1], FREQ[::-1], n_bits)
    else:
        path = psrfits(tmp_path / "a.fits", levels.reshape(-1, 1024, 1, 16), FREQ, n_bits)
    with spectra(tmp_path, path) as (file,):
        np.testing.assert_array_equal(file.read_clipped(-3, SIZE + 9)[:, 3:-9], top == levels.T)
        assert file.read_clipped(8191, 8193, slice(5, 6)).tolist() == [[True, True]]
        assert file.read_clipped(100, 8000) is None


@pytest.mark.parametrize("seed", range(10))
def test_a_ceiling_that_no_header_gives_shows_as_a_pile_up(seed):
    rng = np.random.default_rng(seed)
    power, bandpass = 100 + rng.standard_normal((2000, 1, 32)), rng.uniform(1, 2, 32)
    power[500:506] += 30 * np.hanning(8)[1:-1, None, None]
    for whole in (power, power * bandpass, np.rint(power), np.rint(4 * power)):
        assert clipping.clipped(whole.astype("f4")) is None
    cut = np.minimum(power, 120)
    for values in (cut, cut * bandpass):
        np.testing.assert_array_equal(clipping.clipped(values.astype("f4")), power >= 120)


def test_rows_that_were_scaled_to_fill_their_bits_are_not_clipped(tmp_path):
    power = noise(8, 1024, 1, 16)
    power[3, 500] += 40
    low, span = power.min(axis=1, keepdims=True), np.ptp(power, axis=1, keepdims=True) / 255
    scales = {"DAT_OFFS": 50 + low.reshape(8, 16), "DAT_SCL": span.reshape(8, 16)}
    path = psrfits(tmp_path / "a.fits", np.rint((power - low) / span), FREQ, columns=scales)
    with spectra(tmp_path, path) as (file,):
        assert file.read_clipped(0, 8192) is None
