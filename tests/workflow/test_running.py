"""Reruns and faults."""

import json
import os
import re
import shutil
import signal
import subprocess
import sys
import time

import h5py
import numpy as np
import pandas as pd
import pytest

from pipeline import read_array, script
from pulsequorum.base.bundle import ROOT, SCRIPTS
from pulsequorum.run.planning.code import source_files
from runs import QUICK, command, planned, preloading, run, small_observation, snakemake, table
from signals import Pulse, sky
from write_difx import Job
from write_filterbanks import sigproc

CANDIDATES = "results/a/candidates.parquet"
SEARCH_ONWARD = {"candidates", "completeness", "export", "plot_search", "report"}
SEARCH_ONWARD |= {"measure", "review", "fetch", "catalogue"}
SCORE_ONWARD = {"evaluate", "plot_pulsar", "report"}


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    """A whole run from a copy of the checkout, with awkward paths and names."""
    folder = tmp_path_factory.mktemp("run") / 'my "own" work\'s + more'
    root = folder.with_name("check out")
    for part in ("scripts", "workflow", "envs", "profiles"):
        shutil.copytree(ROOT / part, root / part)
    for part in ("Snakefile", "config.yaml"):
        shutil.copy(ROOT / part, root)
    observation = small_observation(folder / "it's $(here) [x]", source="<b>x $y$")
    config = QUICK | {
        "observations": {"a": observation | {"sefd_jy": {"br": 300, "FD": 300, "LA": 300}}}
    }
    before = {path: path.read_bytes() for path in folder.rglob("*.*")}
    snakemake(folder, config, root=root)
    assert {path: path.read_bytes() for path in before} == before
    return folder, config, root


def test_only_the_users_observation_runs_and_names_stay_text(finished):
    folder = finished[0]
    page = (folder / "results/a/report.html").read_text()
    assert [path.name for path in (folder / "results").iterdir() if path.is_dir()] == ["a"]
    assert "&lt;b&gt;x $y$" in page
    assert "<b>x" not in page
    assert re.findall(r'(?:src|href)="(?!data:|#)([^"]*)', page) == ["review.html", "../index.html"]
    assert page.count("data:image/png") == 11
    # 7 x 300 Jy / sqrt(3 stations x 48 MHz x 1 ms)
    assert "<td>sum</td><td>5.53 Jy</td>" in page
    assert table(folder, "candidates")["matches_pulsar"].tolist() == [True] * 6


def test_a_second_run_does_nothing(finished):
    folder, config, root = finished
    assert "Nothing to be done" in snakemake(folder, config, root=root)


@pytest.mark.parametrize(
    ("section", "change", "expected"),
    [
        ("evaluate", {"confidence": 0.8}, SCORE_ONWARD),
        ("candidates", {"time_budget": 0.5}, SEARCH_ONWARD),
        (
            "search",
            {"dm_max": 20, "max_slides": 100},
            {"search", "waterfalls", "inject", "quality", "plot_quality", "clocks"} | SEARCH_ONWARD,
        ),
        ("simulate", {"n_scans": 2}, set()),
    ],
)
def test_a_setting_reruns_just_its_stages(finished, section, change, expected):
    folder, config, root = finished
    changed = config | {section: config.get(section, {}) | change}
    assert planned(snakemake(folder, changed, "-n", root=root)) == expected


def test_an_edit_to_a_module_reruns_its_stage(finished):
    folder, config, root = finished
    module = root / "scripts/pulsequorum/vfastr/evaluation/bootstrap.py"
    shutil.copy2(module, folder / "original")
    module.write_text(module.read_text() + "# edited\n")
    rules = planned(snakemake(folder, config, "-n", root=root))
    shutil.copy2(folder / "original", module)
    assert rules == SCORE_ONWARD


@pytest.mark.parametrize("path", sorted(SCRIPTS.glob("*.py")), ids=lambda path: path.stem)
def test_each_script_has_help_and_lists_all_that_it_imports(path):
    output = run([sys.executable, "-v", path, "--help"])
    modules = set(re.findall(r"^import '(pulsequorum[\w.]*)'", output, re.MULTILINE))
    files = {SCRIPTS.joinpath(*name.split(".")).with_suffix(".py") for name in modules}
    assert f"usage: {path.name}" in output
    assert set() < {str(file) for file in files if file.exists()} <= set(source_files(path.stem))


