"""Bright, clipped and crowded bursts, from a file to the tables. Events stand in for the search."""

from types import SimpleNamespace

import h5py
import numpy as np
import pandas as pd
import pytest

import pulsequorum
from pulsequorum.followup.cutouts.cut import cut_out
from pulsequorum.followup.measure.array import Array
from pulsequorum.followup.measure.observation import measure_observation
from pulsequorum.products import hdf5
from pulsequorum.products.cutouts import read_cutouts, write_cutouts
from write_filterbanks import sigproc

K, DM, SEFD_JY, SAMPLE_S = 1 / 2.41e-4, 300.0, 20.0, 5e-4
FREQ = 1500 - 2.0 * np.arange(64)


def sky(peaks, sample_s=SAMPLE_S, tail_ms=0.0, dm=DM, size=4096):
    """Peaks of (time, FWHM in ms, Jy ms), in units of the noise of two summed polarisations."""
    time_s = (np.arange(size) + 0.5)[:, None] * sample_s - K * dm * (FREQ**-2 - 1500.0**-2)
    smear_s, flux = 2 * K * min(dm, 6e5 * sample_s) * 2 / FREQ**3, np.zeros(time_s.shape)
    for at_s, width_ms, fluence in peaks:
        sigma = np.sqrt((width_ms / 2355) ** 2 + (smear_s**2 + sample_s**2) / 12)
        flux += 1e-3 * fluence * np.exp(-0.5 * ((time_s - at_s) / sigma) ** 2) / sigma / 2.5066
    for channel in range(FREQ.size) if tail_ms else ():
        tail = np.exp(-np.arange(400) * sample_s * 1e3 / (tail_ms * (FREQ[channel] / 1437) ** -4))
        flux[:, channel] = np.convolve(flux[:, channel], tail / tail.sum())[:size]
    return flux * np.sqrt(4e6 * sample_s) / SEFD_JY


def event(time_s, width_ms, snr=30.0, dm=DM, **more):
    return {
        "time_s": time_s,
        "width_ms": width_ms,
        "snr": snr,
        "dm": dm,
        "is_rejected": False,
    } | more


def measured(folder, signal, events, n_bits=32, sample_s=SAMPLE_S, change=None):
    values = signal + np.random.default_rng(1).standard_normal(signal.shape)
    scale, zero = {32: (1, 100), 8: (10, 80), 2: (1, 1.5)}[n_bits]
    values = scale * values + zero
    values = values if n_bits == 32 else np.rint(values).clip(0, 2**n_bits - 1).astype(int)
    path = sigproc(folder / "a.fil", values, FREQ, n_bits, sample_s)
    (spectra,) = pulsequorum.read_archive(
        stations={"EF": path}, folder=folder / "r"
    ).folders.values()
    if change:
        change(spectra / "EF.h5")
    table = pd.DataFrame(events).assign(scan="s", observation="o", mjd=0.0, ref_freq_mhz=1500.0)
    table = table.assign(id=list("abcdef")[: len(table)], freq_low_mhz=1373.0, freq_high_mhz=1501.0)
    with hdf5.read_folder(spectra, hdf5.SPECTRA) as files:
        made = [(row["id"], cut_out(row, files, {})) for row in table.to_dict("records")]
        summary = SimpleNamespace(timeline=files[0].timeline, stations=["EF"], gains=[1.0])
    write_cutouts(folder / "cutouts.h5", made, {})
    saved = read_cutouts(folder / "cutouts.h5", table["id"])
    array = Array(positions_m={}, given_sefd_jy={"EF": SEFD_JY}, summed=frozenset({"EF"}))
    with pytest.MonkeyPatch.context() as patch:  # which takes longer than all the rest
        patch.setattr("pulsequorum.followup.measure.table._barycentric", lambda *_: 0.0)
        return measure_observation(
            table,
            lambda rows: ((row, saved[row["id"]]) for row in rows.to_dict("records")),
            {"s": (summary, array)},
        )


