"""Each step of cleaning, on data whose faults are known."""

from types import SimpleNamespace

import numpy as np
import pytest

from pulsequorum.clean import bandpass, compression, interference, modes, spells
from pulsequorum.clean.reduce import Source

FREQ_MHZ, TIME = 1300.5 + np.arange(128), np.arange(8192)


def noise(seed):
    return np.random.default_rng(seed).standard_normal((TIME.size, FREQ_MHZ.size), np.float32)


def stored(sigma):
    steps = np.rint(32 * sigma.T).astype(np.int16)
    return np.ascontiguousarray(np.where(steps == 0, np.int16(1), steps))


def burst(snr, dm=300, width=3, band_mhz=1e4):
    """At 4 s, in samples of 1 ms."""
    late = TIME[:, None] - 4000 - 4.149e6 * dm * (FREQ_MHZ**-2 - FREQ_MHZ[-1] ** -2)
    flux = 0.5 ** ((2 * late / width) ** 2 + (2 * (FREQ_MHZ - 1360) / band_mhz) ** 2)
    return (snr * flux / np.linalg.norm(flux)).astype(np.float32)


def snr_in(sigma, signal):
    return np.nansum(sigma * signal) / np.linalg.norm(signal)


@pytest.mark.parametrize("seed", range(4))
def test_each_samplers_steps_of_gain_are_divided_out(seed):
    rng, signal = np.random.default_rng(seed), burst(30)
    power = 40 + (clean := noise(seed) + signal)
    for first in range(0, 128, 32):
        power[rng.integers(1000, 7000) :, first : first + 32] *= rng.choice([0.5, 0.97, 1.05, 2])
    channels = bandpass.subtract_baseline(power, 512, 1.0)
    power = np.nan_to_num(power / channels.sigma)
    assert np.abs(power.reshape(64, 128, 4, 32).mean(axis=(1, 3))).max() < 0.15
    np.testing.assert_allclose(power.reshape(8, 1024, 4, 32).std(axis=(1, 3)), 1, atol=0.08)
    assert snr_in(power, signal) == pytest.approx(snr_in(clean, signal), rel=0.06)


@pytest.mark.parametrize("snr", [30, 3000])
@pytest.mark.parametrize(("dm", "width"), [(0, 40), (0, 400), (30, 150), (1000, 3)])
def test_a_burst_is_no_step(snr, dm, width):
    with_steps, without = (40 + noise(0) + burst(snr, dm, width) for _ in range(2))
    bandpass.subtract_baseline(with_steps, 512, 1.0)
    bandpass.subtract_baseline(without, 512)
    np.testing.assert_array_equal(with_steps, without)


@pytest.mark.parametrize(("n_bands", "passed"), [(1, 1), (1, 0.6), (4, 0.7), (8, 0.5)])
def test_compression_is_measured_and_undone(n_bands, passed):
    clean, sigma = noise(1), np.ones(128, np.float32)
    bands = clean.reshape(TIME.size, n_bands, -1)
    power = (bands - (1 - passed) * bands.mean(axis=2, keepdims=True)).reshape(clean.shape)
    found = compression.measure(power, sigma)
    assert (found.n_bands, found.passed) == (n_bands, pytest.approx(passed, abs=0.04))
    compression.scale_means(power, sigma, found.n_bands, 1 / found.passed)
    np.testing.assert_allclose(power, clean, atol=0.1)


def test_a_busy_transmitter_and_flicker_are_scaled_to_the_noise_and_a_burst_is_kept():
    rng, signal = np.random.default_rng(2), burst(40)
    sigma = noise(2) + signal + rng.normal(0, 0.4, (TIME.size, 1))
    sigma[:, 90:108] += 5 * ((rng.random((TIME.size, 1)) < 0.3) - 0.3)
    assert sigma.sum(axis=1).std() > 5 * 128**0.5
    values = stored(sigma)
    assert modes.whiten(values, np.ones(128), 1e-3) < 0.5
    assert values.sum(axis=0).std() / 32 < 1.2 * 128**0.5
    assert snr_in(values.T / 32, signal) > 34


def test_clean_noise_and_a_bright_burst_make_no_pattern():
    values = stored(noise(3) + burst(1000))
    before = values.copy()
    assert modes.whiten(values, np.ones(128), 1e-3) == 1
    np.testing.assert_array_equal(values, before)


def test_a_spell_is_damped_only_while_it_lasts():
    sigma = noise(4) + (signal := burst(300))
    sigma[1000:2000, 16:32] += 1 + np.random.default_rng(0).normal(0, 2, (1000, 1))
    spells.damp(values := stored(sigma), np.ones(128), 1.0, 1e-3)
    sums = values[16:32].sum(axis=0) / 32 / 4
    assert np.sqrt(np.mean(sums[1100:1900] ** 2)) < 1.5
    assert sums[5000:].std() == pytest.approx(1, abs=0.05)
    assert snr_in(values.T / 32, signal) > 0.97 * 300


def cut_share(signal):
    """Of a signal's power."""
    values, width_mhz = stored(noise(5) + signal), np.ones(128)

    def read(start, stop, rows):
        return np.pad(values, ((0, 0), (0, 1024)), constant_values=-32768)[:, start:stop]

    spectra = SimpleNamespace(freq_mhz=FREQ_MHZ, channel_width_mhz=width_mhz, read=read)
    source = Source(spectra=spectra, rows=slice(None), weight=np.ones(128))
    left = signal.copy()
    for low, high, start, stop in interference.excise(source, (0, 8192), 1e-3, (0, 1000)).cuts:
        left[max(start, 0) : stop, low:high] = 0
    return 1 - (left**2).sum() / (signal**2).sum()


@pytest.mark.parametrize(
    ("samples", "channels", "level"),
    [(1, 128, 1.5), (150, 3, 1), (4, 1, 20), (60, 8, 5), (20, 32, -3)],
    ids=["spark", "transmitter", "spike", "loud transmitter", "lost packets"],
)
def test_what_cannot_be_a_burst_is_cut(samples, channels, level):
    signal = np.zeros((TIME.size, 128), np.float32)
    signal[3000 : 3000 + samples, -channels:] = level
    assert cut_share(signal) > 0.95


@pytest.mark.parametrize("snr", [15, 100, 2000])
@pytest.mark.parametrize(
    ("dm", "width", "band_mhz"), [(30, 2, 1e4), (900, 1, 1e4), (50, 8, 10), (300, 100, 40)]
)
def test_what_may_be_a_burst_is_spared_however_bright(snr, dm, width, band_mhz):
    assert cut_share(burst(snr, dm, width, band_mhz)) < 0.03
