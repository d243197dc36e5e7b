"""The whole workflow at the size of the paper's observation, on simulated dumps.

speed    wall time, each stage's time and memory, and the disk that stays
extremes 64 us with 4,096 channels, and 110 to 190 MHz
scaling  one scan of 90 s against one ten times as long
width    the longest chain of jobs in one scan of 900 s at four stations, on 32 cores
faults   the time that a real telescope's faults and interference add
planning a dry run of 100 observations
"""

import argparse
import heapq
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
from monitor import WIDE, by_stage, command, dry_run, watch
from transientx import FINE

SCAN_S, N_SCANS, LONG_S = 242, 6, 900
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
    for scan_s in (LONG_S // 10, LONG_S):
        config = {"observations": {"a": simulate(folder / "archive", 1, scan_s)}}
        tables[f"{scan_s} s"] = by_stage(watch(command(folder / "run", config, 2))[1])
        shutil.rmtree(folder / "run")
    show("One scan, 2 cores", pd.concat(tables, axis=1))


def width(folder: Path) -> None:
    """Time each job alone on one core, and add the stages up as `WIDE` cores would run them.

    The scan is of 128 us and 1,024 channels. Each station's file repeats 30 simulated seconds with
    interference and no bursts, so it takes 29 GB and its spectra as much again.
    """
    tool = simulator("campaign")
    observation, _ = tool.make(folder / "archive", tool.ARRAYS["equal"], shapes={}, **FINE)
    for path in map(Path, observation["stations"].values()):
        spectra = path.read_bytes().partition(b"HEADER_END")[2]
        with path.open("ab") as file:
            file.writelines([spectra] * (LONG_S // 30 - 1))
    os.sync()
    wall_s, jobs = watch(
        command(folder / "run", {"observations": {"a": observation}}, 1, CANDIDATES)
    )
    table = by_stage(jobs)
    for stage in table.index:
        cores_s = [0.0] * WIDE
        for job in (job for job in jobs if job.stage == stage):
            heapq.heapreplace(cores_s, cores_s[0] + job.wall_s)
        table.loc[stage, "on_32_s"] = max(cores_s)
    # Snakemake's own time is its start, and what it takes between jobs. All of that is counted.
    chain_s = table["on_32_s"].sum() + wall_s - table["total_s"].sum()
    title = f"{wall_s:.0f} s on one core, {chain_s:.0f} s on {WIDE}: {wall_s / chain_s:.1f} times"
    show(title, table)


def faults(folder: Path) -> None:
    """The same sky and noise from `observatory.py`, with all its effects and with none."""
    tool, rows = simulator("observatory"), {}
    for name in ("equal", "one_dish"):
        for kind, effects in {"clean_s": {}, "faults_s": tool.EFFECTS}.items():
            observation, _ = tool.make(folder / "archive", tool.ARRAYS[name], effects=effects)
            line = command(folder / "run", {"observations": {"a": observation}}, 1, CANDIDATES)
            rows[name, kind] = watch(line)[0]
            shutil.rmtree(folder / "run")
    table = pd.Series(rows).unstack()
    show(
        "Files to candidates, on one core", table.assign(ratio=table["faults_s"] / table["clean_s"])
    )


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
    parts = {part.__name__: part for part in (speed, extremes, scaling, width, faults, planning)}
    parser.add_argument("part", choices=parts)
    part = parts[parser.parse_args().part]
    with tempfile.TemporaryDirectory() as folder:
        part(Path(folder))


if __name__ == "__main__":
    main()
