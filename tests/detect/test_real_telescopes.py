"""Real bursts, and the shared cases of what real telescopes do, at default settings."""

import json
import re

import numpy as np
import pandas as pd
import pytest
import yaml
from astropy.io import fits

import pulsequorum
from pipeline import script
from pulsequorum.config.settings import Config
from pulsequorum.run.stages import candidates as candidates_stage
from pulsequorum.run.stages import catalogue, completeness, inject, measure, review, search
from write_filterbanks import digitise, psrfits


def candidates(observation, **settings):
    scans = pulsequorum.read_archive(**observation)
    return pulsequorum.find_bursts(scans, **settings).candidates.sort_values("time_s")


def analysed(folder, observation, **settings):
    """The measured bursts. The scan's products and theirs are left in `folder`."""
    scans, config = pulsequorum.read_archive(folder=folder, **observation), Config.of(settings)
    (spectra,), sefds = scans.folders.values(), observation.get("sefd_jy")
    events, cutouts, found = folder / "e.pq", folder / "cutouts.h5", folder / "candidates.pq"
    search.run(spectra, events, config, sefd_jy=sefds, cutouts=cutouts)
    candidates_stage.run([events], found, config, name="case")
    known = folder / "index.json", folder / "quality.parquet"
    measure.run(found, [cutouts], *known, folder / "bursts.pq", sefd_jy=sefds)
    return pd.read_parquet(folder / "bursts.pq").sort_values("time_s")


def test_giant_pulses_of_the_crab_among_real_interference(shared):
    found = candidates({"stations": {"PA": [shared / f"real/crab_{i}.fil" for i in (1, 2)]}})
    assert len(found) in (1, 2)  # the second pulse is at the threshold
    np.testing.assert_allclose(found["time_s"], [1.794, 2.974][: len(found)], atol=0.003)
    np.testing.assert_allclose(found["dm"], 56.8, atol=1)


def test_single_pulses_of_b0329_in_one_channel(shared):
    found = candidates({"stations": {"GB": shared / "real/B0329+54_gb20m.fil"}})
    periods_s = 0.7145 * np.linspace(0.9998, 1.0002, 401)[:, None]  # with any Doppler shift
    phases = np.exp(2j * np.pi * found["time_s"].to_numpy() / periods_s)
    best = phases[np.abs(phases.sum(axis=1)).argmax()]
    assert len(found) > 30
    assert np.abs(np.angle(best / best.sum())).max() < 0.1 * 2 * np.pi


def test_a_real_burst_in_coherently_dedispersed_channels(case):
    (row,) = candidates(case("real_staircase_burst")["case"]).itertuples()
    assert row.snr > 110
    assert row.dm == pytest.approx(562, abs=20)  # its drift adds to the DM of the highest S/N


def test_coherent_channels_need_no_setting_and_give_their_full_snr_with_one(case, tmp_path):
    observation = case("coherently_dedispersed_channels")["case"]
    assert candidates(observation)["time_s"].iloc[-1] == pytest.approx(2, abs=0.002)
    bursts = analysed(tmp_path / "given", observation, coherent_dm=560)
    np.testing.assert_allclose(bursts["snr"], [15, 70], rtol=0.15)
    np.testing.assert_allclose(bursts["width_ms"], 0.16, atol=0.04)
    np.testing.assert_allclose(bursts["dm"], 560, atol=0.3)


def test_a_psrfits_header_gives_the_coherent_dm(tmp_path):
    freq_mhz, rng = 1500 - 8.0 * np.arange(32), np.random.default_rng(0)
    sigma = rng.standard_normal((4096, 1, 32))
    arrival = 1000 + np.rint(1e3 * 900 / 2.41e-4 * (freq_mhz**-2 - 1500**-2)).astype(int)
    sigma[arrival, 0, np.arange(32)] += 3
    psrfits(path := tmp_path / "a.fits", digitise(sigma, 8).reshape(8, 512, 1, 32), freq_mhz)
    fits.setval(path, "CHAN_DM", value=900.0)
    scans = pulsequorum.read_archive(path, folder=tmp_path / "read")
    found = pulsequorum.find_bursts(scans)
    assert found.candidates["snr"].tolist() == [pytest.approx(3 * 32**0.5, rel=0.2)]
    steps = np.diff(dms := np.array(found.summaries[0].dms))
    assert steps[np.searchsorted(dms, 900)] < steps[np.searchsorted(dms, 100)] / 4


def test_narrow_bursts_on_an_ultra_wide_receiver(case):
    found = candidates(case("ultra_wide_receiver")["case"], dm_max=500)
    centres = (found["freq_low_mhz"] + found["freq_high_mhz"]) / 2
    np.testing.assert_allclose(centres, [850, 1100, 1400, 1900, 2500, 3300], atol=25)
    assert found["snr"].min() > 15
    assert (found["freq_high_mhz"] - found["freq_low_mhz"]).max() < 200


