"""From simulated voltages to spectra, and what the user is told on the way."""

import h5py
import numpy as np
import pytest
import yaml

import pulsequorum
from prepare.voltages import simulated
from prepare.voltages.simulated import START_S, TOP_MHZ, Dish, Event, frames, voltages
from pulsequorum.config.check import checked
from pulsequorum.config.observation import Observation
from pulsequorum.config.settings import Config
from pulsequorum.errors import InputError
from pulsequorum.formats.voltage.frames import Baseband
from pulsequorum.prepare.scans import archive
from pulsequorum.prepare.voltages import resolution
from pulsequorum.prepare.voltages import survey as surveying
from pulsequorum.prepare.voltages import survey_file as product
from pulsequorum.products.index import read_scan
from pulsequorum.run.stages import channelise, index, survey

pytestmark = pytest.mark.usefixtures("quick_earth")
SCHEDULED = Dish([[1350, 8, "U", "R"]] * 4)  # the layout of the shared schedule


def indexed(folder, given, name="scan0001", **settings):
    """The scan, the notes, and power by band, sample and channel."""
    path = folder / "survey.json"
    notes = survey.run(Observation.of(given), path, Config.of(settings))
    for piece in product.read_survey(path)["pieces"]:
        channelise.run(path, piece, product.piece_path(path, piece))
    notes = notes + index.run_on_voltages(path, folder / "index.json")
    scan = read_scan(folder / "index.json", name)
    power = [np.full((scan.n_samples, band.n_channels), np.nan) for band in scan.bands]
    for batch in archive.records(scan, 0, scan.duration_s):
        for band, start_s, weight, row in zip(
            batch.band, batch.start_s, batch.weight, batch.power, strict=True
        ):
            power[band][round(start_s / scan.resolution_s)] = row if weight else np.nan
    return scan, notes, power


@pytest.mark.parametrize("side", ["U", "L", "UC", "LC"])
@pytest.mark.parametrize("is_complex", [False, True])
def test_a_tone_appears_at_its_sky_frequency(tmp_path, side, is_complex):
    dish = Dish([[1404 if side[0] == "L" else 1400, 4, side, "R"]], 8, is_complex)
    zero_mhz = 1402 if side.endswith("C") else dish.bands[0][0]
    turns = 1e6 * (1401.25 - zero_mhz) * np.arange(dish.rate // 25) / dish.rate
    tone = np.exp((-2j if side[0] == "L" else 2j) * np.pi * turns)
    values = np.stack([tone.real, tone.imag], axis=1)[:, None, : 1 + is_complex]
    frames(dish, 3 * values).tofile(tmp_path / "raw")
    given = {"stations": {"XX": str(tmp_path / "raw")}, "bands": {"XX": dish.bands}}
    if side.endswith("C") and not is_complex:
        with pytest.raises(InputError, match="only complex"):
            indexed(tmp_path, given)
        return
    scan, _, (power,) = indexed(tmp_path, given)
    assert scan.bands[0].freq_mhz[power.mean(axis=0).argmax()] == pytest.approx(1401.25)
    assert (scan.start_s, scan.geocentric) == (pytest.approx(START_S + 0.95), False)


def test_a_burst_reaches_the_geocentre_at_one_time_however_pieces_are_cut(
    tmp_path, delays, monkeypatch
):
    dishes = {"BR": Dish(clock_us=2000), "SC": Dish([[1408, 8, "L", "R"]], is_mark5b=True)}
    given = simulated.observation(tmp_path, dishes, [Event(power=2)], delays)
    rows = np.fromfile(tmp_path / "BR.raw", "u1").reshape(-1, 1032)
    np.delete(rows, np.s_[40:50], axis=0).tofile(tmp_path / "BR.raw")
    scan, notes, power = indexed(tmp_path, given)
    assert notes == ["scan0001: BR: of 400 frames, 10 lost"]
    assert scan.positions_m == given["positions"]
    times_s = (
        scan.start_s - START_S + (np.arange(scan.n_samples)[:, None] + 0.5) * scan.resolution_s
    )
    for band, values in zip(scan.bands, power, strict=True):
        late_s = times_s - 1.015 - 150 / 2.41e-4 * (band.freq_mhz**-2 - TOP_MHZ**-2)
        excess = (values - np.nanmedian(values))[abs(late_s) < 2e-3]
        assert abs(excess @ late_s[abs(late_s) < 2e-3] / excess.sum()) < 6e-5

    monkeypatch.setattr(surveying, "_PIECE_S", 0.0137)
    cut_scan, cut_notes, cut_power = indexed(tmp_path, given)
    assert len(cut_scan.location["pieces"]) == 16 and cut_notes == notes
    for one, other in zip(power, cut_power, strict=True):
        np.testing.assert_allclose(one, other, rtol=1e-5)
    with h5py.File(cut_scan.location["pieces"][0]["path"]) as file:
        assert "software_version" in file.attrs["pulsequorum"]


@pytest.mark.parametrize(
    ("low_mhz", "width_mhz", "dm_max"),
    [(1350, 8, 1000), (1350, 64, 50), (4900, 32, 3000), (600, 16, 100)],
)
def test_channels_smear_by_no_more_than_a_sample(low_mhz, width_mhz, dm_max):
    band = Baseband(edge_mhz=low_mhz, width_mhz=width_mhz, is_lower=False, polarisation="R")
    chosen = resolution.choose([band], Config.of({"dm_max": dm_max}))
    smearing_s = 8.29e-6 * dm_max * chosen.channel_mhz / (low_mhz / 1e3) ** 3
    assert (
        smearing_s <= chosen.sample_s <= 1e-3 and 1e6 * chosen.channel_mhz * chosen.sample_s >= 32
    )
    asked = Config.of({"voltage_channel_mhz": 0.5, "voltage_sample_ms": 0.064})
    assert resolution.choose([band], asked) == resolution.Resolution(64e-6, 0.5)


@pytest.fixture
def br(tmp_path):
    """0.04 s of the shared schedule's first station, across the end of a second."""
    values = voltages(SCHEDULED, [], None, [1], duration_s=0.04)
    frames(SCHEDULED, values, 0.98, "BR").tofile(tmp_path / "one.vdif")
    return str(tmp_path / "one.vdif")


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (("start=2021y069d", "start=2021y070d"), "data start at 2021-03-10T01:00:00"),
        ((" chan_def = : 1450.00 MHz : L : 8.00 MHz : &CH04", "*"), "3 bands, and the frames hold"),
        (("8.00 MHz", "16.00 MHz"), "32000 frames a second, and the file has 16000"),
        (("Br", "Pt"), "no station BR"),
        (("def TARGET", "def OTHER"), "no def TARGET"),
        (("endscan;", ""), "no enddef or endscan"),
        (("3.2 usec", "3.2"), "no unit"),
    ],
)
def test_a_schedule_that_does_not_fit_gets_one_line(shared, tmp_path, br, change, cause):
    given = {"stations": {"BR": br}, "schedule": str(simulated.schedule(shared, tmp_path, change))}
    with pytest.raises(InputError, match=cause):
        indexed(tmp_path, given)


