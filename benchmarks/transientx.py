"""Files to candidates at 128 us and 1,024 channels, against TransientX, on one core.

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
from typing import Any

import pandas as pd

from harness import show, simulator
from monitor import by_stage, command, watch

PEER = "transientx_fil"
# No plots: nothing reaches that threshold.
PEER_OPTIONS = "-t 1 --zapthre 3 --overlap 0.1 -l 2 -z kadaneF 8 4 zdot --thre 1000"
# Samples and channels merged, first DM, DM step, DMs, S/N lost between widths, widest in seconds.
PEER_PLAN = "1 1 0 0.4 750 0.1 0.05\n2 1 300 0.75 400 0.1 0.05\n4 1 600 1.25 320 0.1 0.05\n"
FINE = {"duration_s": 30, "sample_s": 128e-6, "channel_mhz": 0.25}


def clocks() -> pd.Series:
    """Seconds by the wall clock, and of the processor in all children that have ended."""
    used = resource.getrusage(resource.RUSAGE_CHILDREN)
    return pd.Series({"wall_s": time.monotonic(), "cpu_s": used.ru_utime + used.ru_stime})


def time_ours(folder: Path, observation: dict[str, Any]) -> pd.Series:
    """One run of the workflow, with Snakemake's own start."""
    shutil.rmtree(folder / "run", ignore_errors=True)
    config, table = {"observations": {"obs": observation}}, "results/obs/candidates.parquet"
    start = clocks()
    _, jobs = watch(command(folder / "run", config, 1, table))
    took = clocks() - start
    stored = sum(path.stat().st_size for path in (folder / "run").rglob("*.h5"))
    show(f"Stages; {stored / 1e9:.2f} GB of HDF5", by_stage(jobs))
    return took


def time_peer(folder: Path, observation: dict[str, Any]) -> pd.Series:
    """The stations' files in turn."""
    (folder / "plan.txt").write_text(PEER_PLAN)
    start = clocks()
    for path in observation["stations"].values():
        line = [PEER, *PEER_OPTIONS.split(), "--ddplan", "plan.txt", "-f", path]
        subprocess.run(line, cwd=folder, check=True, capture_output=True)
    return clocks() - start


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=2, help="the best is shown")
    arguments, tool, rows = parser.parse_args(), simulator("campaign"), []
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    programs = {"pulsequorum": time_ours} | (
        {"TransientX": time_peer} if shutil.which(PEER) else {}
    )
    for case, quiet in {"interference": {}, "quiet": {"interfere": lambda *_: None}}.items():
        with tempfile.TemporaryDirectory() as name:
            observation, _ = tool.make(Path(name), tool.ARRAYS["equal"], **FINE, **quiet)
            for _ in range(arguments.repeats):
                for program, run in programs.items():
                    rows.append({"case": case, "program": program, **run(Path(name), observation)})
    show("Files to candidates", pd.DataFrame(rows).groupby(["case", "program"]).min())


if __name__ == "__main__":
    main()
