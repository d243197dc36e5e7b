"""Runs of Snakemake, with the time and memory of each of their jobs."""

import json
import re
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd
import psutil

from harness import ROOT

WIDE = 32


@dataclass
class Measured:
    """One stage process."""

    stage: str
    start: float
    wall_s: float = 0.0
    peak_mb: float = 0.0


def command(folder: Path, config: dict[str, Any], cores: int, *arguments: str) -> list[str]:
    """A run of Snakemake in `folder`."""
    folder.mkdir(exist_ok=True)
    (folder / "config.yaml").write_text(json.dumps(config))
    places = ["--snakefile", str(ROOT / "Snakefile"), "--directory", str(folder)]
    return [sys.executable, "-m", "snakemake", *arguments, *places, "--cores", str(cores)]


def watch(arguments: list[str]) -> tuple[float, list[Measured]]:
    """Run a command, and return its wall time and that of each stage that it starts."""
    start, jobs = time.monotonic(), dict[int, Measured]()
    with tempfile.TemporaryFile() as log:
        parent = psutil.Popen(arguments, stdout=log, stderr=log)
        while parent.poll() is None:
            with suppress(psutil.Error, OSError):
                for child in parent.children(recursive=True):
                    if len(line := child.cmdline()) > 1 and line[1].endswith(".py"):
                        now = time.monotonic()
                        stage = Path(line[1]).stem + "_part" * ("--part" in line)
                        job = jobs.setdefault(child.pid, Measured(stage, now))
                        status = Path(f"/proc/{child.pid}/status").read_text()
                        for peak_kb in re.findall(r"VmHWM:\s+(\d+)", status):
                            job.peak_mb = int(peak_kb) / 1024
                        job.wall_s = now - job.start + 0.1
            time.sleep(0.1)
        if parent.returncode:
            log.seek(0)
            sys.exit(log.read().decode()[-3000:])
    return time.monotonic() - start, list(jobs.values())


def by_stage(jobs: list[Measured]) -> pd.DataFrame:
    """The number, total time and highest memory of each stage's jobs."""
    table = pd.DataFrame(map(vars, jobs)).groupby("stage", sort=False)
    return table.agg(jobs=("wall_s", "size"), total_s=("wall_s", "sum"), peak_mb=("peak_mb", "max"))


def dry_run(folder: Path, config: dict[str, Any], *arguments: str) -> str:
    """What Snakemake plans for `WIDE` cores."""
    line = command(folder, config, WIDE, "--dry-run", *arguments)
    return subprocess.run(line, check=True, capture_output=True, text=True).stdout
