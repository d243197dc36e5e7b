"""The stages in one process, for tests that do not need Snakemake."""

import runpy
import sys
from dataclasses import dataclass
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
import pytest

from pulsequorum.bundle import SCRIPTS
from pulsequorum.config.schema import defaults
from pulsequorum.dsp.quantise import from_stored
from pulsequorum.errors import InputError
from pulsequorum.formats import archive
from pulsequorum.products import hdf5
from pulsequorum.reading.scan import read_scan
from pulsequorum.search.candidates import select
from pulsequorum.search.scan import ScanSearch, search_scan
from signals import MJD, one_channel_per_mhz, sky
from write_difx import Job

SEARCH = ("search", "highpass", "discriminants", "random", "candidates", "injection")
QUICK = {"dm_max": 300, "max_slides": 30}


@dataclass
class Read:
    folders: list
    notes: list

    def station(self, name=None, scan=0):
        """The spectra in sigma by channel and time, the other datasets, and the attributes."""
        with hdf5.read_folder(self.folders[scan], hdf5.SPECTRA) as files:
            file = next(file for file in files if name in (None, file.station))
            columns = {key: file.column(key) for key in file.file if key != "power"}
            return from_stored(file.data[:]), columns, file.attributes

    def quality(self, name=None, scan=0):
        return self.station(name, scan)[2]["quality"]

    def search(self, threads=1, sefd_jy=None, **settings):
        settings, scans = defaults(*SEARCH) | QUICK | settings, []
        for folder in self.folders:
            with hdf5.read_folder(folder, hdf5.SPECTRA) as files:
                scans.append(search_scan(ScanSearch(files, settings, sefd_jy), threads))
        candidates, notes = select(scans, settings)
        accounts = [account for _, account in scans]
        notes += [note for account in accounts for note in account["notes"]]
        return Searched(candidates, pd.concat([events for events, _ in scans]), accounts, notes)


@dataclass
class Searched:
    candidates: pd.DataFrame
    events: pd.DataFrame
    accounts: list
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


def read(folder, observation, threads=1, **settings):
    """Survey and read an observation: a mapping as in the config, or the path of its data."""
    observation = observation if isinstance(observation, dict) else {"data": str(observation)}
    found = archive.searchable(archive.survey(observation, threads), str(observation))
    result = Read([], list(found.notes))
    for scan in found.scans:
        result.folders.append(Path(folder) / "read" / scan.name)
        result.notes += read_scan(scan, result.folders[-1], defaults("read") | settings, threads)
    return result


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
    with mock.patch.object(sys, "argv", [name, *map(str, arguments)]):
        runpy.run_path(str(SCRIPTS / f"{name}.py"))["main"]()
