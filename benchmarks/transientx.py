"""Files to candidates on one core, against TransientX.

array     four stations at 128 us and 1,024 channels, to DM 1000
dish      one dish at 64 us and 4,096 channels, to DM 1500
repeater  the array, within 50 of DM 350
merged    the same, with pairs of samples merged in reading, as TransientX merges them there

TransientX is timed if `transientx_fil` is on the PATH. The two programs take turns, so that a
busy machine slows both alike. Times are of the processor, summed over all child processes.
"""

import argparse
import os
import resource
import shutil
import subprocess
import tempfile
import time
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from harness import show, simulator
from monitor import by_stage, command, watch

PEER = "transientx_fil"
# No plots: nothing reaches that threshold.
PEER_OPTIONS = "-t 1 --zapthre 3 --overlap 0.1 -l 2 -z kadaneF 8 4 zdot --thre 1000"
FINE = {"duration_s": 30, "sample_s": 128e-6, "channel_mhz": 0.25}


class Case(NamedTuple):
    """The data, and how each program is to search them."""

    array: str
    sampling: dict[str, float]
    dm_range: tuple[float, float]
    # For each range: samples merged, first DM, DM step and number of DMs. A step moves the ends of
    # the band by 2 to 2.5 of its samples.
    peer_plan: list[tuple[int, float, float, int]]
    sample_ms: float | None = None


CASES = {
    "array": Case(
        "equal", FINE, (0, 1000), [(1, 0, 0.4, 750), (2, 300, 0.75, 400), (4, 600, 1.25, 320)]
    ),
    "dish": Case(
        "one_dish",
        {"duration_s": 15, "sample_s": 64e-6, "channel_mhz": 1 / 16},
        (0, 1500),
        [(1, 0, 0.2, 3000), (2, 600, 0.375, 1600), (4, 1200, 0.625, 480)],
    ),
    "repeater": Case("equal", FINE, (300, 400), [(2, 300, 0.75, 134)]),
    "merged": Case("equal", FINE, (300, 400), [(2, 300, 0.75, 134)], sample_ms=0.256),
}


def clocks() -> pd.Series:
    """Seconds by the wall clock, and of the processor in all children that have ended."""
    used = resource.getrusage(resource.RUSAGE_CHILDREN)
    return pd.Series({"wall_s": time.monotonic(), "cpu_s": used.ru_utime + used.ru_stime})


def time_ours(folder: Path, observation: dict[str, Any], case: Case) -> pd.Series:
    """One run of the workflow, with Snakemake's own start. The waterfalls are only shown."""
    shutil.rmtree(folder / "run", ignore_errors=True)
    search = dict(zip(("dm_min", "dm_max"), case.dm_range, strict=True))
    config = {"observations": {"obs": observation}, "search": search}
    config["read"] = {"sample_ms": case.sample_ms}
    table = "results/obs/candidates.parquet"
    start = clocks()
    _, jobs = watch(command(folder / "run", config, 1, table))
    took = clocks() - start
    stored = sum(path.stat().st_size for path in (folder / "run").rglob("*.h5"))
    jobs += watch(command(folder / "run", config, 1, "results/obs/scans/scan0001/cutouts.h5"))[1]
    show(f"Stages; {stored / 1e9:.2f} GB of HDF5", by_stage(jobs))
    return took


def time_peer(folder: Path, observation: dict[str, Any], case: Case) -> pd.Series:
    """The stations' files in turn."""
    # Boxcars lose at most 10% of S/N between widths, and go to 50 ms.
    lines = (f"{merged} 1 {dm} {step} {n} 0.1 0.05\n" for merged, dm, step, n in case.peer_plan)
    (folder / "plan.txt").write_text("".join(lines))
    start = clocks()
    for path in observation["stations"].values():
        line = [PEER, *PEER_OPTIONS.split(), "--ddplan", "plan.txt", "-f", path]
        subprocess.run(line, cwd=folder, check=True, capture_output=True)
    return clocks() - start


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--cases", nargs="+", choices=CASES, default=list(CASES))
    parser.add_argument("--repeats", type=int, default=2, help="the best is shown")
    arguments, tool, rows = parser.parse_args(), simulator("campaign"), []
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    programs = {"pulsequorum": time_ours} | (
        {"TransientX": time_peer} if shutil.which(PEER) else {}
    )
    for name in arguments.cases:
        with tempfile.TemporaryDirectory() as scratch:
            case, folder = CASES[name], Path(scratch)
            observation, _ = tool.make(folder, tool.ARRAYS[case.array], **case.sampling)
            os.sync()  # or writing the files out would slow the first run
            for _ in range(arguments.repeats):
                for program, run in programs.items():
                    rows.append(
                        {"case": name, "program": program, **run(folder, observation, case)}
                    )
    show("Files to candidates", pd.DataFrame(rows).groupby(["case", "program"]).min())


if __name__ == "__main__":
    main()
