"""One whole run on the shared simulated observation, and the runs after its voltages are gone."""

import json
import shutil
import sys

import pandas as pd
import pytest
import yaml

from followup.fringes.truth import late_s, miss_arcsec, wrong_ns
from pulsequorum.base.bundle import ROOT
from pulsequorum.config.settings import Config
from pulsequorum.run.stages import correlate
from runs import planned, run, snakemake, table


def test_voltages_to_a_position_and_then_without_them(recorded, tmp_path):
    shutil.copytree(recorded.folder, tmp_path, dirs_exist_ok=True)
    config, sky = json.loads((tmp_path / "config.yaml").read_text()), recorded.sky
    config["search"] = {"dm_min": 150, "dm_max": 400, "max_width_ms": 8, "max_slides": 5}
    config |= {"fringes": {"calibrator_s": 0.2}, "injection": {"injected_dms": 1}}
    printed = snakemake(tmp_path, config, "--cores", 1, "--", "fringe_test")
    assert planned(printed) == {"survey", "calibrate_scan", "calibrate", "fringe_test"}
    assert printed.count("HN: its polarisations are swapped") == 1 and '{"SC": 0.214' in printed
    solved = table(tmp_path, "calibration", "obs")
    assert set(solved["source"]) == {"FINDER"} and solved["snr"].count() == 16
    assert (wrong_ns(solved, sky) < 4 * solved["delay_error_ns"]).all()
    printed = snakemake(tmp_path, config, "--cores", 1, "--", "results/obs/bursts.parquet")
    assert "HN: of 500 frames, 50 lost" in printed and "200 invalid" in printed

    fringes = table(tmp_path, "fringes", "obs").sort_values("dm", ascending=False)
    assert set(fringes["id"]) == set(table(tmp_path, "candidates", "obs")["id"])
    assert fringes["dm"].tolist() == pytest.approx([350, 200], abs=3)
    assert fringes["is_coherent"].tolist() == [True, False]
    burst = fringes.iloc[0]
    assert burst.tied_stations == "BR HN MK SC"
    assert miss_arcsec(burst, sky) < min(0.5, 2 * burst.error_arcsec)
    measured = table(tmp_path, "bursts", "obs").set_index("id").loc[burst["id"]]
    assert abs(late_s(measured["mjd_tdb_barycentre"], sky)) < 0.002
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
    paths = tmp_path / "moved", correlate.Outputs(tmp_path / "again")
    correlate.run(*paths, Config.of({}), calibration=results / "calibration.parquet")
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
