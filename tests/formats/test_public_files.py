"""Files from real correlators and telescopes, against their known answers."""

import json

import numpy as np
import pytest
import yaml
from pulsequorum.formats.description import Describer

import pulsequorum
from pipeline import read, refusal
from pulsequorum.config.check import checked
from pulsequorum.formats.filterbank import psrfits, sigproc
from pulsequorum.prepare.scans import archive


def truth_of(folder):
    return json.loads((folder / "truth.json").read_text())


def offsets_s(candidates, truth, event):
    lag_s = event["dm"] / 2.41e-4 * (candidates["ref_freq_mhz"] ** -2 - truth["ref_freq_mhz"] ** -2)
    return (candidates["mjd"] - truth["start_mjd"]) * 86400 - event["time_s"] - lag_s


def search(result):
    return result.search(dm_max=1000, max_slides=100).candidates


def assert_clean(result, truth):
    """The tones are flagged and nothing else is, and the 80 Hz line and its harmonic are gone."""
    for station in truth["stations"]:
        spectra, columns, attributes = result.station(station)
        step_mhz, quality = columns["channel_width_mhz"][0], attributes["quality"]
        tones = [tone["freq_mhz"] for tone in truth["tones"] if tone["station"] == station]
        flagged = [freq for listed in quality["flagged_mhz"].values() for freq in listed]
        assert bool(flagged) == bool(tones)
        assert all(abs(freq - tones[0]) < step_mhz for freq in flagged)
        assert 0.005 < quality["calibration_fraction"] < 0.04
        assert quality["calibration_error_ms"] is None
        series = np.nansum(spectra, axis=0)
        power = np.abs(np.fft.rfft(np.clip(series, -3 * series.std(), 3 * series.std()))) ** 2
        freq_hz = np.fft.rfftfreq(series.size, attributes["sample_s"])
        for line_hz in (80, 240):
            assert (
                power[np.argmin(abs(freq_hz - line_hz))]
                < 7 * power[abs(freq_hz - line_hz) < 9].mean()
            )


@pytest.mark.parametrize(
    "files",
    [
        {"data": "frb_1.sta"},
        {"data": "frb_1.sta", "kurtosis": "frb_1.kurtosis"},
        {"data": "frbfast_1.difx"},
        {"data": "frbfast.idifits"},
    ],
)
def test_the_burst_in_every_form(shared, tmp_path, files):
    folder = shared / "difx-burst"
    result = read(tmp_path, {key: str(folder / name) for key, name in files.items()})
    candidates, truth = search(result), truth_of(folder)
    assert len(candidates) == 1
    assert abs(offsets_s(candidates, truth, truth["events"][1])[0]) < 0.003
    assert candidates["dm"][0] == pytest.approx(480, abs=10)
    assert_clean(result, truth)


def test_blind_search_finds_the_pulsar_and_nothing_else(shared, tmp_path):
    result = read(tmp_path, shared / "difx-pulsar/psr_1.sta")
    candidates, truth = search(result), truth_of(shared / "difx-pulsar")
    pulses = [event for event in truth["events"] if event["kind"] == "pulse"]
    near = np.array([abs(offsets_s(candidates, truth, pulse)) < 0.004 for pulse in pulses])
    assert near.any(axis=1).sum() == len(candidates) >= 10
    assert (abs(candidates["dm"] - 26.76) < 10).all()
    assert_clean(result, truth)


def test_station_files(shared, tmp_path):
    truth = truth_of(shared / "stations")
    files = {name: str(shared / f"stations/{name}.fil") for name in truth["delay_at_start_ms"]}
    scan = archive.survey({"stations": files}).scans[0]
    for name, delay_ms in truth["delay_at_start_ms"].items():
        at_s = (truth["start_mjd"] - scan.mjd) * 86400 - scan.start_s
        assert 1e3 * np.interp(at_s, *scan.delays[name]) == pytest.approx(delay_ms, abs=0.005)
    candidates = search(read(tmp_path, {"stations": files}))
    assert candidates[["n_stations", "n_detecting"]].to_numpy().tolist() == [[4, 4]]
    assert abs(offsets_s(candidates, truth, truth["events"][1])[0]) < 0.002


@pytest.mark.parametrize("name", ["askap_frb.fil", "askap_frb.fits"])
def test_askap_burst(shared, tmp_path, name):
    candidates = search(read(tmp_path, shared / "real" / name))
    assert len(candidates) == 1
    top = candidates.iloc[0]
    assert (top["detector"], top["ref_freq_mhz"]) == ("single", 1465)
    assert top["time_s"] == pytest.approx(2.029, abs=0.002)
    assert top["dm"] == pytest.approx(475, abs=2)
    assert 16 < top["snr"] < 20  # 16 over the whole band