def assert_peaks(found, peaks):
    parts = found.components[~found.components["is_rejected"]].sort_values("time_s")
    times_s, _, fluences = np.transpose(peaks)
    np.testing.assert_allclose(parts["time_s"], times_s, atol=5e-4)
    assert (np.abs(parts["fluence_jy_ms"] - fluences) < 4 * parts["fluence_error_jy_ms"]).all()
    assert found.bursts["fluence_jy_ms"].sum() == pytest.approx(fluences.sum(), rel=0.1)
    by_row = parts.groupby("id")["fluence_jy_ms"].agg(["sum", "count"])
    rows = found.bursts.set_index("id").loc[by_row.index]
    np.testing.assert_allclose(by_row, rows[["fluence_jy_ms", "n_components"]])
    assert ((rows["dm"] - DM).abs() < 3 * rows["dm_error"]).all()
    assert rows["scattering_ms"].isna().all()


@pytest.mark.parametrize("gap_ms", [-60, -15, 5, 20, 35, 66])
@pytest.mark.parametrize("fluence", [4, 200])
def test_a_peak_that_the_search_merged_is_a_component(tmp_path, gap_ms, fluence):
    peaks = sorted([(1.0, 2, fluence), (1 + gap_ms / 1e3, 2, 2)])
    assert_peaks(measured(tmp_path, sky(peaks), [event(1, 3, 13 * fluence)]), peaks)


def test_a_merged_peak_is_found_at_fine_sampling(tmp_path):
    peaks = [(0.3, 0.3, 1.5), (0.345, 0.3, 0.7)]
    signal = sky(peaks, 6.4e-5, size=12000)
    found = measured(tmp_path, signal, [event(0.3, 0.4, 50)], sample_s=6.4e-5)
    assert_peaks(found, peaks)


@pytest.mark.parametrize(("count", "gap_ms", "dm"), [(4, 12, 297), (8, 20, 316), (30, 6, 290)])
def test_one_boxcar_over_a_train_gives_its_peaks_and_their_dm(tmp_path, count, gap_ms, dm):
    peaks = [(1 + i * gap_ms / 1e3, 2, 2) for i in range(count)]
    whole = event(1 + (count - 1) * gap_ms / 2e3, count * gap_ms, 27, dm)
    found = measured(tmp_path, sky(peaks), [whole])
    assert_peaks(found, peaks)
    assert found.bursts["dm_error"][0] < 0.4


@pytest.mark.parametrize("listed", [(0, 4), (0, 2, 4), (1, 2), (0, 1, 2, 3, 4)])
def test_rows_share_a_train_and_no_peak_counts_twice(tmp_path, listed):
    peaks = [(1 + 0.025 * i, 2, 3) for i in range(5)]
    found = measured(tmp_path, sky(peaks), [event(peaks[i][0], 3, 40 + i) for i in listed])
    assert found.bursts["is_measured"].all()
    assert_peaks(found, peaks)


@pytest.mark.parametrize("second", [event(1.02, 3, is_rejected=True), event(0.995, 20, 9, 340)])
def test_a_row_whose_flux_another_has_says_which(tmp_path, second):
    peaks = [(1.0, 2, 6), (1.02, 2, 2)]
    found = measured(tmp_path, sky(peaks), [event(1, 3, 80), second])
    assert_peaks(found, peaks)
    assert found.bursts["measure_note"][1].startswith("its flux is counted in a")
    assert found.bursts["counted_in"].tolist() == ["", "a"]


def test_bursts_whose_tracks_cross_keep_their_own_flux(tmp_path):
    signal = sky([(1.0, 2, 8)]) + sky([(0.98, 2, 4)], dm=420)
    found = measured(tmp_path, signal, [event(1, 3, 100), event(0.98, 3, 50, 420)]).bursts
    np.testing.assert_allclose(found["fluence_jy_ms"], [8, 4], rtol=0.1)
    np.testing.assert_allclose(found["dm"], [300, 420], atol=1)


@pytest.mark.parametrize("cells", [np.s_[2140:2143, :], np.s_[2140:2156, 30:36]])
def test_interference_beside_a_burst_is_no_component(tmp_path, cells):
    signal = sky([(1.0, 2, 4)])
    signal[cells] += 4
    assert_peaks(measured(tmp_path, signal, [event(1, 3, 50)]), [(1.0, 2, 4)])


