"""Files of single stations: overlaps, positions, tables of channels and doubtful headers."""

import time
from dataclasses import replace

import numpy as np
import pytest

from pipeline import refusal
from pulsequorum.astro.sites import SITES
from pulsequorum.formats.filterbank import psrfits as psrfits_format
from pulsequorum.formats.filterbank import sigproc as sigproc_format
from pulsequorum.prepare.scans import archive, stations
from signals import one_channel_per_mhz
from write_filterbanks import digitise, psrfits, sigproc

FREQ_MHZ = one_channel_per_mhz(16)
NOISE = np.random.default_rng(0).standard_normal((1000, 16)).astype("f4")
LEVELS = digitise(NOISE, 8)


def survey(tmp_path, *names, **more):
    files = {name: str(tmp_path / f"{name}*") for name in names}
    return archive.survey({"stations": files} | more)


def delivered(scan):
    """The spectra of a scan of one band, in order of time, and their starts."""
    parts = list(archive.records(scan, 0, scan.duration_s))
    start_s = np.concatenate([part.start_s for part in parts])
    power = np.concatenate([part.power for part in parts])
    live = np.flatnonzero(power.any(axis=1))
    order = live[np.argsort(start_s[live])]
    return power[order], start_s[order]


@pytest.mark.parametrize("seed", range(10))
def test_overlapping_copies_give_each_sample_once_and_no_warning(tmp_path, seed):
    rng, first, reached = np.random.default_rng(seed), 0, 0
    while reached < 1000:
        stop = first + rng.integers(50, 400)
        padded = np.r_[NOISE[first:stop], np.zeros((rng.choice([0, 70]), 16))]
        sigproc(tmp_path / f"GB{rng.random()}.fil", padded, FREQ_MHZ, start_s=3600 + first / 1e3)
        reached = max(reached, stop)
        first = rng.integers(first, min(reached, 999) + 1)
    found = survey(tmp_path, "GB")
    power, start_s = delivered(found.scans[0])
    np.testing.assert_array_equal(power, NOISE)
    np.testing.assert_allclose(start_s, np.arange(1000) / 1e3, atol=1e-5)
    assert (found.notes, stations.overlapped_s(found.scans[0], "GB")) == ([], 0)


@pytest.mark.parametrize("late_s", [0.6, 0.6004])
def test_one_changed_value_in_an_overlap_is_told(tmp_path, late_s):
    second = np.r_[NOISE[600:], NOISE[:600]]
    second[390, 3] += 1
    sigproc(tmp_path / "GB1.fil", NOISE, FREQ_MHZ)
    sigproc(tmp_path / "GB2.fil", second, FREQ_MHZ, start_s=3600 + late_s)
    found = survey(tmp_path, "GB")
    assert all(word in found.notes[0] for word in ("GB1.fil", "GB2.fil", "20%", "unused"))
    assert stations.overlapped_s(found.scans[0], "GB") == pytest.approx(0.4)


def test_overlaps_in_frequency_are_told(tmp_path):
    sigproc(tmp_path / "GB1.fil", NOISE, FREQ_MHZ)
    sigproc(tmp_path / "GB2.fil", NOISE, FREQ_MHZ + 16)
    assert survey(tmp_path, "GB").notes == []
    sigproc(tmp_path / "GB2.fil", NOISE, FREQ_MHZ + 8)
    assert "25% of the station's data are unused" in survey(tmp_path, "GB").notes[0]
    sigproc(tmp_path / "GB2.fil", np.stack([NOISE, NOISE], axis=1), FREQ_MHZ)
    assert "counted twice" in survey(tmp_path, "GB").notes[0]


@pytest.mark.parametrize(("shift_mhz", "n_scans"), [(1e-4, 1), (3, 2)])
def test_a_retuned_receiver_starts_a_scan_but_rounding_does_not(tmp_path, shift_mhz, n_scans):
    sigproc(tmp_path / "GB1.fil", NOISE, FREQ_MHZ)
    sigproc(tmp_path / "GB2.fil", NOISE, FREQ_MHZ + shift_mhz, start_s=3601.0)
    found = survey(tmp_path, "GB")
    assert ([len(scan.bands) for scan in found.scans], found.notes) == ([1] * n_scans, [])


