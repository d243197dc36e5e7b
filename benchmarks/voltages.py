"""Raw voltages: the speed and memory of channelising, and how often noise passes for fringes.

usage: python benchmarks/voltages.py [speed] [memory] [chance]

All data are simulated noise, in a temporary folder. Times are CPU seconds on one core, with the
files in the page cache. `speed` also runs baseband-tasks, if that can be imported.
"""

import importlib
import os
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from harness import best_s, show, words
from pulsequorum.astro.antenna import Antenna, Orientation, Station
from pulsequorum.astro.delay_model import delay_s
from pulsequorum.astro.sites import VLBA
from pulsequorum.config.observation import Observation
from pulsequorum.config.settings import Config
from pulsequorum.followup.fringes.correlate import correlate
from pulsequorum.followup.fringes.model import Burst, Pointing, Voltages
from pulsequorum.formats.voltage.frames import Baseband
from pulsequorum.prepare.voltages import survey_file as product
from pulsequorum.run.stages import channelise, survey

# Threads, channels in each, bytes of payload and MHz of a band: all 2-bit real VDIF.
LAYOUTS = [(4, 1, 5000, 8), (4, 1, 1000, 8), (1, 4, 8000, 8), (1, 16, 8000, 16), (2, 1, 8000, 128)]
SAMPLES, REPEATS, TRIALS = 512_000_000, 2, 400
cpu_s = partial(best_s, repeats=REPEATS, clock=time.process_time)


