"""The whole workflow at the size of the paper's observation, on simulated dumps.

speed    wall time, and each stage's time and memory; the disk that stays; the parallel width
scaling  one scan of 242 s against one ten times as long
planning a dry run of 100 observations
"""

import argparse
import heapq
import json
import re
import shutil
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

from harness import ROOT, show, words

SCAN_S, N_SCANS, WIDE = 242, 6, 32
CANDIDATES = "results/a/candidates.parquet"


@dataclass
class Measured:
    """One stage process."""

    stage: str
    arguments: list[str]
    start: float
    wall_s: float = 0.0
    peak_mb: float = 0.0

    @property
    def output(self) -> str:
        return self.arguments[self.arguments.index("--output") + 1]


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
                        job = jobs.setdefault(
                            child.pid, Measured(Path(line[1]).stem, line[2:], now)
                        )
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


def simulate(folder: Path, n_scans: int, scan_s: int) -> dict[str, str]:
    """Simulate dumps, and return their observation."""
    for number in range(n_scans):
        where = ("--output", folder / f"job{number}", "--number", number, "--threads", 2)
        line = words("simulate", *where, n_scans=n_scans, scan_s=scan_s)
        subprocess.run([sys.executable, *line], check=True, capture_output=True)
    return {"data": str(folder / "job*/*.sta"), "pulsar": str(folder / "job0/demo_0.par")}


def size_gb(folder: Path) -> float:
    """The size of all files under `folder`."""
    return sum(path.stat().st_size for path in folder.rglob("*") if path.is_file()) / 1e9


def speed(folder: Path) -> None:
    """Time the paper's workload on 2 cores."""
    pulsar = simulate(folder / "archive", N_SCANS, SCAN_S)
    blind = {"data": pulsar["data"]}
    cases: dict[str, tuple[dict[str, str], int | None, list[str]]] = {
        "to candidates, 190 DMs": (blind, 190, [CANDIDATES]),
        "to candidates, default DMs": (blind, None, [CANDIDATES]),
        "every default target, 190 DMs": (blind, 190, []),
        "every default target with the pulsar, 190 DMs": (pulsar, 190, []),
    }
    for name, (observation, trials, targets) in cases.items():
        shutil.rmtree(folder / "run", ignore_errors=True)
        config = {"observations": {"a": observation}, "search": {"dm_trials": trials}}
        wall_s, jobs = watch(command(folder / "run", config, 2, *targets))
        disk = f"{size_gb(folder / 'run'):.2f} GB stay of {size_gb(folder / 'archive'):.2f} GB"
        show(
            f"{name}: {wall_s:.0f} s, {N_SCANS * SCAN_S / wall_s:.1f} x real time; {disk}",
            by_stage(jobs),
        )
    width(folder / "run", jobs)