@pytest.mark.parametrize("fluence", [100, 3e3, 1e6])
def test_our_own_products_do_not_clip(tmp_path, fluence):
    found = measured(tmp_path, sky([(1.0, 2, fluence)]), [event(1, 3, 1e3)])
    assert_peaks(found, [(1.0, 2, fluence)])
    assert found.bursts["fluence_jy_ms"][0] == pytest.approx(fluence, rel=0.03)
    assert not found.bursts["is_clipped"][0]


def test_spectra_of_earlier_releases_are_known_to_clip(tmp_path):
    def as_released(path):
        with h5py.File(path, "r+") as file:
            del file["excess"]

    found = measured(tmp_path, sky([(1.0, 2, 5e3)]), [event(1, 3, 1e3)], change=as_released)
    (row,) = found.bursts.itertuples()
    assert row.is_clipped and row.fluence_jy_ms < 4e3 and np.isnan(row.scattering_ms)


@pytest.mark.parametrize(
    ("n_bits", "width_ms", "fluence"),
    [(8, 2, 30), (8, 2, 100), (8, 2, 3000), (8, 0.1, 200), (8, 8, 500), (2, 2, 10), (2, 4, 200)],
)
def test_a_clipped_burst_says_so_and_gets_no_tail(tmp_path, n_bits, width_ms, fluence):
    signal = sky([(1.0, width_ms, fluence)])
    found = measured(tmp_path, signal, [event(1, 2 * width_ms + 1, 50)], n_bits)
    (row,) = found.bursts.itertuples()
    assert row.is_clipped and "clipped at EF, so its fluence is a lower limit" in row.measure_note
    assert found.components["is_clipped"].tolist() == [True] and "lower limits" in found.notes[0]
    assert np.isnan(row.scattering_ms) and row.fluence_jy_ms < fluence
    assert row.dm == pytest.approx(DM, abs=3.5 * row.dm_error)
    if n_bits == 8:
        recorded = fluence * np.minimum(signal, 17.5).sum() / signal.sum()
        assert row.fluence_jy_ms == pytest.approx(recorded, rel=0.05)


def test_a_true_tail_is_measured_below_the_ceiling(tmp_path):
    found = measured(tmp_path, sky([(1.0, 2, 200)], tail_ms=6), [event(1.004, 12, 200)], 8)
    (row,) = found.bursts.itertuples()
    assert row.is_clipped and row.scattering_ms == pytest.approx(6, rel=0.1)


@pytest.mark.parametrize(("n_bits", "fluence"), [(8, 12), (2, 1.5)])
def test_a_burst_below_the_ceiling_is_not_called_clipped(tmp_path, n_bits, fluence):
    peaks = [(1.0, 10 if n_bits == 2 else 2, fluence)]
    (row,) = measured(tmp_path, sky(peaks), [event(1, peaks[0][1], 9)], n_bits).bursts.itertuples()
    assert row.is_measured and not row.is_clipped


def test_pulses_that_never_pause_are_not_taken_for_noise(tmp_path):
    peaks = [(time_s, 0.1, 6) for time_s in np.arange(0.04, 2, 0.016)]
    found = measured(tmp_path, sky(peaks), [event(1, 2, 80)])
    assert found.components["fluence_jy_ms"].mean() == pytest.approx(6, rel=0.1)


def test_a_signal_that_runs_off_the_cut_out_leaves_the_burst_measured(tmp_path, monkeypatch):
    monkeypatch.setattr("pulsequorum.followup.cutouts.cut.frame_for_peaks", lambda *a: a[-1])
    signal = sky([(1.0, 2.5, 4.0), (0.945, 20, 8.0)])
    (row,) = measured(tmp_path, signal, [event(1.0, 3.0)]).bursts.to_dict("records")
    assert row["fluence_jy_ms"] == pytest.approx(4, rel=0.12)
    assert "at the end of its cut-out was left out" in row["measure_note"]
