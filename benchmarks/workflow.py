"""The whole workflow at the size of the paper's observation, on simulated dumps.

speed    wall time, each stage's time and memory, and the disk that stays
scaling  one scan of 242 s against one ten times as long
planning a dry run of 100 observations
"""

import argparse
import re
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pandas as pd

from harness import show, words
from monitor import by_stage, command, dry_run, watch

SCAN_S, N_SCANS = 242, 6
CANDIDATES = "results/a/candidates.parquet"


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
    observation = {"data": simulate(folder / "archive", N_SCANS, SCAN_S)["data"]}
    cases: dict[str, tuple[int | None, list[str]]] = {
        "to candidates, 190 DMs": (190, [CANDIDATES]),
        "to candidates, default DMs": (None, [CANDIDATES]),
        "every default target, 190 DMs": (190, []),
    }
    for name, (trials, targets) in cases.items():
        shutil.rmtree(folder / "run", ignore_errors=True)
        config = {"observations": {"a": observation}, "search": {"dm_trials": trials}}
        wall_s, jobs = watch(command(folder / "run", config, 2, *targets))
        disk = f"{size_gb(folder / 'run'):.2f} GB stay of {size_gb(folder / 'archive'):.2f} GB"
        show(
            f"{name}: {wall_s:.0f} s, {N_SCANS * SCAN_S / wall_s:.1f} x real time; {disk}",
            by_stage(jobs),
        )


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

    def time_plan() -> None:
        start, plan = time.monotonic(), dry_run(folder / "run", config)
        print(f"{re.findall(r'total +(.+)', plan)[-1]} jobs: {time.monotonic() - start:.1f} s")

    time_plan()
    watch(command(folder / "run", config, 2, "--until", "index"))
    time_plan()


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
