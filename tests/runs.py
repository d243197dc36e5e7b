"""Whole runs of Snakemake, through the public contract."""

import os
import re
import shutil
import subprocess
import sys

import pandas as pd
import pytest
import yaml

from pulsequorum.base.bundle import ROOT
from signals import Pulse
from write_difx import TOP_MHZ, Job

PULSES = [Pulse(0.2 + 0.5 * i, 40, 0.6, TOP_MHZ, 0.003) for i in range(6)]
QUICK = {
    "search": {"dm_max": 100, "max_slides": 20},
    "evaluate": {"resamples": 50},
    "injection": {"injected_dms": 1},
    "plots": {"top_candidates": 1},
}


def small_observation(folder, source="TARGET"):
    """Three stations and one scan of a pulsar."""
    job = Job(scans=[(0, 3, source)])
    dump = job.dump(folder / "job+1", job.records(PULSES))
    (folder / "B+1.par").write_text("RAJ 03:49:11\nDECJ 28:38:52\nP0 0.5\nDM 40\n")
    return {"data": str(dump), "pulsar": str(folder / "B+1.par")}


def command(folder, config, *arguments, root=ROOT):
    (folder / "run.yaml").write_text(yaml.safe_dump(config))
    places = ["-s", root / "Snakefile", "--directory", folder, "--configfile", folder / "run.yaml"]
    return [sys.executable, "-m", "snakemake", *map(str, [*places, "--cores", 2, *arguments])]


def run(words, succeeds=True, **options):
    """Run a command, and return all that it printed."""
    environment = os.environ | options.pop("env", {})
    done = subprocess.run(
        list(map(str, words)),
        text=True,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        env=environment,
        timeout=400,
        **options,
    )
    assert (done.returncode == 0) == succeeds, done.stdout[-1500:]
    assert "Traceback" not in done.stdout, done.stdout[-1500:]
    return done.stdout


def preloading(folder, source):
    """The environment in which the C functions in `source` replace those of the system."""
    if not shutil.which("cc") or sys.platform != "linux":
        pytest.skip("needs cc, on Linux")
    run(["cc", "-shared", "-fPIC", "-xc", "-", "-o", folder / "preload.so"], input=source)
    return {"LD_PRELOAD": str(folder / "preload.so")}


def snakemake(folder, config, *arguments, root=ROOT, **options):
    return run(command(folder, config, *arguments, root=root), **options)


def planned(output):
    """The rules in the output of a dry run."""
    return set(re.findall(r"^(?:local)?(?:rule|checkpoint) (\w+):", output, re.MULTILINE)) - {"all"}


def table(folder, name, observation="a"):
    return pd.read_parquet(folder / "results" / observation / f"{name}.parquet")
