"""Exports count the samples of the user's own files, under the names that their tools open."""

import numpy as np
import pytest

import pulsequorum
from pipeline import script
from pulsequorum.astro.earth import geometric_delay_s
from pulsequorum.astro.sites import VLBA
from pulsequorum.prepare.scans import archive
from pulsequorum.products.index import write_index
from signals import MJD, Pulse, one_channel_per_mhz, sky
from write_filterbanks import sigproc

FREQ_MHZ = one_channel_per_mhz(32)


def record(path, time_s, freq_mhz, pulse, seed=0):
    power = sky("", time_s, freq_mhz, [pulse], np.random.default_rng(seed))
    sample_s = round(time_s[1] - time_s[0], 9)
    sigproc(path, power, freq_mhz, sample_s=sample_s, start_s=3600 + time_s[0] - sample_s / 2)
    return str(path)


def export(tmp_path, stations, **options):
    write_index(tmp_path / "index", archive.survey({"stations": stations}), {})
    scans = pulsequorum.read_archive(stations=stations, **options)
    found = pulsequorum.find_bursts(scans, dm_max=300, max_slides=10)
    tables = ["--candidates", found.folder / "candidates.parquet", "--index", tmp_path / "index"]
    script("export", *tables, "--output", tmp_path / "out")
    return tmp_path / "out"


def test_samples_are_those_of_the_file_after_downsampling(tmp_path):
    pulse = Pulse(1.0, 200, 0.8, FREQ_MHZ[-1], 0.0017)
    path = record(tmp_path / "a.fil", 128e-6 * (np.arange(16384) + 0.5), FREQ_MHZ, pulse)
    out = export(tmp_path, {"GB": path}, sample_ms=1)
    _, _, time_s, sample, width = np.loadtxt(out / "scan0001.singlepulse")
    assert sample == pytest.approx(1.0 / 128e-6, abs=16)
    assert sample == int(time_s / 128e-6)
    assert 15 <= width <= 64
    heimdall = np.loadtxt(out / "2017-09-04-01:00:00_01.cand")
    assert (heimdall[1], heimdall[3]) == (sample, round(np.log2(width)))
    assert heimdall[7] <= sample <= heimdall[8]
    np.testing.assert_array_equal(np.loadtxt(out / "scan0001.cand"), heimdall)

    (one_dm,) = (out / "by_dm").glob("scan0001_DM*.singlepulse")
    assert one_dm.read_text() == (out / "scan0001.singlepulse").read_text()
    assert one_dm.with_suffix(".inf").is_file()

    # PRESTO's C reader takes the lines in order, each with its = in column 40.
    lines = (out / "scan0001.inf").read_text().split("\n")[:20]
    assert {line[40] for line in lines} == {"="}
    values = [line[41:].strip() for line in lines]
    assert values[4:6] == ["03:32:59.4096", "54:34:43.3290"]
    assert float(values[7]) == pytest.approx(MJD + 1 / 24, abs=1e-10)
    assert list(map(float, values[9:11] + values[15:19])) == [16384, 128e-6, 1400.5, 32, 32, 1]


def test_each_station_file_has_its_own_clock_and_top_channel(tmp_path):
    direction, truth, files = np.radians([53.2475, 54.5787]), {}, {}
    setups = {"MK": (0.0, 0.001, FREQ_MHZ), "SC": (0.3, 0.0005, FREQ_MHZ[:20])}
    for seed, (name, (start_s, sample_s, freq_mhz)) in enumerate(setups.items()):
        arrival_s = 1.2 - geometric_delay_s(VLBA[name], direction, MJD, np.array([3601.0]))[0]
        time_s = start_s + sample_s * (np.arange(round(2 / sample_s)) + 0.5)
        pulse = Pulse(arrival_s, 200, 1.5, FREQ_MHZ[-1])
        files[name] = record(tmp_path / f"{name}_1.fil", time_s, freq_mhz, pulse, seed)
        truth[name] = pulse.at(name, time_s, freq_mhz)[:, -1].argmax()
    out = export(tmp_path, files)
    for name, sample in truth.items():
        folder = out / "stations" / name
        assert np.loadtxt(folder / f"{name}_1.singlepulse")[3] == pytest.approx(sample, abs=4)
        assert np.loadtxt(next(folder.glob("*:*_01.cand")))[1] == pytest.approx(sample, abs=4)
        assert (folder / f"{name}_1.inf").is_file()
