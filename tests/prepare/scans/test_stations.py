import numpy as np
import pytest

from pipeline import read, refusal
from pulsequorum.astro.sites import VLBA
from pulsequorum.prepare.scans import archive, stations
from signals import MJD, Pulse, one_channel_per_mhz, sky
from write_filterbanks import digitise, psrfits, sigproc

FREQ_MHZ = one_channel_per_mhz()
PULSE = Pulse(1.5, 200, 1.2, FREQ_MHZ[-1])
ELSEWHERE = [883772.8, -4924385.6, 3944042.5]


def lead_s(position_m):
    """The geometric delay towards B0329+54, from the Earth rotation angle, good to 0.1 ms."""
    angle = 2 * np.pi * (0.7790572732640 + 1.00273781191135448 * (MJD + 3600 / 86400 - 51544.5))
    hour, dec = np.radians(53.2475) - angle, np.radians(54.5787)
    return (
        np.dot(position_m, [np.cos(dec) * np.cos(hour), np.cos(dec) * np.sin(hour), np.sin(dec)])
        / 299792458
    )


def recorded(position_m, seed, start_s=0.0, sample_s=0.001, length_s=3.0, freq_mhz=FREQ_MHZ):
    time_s = start_s + sample_s * (np.arange(round(length_s / sample_s)) + 0.5)
    return sky("", time_s + lead_s(position_m), freq_mhz, [PULSE], np.random.default_rng(seed))


@pytest.fixture
def observation(tmp_path):
    """Four stations that differ in format, start, sampling, channels, bit depth and clock."""
    whole = digitise(recorded(VLBA["MK"], 1), 4)
    sigproc(tmp_path / "mk_1.fil", whole[:1490], FREQ_MHZ, 4)
    sigproc(tmp_path / "mk_2.fil", whole[1490:], FREQ_MHZ, 4, start_s=3601.49)
    narrow = FREQ_MHZ[31::-1]
    fine = recorded(VLBA["SC"], 2, 0.2003, 0.0005, freq_mhz=narrow)
    sigproc(tmp_path / "sc.fil", fine, narrow, sample_s=0.0005, start_s=3600.2003)
    sigproc(tmp_path / "xx.fil", recorded(ELSEWHERE, 3), FREQ_MHZ, start_s=3600.025)
    header = dict(zip(("ANT_X", "ANT_Y", "ANT_Z"), VLBA["BR"], strict=True))
    levels = digitise(recorded(VLBA["BR"], 4), 8).reshape(10, 300, 1, 64)
    psrfits(tmp_path / "yy.sf", levels, FREQ_MHZ, primary=header)
    files = {"MK": "mk_*.fil", "SC": "sc.fil", "XX": "xx.fil", "YY": "yy.sf"}
    return {
        "stations": {name: str(tmp_path / file) for name, file in files.items()},
        "positions": {"XX": ELSEWHERE},
        "clock_offsets_ms": {"XX": 25},
    }


def test_stations_are_aligned_at_the_geocentre(tmp_path, observation):
    found = read(tmp_path, observation).search()
    found.assert_finds(PULSE, within_s=0.001)
    assert (found.candidates[["snr_MK", "snr_SC", "snr_XX", "snr_YY"]] > 10).all(axis=None)


def test_an_unknown_position_is_an_error(tmp_path, observation):
    refusal(lambda: read(tmp_path, observation | {"positions": {}}), "xx.fil", "XX", "positions")
    in_km = {"positions": {"XX": [883.8, -4924.4, 3944.0]}}
    refusal(lambda: read(tmp_path, observation | in_km), "XX", "not on the Earth")


@pytest.mark.parametrize(
    ("ra", "words"), [(0.0, "no source position"), (120000.0, "points elsewhere")]
)
def test_the_config_can_override_the_source(tmp_path, observation, ra, words):
    sigproc(
        tmp_path / "xx.fil",
        recorded(ELSEWHERE, 3),
        FREQ_MHZ,
        start_s=3600.025,
        src_raj=ra,
        src_dej=0.0,
    )
    refusal(lambda: read(tmp_path, observation), words, "source_position")
    fixed = observation | {"source_position": ["03:32:59.4", "+54:34:43"]}
    assert read(tmp_path, fixed).search().candidates["n_detecting"].tolist() == [4]


def test_one_station_keeps_its_own_time(tmp_path):
    path = sigproc(tmp_path / "a.fil", recorded([0, 0, 0], 0), FREQ_MHZ, src_raj=0.0, src_dej=0.0)
    read(tmp_path, {"stations": {"KP": str(path)}}).search().assert_finds(PULSE, within_s=0.001)


def test_files_apart_in_time_are_scans(tmp_path):
    for i in range(2):
        sigproc(tmp_path / f"{i}.fil", recorded([0, 0, 0], i), FREQ_MHZ, start_s=3600.0 + 600 * i)
    found = read(tmp_path, {"stations": {"KP": str(tmp_path / "*.fil")}}).search()
    found.assert_finds(PULSE, Pulse(601.5, 200, 1, FREQ_MHZ[-1]))


def test_stations_may_change_source_at_different_times(tmp_path):
    for name, change_s in (("KP", 1.0), ("LA", 2.0)):
        sigproc(tmp_path / f"{name}1.fil", recorded(VLBA[name], 0, length_s=change_s), FREQ_MHZ)
        later = {"start_s": 3600 + change_s, "src_raj": 120000.0}
        sigproc(tmp_path / f"{name}2.fil", recorded(VLBA[name], 1), FREQ_MHZ, **later)
    files = {name: str(tmp_path / f"{name}*.fil") for name in ("KP", "LA")}
    assert [scan.stations for scan in archive.survey({"stations": files}).scans] == [
        ["KP", "LA"]
    ] * 2


def test_one_station_of_a_scan_gives_that_stations_records(shared):
    given = {path.stem: str(path) for path in (shared / "stations").glob("*.fil")}
    (scan,) = archive.survey({"stations": given}).scans
    whole = list(archive.records(scan, 0.5, 1.0))
    for station in scan.stations:
        own = stations.only(scan, station)
        expected = [part for part in whole if scan.bands[part.band[0]].station == station]
        assert own.stations == [station]
        for found, wanted in zip(archive.records(own, 0.5, 1.0), expected, strict=True):
            assert own.bands[found.band[0]] == scan.bands[wanted.band[0]]
            assert np.array_equal(found.start_s, wanted.start_s)
            assert np.array_equal(found.power, wanted.power)
