"""Shorthands over the Python API, for tests that do not need Snakemake."""

import runpy
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import pulsequorum
from pulsequorum.base.bundle import SCRIPTS
from pulsequorum.dsp.quantise import from_stored
from pulsequorum.errors import InputError
from pulsequorum.products import hdf5
from signals import MJD, one_channel_per_mhz, sky
from write_difx import Job

SEARCH = ("search", "highpass", "discriminants", "random", "candidates", "injection")
QUICK = {"dm_max": 300, "max_slides": 30}


@dataclass
class Read:
    scans: pulsequorum.Scans

    @property
    def folders(self):
        return list(self.scans.folders.values())

    @property
    def notes(self):
        return self.scans.notes

    def station(self, name=None, scan=0):
        """The spectra in sigma by channel and time, the other datasets, and the attributes."""
        with hdf5.read_folder(self.folders[scan], hdf5.SPECTRA) as files:
            file = next(file for file in files if name in (None, file.station))
            columns = {key: file.column(key) for key in file.file if key != "power"}
            return from_stored(file.read(0, file.timeline.n_samples)), columns, file.attributes

    def quality(self, name=None, scan=0):
        return self.station(name, scan)[2]["quality"]

    def search(self, **settings):
        found = pulsequorum.find_bursts(self.scans, **QUICK | settings)
        return Searched(found.candidates, found.events, found.summaries, found.notes)


@dataclass
class Searched:
    candidates: pd.DataFrame
    events: pd.DataFrame
    summaries: list
    notes: list

    def assert_finds(self, *pulses, start_s=3600, within_s=0.002, within_dm=8):
        """The candidates are these pulses and nothing else."""
        found = self.candidates.sort_values("mjd")
        assert len(found) == len(pulses), found.iloc[:, :9].to_string()
        for row, pulse in zip(found.itertuples(), pulses, strict=True):
            lag_s = pulse.dm / 2.41e-4 * (row.ref_freq_mhz**-2 - pulse.ref_mhz**-2)
            assert (row.mjd - MJD) * 86400 - start_s == pytest.approx(
                pulse.time_s + lag_s, abs=within_s
            )
            assert row.dm == pytest.approx(pulse.dm, abs=within_dm)


def read(folder, observation, **options):
    """Read an observation: a mapping as in the config, or the path of its data."""
    observation = observation if isinstance(observation, dict) else {"data": observation}
    return Read(pulsequorum.read_archive(folder=Path(folder) / "read", **observation, **options))


def read_array(folder, pulses=(), n_stations=4, length_s=4, seed=0, change=None):
    """Read an array with 64 channels from 1400 MHz. `change(station, power)` edits its power."""
    names = ["BR", "FD", "HN", "KP", "LA", "MK", "NL", "OV", "PT"][:n_stations]
    job = Job(
        [(name, [(0, "R")]) for name in names], [(0, length_s, "TARGET")], [(1400.5, 64, "U")], 64
    )
    rng, time_s = np.random.default_rng(seed), (np.arange(1000 * length_s) + 0.5) / 1000
    records = np.zeros((time_s.size, n_stations), [("h", "<i4", 10), ("power", "<f4", 64)])
    for i, name in enumerate(names):
        power = 1 + 0.05 * sky(name, time_s, one_channel_per_mhz(), pulses, rng)
        if change:
            change(name, power)
        records["power"][:, i], records["h"][:, i] = power, (65535, i, 0, 0, 0, 10**6, 0, 64, 0, 0)
        records["h"][:, i, 3], records["h"][:, i, 4] = np.divmod(np.rint(time_s * 1e9), 1e9)
    return read(folder, job.dump(Path(folder) / "job", records))


def refusal(action, *words):
    """`action` must fail with one line that holds all `words`."""
    with pytest.raises(InputError) as caught:
        action()
    message = str(caught.value)
    assert "\n" not in message
    for word in words:
        assert str(word) in message, message


def script(name, *arguments):
    """Run a stage script's `main`."""
    runpy.run_path(str(SCRIPTS / f"{name}.py"))["main"](list(map(str, arguments)))
