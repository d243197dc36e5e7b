"""The fringe test and fringes of recorded files, through the stages and the Python API."""

import re

import astropy.units as u
import numpy as np
import pandas as pd
import pytest
from astropy.coordinates import SkyCoord
from astropy.time import Time

import pulsequorum as pq
from followup.fringes.truth import late_s, miss_arcsec, wrong_ns
from pipeline import refusal
from pulsequorum.base.bundle import ROOT
from pulsequorum.config.settings import Config
from pulsequorum.present.pages import fringes as fringes_page
from pulsequorum.present.pages import page
from pulsequorum.run.stages import calibrate, correlate

QUICK = {"calibrators": ["FINDER"], "calibrator_s": 200 * u.ms}


@pytest.fixture(scope="module")
def found(recorded):
    scans = pq.read_archive(**recorded.keys, calibrators=["FINDER"], dm_max=400)
    return pq.find_bursts(scans, dm_min=150, dm_max=400, max_width_ms=8, max_slides=5)


@pytest.fixture(scope="module")
def placed(found):
    return pq.find_fringes(found, calibrator_s=0.2, field_radius_arcsec=600)


def again(placed, folder, geometry=None, calibration=None, **settings):
    """The burst's row, from the same cut-outs."""
    paths = placed.folder / "cutouts", correlate.Outputs(folder / "f")
    correlate.run(
        *paths, Config.of({"field_radius_arcsec": 600} | settings), None, geometry, calibration
    )
    return pd.read_parquet(folder / "f").query("dm > 300").iloc[0]


def with_break(recorded, folder, second, step_us):
    """The schedule, with a step of MK's clock that the voltages do not have."""
    entry = f"def CMK;\n clock_early = 2021y069d01h00m{second:05.2f}s : {step_us} usec;"
    (folder / "s.vex").write_text(recorded.vex.replace("def CMK;", entry))
    return str(folder / "s.vex")


def test_the_code_of_the_fringes_page_runs(recorded, monkeypatch, tmp_path):
    for path in recorded.folder.iterdir():
        (tmp_path / path.name).symlink_to(path)
    monkeypatch.chdir(tmp_path)
    (code,) = re.findall(r"```python\n(.*?)```", (ROOT / "docs/fringes.md").read_text(), re.DOTALL)
    exec(code, names := {})
    test, (burst,) = names["test"], names["measured"].bursts.query("is_coherent").itertuples()
    assert len(test.calibration) == 12 and test.clock_offsets_ms == {
        "SC": pytest.approx(0.2132, abs=1e-4)
    }
    assert any("HN: its polarisations are swapped" in note for note in test.notes)
    assert (wrong_ns(test.calibration, recorded.sky) < 4 * test.calibration["delay_error_ns"]).all()
    assert test.calibration["delay_error_ns"].max() < 8
    # The search had the mended clock, which must not count twice.
    assert miss_arcsec(burst, recorded.sky) < 3 * burst.error_arcsec < 3
    # Towards the pointing centre, it would be 0.2 s out.
    assert abs(late_s(burst.mjd_tdb_barycentre, recorded.sky)) < 0.003
    assert {path.name for path in tmp_path.glob("*.png")} == {"fringe_test.png", "fringes.png"}


def test_the_page_of_a_fringe_test(found, tmp_path):
    survey, config = found.scans.workspace.survey, Config.of({"calibrator_s": 0.1})
    outputs = tmp_path / "calibration.parquet", config, ["No0001"], tmp_path / "plots/calibration"
    calibrate.run(survey, *outputs)
    html = page.fill("calibration.html", calibration=fringes_page.calibration(tmp_path))
    assert "data:image/png" in html and html.count("4 of 4") == 4


def test_zeros_in_a_schedule_are_no_clocks_unless_their_error_is_given(placed, tmp_path):
    alone = again(placed, tmp_path)
    assert alone.is_coherent and alone.localisation == "none" and "are unknown" in alone.note
    trusted = again(placed, tmp_path, clock_error_ns=50000, field_radius_arcsec=20000)
    assert "good to 50000 ns" in trusted.note


def test_a_burst_calibrates_with_astropys_objects(recorded, found):
    row = found.candidates.query("dm > 300").iloc[0]
    burst = {
        "mjd": Time(row.mjd, format="mjd").tai,
        "ref_freq_mhz": row.ref_freq_mhz / 1000 * u.GHz,
        "dm": row.dm * u.pc / u.cm**3,
        "width_ms": row.width_ms / 1000 * u.s,
        "position": SkyCoord(*recorded.sky["burst_deg"], unit="deg").galactic,
        "error_arcsec": 100 * u.mas,
    }
    table = pq.fringe_test(found.scans, calibrators=[burst]).calibration
    assert table["snr"].count() == 16 and set(table["position_error_arcsec"]) == {0.1}
    assert (wrong_ns(table, recorded.sky) < 4 * table["delay_error_ns"]).all()
    wrong = [burst | {"dm": 3 * u.m}]
    refusal(lambda: pq.fringe_test(found.scans, calibrators=wrong), "calibrators.dm", "pc / cm3")


def test_a_calibrator_is_used_on_one_side_of_a_clock_break(recorded, tmp_path):
    keys = recorded.keys | {"schedule": with_break(recorded, tmp_path, 0.56, 300)}
    table = pq.fringe_test(**keys, **QUICK).calibration
    assert abs(86400 * (table["mjd"][0] - 59283) - 3600.56) > 0.1
    assert table["snr"].count() == 16 and wrong_ns(table, recorded.sky).max() < 25


def test_a_clock_break_after_the_calibrator_or_within_the_burst(recorded, placed, tmp_path):
    def burst(second):
        geometry = {"schedule": with_break(recorded, tmp_path, second, 1)}
        return again(placed, tmp_path, geometry, placed.test.folder / "calibration.parquet")

    assert burst(2.9).error_arcsec == pytest.approx(placed.fringes["error_arcsec"].max())
    between = burst(1.0)
    assert "A clock break lies between it and every calibrator at MK" in between.note
    assert miss_arcsec(between, recorded.sky) < 3 * between.error_arcsec < 10
    within = burst(1.35)
    assert within.tied_stations == "BR HN SC" and "falls within it at MK" in within.note


def test_mistakes_get_one_line(recorded, found, placed):
    noise = np.random.default_rng(0).standard_normal((500, 8))
    arrays = pq.read_arrays({"A": noise}, 1400 + np.arange(8), 1e-3)
    refusal(lambda: pq.fringe_test(arrays), "raw voltages")
    refusal(lambda: pq.fringe_test(stations={"A": "a.fil"}), "raw voltages")
    refusal(lambda: pq.fringe_test("a.vdif"), "str", "read_archive")
    refusal(lambda: pq.fringe_test(found.scans, schedule="b.vex"), "schedule", "read_archive")
    refusal(lambda: pq.fringe_test(found.scans, calibrators=["3C84"]), "3C84", "FINDER, TARGET")
    refusal(lambda: pq.fringe_test(found.scans, calibrators=[]).plot(), "no scan")
    refusal(lambda: placed.test.plot("No0002"), "No0002", "No0001")
    refusal(lambda: placed.plot(rank=9), "rank 9")
    refusal(lambda: pq.find_fringes(found, dm_max=500), "dm_max", "find_bursts")
    refusal(lambda: pq.find_fringes(found, test=placed.test.calibration), "DataFrame")
    refusal(lambda: pq.measure_bursts(found, fringes=placed.fringes), "find_fringes")
