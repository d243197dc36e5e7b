"""FITS-IDI as other programs write and cut it, and the rules of DiFX jobs."""

import json
import warnings
from dataclasses import asdict

import numpy as np
import pytest
from astropy.io import fits

from pulsequorum.formats.difx import rules as difx_rules
from pulsequorum.formats.difx.keys import Keys
from pulsequorum.prepare.scans import archive
from write_filterbanks import fitsidi

FLAG = {"SOURCE_ID": 0, "FREQID": 0, "ANTS": [2, 0], "BANDS": [1, 1], "CHANS": [0, 0]}
FLAG |= {"PFLAGS": [1] * 4, "TIMERANG": [3600.3 / 86400, 3600.35 / 86400]}


def rewritten(source, path, change=None, rows=slice(None), flags=True):
    with warnings.catch_warnings(action="ignore"), fits.open(source) as units:
        kept = [unit.copy() for unit in units[1:] if flags or unit.name != "FLAG"]
    uv = next(unit for unit in kept if unit.name == "UV_DATA")
    uv.data = uv.data[rows]
    if change:
        change(uv)
    fits.HDUList([fits.PrimaryHDU(), *kept]).writeto(path)
    return path


def contents(scan):
    """Every record, as rows of station, frequency, polarisation, time and mean power."""
    return sorted(
        (*asdict(scan.bands[band]).values(), round(start_s, 5), float(power.mean()))
        for part in archive.records(scan, 0, scan.duration_s)
        for band, start_s, power in zip(part.band, part.start_s, part.power, strict=True)
    )


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    return fitsidi(tmp_path_factory.mktemp("idi") / "a.idifits", scans=[(0, 0.4, 1)], flags=[FLAG])


@pytest.mark.parametrize("cuts", [[400], [1, 333, 799], [101, 102, 500]])
def test_a_file_cut_at_any_row_reads_as_the_whole(whole, tmp_path, cuts):
    for i, (first, stop) in enumerate(zip([0, *cuts], [*cuts, None], strict=True)):
        rewritten(whole, tmp_path / f"x.IDI{9 + i}", rows=slice(first, stop), flags=i == 0)
    found = archive.survey({"data": str(tmp_path / "x.IDI*")})
    (scan,), (expected,) = found.scans, archive.survey({"data": str(whole)}).scans
    assert contents(scan) == contents(expected)
    assert {scan.bands[flag.band].station for flag in scan.flags} == {"FD"}
    assert all(note.endswith("no autocorrelations") for note in found.notes)
    assert json.loads(json.dumps(scan.location))["pieces"]


def test_pieces_that_overlap_are_told(whole, tmp_path):
    rewritten(whole, tmp_path / "x.IDI1", rows=slice(600))
    rewritten(whole, tmp_path / "x.IDI2", rows=slice(400, None))
    (note,) = archive.survey({"data": str(tmp_path / "x.IDI*")}).notes
    assert all(word in note for word in ("x.IDI1", "x.IDI2", "20%"))


@pytest.mark.parametrize("is_scaled", [True, False])
@pytest.mark.parametrize("card", [None, "CORRELAT", "NORMAL"])
def test_power_does_not_follow_the_weight_whatever_the_header_says(
    whole, tmp_path, card, is_scaled
):
    def change(uv):
        del uv.header["WEIGHTYP"]
        uv.header.update({"WEIGHTYP": card} if card else {})
        if not is_scaled:
            uv.data["FLUX"] /= uv.data["WEIGHT"][:, :1]

    (scan,) = archive.survey({"data": str(rewritten(whole, tmp_path / "b.idi", change))}).scans
    np.testing.assert_allclose([row[-1] for row in contents(scan)], 1, atol=0.07)
    assert min(part.weight.min() for part in archive.records(scan, 0, 1)) == pytest.approx(0.6)


def test_normalised_power_is_seen_in_the_data(whole, tmp_path):
    def change(uv):
        flux = uv.data["FLUX"].reshape(-1, 2, 16, 4, 2)
        own = uv.data["BASELINE"] == 257
        flux[own] /= flux[own].mean(axis=2, keepdims=True)
        flux[own] *= uv.data["WEIGHT"][own, 0].reshape(-1, 1, 1, 1, 1)

    found = archive.survey({"data": str(rewritten(whole, tmp_path / "b.idi", change))})
    assert found.scans[0].normalised_stations == ["BR"]
    assert "BR are normalised" in found.notes[0]


@pytest.mark.parametrize(
    ("key", "matching", "other"),
    [
        ("SCAN ID", "No1,No2", "No22"),
        ("SOURCE", "X,INBEAM", "X"),
        ("CALCODE", "T", "V"),
        ("QUAL", "3", "0"),
        ("MJD START", "60000.1", "60000.15"),
        ("MJD STOP", "60000.2", "60000.15"),
    ],
)
def test_each_kind_of_rule(tmp_path, key, matching, other):
    pairs = [("NUM RULES", "2"), (f"RULE 0 {key}", other), ("RULE 0 CONFIG NAME", "slow")]
    pairs += [(f"RULE 1 {key}", matching), ("RULE 1 CONFIG NAME", "fast")]
    scan = difx_rules.Target("No2", ("SRC", "INBEAM"), ("", "T"), ("3", "3"), 60000.1, 60000.2)
    assert difx_rules.chosen(Keys(tmp_path, pairs), scan) == ["fast"]
