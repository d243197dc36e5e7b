"""Fluences behind samplers of few bits. The quantisers share no code with the correction."""

import runpy
from types import SimpleNamespace

import numpy as np
import pytest

import pulsequorum
from pulsequorum import InputError
from pulsequorum.base.bundle import ROOT
from pulsequorum.dsp import sampler
from pulsequorum.followup.campaign.coverage import covers
from pulsequorum.followup.campaign.depth import Curve
from pulsequorum.followup.cutouts.cut import cut_out
from pulsequorum.followup.measure.array import Array
from pulsequorum.followup.measure.table import measured_row
from pulsequorum.products import hdf5
from write_difx import Job
from write_filterbanks import sigproc


@pytest.fixture(scope="module")
def sim():
    """Bursts that fill a sampler's band or a fifth of it, in one hand or both, and too bright."""
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(ROOT / "benchmarks")
        tool = SimpleNamespace(**runpy.run_path(str(ROOT / "benchmarks" / "samplers.py")))
    kinds = [(0.6, 50), (5, 50), (5, 800), (2, 50, True), (300, 50)]
    tool.bursts = [tool.Burst(0.1 + 0.17 * i, *kind) for i, kind in enumerate(kinds)]
    tool.values = tool.voltages(tool.bursts, 0.9, seed=3)
    return tool


def rows_at(scans, events, sefd_jy, summed=()):
    """Measure events of (time, DM, width in ms), which stand in for the search."""
    with hdf5.read_folder(next(iter(scans.folders.values())), hdf5.SPECTRA) as files:
        names, timeline = [file.station for file in files], files[0].timeline
        summary = SimpleNamespace(stations=names, gains=[1.0] * len(names))
        sefds = dict.fromkeys(names, sefd_jy)
        array = Array(positions_m={}, given_sefd_jy=sefds, summed=frozenset(summed))
        band = {"freq_low_mhz": timeline.low_freq_mhz, "freq_high_mhz": timeline.ref_freq_mhz}
        band |= {"ref_freq_mhz": timeline.ref_freq_mhz, "id": "a", "snr": 30.0}
        events = [band | dict(zip(("time_s", "dm", "width_ms"), e, strict=True)) for e in events]
        return [measured_row(e, cut_out(e, files, {}), summary, array) for e in events]


def measured(sim, observation, folder):
    scans = pulsequorum.read_archive(**observation, folder=folder)
    events = [(burst.time_s, burst.dm, 3.0) for burst in sim.bursts]
    rows = rows_at(scans, events, sim.SEFD_JY, [] if "bands" in observation else ["O8"])
    truths = [burst.fluence_jy_ms for burst in sim.bursts]
    return np.array([row["fluence_jy_ms"] for row in rows]) / truths, rows


@pytest.mark.parametrize(("bits", "step"), [(2, 0.98), (2, 0.7), (2, 1.8), (4, 0.6)])
def test_raw_voltages_give_the_true_fluence_at_any_level(sim, tmp_path, bits, step):
    ratio, rows = measured(sim, sim.as_vdif(tmp_path / "a", sim.values, bits, step), tmp_path)
    np.testing.assert_allclose(ratio[:4], 1, atol=0.1)
    assert [row["is_clipped"] for row in rows] == [False] * 4 + [True] and ratio[4] < 1
    assert rows[0]["quantisation"] == f"corrected for {bits} bits at measured levels"
    assert np.isnan([row["scattering_ms"] for row in rows]).all()


def test_one_bit_gives_a_lower_limit(sim, tmp_path):
    ratio, rows = measured(sim, sim.as_vdif(tmp_path / "a", sim.values, 1, 1), tmp_path)
    assert 0 < ratio[2] < 1 and rows[2]["is_clipped"] and "lower limit" in rows[2]["measure_note"]


@pytest.mark.parametrize(("levels", "n_right"), [("fixed", 3), ("dynamic", 4)])
def test_a_filterbank_is_corrected_as_the_setting_says(sim, tmp_path, levels, n_right):
    ratio, rows = measured(sim, sim.as_filterbank(tmp_path / "a", sim.values, levels), tmp_path)
    np.testing.assert_allclose(ratio[:n_right], 1, atol=0.12)
    # Stokes I does not say which sampler had a polarised burst, and the row says so.
    assert ("polarisations alike" in rows[0]["quantisation"]) == (levels == "fixed")


def test_without_the_setting_the_row_says_that_the_data_look_compressed(sim, tmp_path):
    observation = sim.as_filterbank(tmp_path / "a", sim.values, "fixed") | {"samplers": {}}
    ratio, rows = measured(sim, observation, tmp_path)
    assert ratio[0] < 0.8
    assert 0.05 < rows[1]["fluence_error_jy_ms"] / rows[1]["fluence_jy_ms"] < 0.07
    assert rows[0]["quantisation"] == "taken as linear, though its bands are compressed"