def test_snakemakes_own_report(finished):
    folder, config, root = finished
    snakemake(folder, config, "--report", folder / "workflow.html", root=root)
    assert "Observations" in (folder / "workflow.html").read_text()


def test_a_killed_run_finishes_with_the_same_tables(finished, tmp_path):
    folder, config, _ = finished
    started = subprocess.Popen(
        command(tmp_path, config, CANDIDATES), stderr=subprocess.DEVNULL, start_new_session=True
    )
    while not any(tmp_path.glob("results/a/scans/*/.partial.spectra/*.h5")):
        assert started.poll() is None
        time.sleep(0.005)
    os.killpg(started.pid, signal.SIGKILL)
    started.wait()
    assert list(tmp_path.glob("results/a/scans/*/spectra/*.h5")) == []
    snakemake(tmp_path, config, "--unlock")
    snakemake(tmp_path, config, CANDIDATES, "--rerun-incomplete", "--set-threads", "search=2")
    assert table(tmp_path, "candidates").equals(table(folder, "candidates"))
    assert list(tmp_path.rglob(".partial.*")) == []


def test_one_bad_observation_does_not_stop_the_others(tmp_path):
    (tmp_path / "empty.sta").touch()
    good = {"data": small_observation(tmp_path)["data"]}
    config = QUICK | {
        "observations": {"a": good, "b": {"data": "empty.sta"}, "c": {"data": "gone*.sta"}},
    }
    targets = [f"results/{name}/candidates.parquet" for name in "abc"]
    output = snakemake(tmp_path, config, *targets, "--keep-going", succeeds=False)
    assert "error: empty.sta: the file is empty" in output
    assert "error: gone*.sta: there is no such file" in output
    assert len(table(tmp_path, "candidates")) == 6


def test_an_observation_with_nothing_to_search_still_gets_its_report(tmp_path):
    job = Job()
    records = job.records()
    records["power"] = 1.0
    observation = small_observation(tmp_path) | {"data": str(job.dump(tmp_path / "flat", records))}
    config = {"observations": {"a": observation}, "storage": {"keep_dm_grid": True}}
    snakemake(tmp_path, config)
    page = (tmp_path / "results/a/report.html").read_text()
    for words in ("BR has no usable data", "No event passes", "No phase was found"):
        assert words in page
    assert len(list(tmp_path.glob("results/a/scans/*/dm_grid/*.h5"))) == 3


def test_a_dry_run_before_anything_is_indexed(tmp_path):
    assert {"simulate", "index", "study", "report"} <= planned(snakemake(tmp_path, {}, "-n"))


def test_a_mistyped_key_is_refused_before_any_job(tmp_path):
    output = snakemake(tmp_path, {"search": {"dm_mx": 5}}, succeeds=False)
    assert "run.yaml: search.dm_mx is not a setting; did you mean dm_max?" in output
    assert not (tmp_path / "results").exists()


def test_as_a_module_and_with_temporary_spectra(tmp_path):
    config = QUICK | {"observations": {"a": {"data": small_observation(tmp_path)["data"]}}}
    config["storage"] = {"keep_spectra": False}
    (tmp_path / "Snakefile").write_text(
        f"module finder:\n    snakefile: {str(ROOT / 'Snakefile')!r}\n"
        "    config: config['finder']\n"
        "use rule * from finder as finder_*\n"
    )
    snakemake(tmp_path, {"finder": config}, CANDIDATES, root=tmp_path)
    assert len(table(tmp_path, "candidates")) == 6
    assert [path.name for path in tmp_path.rglob("*.h5")] == []
    assert "Nothing to be done" in snakemake(
        tmp_path, {"finder": config}, CANDIDATES, root=tmp_path
    )


