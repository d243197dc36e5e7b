import numpy as np
import pandas as pd
import pytest

from pipeline import read_array, script
from pulsequorum.astro.dispersion import delay_s, shifts
from pulsequorum.dsp import boxcar, highpass, quantise, robust
from pulsequorum.dsp.dedisperse import MIN_COVERAGE, Dedisperser
from pulsequorum.products import hdf5
from signals import Pulse


def random_case(seed):
    rng = np.random.default_rng(seed)
    bands = rng.uniform(1200, 1700, rng.integers(1, 5))
    freq_mhz = np.sort(
        (bands[:, None] + rng.uniform(0.1, 1) * np.arange(rng.integers(1, 40))).ravel()
    )
    dms = np.sort(rng.uniform(-200, 600, rng.choice([1, 3, 200])))
    delays = np.rint(dms[:, None] / 2.41e-4 * (freq_mhz**-2 - freq_mhz[-1] ** -2) / 1e-3).astype(
        int
    )
    block = np.rint(32 * rng.standard_normal((freq_mhz.size, 2500 + np.ptp(delays)))).astype(
        np.int16
    )
    if seed % 2:
        block[rng.random(block.shape) < 0.02] = quantise.MISSING
        block[:, 1200:1300] = block[0] = quantise.MISSING
    np.testing.assert_array_equal(shifts(dms, freq_mhz, freq_mhz[-1], 1e-3), delays)
    return delays, rng.choice([0.5, 1.0], freq_mhz.size), block


@pytest.mark.parametrize("seed", range(12))
def test_dedispersion_agrees_with_a_brute_force_sum(seed):
    delays, weight, block = random_case(seed)
    values, result = quantise.from_stored(block), Dedisperser(delays, weight)(block)
    for row, delay in enumerate(delays - delays.min()):
        tracks = np.array([values[c, start : start + 2500] for c, start in enumerate(delay)])
        variance = weight**2 @ np.isfinite(tracks)
        variance[variance < MIN_COVERAGE * (weight**2).sum()] = np.nan
        np.testing.assert_allclose(
            result[row], weight @ np.nan_to_num(tracks) / np.sqrt(variance), atol=2e-5
        )


@pytest.mark.parametrize("seed", range(4))
def test_dedispersion_depends_on_neither_blocks_nor_threads(seed):
    delays, weight, block = random_case(seed)
    kernel, sweep = Dedisperser(delays, weight), np.ptp(delays)
    pieces = [kernel(block[:, a : b + sweep]) for a, b in [(0, 7), (7, 1250), (1250, 2500)]]
    np.testing.assert_array_equal(np.hstack(pieces), kernel(block, threads=3))


def test_the_dispersion_constant():
    assert delay_s(100, 1000, np.inf) == pytest.approx(0.414938, rel=1e-6)


@pytest.mark.parametrize("window", [5, 100])
def test_highpass_agrees_with_a_rolling_mean_across_gaps(window):
    values = np.random.default_rng(0).standard_normal(1000) + np.linspace(0, 50, 1000)
    values[300:450] = values[600] = np.nan
    expected = values - pd.Series(values).rolling(window, center=True, min_periods=1).mean()
    padded = np.pad(values, highpass.margins(window), constant_values=np.nan)
    np.testing.assert_allclose(highpass.highpass(padded[None], window)[0], expected, atol=1e-4)