def write_noise(folder: Path, layout: tuple[int, int, int, int], seconds: int) -> Path:
    """Write and survey one station's file, and return the survey's path."""
    threads, channels, payload, width_mhz = layout
    rate, rng = width_mhz * 500_000 * channels // payload, np.random.default_rng(1)
    frames = rng.integers(2**32, size=(rate, threads, 8 + payload // 4), dtype="<u4")
    frames[..., :8] = 0
    frames[..., 1] = (42 << 24) + np.arange(rate)[:, None]
    frames[..., 2] = (channels.bit_length() - 1 << 24) + 4 + payload // 8
    frames[..., 3] = (1 << 26) + (np.arange(threads) << 16)
    with (folder / "raw").open("wb") as file:
        for second in range(seconds):
            frames[..., 0] = second
            file.write(frames.data)
    bands = [
        [1350 + width_mhz * (i // 2), width_mhz, "U", "RL"[i % 2]]
        for i in range(threads * channels)
    ]
    given = {"stations": {"XX": str(folder / "raw")}, "bands": {"XX": bands}}
    survey.run(Observation.of(given), folder / "survey.json", Config.of({}))
    return folder / "survey.json"


def with_baseband_tasks(path: Path, rate_hz: float, length: int, count: int) -> None:
    """The same spectra as ours, by baseband's reader and its tasks, for `count` samples a band."""
    names = (
        "baseband.vdif",
        "astropy.units",
        "baseband_tasks.channelize",
        "baseband_tasks.functions",
    )
    vdif, units, channelize, functions = map(importlib.import_module, names)
    integration = importlib.import_module("baseband_tasks.integration")
    summed = round(5e-4 * rate_hz / length)
    with vdif.open(str(path), "rs", sample_rate=rate_hz * units.Hz) as raw:
        spectra = channelize.Channelize(raw, length, samples_per_frame=32 * summed)
        power = integration.Integrate(functions.Square(spectra), summed, samples_per_frame=32)
        power.read(count // length // summed)


def speed(folder: Path) -> None:
    """Millions of samples a second from file to spectra, in the stage and in a whole job."""
    rows = []
    for layout in LAYOUTS:
        n_bands, rate_hz = layout[0] * layout[1], 2e6 * layout[3]
        path = write_noise(folder, layout, round(SAMPLES / n_bands / rate_hz))
        ((name, piece),) = product.read_survey(path)["pieces"].items()
        row = dict(zip(("threads", "channels", "payload", "MHz"), map(float, layout), strict=True))
        row["stage"] = SAMPLES / 1e6 / cpu_s(partial(channelise.run, path, name, folder / "out"))
        row["job"] = SAMPLES / 1e6 / job(path, name)[0]
        count = SAMPLES // n_bands // 8
        try:
            other = partial(with_baseband_tasks, folder / "raw", rate_hz, piece["length"], count)
            row["baseband-tasks"] = count * n_bands / 1e6 / cpu_s(other)
        except ImportError:
            row["baseband-tasks"] = np.nan
        rows.append(row | {"ratio": row["stage"] / row["baseband-tasks"]})
    show("Millions of 2-bit samples a second", pd.DataFrame(rows))


def job(path: Path, piece: str) -> tuple[float, float]:
    """The CPU seconds and peak MB of one channelising job, with its start-up."""
    flags = "--survey", path, "--piece", piece, "--output", path.with_name("out")
    with subprocess.Popen([sys.executable, *words("channelise", *flags)]) as process:
        peak_kb = 0
        while not (done := os.wait4(process.pid, os.WNOHANG))[0]:
            # The peak that the system reports at the end would be this process's, from the fork.
            status = Path(f"/proc/{process.pid}/status").read_text().partition("VmHWM:")[2]
            peak_kb = int(status.split()[0]) if status else peak_kb
            time.sleep(0.02)
    return done[2].ru_utime + done[2].ru_stime, peak_kb / 1024


def memory(folder: Path) -> None:
    """The peak of a job against the length of the recording."""
    rows = []
    for seconds in (4, 30, 120):
        pieces = product.read_survey(path := write_noise(folder, LAYOUTS[0], seconds))["pieces"]
        used_s, peak_mb = job(path, name := list(pieces)[-1])
        rate = pieces[name]["voltages"] / used_s / 1e6
        rows.append({"seconds": seconds, "jobs": len(pieces), "MB": peak_mb, "job": rate})
    show("One job of a recording", pd.DataFrame(rows))


def incoherent(name: str, burst: Burst, pointing: Pointing, seed: list[int]) -> Voltages:
    """A station with a pulse of its own noise, as strong as the system's, in 4 bands of 2 MHz."""
    antenna, rate_hz = Antenna(position_m=VLBA[name]), 4_000_000
    sky = pointing.direction, pointing.orientation, burst.mjd, np.array([burst.time_s])
    arrival_s = burst.time_s - delay_s(antenna, *sky)[0]

    def read(band: int, first: int, count: int) -> tuple[np.ndarray, np.ndarray]:
        late = ((first + np.arange(count)) / rate_hz - arrival_s) / (burst.width_s / 3)
        noise = np.random.default_rng([*seed, band]).standard_normal(count)
        return (noise * np.sqrt(1 + np.exp(-0.5 * late**2))).astype("f4"), np.ones(count, bool)

    bands = [
        Baseband(edge_mhz=edge, width_mhz=2, is_lower=False, polarisation=feed)
        for edge in (1400, 1402)
        for feed in "RL"
    ]
    station = Station(name=name, antenna=antenna, has_clock=True)
    return Voltages(station=station, bands=bands, rate_hz=rate_hz, read=read)


def chance(folder: Path) -> None:
    """The share of incoherent events whose stated chance is under each level. It should be less."""
    burst = Burst(mjd=59283, time_s=3600.5, ref_freq_mhz=1404, dm=0, width_s=1e-3, sample_s=2.5e-4)
    pointing, rows = Pointing((0.515, 1.147), Orientation(0, 0, 0)), {}
    for names in (["BR", "HN"], ["BR", "HN", "MK", "SC"]):
        chances = []
        for trial in range(TRIALS):
            array = [incoherent(name, burst, pointing, [trial, i]) for i, name in enumerate(names)]
            found = correlate(array, burst, pointing, Config.of({}).fringes)
            chances.append(np.exp(found.solution.log_chance) if found else np.nan)
        rows[len(names)] = {p: np.mean(np.array(chances) < p) for p in (0.3, 0.1, 0.01, 0.001)}
    show(f"Share of {TRIALS} under each chance, by number of stations", pd.DataFrame(rows))


if __name__ == "__main__":
    for part in (speed, memory, chance):
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            with tempfile.TemporaryDirectory() as scratch:
                part(Path(scratch))
