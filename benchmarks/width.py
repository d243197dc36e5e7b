"""How many of 32 cores the full preset keeps busy, from job times measured on two.

The jobs are timed in a real run, and then scheduled on paper with the threads that their rules
ask for. A stage's serial part comes from timing one of its jobs on one thread and on two.
"""

import heapq
import re
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from harness import show, words
from monitor import WIDE, Measured, by_stage, command, dry_run, watch

CONFIG = {"preset": "full"}


@dataclass(frozen=True)
class Job:
    """A job as it would run on `WIDE` cores, with `work_s` its time on one thread."""

    stage: str
    inputs: frozenset[str]
    outputs: frozenset[str]
    threads: int
    serial: float
    work_s: float

    @property
    def wall_s(self) -> float:
        return self.work_s * amdahl(self.serial, self.threads)


def amdahl(serial: float, threads: int) -> float:
    """The time on `threads`, over that on one."""
    return serial + (1 - serial) / threads


def serial_part(folder: Path, job: Measured) -> float:
    """The share of a job that a second thread does not speed up."""
    times = []
    for threads in (1, 2):
        start, line = time.monotonic(), words(job.stage, *job.arguments, "--threads", threads)
        subprocess.run([sys.executable, *line], cwd=folder, check=True, capture_output=True)
        times.append(time.monotonic() - start)
    return min(1.0, max(0.0, 2 * times[1] / times[0] - 1))


def modelled(folder: Path, measured: list[Measured]) -> list[Job]:
    """Join the measured times to the inputs and threads that Snakemake plans."""
    # Forcing all jobs hides those behind the index, which is a checkpoint.
    plans = dry_run(folder, CONFIG, "--forceall") + dry_run(folder, CONFIG, "--forcerun", "read")
    planned: dict[str, dict[str, str]] = {}
    for block in re.findall(r"^(?:local)?(?:rule|checkpoint) \w+:\n(?:    .*\n)+", plans, re.M):
        fields = dict(re.findall(r"^    (\w+): (.*)", block, re.M))
        planned |= dict.fromkeys(fields.get("output", "").split(", "), fields)
    threaded = {job.stage: job for job in measured if "--threads" in job.arguments}
    serial = {stage: serial_part(folder, job) for stage, job in threaded.items()}
    return [
        Job(
            job.stage,
            frozenset(planned[job.flag("--output")]["input"].split(", ")),
            frozenset(planned[job.flag("--output")]["output"].split(", ")),
            int(planned[job.flag("--output")].get("threads", 1)),
            serial.get(job.stage, 1),
            job.wall_s / amdahl(serial.get(job.stage, 1), int(job.flag("--threads") or 1)),
        )
        for job in measured
    ]


def schedule(jobs: list[Job], copies: int, cores: int) -> float:
    """The time to finish `copies` of the jobs, each started as soon as it is ready and fits."""
    needs = [{i for i, other in enumerate(jobs) if other.outputs & job.inputs} for job in jobs]
    waiting = [(copy, i) for copy in range(copies) for i in range(len(jobs))]
    running: list[tuple[float, int, int]] = []
    done, now = set[tuple[int, int]](), 0.0
    while waiting or running:
        for copy, i in list(waiting):
            if jobs[i].threads <= cores and all((copy, need) in done for need in needs[i]):
                waiting.remove((copy, i))
                cores -= jobs[i].threads
                heapq.heappush(running, (now + jobs[i].wall_s, copy, i))
        now, copy, i = heapq.heappop(running)
        done.add((copy, i))
        cores += jobs[i].threads
    return now


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        wall_s, measured = watch(command(Path(name), CONFIG, 2))
        show(f"The full preset on 2 cores: {wall_s:.0f} s", by_stage(measured))
        areas = pd.read_parquet(Path(name, "results/demo/auc.parquet")).query("scan == 'all'")
        show("Its pooled areas", areas.set_index("detector")[["partial_auc", "auc"]])
        jobs = modelled(Path(name), measured)
    stages = pd.DataFrame(map(vars, jobs)).groupby("stage", sort=False)
    show(f"On {WIDE} cores", stages.agg({"threads": "sum", "serial": "first", "work_s": "sum"}))
    work_s, held_s = sum(j.work_s for j in jobs), sum(j.wall_s * j.threads for j in jobs)
    print(f"work {work_s:.0f} s, critical path {schedule(jobs, 1, 10**6):.0f} s")
    for copies in (1, 2, 4, 8):
        wall_s = schedule(jobs, copies, WIDE)
        held, useful = copies * held_s / wall_s, copies * work_s / wall_s
        print(f"{copies} at once: {wall_s:.0f} s; {held:.1f} cores held, {useful:.1f} working")


if __name__ == "__main__":
    main()
