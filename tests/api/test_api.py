import gc
import re

import astropy.units as u
import numpy as np
import pytest
from astropy import constants
from astropy.coordinates import SkyCoord, get_body_barycentric
from astropy.time import Time
from astropy.utils import iers

import pulsequorum
from pipeline import refusal
from pulsequorum.base.bundle import ROOT
from runs import small_observation
from signals import Pulse, sky

PAGE = (ROOT / "docs/api.md").read_text()


def test_the_code_of_the_api_page_runs(tmp_path, monkeypatch):
    observation = small_observation(tmp_path)
    for path in tmp_path.glob("job+1.*"):
        path.rename(path.with_stem("job_1"))
    (tmp_path / observation["pulsar"]).rename(tmp_path / "pulsar.par")
    monkeypatch.chdir(tmp_path)
    names = {}
    for block in re.findall(r"```python\n(.*?)```", PAGE, re.DOTALL):
        exec(block, names)
    assert names["found"].candidates["matches_pulsar"].tolist() == [True] * 6
    assert names["pulsar"].labels["is_pulse"].sum() == 6
    (burst,) = names["mine"].candidates.itertuples()
    assert burst.time_s == pytest.approx(2, abs=0.002)
    assert burst.dm == pytest.approx(150, abs=4)
    assert {path.name for path in tmp_path.glob("*.png")} == {"candidate.png", "roc.png"}
    assert names["measured"].bursts["mjd_tdb_barycentre"].notna().sum() == 6

    # A Gaussian of 1 sigma and 2 ms, in the noise of two polarisations of 200/63 MHz and 1 ms.
    fluence = 2 * (2 * np.pi) ** 0.5 * 300 / (2 * 200e6 / 63 * 1e-3) ** 0.5
    (burst,) = names["result"].bursts.itertuples()
    assert burst.fluence_jy_ms == pytest.approx(fluence, rel=0.15)
    assert (burst.known_source, burst.known_source_kind) == ("FRB 20200120E", "repeater")
    at_infinity = Time("2024-03-01 06:00:02") - 88 / 2.41e-4 / 1500**2 * u.s
    with iers.conf.set_temp("auto_download", False):
        earth = get_body_barycentric("earth", at_infinity).xyz
    lag = earth @ SkyCoord("09h57m54.7s +68d49m08s").cartesian.xyz / constants.c
    late_ms = 864e5 * (burst.mjd_tdb_barycentre - (at_infinity.tdb + lag).mjd)
    assert abs(late_ms) < 3 * burst.barycentre_error_ms < 6
    # Nearly all of that comes from the errors of the fitted time and DM.
    fitted_s = burst.time_s - 2 - (burst.dm - 88) / 2.41e-4 / 1500**2
    assert late_ms == pytest.approx(1e3 * fitted_s, abs=0.05)
    (rate,) = names["depth"].rates.itertuples()
    assert (rate.n_bursts, rate.n_known_repeater) == (1, 1) and 6 < rate.snr_90 < 13
    # The injections have about the width of the burst, so the same fluence for each unit of S/N.
    assert rate.fluence_90_jy_ms / rate.snr_90 == pytest.approx(fluence / burst.snr, rel=0.25)
    assert names["depth"].plot().axes
    drawn = [dots.get_offsets() for dots in names["mine"].plot_overview().axes[0].collections]
    assert any(np.allclose(dots, [[2, 150]], rtol=0.03) for dots in drawn if len(dots) == 1)

    (own := tmp_path / "own.csv").write_text("name,ra,dec,dm,kind\nFRB200120E,,,,ignore\n")
    found = names["result"].found
    again = pulsequorum.measure_bursts(found, sefd_jy={"KP": 600, "LA": 600}, known_sources=own)
    assert again.bursts["known_source"].tolist() == [""]
    assert again.bursts["fluence_jy_ms"][0] == pytest.approx(2 * burst.fluence_jy_ms, rel=0.01)
    refusal(lambda: pulsequorum.measure_completeness(found, dm_max=5), "dm_max", "find_bursts")
    refusal(lambda: pulsequorum.measure_bursts(found.candidates), "DataFrame", "find_bursts")