def width(folder: Path, jobs: list[Measured]) -> None:
    """Schedule the measured jobs on `WIDE` cores, with the threads that the rules would ask for.

    Each stage's serial part comes from timing one of its jobs on one thread and on two.
    """
    wide = command(
        folder, json.loads((folder / "config.yaml").read_text()), WIDE, "--forceall", "--dry-run"
    )
    plan = subprocess.run(wide, check=True, capture_output=True, text=True).stdout
    inputs, siblings, threads = {}, {}, {}
    for block in re.findall(
        r"^(?:local)?(?:rule|checkpoint) \w+:\n(?:    .*\n)+", plan, re.MULTILINE
    ):
        fields = dict(re.findall(r"^    (\w+): (.*)", block, re.MULTILINE))
        for output in fields.get("output", "").split(", "):
            inputs[output] = fields["input"].split(", ")
            siblings[output] = set(fields.get("output", "").split(", "))
            threads[output] = int(fields.get("threads", 1))
    serial, alone = {}, {}
    for job in jobs:
        if "--threads" in job.arguments and job.stage not in serial:
            one, two = (_time_s(folder, job, count) for count in (1, 2))
            serial[job.stage] = min(1.0, max(0.0, 2 * two / one - 1))
        used = (
            int(job.arguments[job.arguments.index("--threads") + 1]) if job.stage in serial else 1
        )
        alone[job.output] = job.wall_s / _amdahl(serial.get(job.stage, 1), used)
    seconds = {
        j.output: alone[j.output] * _amdahl(serial.get(j.stage, 1), threads[j.output]) for j in jobs
    }
    needs = {
        out: {other for other in seconds if siblings[other] & set(inputs[out])} for out in seconds
    }
    table = pd.DataFrame(
        [(j.stage, threads[j.output], serial.get(j.stage, 1)) for j in jobs],
        columns=["stage", "threads", "serial"],
    )
    show(
        f"On {WIDE} cores",
        table.groupby("stage", sort=False).agg({"threads": "sum", "serial": "first"}),
    )
    for copies in (1, 2, 4, 8):
        wall_s = _schedule(seconds, threads, needs, copies, WIDE)
        held = copies * sum(seconds[out] * threads[out] for out in seconds) / wall_s
        print(f"{copies} observation(s): {wall_s:.0f} s, holding {held:.1f} cores on average")
    path_s, work_s = _schedule(seconds, threads, needs, 1, 10**6), sum(alone.values())
    print(f"work {work_s:.0f} s, critical path {path_s:.0f} s, width {work_s / path_s:.1f}")


def _amdahl(serial: float, threads: int) -> float:
    return serial + (1 - serial) / threads


def _time_s(folder: Path, job: Measured, threads: int) -> float:
    start, line = time.monotonic(), words(job.stage, *job.arguments, "--threads", threads)
    subprocess.run([sys.executable, *line], cwd=folder, check=True, capture_output=True)
    return time.monotonic() - start


def _schedule(
    seconds: dict[str, float],
    threads: dict[str, int],
    needs: dict[str, set[str]],
    copies: int,
    cores: int,
) -> float:
    """The time to finish `copies` of the jobs, each started as soon as it is ready and fits."""
    waiting = [(copy, job) for copy in range(copies) for job in seconds]
    running: list[tuple[float, int, str]] = []
    done, now = set[tuple[int, str]](), 0.0
    while waiting or running:
        for copy, job in list(waiting):
            if threads[job] <= cores and all((copy, need) in done for need in needs[job]):
                waiting.remove((copy, job))
                cores -= threads[job]
                heapq.heappush(running, (now + seconds[job], copy, job))
        now, copy, job = heapq.heappop(running)
        done.add((copy, job))
        cores += threads[job]
    return now


def scaling(folder: Path) -> None:
    """Time and memory of every stage at two lengths of scan."""
    tables = {}
    for scan_s in (SCAN_S, 10 * SCAN_S):
        config = {
            "observations": {"a": simulate(folder / "archive", 1, scan_s)},
            "search": {"dm_trials": 190},
        }
        tables[f"{scan_s} s"] = by_stage(watch(command(folder / "run", config, 2))[1]).drop(
            columns="jobs"
        )
        shutil.rmtree(folder / "run")
    show("One scan, 190 DMs, 2 cores", pd.concat(tables, axis=1))


def planning(folder: Path) -> None:
    """Plan 100 observations of six scans: before they are indexed, and with every job known."""
    observation = simulate(folder / "archive", N_SCANS, 2)
    config = {"observations": {f"o{i}": observation for i in range(100)}}
    dry_run = command(folder / "run", config, WIDE, "--dry-run")
    print(f"before indexing: {watch(dry_run)[0]:.1f} s")
    watch(command(folder / "run", config, 2, "--until", "index"))
    start = time.monotonic()
    output = subprocess.run(dry_run, check=True, capture_output=True, text=True).stdout
    print(f"all {re.findall(r'total +(.+)', output)[-1]} jobs: {time.monotonic() - start:.1f} s")


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("part", choices=["speed", "scaling", "planning"])
    part = {"speed": speed, "scaling": scaling, "planning": planning}[parser.parse_args().part]
    with tempfile.TemporaryDirectory() as folder:
        part(Path(folder))


if __name__ == "__main__":
    main()
