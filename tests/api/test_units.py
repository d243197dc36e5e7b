"""Astropy's objects and masked arrays in the API are honoured, or refused by name."""

import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import Angle, EarthLocation, SkyCoord
from astropy.nddata import NDDataArray
from astropy.table import Column, MaskedColumn
from astropy.time import Time, TimeDelta
from astropy.utils.masked import Masked

import pulsequorum as pq
from pipeline import refusal
from pulsequorum.api.scans import checked_settings
from pulsequorum.api.values import mjd, plain, power_of
from pulsequorum.config.schema import schema
from pulsequorum.config.settings import Config

NOISE, FREQ_MHZ = np.random.default_rng(0).standard_normal((500, 8)), 1400.0 + np.arange(8)
MASK = NOISE > 2
# For every setting that has a unit: a value in another unit, and what it is in its own.
WITH_UNITS = {
    "sample_ms": (500 * u.us, 0.5),
    "calibration_hz": (0.08 * u.kHz, 80),
    "voltage_channel_mhz": (125 * u.kHz, 0.125),
    "voltage_sample_ms": (TimeDelta(0.002, format="sec"), 2),
    "field_radius_arcsec": (2 * u.arcmin, 120),
    "clock_error_ns": (1 * u.us, 1000),
    "calibrator_s": (500 * u.ms, 0.5),
    "match_radius_deg": (30 * u.arcmin, 0.5),
    "width_ms": (0.01 * u.s, 10),
    "dm_min": (1e6 * u.pc / u.m**3, 1),
    "dm_max": (2 * u.kpc / u.cm**3, 2000),
    "coherent_dm": (0.5 * u.kpc / u.cm**3, 500),
    "max_width_ms": (0.1 * u.s, 100),
    "background_hours": (90 * u.min, 1.5),
    "false_alarms_per_hour": (12 / u.day, 0.5),
    "window_margin_ms": (0.2 * u.s, 200),
    "injected_width_ms": (0.002 * u.s, 2),
    "scan_s": (1 * u.min, 60),
    "interference_per_s": (30 / u.min, 0.5),
}


def read(power=NOISE, freq_mhz=FREQ_MHZ, sample_s=1e-3, **options):
    return pq.read_arrays({"A": power}, freq_mhz, sample_s, **options)


def test_a_masked_transmitter_is_no_candidate_and_gigahertz_give_the_right_dm(case, tmp_path):
    case("arrays_with_units_and_masks")
    with np.load(tmp_path / "arrays.npz") as saved:
        power, freq = Masked(saved["power"] * u.Jy, saved["mask"]), saved["freq_mhz"] / 1000 * u.GHz
    start = Time("2023-02-25 03:00:37", scale="tai")
    scans = pq.read_arrays({"EF": power}, freq, 0.5 * u.ms, start_mjd=start)
    found = pq.find_bursts(scans, dm_max=0.4 * u.kpc / u.cm**3, max_slides=5)
    (burst,) = found.candidates.itertuples()
    assert (burst.mjd - 60000.125) * 86400 == pytest.approx(3, abs=0.001)
    assert (burst.dm, burst.snr) == (pytest.approx(300, abs=1), pytest.approx(26, abs=3))


def test_every_setting_converts_a_quantity_or_refuses_it_by_name():
    for key in Config.of({}):
        refusal(lambda key=key: checked_settings({key: 1 * u.kg}, "test"), key, "kg")
        if key in WITH_UNITS:
            given, expected = WITH_UNITS[key]
            assert checked_settings({key: given}, "test")[key] == pytest.approx(expected), key
        else:
            assert plain(key, 50 * u.percent) == 0.5, key