@pytest.mark.parametrize(
    ("second", "start_s", "n_scans"),
    [(NOISE[600:], 3600.6, 1), (3 * NOISE[400:] + 9, 3600.4, 1), (NOISE[::-1], 3600.4, 2)],
    ids=["abutting", "rescaled", "another beam"],
)
def test_only_pieces_of_one_recording_join_across_pointings(tmp_path, second, start_s, n_scans):
    sigproc(tmp_path / "GB1.fil", NOISE[:600], FREQ_MHZ, src_raj=50000.0)
    sigproc(tmp_path / "GB2.fil", second, FREQ_MHZ, start_s=start_s, src_raj=50200.0)
    assert len(survey(tmp_path, "GB").scans) == n_scans


def test_the_delays_of_a_drift_scan_follow_its_pointing(tmp_path):
    for station in ("EF", "GB"):
        for i in range(10):  # a fixed dish turns 100 s of right ascension in each piece
            ra = 50000.0 + 100 * (100 * i // 60) + 100 * i % 60
            keys = {"sample_s": 0.1, "start_s": 100.0 * i, "src_raj": ra, "src_dej": 100000.0}
            sigproc(tmp_path / f"{station}{i}.fil", NOISE, FREQ_MHZ, **keys)
    (scan,) = survey(tmp_path, "EF", "GB").scans
    assert max(np.ptp(delay_s) for _, delay_s in scan.delays.values()) < 2e-4


def test_grouping_is_quick_with_many_files(tmp_path):
    file = sigproc_format.header(sigproc(tmp_path / "a.fil", NOISE, FREQ_MHZ, odd_key=1))
    files = [replace(file, start_s=float(i)) for i in range(1500)]
    began = time.process_time()
    found = stations.survey({"GB": files}, {})
    assert time.process_time() - began < 2
    assert [scan.n_samples for scan in found.scans] == [1_500_000]
    assert len(found.notes) == 1


def placed(tmp_path, station, site, **keys):
    keys |= dict(zip(("ANT_X", "ANT_Y", "ANT_Z"), SITES[site].position_m, strict=True))
    psrfits(tmp_path / f"{station}.sf", LEVELS.reshape(2, 500, 1, 16), FREQ_MHZ, primary=keys)


@pytest.mark.parametrize(
    ("header", "keys", "config", "used", "warned"),
    [
        ("EF", {}, None, "EF", False),
        ("ME", {}, None, "ME", True),
        ("ME", {"TELESCOP": "Effelsberg"}, None, "EF", True),
        ("EF", {}, "ME", "ME", True),
    ],
)
def test_which_position_is_used(tmp_path, header, keys, config, used, warned):
    placed(tmp_path, "EF", header, **keys)
    sigproc(tmp_path / "PARKES.fil", NOISE, FREQ_MHZ, telescope_id=4)
    positions = {"EF": list(SITES[config].position_m)} if config else {}
    found = survey(tmp_path, "EF", "PARKES", positions=positions)
    expected = {"EF": SITES[used].position_m, "PARKES": SITES["PA"].position_m}
    assert found.scans[0].positions_m == {name: list(at) for name, at in expected.items()}
    assert {note.partition(":")[0] for note in found.notes} == ({"station EF"} if warned else set())


def test_unknown_dishes_at_one_position_and_a_code_of_two_meanings_are_told(tmp_path):
    for station in ("XX", "ZZ"):
        placed(tmp_path, station, "Y1")
    assert "XX, ZZ have the same position" in survey(tmp_path, "XX", "ZZ").notes[0]
    sigproc(tmp_path / "MK.fil", NOISE, FREQ_MHZ, telescope_id=64)
    assert "station MK" in survey(tmp_path, "XX", "MK").notes[0]


@pytest.mark.parametrize("seed", range(20))
def test_every_channel_of_a_table_keeps_its_frequency(tmp_path, seed):
    rng = np.random.default_rng(seed)
    parts = [
        (1000 + 100 * i + rng.choice([0.25, 1, 1.5]) * np.arange(rng.integers(1, 40)))
        for i in rng.permutation(rng.integers(2, 5))
    ]
    freq_mhz = np.concatenate([part[:: rng.choice([1, -1])] for part in parts])
    freq_mhz = np.geomspace(1500, 1000, 300) if seed < 2 else freq_mhz
    marks = np.tile(1 + np.arange(freq_mhz.size), (40, 1))  # each column holds its own number
    if seed % 2:
        path = sigproc(tmp_path / "a.fil", marks, freq_mhz, table=True, foff=0.0)
    else:
        stored = marks.astype("<f4").view("u1").reshape(2, -1)
        levels = marks.reshape(2, 20, 1, -1)
        path = psrfits(tmp_path / "a.sf", levels, freq_mhz, 32, columns={"DATA": stored})
    (scan,) = archive.survey({"data": str(path)}).scans
    seen = []
    for part in archive.records(scan, 0, 1):
        band, columns = scan.bands[part.band[0]], part.power[0].astype(int) - 1
        np.testing.assert_allclose(band.freq_mhz, freq_mhz[columns], atol=0.1 * band.step_mhz)
        seen += columns.tolist()
    assert sorted(seen) == list(range(freq_mhz.size))


@pytest.mark.parametrize("seed", range(30))
def test_unknown_keys_of_any_type_are_stepped_over(tmp_path, seed):
    rng = np.random.default_rng(seed)
    values = [0, 1, 7, -3, 0.0, 12.5, rng.normal(), "", "Smith", "a b/c.d", "2024-01-01", "/data"]
    extra = {f"extra_{i}": values[rng.integers(len(values))] for i in range(rng.integers(1, 6))}
    path = sigproc(tmp_path / "a.fil", NOISE, FREQ_MHZ, **extra, refdm=0.0)
    file = sigproc_format.header(path)
    np.testing.assert_array_equal(sigproc_format.read(file, 0, 1000)[:, 0], NOISE)
    assert [note.rpartition(": ")[2] for note in file.notes] == [", ".join(extra)]


@pytest.mark.parametrize("n_bits", [2, 4, 8, 16])
@pytest.mark.parametrize(("key", "is_signed"), [(1, False), (1, True), (-1, True)])
def test_both_meanings_of_signed(tmp_path, n_bits, key, is_signed):
    levels = digitise(NOISE, n_bits, is_signed)
    file = sigproc_format.header(sigproc(tmp_path / "a.fil", levels, FREQ_MHZ, n_bits, signed=key))
    np.testing.assert_array_equal(sigproc_format.read(file, 0, 1000)[:, 0], levels)


@pytest.mark.parametrize(
    ("dtype", "level"), [("<i2", 0), ("<u2", 32768), (">i2", 900), (">u2", 40000), (">f4", 0)]
)
def test_wide_samples_in_a_column_of_bytes(tmp_path, dtype, level):
    def written(name, values):
        columns = {"DATA": values.view("u1").reshape(2, -1)}
        levels = LEVELS.reshape(2, 500, 1, 16)
        return psrfits(tmp_path / name, levels, FREQ_MHZ, 8 * values.itemsize, columns=columns)

    values = (level + 200 * NOISE).astype(dtype)
    file = psrfits_format.header(written("a.sf", values))
    np.testing.assert_array_equal(psrfits_format.read(file, 0, 1000)[:, 0], values)
    refusal(lambda: psrfits_format.header(written("b.sf", LEVELS.astype("<i4"))), "b.sf", "32-bit")


@pytest.mark.parametrize(
    ("offs_sub", "starts_s", "words"),
    [
        ([0.125, 0.375, 0.632, 1.382], [0, 0.25, 0.507, 1.257], None),
        ([7.2, 7.4501, 7.6999, 7.95], [7.075, 7.325, 7.575, 7.825], None),
        ([0, 0.25, 0.5, 1], [0, 0.25, 0.5, 1], None),
        ([0, 0, 0, 0], [0, 0.25, 0.5, 0.75], None),
        ([0.125, 0.375, 0.125, 0.375], [0, 0.25, 0.5, 0.75], "impossible"),
        ([0.125, 0.375, 0.625, 0.825], [0, 0.25, 0.5, 0.7], "50 of its 1000 samples"),
    ],
)
def test_rows_start_where_offs_sub_says(tmp_path, offs_sub, starts_s, words):
    columns = {"OFFS_SUB": np.array(offs_sub, float)[:, None]}
    path = psrfits(tmp_path / "a.sf", LEVELS.reshape(4, 250, 1, 16), FREQ_MHZ, columns=columns)
    file = psrfits_format.header(path)
    for row, start_s in enumerate(starts_s):
        first = round((3600 + start_s - file.start_s) / 0.001)
        np.testing.assert_array_equal(psrfits_format.read(file, first, 1)[0, 0], LEVELS[250 * row])
    assert [words in note for note in file.notes] == [True] * bool(words)


def test_a_psrfits_entry_of_the_first_release_still_reads(tmp_path):
    path = psrfits(tmp_path / "a.sf", LEVELS.reshape(4, 250, 1, 16), FREQ_MHZ, skip=[1])
    file = psrfits_format.header(path)
    layout = {key: value for key, value in file.layout.items() if key != "starts"}
    old = replace(file, layout=layout | {"slots": [0, 2, 3]})
    np.testing.assert_array_equal(psrfits_format.read(old, 500, 500)[:, 0], LEVELS[500:])
