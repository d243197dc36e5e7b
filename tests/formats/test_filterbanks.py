"""SIGPROC and PSRFITS files."""

import numpy as np
import pytest

from pipeline import read, refusal
from pulsequorum.formats.filterbank import psrfits as psrfits_format
from pulsequorum.formats.filterbank import sigproc as sigproc_format
from signals import Pulse, one_channel_per_mhz, sky
from write_filterbanks import digitise, psrfits, sigproc

FREQ_MHZ, TIME_S = one_channel_per_mhz(), (np.arange(3000) + 0.5) / 1000
PULSE = Pulse(1.5004, 200, 2.0, FREQ_MHZ[-1])


def total(seed=0, pulses=(PULSE,)):
    return sky("", TIME_S, FREQ_MHZ, pulses, np.random.default_rng(seed))


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize(
    ("n_bits", "signed", "keys"),
    [
        *((n_bits, False, {}) for n_bits in (1, 2, 4, 8, 16)),
        (32, False, {"nsamples": 3000, "refdm": 0.0, "rawdatafile": "a.raw", "ibeam": 1}),
        (4, True, {"signed": 1}),
        (8, True, {"signed": 1}),
        (8, True, {"signed": -1}),
        (8, False, {"signed": 1}),
        (8, True, {}),
        (16, True, {"signed": 1}),
    ],
)
def test_sigproc_gives_the_same_event(tmp_path, n_bits, signed, keys, order):
    values = total() if n_bits == 32 else digitise(total(), n_bits, signed)
    path = sigproc(tmp_path / "a.fil", values[:, ::order], FREQ_MHZ[::order], n_bits, **keys)
    decoded = sigproc_format.read(sigproc_format.header(path), 7, 100)[:, 0]
    np.testing.assert_array_equal(decoded, values[7:107].astype(np.float32))
    read(tmp_path, path).search().assert_finds(PULSE)


@pytest.mark.parametrize(
    ("ifs", "gain"),
    [(["power", "power"], 2), (["power", "power", 0, 0], 2), (["power", 0, 0, 0], 1)],
)
def test_sigproc_with_several_ifs_sums_only_power(tmp_path, ifs, gain):
    values = [20 + total(i) if kind else 3 * total(i, ()) for i, kind in enumerate(ifs)]
    found = read(tmp_path, sigproc(tmp_path / "a.fil", np.stack(values, 1), FREQ_MHZ)).search()
    found.assert_finds(PULSE)
    alone = read(tmp_path, sigproc(tmp_path / "b.fil", total(), FREQ_MHZ)).search()
    assert found.candidates["snr"][0] == pytest.approx(
        alone.candidates["snr"][0] * gain**0.5, rel=0.12
    )


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"nchans": 2**30}, "nchans"),
        ({"tsamp": 0.0}, "tsamp"),
        ({"nbits": 3}, "3 bits"),
        ({"data_type": 2}, "not a filterbank"),
        ({"barycentric": 1}, "barycentric"),
        ({"foff": -100.0}, "impossible"),
    ],
)
def test_bad_sigproc_headers_are_refused(tmp_path, keys, words):
    path = sigproc(tmp_path / "a.fil", total(), FREQ_MHZ, **keys)
    refusal(lambda: read(tmp_path, path), "a.fil", words)


@pytest.mark.parametrize("n_bits", [2, 4, 8])
@pytest.mark.parametrize(
    ("pol_type", "n_powers", "n_pol"), [("AABB", 2, 2), ("AABBCRCI", 2, 4), ("IQUV", 1, 4)]
)
def test_psrfits_gives_total_intensity_only(tmp_path, n_bits, pol_type, n_powers, n_pol):
    decoy = Pulse(0.7, 100, 3.0, FREQ_MHZ[-1])
    products = [total(i, [PULSE if i < n_powers else decoy]) for i in range(n_pol)]
    levels = digitise(np.stack(products, 1)[..., ::-1], n_bits).reshape(10, 300, n_pol, 64)
    path = psrfits(tmp_path / "a.sf", levels, FREQ_MHZ[::-1], n_bits, pol_type)
    read(tmp_path, path).search().assert_finds(PULSE)


def test_psrfits_scales_offsets_weights_and_padding(tmp_path):
    rng, power = np.random.default_rng(1), (50 + total()).reshape(10, 300, 1, 64)
    scale, offset = rng.uniform(0.05, 0.1, (10, 64)), rng.uniform(49, 51, (10, 64))
    levels = np.rint((power - offset[:, None, None]) / scale[:, None, None] + 127.5).clip(1, 255)
    levels[..., 10], levels[-1, 200:] = rng.integers(1, 255, (10, 300, 1)), 0
    weights = np.ones((10, 64))
    weights[:, 10] = 0
    columns = {"DAT_SCL": scale, "DAT_OFFS": offset, "DAT_WTS": weights}
    path = psrfits(tmp_path / "a.sf", levels, FREQ_MHZ, columns=columns, ZERO_OFF=127.5)
    decoded = psrfits_format.read(psrfits_format.header(path), 250, 200)[:, 0]
    np.testing.assert_allclose(decoded[:, 11:], 50 + total()[250:450, 11:], atol=0.051)
    result = read(tmp_path, path)
    result.search().assert_finds(PULSE)
    spectra = result.station()[0]
    assert np.isnan(spectra[10]).all()
    assert np.isnan(spectra[:, 2900:]).all()


def test_psrfits_rows_keep_their_times_when_some_are_lost(tmp_path):
    levels = digitise(total(), 8).reshape(10, 300, 1, 64)
    read(tmp_path, psrfits(tmp_path / "a.sf", levels, FREQ_MHZ, skip=[0, 2])).search().assert_finds(
        PULSE
    )


def test_fold_mode_is_refused_by_name(tmp_path):
    path = psrfits(tmp_path / "a.ar", np.ones((1, 8, 1, 64)), FREQ_MHZ, primary={"OBS_MODE": "PSR"})
    refusal(lambda: read(tmp_path, path), "a.ar", "fold-mode")
