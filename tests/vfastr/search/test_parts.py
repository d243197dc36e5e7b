import numpy as np
import pytest

from pipeline import QUICK, SEARCH, read_array
from pulsequorum.config.schema import defaults
from pulsequorum.products import hdf5
from pulsequorum.rank import offsets as slides
from pulsequorum.vfastr.search import cluster, rates
from pulsequorum.vfastr.search.injection import inject_scan
from pulsequorum.vfastr.search.pulses import Pulses, WithPulses
from pulsequorum.vfastr.search.scan import ScanSearch
from pulsequorum.vfastr.search.trials import dm_grid
from signals import Pulse, height_for


def test_the_dm_grid_keeps_its_tolerance():
    freq_mhz = (np.array([[1400], [1500], [1666]]) + 0.25 * np.arange(32)).ravel()
    dms = dm_grid(-100, 1000, freq_mhz, 0.25, 1e-3, 1.25)
    assert (dms[0], dms[-1], 0 in dms) == (-100, 1000, True)
    smear = 8.3e3 * 0.25 * np.minimum(abs(dms[1:]), abs(dms[:-1])) * (freq_mhz**-3).mean()
    error = np.outer(np.diff(dms) / 2, freq_mhz**-2 / 2.41e-4).std(axis=1) * np.sqrt(12)
    np.testing.assert_allclose(np.sqrt(1 + error**2 / (2e-6 + smear**2))[1:-1], 1.25, rtol=1e-3)


@pytest.mark.parametrize("n_stations", [2, 4, 9])
def test_slides_keep_all_stations_more_than_a_sweep_apart(n_stations):
    offsets, separation = slides.draw_offsets(50, n_stations, 15300, 700, np.random.default_rng(0))
    gaps = np.diff(np.sort(offsets[1:], axis=1), append=15300, axis=1)
    assert gaps.min() >= separation > 700
    assert not offsets[0].any()
    assert len(np.unique(offsets, axis=0)) == 51


@pytest.mark.parametrize("seed", range(5))
def test_clustering_agrees_with_brute_force(seed):
    rng = np.random.default_rng(seed)
    track = cluster.tracks(
        rng.integers(0, 9000, 300), 2 ** rng.integers(0, 5, 300), rng.integers(-50, 300, 300)
    )
    slide, rank = rng.integers(0, 2, 300), rng.random(300)
    time = np.linspace(track[:, 0], track[:, 1], 2000)
    expected = []
    for i in np.lexsort((-rank, slide)):
        rivals = [j for j in expected if slide[j] == slide[i]]
        if all(abs(time[:, i] - time[:, j]).min() > track[i, 2] + track[j, 2] + 2 for j in rivals):
            expected.append(i)
    assert cluster.leaders(slide, track, rank)[0].tolist() == expected


def test_rates_are_counted_and_then_extrapolated():
    chance = np.random.default_rng(0).exponential(2, 10000)
    scores = np.array([5, 2 * np.log(1e6)])
    rate = rates.from_slides(scores, chance, 10, np.asarray, np.zeros(2))
    assert rate.measured[0] == pytest.approx(1000 * np.exp(-2.5), rel=0.1)
    assert (rate.measured[1], rate.is_upper_limit.tolist()) == (0.1, [False, True])
    draws = np.random.default_rng(1).exponential(2, (60, 10000))
    estimates = [
        rates.from_slides(scores, d, 10, np.asarray, np.zeros(2)).estimated[1] for d in draws
    ]
    assert np.median(estimates) == pytest.approx(1e-3, rel=0.35)


def test_an_injected_pulse_has_its_snr_and_leaves_the_file_alone(tmp_path):
    folder = read_array(tmp_path, n_stations=1).folders[0]
    with hdf5.read_folder(folder, hdf5.SPECTRA) as (file,):
        before = file.read(0, 4000)
        copy = WithPulses(file, Pulses(np.array([1000.5]), np.array([30.0]), 200, 4), 1.0, 0)
        added = (copy.read(0, 4000) - before) / 32
        np.testing.assert_array_equal(file.read(0, 4000), before)
    assert np.linalg.norm(added) == pytest.approx(30, rel=0.01)
    delay = 200 / 2.41e-4 * (file.freq_mhz**-2 - 1463.5**-2) * 1000
    np.testing.assert_allclose(
        added @ (np.arange(4000) + 0.5) / added.sum(axis=1), 1000.5 + delay, atol=0.1
    )


def test_injections_measure_completeness_and_choose_k(tmp_path):
    names, rng = ["BR", "FD", "HN", "KP", "LA", "MK", "NL"], np.random.default_rng(0)
    bursts = [
        Pulse(rng.uniform(0, 8), 0, height_for(40, 64), 1463.5, stations=(n,)) for n in names * 3
    ]
    with hdf5.read_folder(read_array(tmp_path, bursts, 7, 8).folders[0], hdf5.SPECTRA) as files:
        table, fitted = inject_scan(ScanSearch(files, defaults(*SEARCH) | QUICK))
    found = table.pivot_table("found", "detector", "injected_snr")
    assert set(found.index) == {"sum", "mask", "robust", "ecdf", "quadratic", "likelihood"}
    assert found.loc["likelihood", 5] < 0.2 < 0.9 < found.loc["likelihood", 12]
    assert found.loc["sum", 16] == 0
    assert fitted["k"] > 1
    assert fitted["completeness_by_k"][str(fitted["k"])] == pytest.approx(
        found.loc["robust"].mean()
    )
