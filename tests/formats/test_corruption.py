"""Whatever is done to a file, the result is data or a clear error."""

import os
import tracemalloc

import numpy as np
import pytest

from pipeline import read
from pulsequorum.errors import InputError
from pulsequorum.formats.ephemeris.par import read_par
from signals import one_channel_per_mhz
from write_difx import Job
from write_filterbanks import digitise, fitsidi, psrfits, sigproc

ROUNDS = int(os.environ.get("PULSEQUORUM_FUZZ_ROUNDS", "40"))
SMALL = Job([("BR", [(0, "R")]), ("FD", [(0, "R")])], [(0, 1, "A")], n_channels=8)
NOISE = digitise(np.random.default_rng(0).standard_normal((400, 16)), 8)


def make(kind, folder):
    """The data to read, and the file to damage."""
    if kind == "swin":
        data = SMALL.swin(folder / "job")
        return data, next(data.glob("DIFX*"))
    if kind.startswith("."):
        data = SMALL.dump(folder / "job", SMALL.records())
        (folder / "job.flag").write_text("1\n 58000.0416667 58000.0416700 1\n")
        return data, data.with_suffix(kind)
    data = {
        "fitsidi": lambda: fitsidi(folder / "a.idifits", scans=[(0, 0.2, 1)]),
        "sigproc": lambda: sigproc(folder / "a.fil", NOISE, one_channel_per_mhz(16), 8),
        "psrfits": lambda: psrfits(
            folder / "a.sf", NOISE.reshape(4, 100, 1, 16), one_channel_per_mhz(16)
        ),
    }[kind]()
    return data, data


def damaged(raw, rng):
    """Half of the damage falls on headers, and some of it on digits, where it does most harm."""
    raw, how = bytearray(raw), rng.integers(5)
    end = raw.rfind(b"END" + b" " * 77) if raw.startswith(b"SIMPLE") else 300
    reach = len(raw) if rng.random() < 0.5 else min(len(raw), end)
    at = int(rng.integers(reach))
    digits = [i for i in range(min(reach, 40_000)) if raw[i] in b"0123456789"]
    if how == 0:
        del raw[at:]
    elif how == 1:
        del raw[at : at + int(rng.integers(1, 200))]
    elif how == 2:
        raw[at : at + 8] = rng.bytes(8)
    elif how == 3 or not digits:
        for place in rng.integers(reach, size=12):
            raw[place] = rng.choice([0, 0x7F, 0xFF, rng.integers(256)])
    else:
        for place in rng.choice(digits, 2):
            raw[place - 2 : place + 1] = rng.choice([b"999", b"  0", b" -1", b"E99", b"nan"])
    return bytes(raw)


@pytest.mark.parametrize(
    "kind", [".sta", ".input", ".calc", ".im", ".flag", "swin", "fitsidi", "sigproc", "psrfits"]
)
def test_damage_gives_data_or_a_clear_error(tmp_path, kind):
    data, victim = make(kind, tmp_path)
    whole = victim.read_bytes()
    read(tmp_path, data)
    tracemalloc.start()
    try:
        for seed in range(ROUNDS):
            victim.write_bytes(damaged(whole, np.random.default_rng(seed)))
            try:
                result = read(tmp_path, data)
            except InputError as error:
                assert str(tmp_path) in str(error), seed
            else:
                assert not np.isinf(result.station()[0]).any()
            assert tracemalloc.get_traced_memory()[1] < 300e6, seed
    finally:
        tracemalloc.stop()


def test_damaged_ephemerides(tmp_path):
    whole = b"RAJ 03:32:59.4\nDECJ 54:34:43\nP0 0.7145\nP1 2.05e-15\nPEPOCH 46473\nDM 26.76\n"
    outcomes = set()
    for seed in range(300):
        (tmp_path / "a.par").write_bytes(damaged(whole, np.random.default_rng(seed)))
        try:
            outcomes.add(bool(np.isfinite(read_par(tmp_path / "a.par").spin).all()))
        except InputError:
            outcomes.add("refused")
    assert outcomes == {True, "refused"}
