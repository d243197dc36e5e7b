"""The parts of the search, against brute force and formulas."""

from types import SimpleNamespace

import numpy as np
import pytest

from pulsequorum.clean import reduce
from pulsequorum.config.settings import Config
from pulsequorum.detect import fit, plan, tree, tree_plan
from pulsequorum.dsp import packing, quantise


def planned(freq_mhz, sample_s, n_samples=2**20, **settings):
    widths = np.full(freq_mhz.size, np.diff(freq_mhz).min())
    (receiver,) = plan.receivers([freq_mhz], [widths])
    return receiver, plan.octaves(receiver, sample_s, n_samples, Config.of(settings).search)


@pytest.mark.parametrize("seed", range(12))
def test_the_tree_finds_a_track_in_any_sub_band_as_brute_force_would(seed):
    rng = np.random.default_rng(seed)
    n_channels, low_mhz = rng.choice([24, 100, 256]), rng.choice([600, 1250])
    freq_mhz = np.sort(rng.choice(300, n_channels, replace=False)) * low_mhz / 1500 + low_mhz
    dms = {"dm_min": int(rng.choice([-40, 0, 30])), "dm_max": 150}
    octave = planned(freq_mhz, 1e-3, **dms)[1][1]
    steps = tree_plan.schedule(octave.lag, octave.slice_bins, octave.grid, octave.n_sub_bands)
    (before, after), length = octave.reach, 5000  # longer than two of the tree's blocks
    noise = np.sqrt(np.diff(steps.bands[:, :2]) * steps.bands[:, 2:] ** 2 * np.arange(1, 4))
    for band in rng.choice(len(steps.bands), 6):
        dm, time = rng.uniform(*octave.dm_range), before + rng.uniform(5, length - 5)
        stream = np.zeros((octave.lag.size, before + length + after), np.int16)
        first, stop, _ = steps.bands[band]
        sigma = np.hypot(1, 0.3 * octave.grid.smear * dm)
        offsets = np.arange(stream.shape[1]) + 0.5 - time - dm * octave.lag[first:stop, None]
        stream[first:stop] = np.rint(30 * np.exp(-0.5 * (offsets / sigma) ** 2))
        boxes = [np.abs(offsets) < width / 2 for width in (2, 3)]
        exact = max((stream[first:stop] * box).sum() / np.sqrt(box.sum()) for box in boxes)
        found = tree.triggers(steps, stream, (before, before + length), noise, 20)
        assert 0.85 * exact < found[0, tree.SNR] < 1.03 * exact
        middle = octave.lag[first:stop].mean()
        at = found[:, tree.TIME] + found[:, tree.DM] * middle
        assert at[0] == pytest.approx(time + dm * middle, abs=1.5)