def test_the_keys_of_an_observation_convert():
    place = EarthLocation.from_geocentric(4000, 500, 4900, unit="km")
    observation = read(
        positions={"A": place},
        clock_offsets_ms={"A": 250 * u.us},
        sefd_jy={"A": 0.3 * u.kJy},
        mask_mhz={"A": [[1.401, 1.402]] * u.GHz, "all": [(1405 * u.MHz, 1406)]},
        source_position=SkyCoord(0, 0, unit="deg", frame="galactic"),
    ).observation
    assert observation.positions == {"A": [4e6, 5e5, 4.9e6]}
    assert (observation.clock_offsets_ms, observation.sefd_jy) == ({"A": 0.25}, {"A": 300})
    assert list(observation.mask_mhz.values()) == [[[1401, 1402]], [[1405, 1406]]]
    assert observation.source_position == pytest.approx([266.405, -28.936], abs=1e-3)
    assert plain("source_position", (Angle("2h"), Angle("-0d30m"))) == [30, -0.5]
    assert plain("bands", [[1.35 * u.GHz, 8, "U"]]) == [[1350, 8, "U"]]
    for key in schema()["$defs"]["observation"]["properties"]:
        refusal(lambda key=key: pq.read_archive(**{key: {"A": 1 * u.kg}}), key, "kg")


@pytest.mark.parametrize(
    "power",
    [
        np.ma.array(NOISE, mask=MASK),
        list(np.ma.array(NOISE, mask=MASK)),
        Masked(NOISE, MASK),
        Masked(NOISE * u.K, MASK),
        list(Masked(NOISE * u.K, MASK)),
        MaskedColumn(NOISE, mask=MASK, unit="Jy"),
        NDDataArray(NOISE, mask=MASK, unit="ct"),
    ],
)
def test_every_kind_of_mask_makes_samples_missing(power):
    np.testing.assert_array_equal(power_of("A", power), np.where(MASK, np.nan, NOISE))
    assert np.isfinite(NOISE).all()


def test_other_forms_of_frequencies_and_times():
    for freq in (
        Column(FREQ_MHZ * 1e6, unit="Hz"),
        list(FREQ_MHZ * u.MHz),
        Masked(FREQ_MHZ * u.MHz),
    ):
        assert plain("freq_mhz", freq) == FREQ_MHZ.tolist()
    # This day ended with a leap second, so Astropy's own MJD is half a second less.
    assert mjd("start_mjd", Time(["2016-12-31 12:00:00"])) == 57753.5
    assert mjd("start_mjd", 60000.123456789012 * u.day) == 60000.123456789012
    assert plain("positions", Masked(EarthLocation.from_geocentric(1, 2, 3, unit="m"))) == [1, 2, 3]


class Foreign(float):
    units = "ms"


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("power", NOISE * u.dB),
        ("power", NOISE * u.dB(u.mW)),
        ("power", [NOISE[0] * u.Jy, NOISE[1] * u.mJy]),
        ("freq_mhz", FREQ_MHZ * u.cm),
        ("freq_mhz", np.ma.masked_greater(FREQ_MHZ, 1406)),
        ("freq_mhz", Masked(FREQ_MHZ * u.MHz, FREQ_MHZ > 1406)),
        ("freq_mhz", {"B": FREQ_MHZ}),
        ("sample_s", 1 * u.kHz),
        ("sample_s", [1, 2] * u.ms),
        ("sample_s", Foreign(1)),
        ("sample_s", np.ma.masked),
        ("sample_s", Time("2020-01-01")),
        ("sample_ms", np.timedelta64(100, "ns")),
        ("start_mjd", Time([60000, 60001], format="mjd")),
        ("start_mjd", Time(np.ma.array([60000.0], mask=True), format="mjd")),
        ("start_mjd", np.datetime64("2020-01-01")),
        ("source", SkyCoord(1, 2, unit="deg")),
        ("source_position", SkyCoord(1, 2, unit="deg", frame="altaz")),
        ("source_position", SkyCoord([1, 2], [3, 4], unit="deg")),
        ("threads", 2 * u.s),
    ],
)
def test_what_cannot_be_honoured_is_refused_by_name(name, value):
    refusal(lambda: read(**{name: value}), name)


def test_counts_of_samples_take_no_time():
    scans = read()
    refusal(lambda: scans.spectra("A", stop=0.1 * u.s), "stop")
    refusal(lambda: pq.find_bursts(scans, sefd_jy={"A": 30 * u.K}), "sefd_jy", "Jy")