@pytest.mark.parametrize("name", ["frb_1.sta", "frbfast_1.difx", "frbfast.idifits"])
def test_what_difx_made_of_2_bit_voltages_gives_the_true_fluence(shared, tmp_path, name):
    scans = pulsequorum.read_archive(shared / "difx-burst" / name, folder=tmp_path)
    (row,) = rows_at(scans, [(1.2245, 480.0, 6.0)], 300)
    assert row["fluence_jy_ms"] == pytest.approx(0.06 * 300 * 4.71 * 1.0645, rel=0.1)
    assert row["quantisation"] == "corrected for 2 bits at usual levels"


def test_a_job_that_says_2_bits_of_linear_data_is_not_believed_unless_the_config_does(tmp_path):
    path = Job().dump(tmp_path / "job", Job().records())
    job = tmp_path / "job.input"
    job.write_text(job.read_text().replace("NUM RECORDED", "QUANTISATION BITS:  2\nNUM RECORDED"))
    quality = pulsequorum.read_archive(path).quality
    assert set(quality["quantisation"]) == {
        "taken as linear, as its noise is not that of the header's 2 bits"
    }
    assert (quality["efficiency"] == 1).all()
    quality = pulsequorum.read_archive(path, samplers={"all": {"levels": "fixed"}}).quality
    np.testing.assert_allclose(quality["efficiency"], 0.88, atol=0.02)


def test_the_usual_2_bit_sampler_has_its_published_figures():
    response = sampler.Response(sampler.curves((-3.3359, -1, 1, 3.3359)))
    assert (1 - response.noise, response.slope) == pytest.approx((0.8825, 0.56), abs=0.01)


def test_completeness_limits_rise_by_what_the_sampler_costs(sim, tmp_path):
    scans = pulsequorum.read_archive(**sim.as_vdif(tmp_path / "a", sim.values, 2, 0.98))
    summary = SimpleNamespace(timeline=scans.timeline(), stations=["O8"], dms=[0], searched_s=0.9)
    summary.is_papers, summary.detector = False, "any"
    array = Array(positions_m={}, given_sefd_jy={"O8": 300}, summed=frozenset())
    (ours,) = covers("a", summary, array, scans.quality)
    (ideal,) = covers(
        "a", summary, array, scans.quality.drop(columns=["efficiency", "band_efficiency"])
    )
    # 0.88 in a few channels. A whole band has a slope of 0.57, and 0.78 of the noise.
    for dm, kept in ((0, 0.57 / 0.78), (1e4, 0.88)):
        curve = Curve(np.ones(1), 2e-3, dm, 1, 1)
        assert curve.jy_ms_per_snr(ideal) / curve.jy_ms_per_snr(ours) == pytest.approx(
            kept, rel=0.06
        )


@pytest.mark.parametrize(("n_bits", "zero"), [(1, 0.5), (2, 1.5)])
def test_power_that_is_stored_in_few_bits_keeps_a_faint_bursts_fluence(tmp_path, n_bits, zero):
    time_s, freq = 1e-3 * (np.arange(2048) + 0.5), 1500 - 0.25 * np.arange(1024)
    noise = np.random.default_rng(2).standard_normal((time_s.size, freq.size))
    values = zero + noise + 0.4 * np.exp(-0.5 * ((time_s[:, None] - 1) / 4e-3) ** 2)
    path = sigproc(
        tmp_path / "a", np.rint(values).clip(0, 2 * zero).astype(int), freq, n_bits, 1e-3
    )
    (row,) = rows_at(pulsequorum.read_archive(stations={"EF": path}), [(1, 0.0, 10)], 20, ["EF"])
    assert row["fluence_jy_ms"] == pytest.approx(0.4 * 4 * 2.5066 * 20 / 500**0.5, rel=0.1)


@pytest.mark.parametrize(
    ("samplers", "words"),
    [
        ({"EF": {"bits": 2}}, "give band_mhz"),
        ({"KP": {"band_mhz": 16}}, "no station KP"),
        ({"EF": {"levels": "auto"}}, "fixed, dynamic, linear"),
    ],
)
def test_a_wrong_setting_is_refused_by_name(tmp_path, samplers, words):
    path = sigproc(tmp_path / "a", np.ones((64, 4)), 1500 - np.arange(4.0), 32, 1e-3)
    with pytest.raises(InputError, match=words):
        pulsequorum.read_archive(stations={"EF": path}, samplers=samplers)