def test_boxcars_agree_with_each_other_and_with_a_rolling_sum():
    series = np.random.default_rng(0).standard_normal((2, 4000)).astype(np.float32)
    series[0, 100:130] = np.nan
    rolling = pd.DataFrame(series.T[::-1]).rolling(8, min_periods=4)
    expected = (rolling.sum() / np.sqrt(rolling.count())).to_numpy()[::-1]
    sums = boxcar.boxcar(series[:, None], np.zeros(4000, int), np.arange(4000), 8)
    np.testing.assert_allclose(sums, expected, atol=1e-5)
    starts = np.full((1, 2), 2000)
    sides = np.delete(expected[1968:2033:8], 4, axis=0)
    rms, level = boxcar.flanks(series[:, None], np.zeros(1, int), starts, 8)
    np.testing.assert_allclose(rms[0], np.sqrt((sides**2).mean(axis=0)), atol=1e-5)
    np.testing.assert_allclose(level[0], np.median(sides[2:6], axis=0), atol=1e-5)
    noise = boxcar.noise(series[:, None], 8)
    np.testing.assert_allclose(boxcar.filtered(series, 8) * noise, expected.T, atol=1e-5)


def test_robust_statistics():
    values = 3 * np.random.default_rng(0).standard_normal((3, 20001))
    values[0, :200], values[1, :5000], values[2] = 1e6, np.nan, np.nan
    np.testing.assert_allclose(robust.median(values)[:2], np.nanmedian(values[:2], axis=1))
    np.testing.assert_allclose(robust.sigma(values), [3, 3, np.nan], rtol=0.02)


def test_the_scripts_give_unit_noise_and_the_pulse_at_a_negative_dm(tmp_path):
    spectra = read_array(tmp_path, [Pulse(2.0005, -150, 2, 1463.5)], n_stations=2).folders[0]
    script("dedisperse", "--spectra", spectra, "--dm", -150, 0, 150, "--output", tmp_path / "d")
    script("highpass", "--series", tmp_path / "d", "--output", tmp_path / "h")
    with hdf5.read_folder(tmp_path / "h", hdf5.HIGHPASSED) as files:
        series = files[1].data[:]
    assert np.nanargmax(series[0]) == pytest.approx(2000, abs=1)
    assert np.nanstd(series[:, :1900], axis=1) == pytest.approx(1, abs=0.06)
    sweep = round(150 / 2.41e-4 * (1400.5**-2 - 1463.5**-2) * 1000)
    assert np.flatnonzero(np.isnan(series[0])).tolist() == list(range(sweep))
    assert np.flatnonzero(np.isnan(series[2])).tolist() == list(range(4000 - sweep, 4000))


@pytest.mark.parametrize("kind", [np.float32, np.float64, np.int16])
def test_robust_statistics_are_those_of_their_definitions(kind):
    rng = np.random.default_rng(5)
    for size in [1, 2, 3, *rng.integers(4, 200, 30)]:
        values = (rng.standard_t(2, (3, 2, size)) * rng.choice([1, 30])).astype(kind)
        exact = values.astype(float)
        np.testing.assert_allclose(
            robust.quantiles(values[0, 0], 0, 0.3, 1), np.quantile(exact[0, 0], [0, 0.3, 1])
        )
        offsets = np.abs(exact - np.median(exact, axis=2, keepdims=True))
        expected = np.sort(offsets)[..., int(0.8 * size)] / 1.28155
        np.testing.assert_allclose(robust.quantile_sigma(values, 0.8), expected, rtol=1e-4)
        if kind is not np.int16:
            values[1, :, 1::3] = exact[1, :, 1::3] = np.nan
        assert robust.median(values) == pytest.approx(np.nanmedian(exact, axis=2), rel=1e-6)
        assert robust.median(values, 0) == pytest.approx(np.nanmedian(exact, axis=0), rel=1e-6)
        for own, found in zip(exact.reshape(6, -1), robust.sigma(values).ravel(), strict=True):
            offsets = np.abs(own - np.nanmedian(own))
            scale = 1.4826 * np.nanmedian(offsets)
            for _ in range(2):
                scale = np.sqrt(np.mean(offsets[offsets <= 3 * scale] ** 2)) / 0.98658
            np.testing.assert_allclose(found, scale or np.nan, rtol=1e-5)
    assert np.isnan(robust.median(np.ones((2, 0)))).all()
    assert np.isnan(robust.median(np.array([1, np.nan, 3]), min_count=3))