@pytest.mark.parametrize(
    ("name", "total", "first"),
    [("parkes_2bit.fil", 5150964, [1, 2, 2, 0]), ("parkes_4bit.fil", 25658391, [7, 8, 8, 5])],
)
def test_parkes_samples(shared, name, total, first):
    file = sigproc.header(shared / "real" / name)
    samples = sigproc.read(file, 0, file.n_samples)[:, 0, ::-1]
    assert (samples.sum(dtype=float), samples[0, :4].tolist()) == (total, first)


def test_a_real_narrow_band_burst_gains_from_its_sub_band(shared):
    saved = np.load(shared / "real/frb121102_B006.npz")
    freq_mhz, sample_s, power = saved["dfs"], float(saved["dt"]), saved["wfall"].T
    power = (power - np.median(power, axis=0)) / np.maximum(power[:400].std(axis=0), 1e-9)
    sky = np.random.default_rng(0).standard_normal((12_000, freq_mhz.size))
    lags = np.rint(50 / 2.41e-4 * (freq_mhz**-2 - freq_mhz.max() ** -2) / sample_s).astype(int)
    for channel, lag in enumerate(lags):
        sky[4000 + lag : 4000 + lag + len(power), channel] = power[:, channel]
    scans = pulsequorum.read_arrays({"AR": 100 + sky}, freq_mhz, sample_s)
    (row,) = pulsequorum.find_bursts(scans, dm_max=100, max_width_ms=16).candidates.itertuples()
    assert row.dm == pytest.approx(50, abs=3)
    assert row.freq_high_mhz - row.freq_low_mhz < 500
    assert row.snr > 110  # 91 over the whole band


def test_parkes_psrfits(shared):
    file = psrfits.header(shared / "real/parkes_4bit.sf")
    assert psrfits.read(file, 0, file.n_samples).shape == (4096, 2, 416)


@pytest.mark.parametrize(
    ("name", "facts"),
    [
        ("real/lwa1_one_integration.idifits", ["stations: 5", "cannot be searched", "too short"]),
        (
            "job-files/ma008_1.input",
            ["EB, ON, YS", "frequencies: 51", "16 zoom", "32 zoom", "31 zoom"],
        ),
        ("job-files/craft.calc", ["stations: 3", "frequencies: 8", "MJD 58196 + 47795 s"]),
        ("difx-burst/frb_1.kurtosis", ["kurtosis dump"]),
        (
            "difx-pulsar/psr_1.sta",
            ["DiFX dump", "bands: 4", "scans: 3", "1 ms", "none found", "disk:"],
        ),
    ],
)
def test_descriptions(shared, name, facts):
    text = "\n".join(Describer().describe(shared / name))
    assert [fact for fact in facts if fact not in text] == []


def test_the_printed_config_works(shared):
    describer = Describer()
    for path in [shared / "difx-burst/frb_1.sta", *(shared / "stations").glob("*.fil")]:
        describer.describe(path)
    observations = checked(yaml.safe_load(describer.config()), "printed")["observations"]
    assert [archive.survey(entry).scans[0].stations for entry in observations.values()] == [
        ["HN", "KP", "MK", "SC"]
    ] * 2


def test_what_cannot_be_searched_is_refused(shared, tmp_path):
    refusal(lambda: read(tmp_path, shared / "job-files/difx1_example.input"), "DiFX 1.x")
    refusal(lambda: read(tmp_path, shared / "job-files/craft.input"), "holds no data")
    refusal(lambda: read(tmp_path, shared / "real/lwa1_one_integration.idifits"), "too short")
    refusal(lambda: read(tmp_path, shared / "difx-burst/frb_1.kurtosis"), "kurtosis, not power")


@pytest.mark.parametrize("swap", [1, -1])
def test_real_dumps_with_each_others_job_files(shared, tmp_path, swap):
    dump, job = [shared / "difx-pulsar/psr_1", shared / "difx-burst/frb_1"][::swap]
    for source in [
        dump.with_suffix(".sta"),
        *(job.with_suffix(s) for s in (".input", ".calc", ".im")),
    ]:
        (tmp_path / "x").with_suffix(source.suffix).symlink_to(source)
    refusal(lambda: read(tmp_path, tmp_path / "x.sta"), "x.sta", "another job")