def test_time_off_source_is_not_dropped_in_silence(shared, tmp_path, br):
    path = simulated.schedule(shared, tmp_path, ("Br: 0 sec: 3 sec", "Br: 0.99 sec: 3 sec"))
    scan, notes, _ = indexed(tmp_path, {"stations": {"BR": br}, "schedule": str(path)}, "No0001")
    assert scan.duration_s == pytest.approx(0.03, abs=6e-4) and scan.source == "TARGET"
    assert "0.01 s" in notes[0] and "not searched" in notes[0]
    assert [note[:24] for note in notes[1:]] == ["BR: the order of the ban"]


def test_swapped_and_doubled_files_are_named(shared, tmp_path, br):
    given = {"schedule": str(shared / "voltages" / "schedule.vex")}
    with pytest.raises(InputError, match="both BR and HN"):
        indexed(tmp_path, given | {"stations": {"BR": br, "HN": br}})
    (tmp_path / "copy").write_bytes((tmp_path / "one.vdif").read_bytes())
    notes = indexed(
        tmp_path, given | {"stations": {"BR": br, "HN": str(tmp_path / "copy")}}, "No0001"
    )[1]
    assert notes[0] == f"{tmp_path / 'copy'}: it is given for HN, but its frames say BR"


def test_describe_says_what_is_missing_and_the_api_reads_voltages(shared, br):
    alone = pulsequorum.describe(br)
    assert "in bands of 8 MHz" in alone and "set schedule or bands" in alone
    with pytest.raises(InputError, match="set schedule or bands"):
        pulsequorum.read_archive(stations={"BR": br})
    text = pulsequorum.describe(br, shared / "voltages" / "schedule.vex")
    assert "missing" not in text
    config = checked(yaml.safe_load(text.partition("# For config.yaml:")[2]), "printed")
    scans = pulsequorum.read_archive(**config["observations"]["voltages"], voltage_channel_mhz=0.5)
    freq_mhz, power = scans.spectra("BR")
    assert freq_mhz[[0, 1, -1]].tolist() == [1350, 1350.5, 1450]
    assert np.nanstd(power) == pytest.approx(1, abs=0.1)
