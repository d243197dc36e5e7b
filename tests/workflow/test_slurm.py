"""The Slurm profile, with stand-ins for Slurm's commands."""

import os
import re
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

from pulsequorum.base.bundle import ROOT
from runs import run


def test_sbatch_and_srun_ask_for_the_same_cpus_with_40_scans(shared, tmp_path):
    pytest.importorskip("snakemake_executor_plugin_slurm")
    run([sys.executable, shared.parent / "cases/slurm_threads.py", tmp_path])
    words = [sys.executable, "-m", "snakemake", "results/demo/archive/demo_0"]
    words += ["-s", ROOT / "Snakefile", "--profile", ROOT / "workflow/profiles/slurm"]
    words += ["--slurm-no-account", "--slurm-status-command", "squeue"]
    path = os.pathsep.join([str(tmp_path / "bin"), str(Path(sys.executable).parent), os.defpath])
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    log, cpus, deadline = tmp_path / "calls.log", {}, time.monotonic() + 200
    log.touch()
    # The stand-in for srun runs nothing, so there is no need to wait for the job's outcome.
    with subprocess.Popen(
        words, cwd=tmp_path, env=os.environ | {"PATH": path}, start_new_session=True, **quiet
    ) as process:
        while "srun" not in cpus and process.poll() is None and time.monotonic() < deadline:
            time.sleep(0.1)
            cpus = dict(re.findall(r"(sbatch|srun) .*--cpus-per-task=(\d+)", log.read_text()))
        if process.poll() is None:
            os.killpg(process.pid, signal.SIGKILL)
    assert cpus["sbatch"] == cpus["srun"]
    assert int(cpus["sbatch"]) > 256 // 40  # more than its share, or nothing is tested