def test_an_upward_chirp_hides_no_burst(case, tmp_path):
    found = candidates(case("upward_chirp")["case"])
    control = yaml.safe_load((tmp_path / "control.yaml").read_text())["observations"]["case"]
    rates = [table["false_alarms_per_hour"].to_numpy() for table in (found, candidates(control))]
    assert len(found) == 10
    assert np.abs(np.log10(rates[0] / rates[1])).max() < 1


@pytest.mark.parametrize(
    ("name", "times_s"),
    [
        ("noise_diode_fired_once", [3]),
        ("strong_switched_calibration", [1.5, 3.003, 4.506, 6.009, 7.5, 9.004]),
    ],
)
def test_a_noise_diode_is_no_candidate_and_costs_no_fluence(case, tmp_path, name, times_s):
    bursts = analysed(tmp_path / "out", case(name)["case"])
    np.testing.assert_allclose(bursts["time_s"], times_s, atol=0.001)
    np.testing.assert_allclose(bursts["snr"], 27, atol=3)
    assert bursts["fluence_jy_ms"].mean() == pytest.approx(1.5, abs=0.12)


def test_bursts_outside_the_big_beam_can_be_reviewed_and_catalogued(case, tmp_path):
    folder, config = tmp_path / "out", Config.of({"injected_dms": 1, "injected_snrs": [12]})
    assert analysed(folder, case("outside_the_big_beam")["case"]).empty
    found, bursts, page = folder / "candidates.pq", folder / "bursts.pq", folder / "review.html"
    review.run(found, bursts, [folder / "cutouts.h5"], page, config)
    listed = json.loads(re.search(r'id="data">(.*?)</script>', page.read_text())[1])["candidates"]
    assert len(listed) >= 4
    for event in listed:
        assert event["isRejected"]
        assert event["panels"]
        assert "Only O8 saw it" in event["reasons"][0]
        assert "The beam of O8 is wider: 4 times that of EF" in event["reasons"][1]

    (verdicts := folder / "verdicts.csv").write_text(f"id,verdict\n{listed[1]['id']},sky\n")
    inject.run(next(folder.rglob("O8.h5")).parent, folder / "i.pq", config)
    completeness.run([folder / "i.pq"], folder / "c.pq", candidates=found)
    catalogue.run([bursts], [folder / "c.pq"], folder / "all.pq", verdicts={"case": verdicts})
    (row,) = pd.read_parquet(folder / "all.pq").itertuples()
    assert (row.id, row.is_counted) == (listed[1]["id"], True)
    assert row.fluence_jy_ms > 0


def test_injections_show_what_reading_loses_and_say_so(tmp_path, caplog):
    """Bursts in a masked band never reach the search."""
    power = 100 + np.random.default_rng(0).standard_normal((12000, 64))
    freq_mhz, mask = 1300 + 4.0 * np.arange(64), {"all": [[1290, 1520]]}
    scans = pulsequorum.read_arrays({"EF": power}, freq_mhz, 1e-3, folder=tmp_path, mask_mhz=mask)
    (spectra,), output = scans.folders.values(), tmp_path / "injections.parquet"
    options = "--dm-max", 200, "--injected-dms", 1, "--injected-snrs", "[20]"
    options += "--injected-shapes", "[narrow_band]", "--index", tmp_path / "index.json"
    script("inject", "--spectra", spectra, "--output", output, *options)
    table = pd.read_parquet(output)
    assert set(table["bandwidth_mhz"]) == {25}
    assert set(table.loc[~table["found"], "lost_in"]) == {"reading"}
    script("completeness", "--injections", output, "--output", tmp_path / "c.parquet")
    assert re.search(r"injected bursts of S/N 20 or more were not found.* in reading", caplog.text)


def test_injections_keep_their_snr_through_reading(tmp_path):
    rng, freq_mhz = np.random.default_rng(1), 1300 + 2.0 * np.arange(128)
    power = np.geomspace(1, 50, 128) * (100 + rng.standard_normal((20000, 128)))
    scans = pulsequorum.read_arrays({"EF": power}, freq_mhz, 1e-3, folder=tmp_path)
    (spectra,), output = scans.folders.values(), tmp_path / "injections.parquet"
    config = Config.of({"dm_max": 600, "injected_dms": 1, "injected_snrs": [30]})
    inject.run(spectra, output, config, index=tmp_path / "index.json")
    table = pd.read_parquet(output).set_index("shape")
    assert len(table) == 6
    assert table["found"].all()
    assert table["snr"].between(22, 32).all()
    np.testing.assert_allclose(table["share_uncut"].drop("wide"), 1, atol=0.12)