@pytest.mark.parametrize("seed", range(8))
def test_a_fit_keeps_95_percent_of_the_best_boxcar_at_full_resolution(seed):
    rng, freq_mhz = np.random.default_rng(seed), 1250 + 0.5 * np.arange(512)
    receiver, octaves = planned(freq_mhz, 1.28e-4, 2**14, dm_max=300)
    dm, sigma = rng.uniform(20, 290), np.hypot(2 ** rng.uniform(1.5, 6), 1.5)
    time, lag = rng.uniform(2000, 3000), receiver.lag_s(freq_mhz) / 1.28e-4
    stored = 200 * np.exp(-0.5 * ((np.arange(2**14) + 0.5 - time - dm * lag[:, None]) / sigma) ** 2)
    spectra = SimpleNamespace(read=lambda a, b, rows: np.rint(stored[:, a:b]).astype(np.int16))
    source = reduce.Source(spectra=spectra, rows=slice(None), weight=np.ones(512))
    n_slices = receiver.slice_of[-1] + 1
    best, sums = 0, fit.room(512)
    for octave in (o for o in octaves if 0.5 < sigma / o.factor < 2.2 and dm < o.dm_range[1]):
        where = octave.bin_of, octave.factor, (0, 2**14 // octave.factor)
        rows = reduce.reduce_stored(source, reduce.NO_CUTS, *where)
        values = np.rint(rows.values * rows.weight[:, None] / 2).astype(np.int16)
        stream = fit.Stream(values, rows.weight**2 / 4, 0.0, octave.lag, octave.slice_bins)
        shape = np.array([time / octave.factor + 0.7, dm, 2, 0, n_slices])
        best = max(best, fit.climb(stream, shape, octave.dm_range, 4, sums))
    # The best boxcar has 94.3% of a Gaussian's S/N.
    assert 0.95 < best / (0.943 * np.linalg.norm(stored)) < 1.06


@pytest.mark.parametrize("factor", [1, 2, 8])
@pytest.mark.parametrize("merged", [1, 3])
def test_reduced_spectra_are_weighted_sums_of_what_was_not_cut(factor, merged):
    rng = np.random.default_rng(factor)
    stored = rng.integers(-99, 99, (12, 640)).astype(np.int16)
    stored[:, 160:200], weight = quantise.MISSING, rng.uniform(0.5, 2, 12) * (np.arange(12) != 4)
    spectra = SimpleNamespace(read=lambda start, stop, rows: stored[:, start:stop].copy())
    where = np.arange(12) // merged, factor, (0, 640 // factor)
    source = reduce.Source(spectra=spectra, rows=slice(None), weight=weight)
    found = reduce.reduce_stored(source, np.array([[6, 9, 80, 96]]), *where)
    has_data = (stored != quantise.MISSING) & (weight[:, None] > 0)
    has_data[6:9, 80:96] = False
    cells = (12 // merged, merged, -1, factor)
    sums = (stored * has_data * weight[:, None]).reshape(cells).sum(axis=(1, 3))
    noise = np.sqrt(factor * (weight**2).reshape(-1, merged).sum(axis=1, keepdims=True))
    np.testing.assert_allclose(found.values, sums / np.maximum(noise, 1e-9), atol=1.6)
    np.testing.assert_array_equal(found.values != 0, has_data.reshape(cells).any(axis=(1, 3)))


def test_packing_keeps_noise_to_a_step_and_bright_samples_to_a_few_per_cent():
    rng = np.random.default_rng(0)
    stored = np.rint(rng.normal(0, 1, (6, 3000)) / quantise.STEP).astype(np.int16)
    stored[2, 100:200], stored[3, 7] = np.geomspace(200, 32767, 100), quantise.MISSING
    packed = packing.pack(stored)
    restored = packing.unpack(packed)
    assert packed.nbytes == 7 / 8 * restored.size
    assert (restored[:, 3000:] == quantise.MISSING).all()
    assert restored[3, 7] == quantise.MISSING
    np.testing.assert_allclose(restored[:, :3000], stored, atol=2, rtol=0.06)
    assert np.var((restored[4:, :3000] - stored[4:]) * quantise.STEP) < 0.0025


@pytest.mark.parametrize(
    ("freq_mhz", "sample_s", "dm_max"),
    [(1250 + np.arange(4096) / 16, 64e-6, 3000), (110 + np.arange(2048) * 80 / 2048, 6.55e-4, 100)],
)
def test_octaves_cover_every_dm_and_width_within_the_memory_of_a_job(freq_mhz, sample_s, dm_max):
    _, octaves = planned(freq_mhz, sample_s, 2**23, dm_max=dm_max)
    assert octaves[-1].dm_range == (0, dm_max)
    assert 3 * octaves[-1].sample_s > 0.256
    # At each DM, the finest octave there has samples no longer than a channel's smearing there.
    dms = np.linspace(0, dm_max, 200)
    finest_s = np.array([min(o.sample_s for o in octaves if dm <= o.dm_range[1]) for dm in dms])
    smear_s = 8.3e3 * dms * (freq_mhz[1] - freq_mhz[0]) / freq_mhz[0] ** 3
    sweep_s = 4149 * dms * (freq_mhz[0] ** -2 - freq_mhz[-1] ** -2)
    assert np.all(finest_s <= np.maximum(sample_s, np.maximum(smear_s, sweep_s / 5000)))
    for octave in octaves:
        steps = tree_plan.schedule(octave.lag, octave.slice_bins, octave.grid, octave.n_sub_bands)
        block = octave.lag.size * (plan.block_samples(octave, 1, octave.lag.size) + octave.sweep)
        assert 2 * (steps.size + 2 * block) < 1.8e9


@pytest.mark.parametrize("seed", range(5))
def test_a_boxcar_with_fractional_edges_has_the_snr_of_its_weights(seed):
    rng = np.random.default_rng(seed)
    values = rng.choice(np.r_[-90:0, 1:90], (12, 40)).astype(np.int16)
    variance, lag, bins = rng.uniform(1, 3, 12), np.linspace(0.1, 0, 12), np.arange(12)
    stream = fit.Stream(values, variance, 0.3, lag, np.array([0, 2, 7, 8, 12]))
    rows = fit.Rows(values, 0 * bins, bins, variance, variance, np.full(12, 0.3))
    covariance = np.eye(40) + 0.3 * (np.eye(40, k=1) + np.eye(40, k=-1))
    for width in (1, 2, fit.MAX_WIDTH, *rng.uniform(1, fit.MAX_WIDTH, 20)):
        shape = np.array([rng.uniform(3, 39), rng.uniform(0, 90), width, 1, 4])
        starts = (shape[0] + shape[1] * lag - width / 2)[:, None] - np.arange(40)
        weights = (np.minimum(starts + width, 1) - np.maximum(starts, 0)).clip(0)[2:]
        totals = (weights * values[2:]).sum(axis=1)
        noise = variance[2:] * np.einsum("bi,ij,bj->b", weights, covariance, weights)
        is_inside = starts[2:, 0] + width < 40
        expected = totals[is_inside].sum() / np.sqrt(noise[is_inside].sum() or np.inf)
        assert fit.snr_of(stream, shape, fit.room(12)) == pytest.approx(expected)
        fit.by_station(rows, stream, shape, np.array([0, 0, 40]), found := np.empty((2, 1)))
        assert found[0, 0] == pytest.approx(totals.sum() / np.sqrt(noise.sum()))