def test_a_new_threshold_needs_no_spectra(tmp_path):
    config = QUICK | {"observations": {"a": {"data": small_observation(tmp_path)["data"]}}}
    config["storage"] = {"keep_spectra": False}
    snakemake(tmp_path, config)
    assert list(tmp_path.rglob("spectra*")) == []
    config |= {"candidates": {"false_alarms_per_hour": 10}, "plots": {"top_candidates": 2}}
    assert planned(snakemake(tmp_path, config, "-n")) == SEARCH_ONWARD


def test_a_long_scan_gives_the_same_tables_at_any_split(tmp_path):
    rng, freq_mhz = np.random.default_rng(0), 1500 - 16.0 * np.arange(16)
    time_s = (np.arange(50_000) + 0.5) * 0.004
    pulses = [Pulse(at_s, 60, 3, 1500, 0.006) for at_s in np.arange(3, 198, 1.7)]
    for name in ("KP", "LA"):
        power = 100 + sky(name, time_s, freq_mhz, pulses, rng)
        sigproc(tmp_path / f"{name}.fil", power, freq_mhz, sample_s=0.004)
    observation = {"stations": {name: str(tmp_path / f"{name}.fil") for name in ("KP", "LA")}}
    found = []
    for per_job in (100, 1):
        jobs = {"segments_per_job": per_job, "read_parts": 3 if per_job == 1 else None}
        config = QUICK | {"observations": {"a": observation}, "jobs": jobs}
        output = snakemake(tmp_path, config, CANDIDATES, "--forceall")
        assert ("search_part" in output) == ("read_part" in output) == (per_job == 1)
        assert list(tmp_path.glob("results/a/scans/*/parts/*")) == []
        (events,) = tmp_path.glob("results/a/scans/*/events.parquet")
        found.append((table(tmp_path, "candidates"), pd.read_parquet(events)))
    assert len(found[0][0]) == len(pulses)
    for whole, split in zip(*found, strict=True):
        pd.testing.assert_frame_equal(whole, split, check_exact=True)


class TestOneStage:
    @pytest.fixture
    def dedisperse(self, tmp_path):
        read_array(tmp_path, n_stations=2)
        (index,), spectra = tmp_path.rglob("index.json"), tmp_path / "joined"
        scan = json.loads(index.read_text())["scans"][0]["name"]
        where = "--index", index, "--scan", scan, "--output"
        script("read", *where, tmp_path / "part", "--part", 0, 1)
        script("read", *where, spectra, "--parts", tmp_path / "part")
        return [sys.executable, SCRIPTS / "dedisperse.py", "--spectra", spectra, "--output"]

    @staticmethod
    def contents(folder):
        with h5py.File(folder / "FD.h5") as file:
            return file["series"][:].tobytes()

    def test_a_full_disk_leaves_no_partial_file(self, tmp_path, dedisperse):
        limited = ["bash", "-c", 'trap "" XFSZ; ulimit -f 200; exec "$@"', "-"]
        output = run([*limited, *dedisperse, tmp_path / "out/grid"], succeeds=False)
        assert re.fullmatch(r"error: .*out/grid: .*free disk space.*\n", output)
        assert list((tmp_path / "out").iterdir()) == []

    def test_more_threads_than_cpus(self, tmp_path, dedisperse):
        run([*dedisperse, tmp_path / "one"])
        run([*dedisperse, tmp_path / "many", "--threads", 1000])
        assert self.contents(tmp_path / "many") == self.contents(tmp_path / "one")

    def test_a_file_system_without_locks(self, tmp_path, dedisperse):
        source = "#include <errno.h>\nint flock(int f, int o) { errno = ENOLCK; return -1; }"
        broken = preloading(tmp_path, source)
        plain = "import h5py\ntry: h5py.File('x.h5', 'w')\nexcept OSError: exit(1)"
        run([sys.executable, "-c", plain], succeeds=False, env=broken, cwd=tmp_path)
        run([*dedisperse, tmp_path / "grid"], env=broken)
        run([*dedisperse, tmp_path / "usual"])
        assert self.contents(tmp_path / "grid") == self.contents(tmp_path / "usual")
