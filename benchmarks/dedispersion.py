"""Dedispersion: the kernel against NumPy, and whole processes against PRESTO's prepsubband.

prepsubband is used when it is on the PATH. Data are simulated noise, and times the best of a few.
"""

import os
import shutil
import struct
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from harness import best_s, show, words
from pulsequorum.astro.dispersion import shifts
from pulsequorum.astro.sites import VLBA
from pulsequorum.dsp.dedisperse import Dedisperser

GAPPED_MHZ = (np.array([[1400], [1488.67], [1577.33], [1666]]) + 0.25 * np.arange(32)).ravel()
NARROW_MHZ, WIDE_MHZ = 1400 + 0.25 * np.arange(128), np.linspace(1400, 1674, 128)
MANY_MHZ = 1400 + 0.25 * np.arange(1024)
# Name: channels, samples of 1 ms, DMs from 0 to 1000.
SHAPES = {
    "128 channels in 4 bands": (GAPPED_MHZ, 242_000, 190),
    "128 channels over 32 MHz": (NARROW_MHZ, 242_000, 190),
    "128 channels over 274 MHz": (WIDE_MHZ, 242_000, 190),
    "1024 channels over 256 MHz": (MANY_MHZ, 131_072, 1000),
}


def kernel(freq_mhz: np.ndarray, n_samples: int, n_dms: int) -> dict[str, float]:
    """Both kernels in memory, into an array that exists already."""
    delays = shifts(np.linspace(0, 1000, n_dms), freq_mhz, freq_mhz.max(), 1e-3)
    shape = (freq_mhz.size, n_samples + delays.max())
    block = np.rint(32 * np.random.default_rng(0).standard_normal(shape, np.float32)).astype(
        np.int16
    )
    values, (ours, plain) = block / np.float32(32), np.ones((2, n_dms, n_samples), np.float32)

    def shift_and_add() -> None:
        for series, delay in zip(plain, delays, strict=True):
            series[:] = 0
            for channel, start in zip(values, delay, strict=True):
                series += channel[start : start + n_samples]

    dedisperse = Dedisperser(delays, np.ones(freq_mhz.size))
    one, two = (best_s(partial(dedisperse, block, ours, threads), 7) for threads in (1, 2))
    numpy_s = best_s(shift_and_add, 2)
    error = float(np.abs(ours - plain / np.float32(np.sqrt(freq_mhz.size))).max())
    return {
        "numpy_s": numpy_s,
        "one_thread_s": one,
        "two_threads_s": two,
        "error_microsigma": 1e6 * error,
    }


def write_filterbank(path: Path, freq_mhz: np.ndarray, n_samples: int) -> None:
    """An 8-bit SIGPROC file of noise."""
    keys = {"telescope_id": 0, "machine_id": 0, "data_type": 1, "nbits": 8, "nifs": 1}
    times = {"tstart": 55251.0, "tsamp": 1e-3, "src_raj": 33259.4, "src_dej": 543443.3}
    band = {"nchans": freq_mhz.size, "fch1": freq_mhz[-1], "foff": freq_mhz[0] - freq_mhz[1]}
    with path.open("wb") as file:
        for key, value in {
            "HEADER_START": None,
            **keys,
            **times,
            **band,
            "HEADER_END": None,
        }.items():
            file.write(struct.pack("<i", len(key)) + key.encode())
            if value is not None:
                file.write(struct.pack("<i" if isinstance(value, int) else "<d", value))
        noise = np.random.default_rng(0).standard_normal((n_samples, freq_mhz.size), np.float32)
        file.write((128 + 16 * noise).clip(1, 255).astype(np.uint8).tobytes())


def processes(
    freq_mhz: np.ndarray, n_samples: int, n_dms: int, n_stations: int
) -> dict[str, float]:
    """Whole processes on one core, from files to files."""
    with tempfile.TemporaryDirectory() as name:
        folder, stations = Path(name), {code: f"{code}.fil" for code in list(VLBA)[:n_stations]}
        for file in stations.values():
            write_filterbank(folder / file, freq_mhz, n_samples)

        def run(*commands: list[str]) -> float:
            def once() -> None:
                for command in commands:
                    subprocess.run(
                        command, cwd=folder, check=True, capture_output=True, preexec_fn=_one_core
                    )

            times = []
            for _ in range(3):
                shutil.rmtree(folder / "out", ignore_errors=True)
                (folder / "out").mkdir()
                os.sync()
                times.append(best_s(once, 1))
            return min(times)

        index = words("index", "--output", "index.json", stations=stations)
        read = words("read", "--index", "index.json", "--scan", "scan0001", "--output", "spectra")
        grid = words("dedisperse", "--spectra", "spectra", "--output", "out/grid", dm_trials=n_dms)
        result = {
            "index_and_read_s": run([sys.executable, *index], [sys.executable, *read]),
            "dedisperse_s": run([sys.executable, *grid]),
            "prepsubband_s": np.nan,
        }
        if shutil.which("prepsubband"):
            options = (
                f"-nobary -noclip -nsub {max(32, freq_mhz.size // 16)} -lodm 0 -numdms {n_dms}"
            )
            presto = ["prepsubband", *options.split(), "-dmstep", str(1000 / (n_dms - 1))]
            result["prepsubband_s"] = run(
                *([*presto, "-o", f"out/{s}", f] for s, f in stations.items())
            )
        return result


def _one_core() -> None:
    os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])


def main() -> None:
    table = pd.DataFrame({name: kernel(*shape) for name, shape in SHAPES.items()}).T
    table["over_numpy"] = table["numpy_s"] / table["one_thread_s"]
    table["two_over_one"] = table["one_thread_s"] / table["two_threads_s"]
    show("The kernel alone, for one station", table)
    cases = dict(zip(list(SHAPES)[1:], (9, 9, 1), strict=True))
    table = pd.DataFrame(
        {f"{n} x {name}": processes(*SHAPES[name], n) for name, n in cases.items()}
    ).T
    table["over_prepsubband"] = table["prepsubband_s"] / table["dedisperse_s"]
    show("Whole processes on one core", table)


if __name__ == "__main__":
    main()