def test_the_api_page_lists_every_name():
    assert [name for name in pulsequorum.__all__ if f"| `{name}" not in PAGE] == []
    assert all(getattr(pulsequorum, name).__doc__ for name in dir(pulsequorum))


def test_arrays_may_have_their_channels_in_any_order_and_with_gaps():
    rng, time_s = np.random.default_rng(0), (np.arange(3000) + 0.5) / 1000
    freq_mhz = rng.permutation(np.r_[1400:1432, 1500, 1600:1632:2.0])
    power = {s: sky(s, time_s, freq_mhz, [Pulse(1.5, 200, 1.2, 1630)], rng) for s in ("kp", "LA")}
    before = power["kp"].copy()
    scans = pulsequorum.read_arrays(power, freq_mhz, 1e-3)
    assert scans.spectra("KP")[0].tolist() == sorted(freq_mhz)
    (burst,) = pulsequorum.find_bursts(scans, dm_max=400).candidates.itertuples()
    assert (burst.time_s, burst.dm) == (pytest.approx(1.5, abs=0.002), pytest.approx(200, abs=3))
    np.testing.assert_array_equal(power["kp"], before)
    folder = scans.workspace.path
    del scans
    gc.collect()
    assert not folder.exists()


def test_the_bandpass_plot_shows_each_stations_level_and_its_dead_channel():
    level = np.linspace(50, 80, 16)
    power = level + np.random.default_rng(0).standard_normal((2000, 16))
    power[:, 5] = level[5]
    scans = pulsequorum.read_arrays({"KP": power, "LA": 2 * power}, 1400.0 + np.arange(16), 1e-3)
    panels = {axes.get_title(): axes.lines for axes in scans.plot_bandpasses().axes}
    for name, gain in (("KP", 1), ("LA", 2)):
        bandpass, flagged = panels[name]
        alive = np.arange(16) != 5
        np.testing.assert_allclose(bandpass.get_ydata()[alive], gain * level[alive], rtol=0.01)
        assert flagged.get_xdata().tolist() == [5]


def test_the_candidates_of_the_papers_search_are_measured_too():
    rng, time_s, freq_mhz = np.random.default_rng(0), np.arange(3000) / 1000, 1400.0 + np.arange(64)
    power = {s: sky(s, time_s, freq_mhz, [Pulse(1.5, 200, 1.2, 1463)], rng) for s in ("KP", "LA")}
    scans = pulsequorum.read_arrays(power, freq_mhz, 1e-3)
    found = pulsequorum.find_bursts(scans, dm_max=300, discriminant="sum", max_slides=10)
    (burst,) = pulsequorum.measure_bursts(found).bursts.itertuples()
    assert burst.is_measured and burst.dm == pytest.approx(200, abs=4 * burst.dm_error)


def test_mistakes_get_one_line():
    noise, freq_mhz = np.random.default_rng(0).standard_normal((500, 8)), 1400 + np.arange(8)
    refusal(
        lambda: pulsequorum.read_arrays({"A": noise.T}, freq_mhz, 1e-3), "A", "time and channel"
    )
    refusal(lambda: pulsequorum.read_arrays({"A": noise}, 0 * freq_mhz, 1e-3), "distinct")
    scans = pulsequorum.read_arrays({"A": noise}, freq_mhz, 1e-3)
    refusal(lambda: pulsequorum.find_bursts(scans, dm_mx=5), "did you mean dm_max")
    refusal(lambda: pulsequorum.find_bursts(scans, dm_min=5000), "dm_min")
    refusal(lambda: scans.spectra("B"), "no such station", "A")
    refusal(lambda: pulsequorum.read_archive("gone.sta"), "gone.sta", "no such file")
