"""One whole run on the shared simulated observation, and the runs after its voltages are gone."""

import json
import sys

import numpy as np
import pandas as pd
import pytest
import yaml
from astropy.coordinates import EarthLocation, SkyCoord
from astropy.time import Time

from pulsequorum.astro.sky import separation_deg
from pulsequorum.base.bundle import ROOT
from pulsequorum.config.settings import Config
from pulsequorum.run.stages import correlate
from runs import planned, run, snakemake, table


def test_voltages_to_a_position_and_then_without_them(shared, tmp_path):
    # The generator's many large arrays are quicker if freed memory is kept.
    keep = {"MALLOC_MMAP_THRESHOLD_": str(2**30), "MALLOC_TRIM_THRESHOLD_": str(2**31)}
    tool = shared.parent / "tools" / "voltages.py"
    run([sys.executable, "-B", tool, shared / "voltages", tmp_path], env=keep)
    config = json.loads((tmp_path / "config.yaml").read_text())
    config["search"] = {"dm_max": 400, "max_width_ms": 8}  # a small search, to save time
    config["fringes"] = {"calibrator_s": 0.1}
    sky = json.loads((shared / "voltages" / "sky.json").read_text())
    printed = snakemake(tmp_path, config, "--cores", 1, "--", "fringe_test")
    assert planned(printed) == {"survey", "calibrate_scan", "calibrate", "fringe_test"}
    assert "none of the 1 scan(s) tried serves as a calibrator" in printed
    printed = snakemake(tmp_path, config, "--cores", 1, "--", "results/obs/bursts.parquet")
    assert "HN: of 6000 frames, 300 lost" in printed and "1600 invalid" in printed

    fringes = table(tmp_path, "fringes", "obs").sort_values("dm", ascending=False)
    assert set(fringes["id"]) == set(table(tmp_path, "candidates", "obs")["id"])
    assert fringes["dm"].tolist() == pytest.approx([350, 200], abs=3)
    assert fringes["is_coherent"].tolist() == [True, False]
    burst = fringes.iloc[0]
    found = np.radians([burst.ra_deg, burst.dec_deg])
    assert 3600 * separation_deg(found, np.radians(sky["burst_deg"])) < min(1, burst.error_arcsec)
    measured = table(tmp_path, "bursts", "obs").set_index("id").loc[burst["id"]]
    infinite_s = 0.3 + 3600  # when the generator's burst reaches the geocentre
    at = Time(59283, infinite_s / 86400, format="mjd", location=EarthLocation(0, 0, 0, unit="m"))
    true = at.tdb + at.light_travel_time(SkyCoord(*sky["burst_deg"], unit="deg"))
    assert 86400 * (measured["mjd_tdb_barycentre"] - true.mjd) == pytest.approx(0, abs=0.002)
    results = tmp_path / "results" / "obs"
    assert {path.stem for path in (results / "plots" / "fringes").glob("*.png")} == set(
        fringes["id"]
    )

    for path in config["observations"]["obs"]["stations"].values():
        (tmp_path / path).unlink()
    (tmp_path / "schedule.vex").unlink()
    printed = snakemake(tmp_path, config | {"search": {"dm_max": 500}}, "--dry-run")
    assert "raw voltages are gone" in printed and "correlate" in planned(printed)
    assert not {"survey", "channelise", "calibrate", "index", "cut_out"} & planned(printed)

    (results / "cutouts").rename(tmp_path / "moved")
    correlate.run(tmp_path / "moved", correlate.Outputs(tmp_path / "again"), Config.of({}))
    again = pd.read_parquet(tmp_path / "again").sort_values("dm", ascending=False)
    pd.testing.assert_frame_equal(again, fringes)


def test_deleted_voltages_are_noticed_under_a_modules_prefix(tmp_path):
    survey = tmp_path / "inner" / "results" / "a" / "voltages" / "survey.json"
    survey.parent.mkdir(parents=True)
    stored = {"files": ["gone.vdif"], "pieces": {}, "scans": {}, "streams": {"scan": {}}}
    survey.write_text(json.dumps(stored))
    (tmp_path / "Snakefile").write_text(
        f"module finder:\n    snakefile: {str(ROOT / 'Snakefile')!r}\n"
        "    config: config['finder']\n    prefix: 'inner'\n"
        "use rule * from finder as finder_*\n"
    )
    config = {"observations": {"a": {"stations": {"BR": "gone.vdif"}, "schedule": "s.vex"}}}
    printed = snakemake(tmp_path, {"finder": config}, "--list-rules", root=tmp_path)
    assert "a: 1 file(s) of raw voltages are gone" in printed


def test_a_list_of_files_longer_than_any_argument(shared, tmp_path):
    run([sys.executable, "-B", shared.parent / "cases" / "long_file_list.py", tmp_path])
    config = yaml.safe_load((tmp_path / "config.yaml").read_text())
    snakemake(tmp_path, config, "--", "results/case/index.json")
    sizes = json.loads((tmp_path / "results" / "case" / "index.json").read_text())["sizes"]
    assert [size["duration_s"] for size in sizes.values()] == [pytest.approx(96)]
