"""The whole workflow at the size of the paper's observation, on simulated dumps.

speed    wall time, each stage's time and memory, and the disk that stays
extremes 64 us with 4,096 channels, and 110 to 190 MHz
scaling  one scan of 90 s against one ten times as long
planning a dry run of 100 observations
"""

import argparse
import os
import re
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pandas as pd

from harness import show, simulator, words
from monitor import by_stage, command, dry_run, watch

SCAN_S, N_SCANS = 242, 6
# The band in MHz, the highest DM, and the sampling.
EXTREMES: dict[str, tuple[tuple[int, int], int, dict[str, float]]] = {
    "64 us": ((1254, 1510), 3000, {"duration_s": 8, "sample_s": 64e-6, "channel_mhz": 1 / 16}),
    "150 MHz": ((110, 190), 100, {"duration_s": 60, "sample_s": 1e-3, "channel_mhz": 80 / 2048}),
}
CANDIDATES = "results/a/candidates.parquet"


def simulate(folder: Path, n_scans: int, scan_s: int, per_s: float = 0.3) -> dict[str, str]:
    """Simulate dumps, and return their observation."""
    for number in range(n_scans):
        where = ("--output", folder / f"job{number}", "--number", number, "--threads", 2)
        line = words("simulate", *where, n_scans=n_scans, scan_s=scan_s, interference_per_s=per_s)
        subprocess.run([sys.executable, *line], check=True, capture_output=True)
    return {"data": str(folder / "job*/*.sta"), "pulsar": str(folder / "job0/demo_0.par")}


def size_gb(folder: Path) -> float:
    """The size of all files under `folder`."""
    return sum(path.stat().st_size for path in folder.rglob("*") if path.is_file()) / 1e9


def speed(folder: Path) -> None:
    """Time the paper's workload on 2 cores, with the demo's interference and ten times as much."""
    for name, per_s in {"mild": 0.3, "heavy": 3.0}.items():
        observation = {"data": simulate(folder / "archive", N_SCANS, SCAN_S, per_s)["data"]}
        os.sync()  # or writing the dumps out would slow the run
        # With mild interference, a second run adds the other default targets.
        for targets in [[CANDIDATES], []][: 1 + (name == "mild")]:
            config = {"observations": {"a": observation}}
            wall_s, jobs = watch(command(folder / "run", config, 2, *targets))
            disk = f"{size_gb(folder / 'run'):.2f} GB stay of {size_gb(folder / 'archive'):.2f} GB"
            pace = f"{wall_s:.0f} s, {N_SCANS * SCAN_S / wall_s:.1f} x real time"
            show(f"{name}, {targets or 'the rest'}: {pace}; {disk}", by_stage(jobs))
        for made in ("run", "archive"):
            shutil.rmtree(folder / made)


def extremes(folder: Path) -> None:
    """Two stations with a few bursts, at the defaults but for the highest DM."""
    tool = simulator("campaign")
    for name, (band, dm_max, options) in EXTREMES.items():
        stations = dict.fromkeys(["TR", "O8"], (300, *band))
        plain = {"plain": lambda t, *_, width_s=8 * options["sample_s"]: tool.bell(t, width_s)}
        dms = (0.1 * dm_max, 0.25 * dm_max)
        observation, bursts = tool.make(
            folder / "archive", stations, 20, 1, plain, dms=dms, **options
        )
        config = {"observations": {"a": observation}, "search": {"dm_max": dm_max}}
        wall_s, jobs = watch(command(folder / "run", config, 2, CANDIDATES))
        counts, others = tool.score(pd.read_parquet(folder / "run" / CANDIDATES), bursts)
        show(f"{name}: {wall_s:.0f} s; found {counts}, and {others} other rows", by_stage(jobs))
        shutil.rmtree(folder / "run")


def scaling(folder: Path) -> None:
    """Time and memory of every stage at two lengths of scan."""
    tables = {}
    for scan_s in (90, 900):
        config = {"observations": {"a": simulate(folder / "archive", 1, scan_s)}}
        tables[f"{scan_s} s"] = by_stage(watch(command(folder / "run", config, 2))[1])
        shutil.rmtree(folder / "run")
    show("One scan, 2 cores", pd.concat(tables, axis=1))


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
    parts = {part.__name__: part for part in (speed, extremes, scaling, planning)}
    parser.add_argument("part", choices=parts)
    part = parts[parser.parse_args().part]
    with tempfile.TemporaryDirectory() as folder:
        part(Path(folder))


if __name__ == "__main__":
    main()
