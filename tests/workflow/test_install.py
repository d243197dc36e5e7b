"""The installed command, in fresh environments outside the checkout."""

import os
import shutil
import subprocess
import sys
import sysconfig
import time
import venv

import pytest

from pulsequorum.base.bundle import ROOT
from runs import preloading, run, small_observation, table


def environment(folder):
    """A fresh environment without pulsequorum, which borrows the dependencies of this one."""
    venv.create(folder, symlinks=True)
    (site,) = folder.glob("lib/python*/site-packages")
    (site / "dependencies.pth").write_text(sysconfig.get_path("purelib"))
    return [folder / "bin/python", "-m", "pip", "install", "--no-deps", "--no-build-isolation"]


def from_wheel(tmp_path):
    run([sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", tmp_path, ROOT])
    return next(tmp_path.glob("*.whl"))


def from_git(tmp_path):
    if not (ROOT / ".git").exists():
        pytest.skip("needs a git checkout")
    return f"git+{ROOT.as_uri()}"


@pytest.mark.parametrize("source", [from_wheel, from_git])
def test_the_command_runs_the_bundled_workflow_from_any_folder(tmp_path, source):
    run([*environment(tmp_path / "env"), source(tmp_path)])
    command, work = tmp_path / "env/bin/pulsequorum", tmp_path / "work"
    data = small_observation(work)["data"]
    assert run([command, "path"]).startswith(str(tmp_path / "env"))
    run([command, "init"], cwd=work)
    assert "exists already" in run([command, "init"], cwd=work, succeeds=False)
    block = run([command, "describe", data], cwd=work).partition("# For config.yaml:")[2]
    with (work / "config.yaml").open("a") as config:
        config.write(block)
    assert "results/job+1/index.json" in run([command, "--dry-run"], cwd=work)
    (work / "windows.yaml").write_text(
        f"observations:\n  a:\n    data: {data}\n", "utf-16", newline="\r\n"
    )
    run(
        [command, "results/a/quality.parquet", "--configfile", "windows.yaml", "--cores", 1],
        cwd=work,
    )
    assert table(work, "quality")["station"].tolist() == ["BR", "FD", "LA"]


LATER_CLOCK = """
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>
int clock_gettime(clockid_t clock, struct timespec *now) {
    int failed = syscall(SYS_clock_gettime, clock, now);
    if (clock == CLOCK_REALTIME) now->tv_sec += 730 * 86400;
    return failed;
}
"""


def can_isolate():
    probe = ["unshare", "-rmn", "true"]
    return shutil.which("unshare") and subprocess.run(probe, capture_output=True).returncode == 0


@pytest.mark.skipif(
    not can_isolate() and not os.environ.get("CI"), reason="needs unshare, and namespaces"
)
def test_read_only_checkout_and_home_with_no_network_two_years_on(tmp_path):
    home, work = tmp_path / "home", tmp_path / "work"
    home.mkdir()
    observation = small_observation(work)
    (work / "config.yaml").write_text(f"observations: {{a: {observation}}}")
    later = preloading(tmp_path, LATER_CLOCK)
    seen = run([sys.executable, "-c", "import time; print(time.time())"], env=later)
    assert float(seen) > time.time() + 729 * 86400
    lock = 'for d in "$1" "$2"; do mount --bind "$d" "$d"; mount -o remount,bind,ro "$d"; done'
    isolated = ["unshare", "-rmn", "bash", "-ec", f'{lock}; exec "${{@:3}}"', "-", ROOT, home]
    command = [sys.executable, "-m", "snakemake", "-s", ROOT / "Snakefile"]
    unset = dict.fromkeys(("XDG_CACHE_HOME", "XDG_CONFIG_HOME", "NUMBA_CACHE_DIR"), "")
    output = run(
        [*isolated, *command, "results/a/labels.parquet", "--cores", 1],
        cwd=work,
        env={"HOME": str(home)} | later | unset,
    )
    assert "warning" not in output.lower()
    assert table(work, "labels")["is_pulse"].sum() == 6
