"""A scan that several jobs read has the spectra that one job gives it."""

import json
import shutil

import h5py
import numpy as np
import pytest

import pulsequorum
from pipeline import refusal
from pulsequorum.config.settings import Config
from pulsequorum.products import hdf5
from pulsequorum.run.stages import read
from write_difx import Job
from write_filterbanks import sigproc

CONFIG = Config.of({})


def filterbanks(folder):
    """With clipped samples, a sampler to correct for, and a station that stops early."""
    rng, stations = np.random.default_rng(0), {}
    for name, size in {"KP": 26_000, "LA": 12_000}.items():
        power = np.rint(100 + 10 * rng.standard_normal((size, 16)))
        power[[50, 8192, 11_000], 3:9] = 255
        stations[name] = sigproc(folder / f"{name}.fil", power, 1500 - np.arange(16.0), 8, 1e-3)
    return {"stations": stations, "samplers": {"KP": {"band_mhz": 8}}}


def dump(folder):
    job = Job(scans=[(0, 13, "TARGET")])
    return {"data": job.dump(folder / "job", job.records())}


def in_parts(folder, observation, count):
    """The spectra from one job, the parts, and what joins those."""
    ((scan, whole),) = pulsequorum.read_archive(**observation, folder=folder).folders.items()
    (index,) = folder.rglob("index.json")
    parts = [folder / f"part{i}" for i in range(count)]
    for i, path in enumerate(parts):
        read.run_part(index, scan, path, CONFIG, (i, count), threads=2)
    return whole, parts, lambda some: read.run(index, scan, folder / "joined", CONFIG, parts=some)


@pytest.mark.parametrize(
    ("make", "count", "is_packed"),
    [(filterbanks, 4, True), (filterbanks, 9, False), (dump, 2, False)],
)
def test_joined_spectra_are_the_same_and_can_be_moved(
    tmp_path, monkeypatch, make, count, is_packed
):
    monkeypatch.setattr("pulsequorum.prepare.spectra.reading.is_packed", lambda *_: is_packed)
    whole, parts, join = in_parts(tmp_path, make(tmp_path), count)
    join(parts[::-1])
    for path in parts:
        shutil.rmtree(path)
    moved = shutil.move(tmp_path / "joined", tmp_path / "100% moved")
    for path in whole.glob("*.h5"):
        with h5py.File(path) as one, h5py.File(moved / path.name) as several:
            assert set(several) == {*one, "part_bytes"}
            assert json.loads(several.attrs["quality"]) == json.loads(one.attrs["quality"])
            for name in one:
                np.testing.assert_array_equal(several[name][:], one[name][:], name)


def test_a_part_that_is_left_out_or_lost_is_named(tmp_path):
    _, parts, join = in_parts(tmp_path, filterbanks(tmp_path), 3)
    refusal(lambda: join(parts[1:]), "do not make up station KP", "give every part")
    refusal(lambda: join([*parts, parts[2]]), "do not make up station LA")
    join(parts)
    (tmp_path / "joined/parts/1.h5").unlink()
    folder = hdf5.read_folder(tmp_path / "joined", hdf5.SPECTRA)
    refusal(folder.__enter__, "parts/1.h5", "missing")
