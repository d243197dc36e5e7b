"""Vex schedules, and the delay model."""

from dataclasses import replace

import numpy as np
import pytest

from prepare.voltages.simulated import BURST_DEG, MJD, START_S, schedule
from pulsequorum.astro.delay_model import delay_s, tabulated_orientation
from pulsequorum.errors import InputError
from pulsequorum.formats.voltage.vex import Schedule
from pulsequorum.prepare.voltages.description import schedule_lines

NOW_S = 86400 * MJD + START_S


@pytest.mark.parametrize(
    ("name", "n_stations", "n_scans"),
    [
        ("dq846.vex.obs", 10, 15),
        ("tc016a.skd", 10, 40),
        ("gk022.vix", 15, 89),
        ("ey037.vex", 19, 361),
        ("n17c3.vex", 21, 22),
    ],
)
def test_real_schedules_give_every_station_its_bands(shared, name, n_stations, n_scans):
    read = Schedule(shared / "schedules" / name)
    assert (len(read.stations), len(read.scans)) == (n_stations, n_scans)
    for mode, code in {(scan.mode, code) for scan in read.scans for code in scan.spans_s}:
        assert {band.polarisation for band in read.setup(mode, code).bands} <= {"R", "L"}
        assert 6.35e6 < np.linalg.norm(read.antenna(code, 86400 * read.mjd).position_m) < 6.39e6
    assert f"scans: {n_scans}, " in " ".join(schedule_lines(read))


def test_mark5b_bands_follow_their_tracks(shared):
    """Tracks 2, 4, 6 and 8 carry CH03, CH07, CH11 and CH15: the upper sidebands of RCP."""
    bands = Schedule(shared / "schedules" / "n17c3.vex").setup("sess317.C512nme", "SV").bands
    assert [(b.edge_mhz, b.is_lower, b.polarisation) for b in bands[:4]] == [
        (edge, False, "R") for edge in (4966.49, 4982.49, 4998.49, 5014.49)
    ]


def test_clock_rates_in_either_convention(shared):
    jive = Schedule(shared / "schedules" / "gk022.vix").clock("EB", 86400 * 52334 + 86332 - 1000)
    assert jive == pytest.approx((36.398e-6 - 8.57e-10, 8.57e-13), rel=1e-9, abs=0)
    vlba = Schedule(shared / "schedules" / "dq846.vex.obs")
    assert max(abs(vlba.clock(code, 86400 * vlba.mjd)[1]) for code in vlba.stations) > 1e-13


@pytest.mark.parametrize(
    "rate", ["2e-19 sec/usec", "2e-13 usec/usec", "2e-7 usec/sec", "0.72 nsec/hr"]
)
def test_clock_rates_in_any_unit(shared, tmp_path, rate):
    path = schedule(shared, tmp_path, ("01h00m00s : 0;", f"01h00m00s : {rate};"))
    found = Schedule(path).clock("BR", NOW_S + 1000)
    assert found == pytest.approx((3.2002e-6, 2e-13), rel=1e-9, abs=0)


def test_a_real_clock_in_seconds_a_microsecond(shared):
    read = Schedule(shared / "schedules" / "dq601.vex.obs")
    rates = [read.clock(code, 86400 * read.mjd)[1] for code in read.stations]
    assert pytest.approx(1.10761579e-14, rel=1e-9, abs=0) in rates


@pytest.mark.parametrize(("axes", "is_east"), [("x : yew", True), ("X : YNS", False)])
def test_the_fixed_axis_of_an_x_y_mount(shared, tmp_path, axes, is_east):
    """The offset shortens the path by its length times the sine of the angle from that axis."""
    read = Schedule(schedule(shared, tmp_path, ("az : el", axes), ("2.13 m", "8.19 m")))
    dish = read.antenna("SC", NOW_S)
    sky = np.radians([60, 10]), read.orientation(NOW_S), MJD
    without = replace(dish, axis_offset_m=0.0)
    gain_s = np.subtract(*(delay_s(d, *sky, np.array([START_S])) for d in (dish, without)))
    x, y, _ = dish.position_m
    hour = np.radians(182.9466 - 60.30) + np.arctan2(y, x)  # sidereal time; precessed to 2021
    dec, latitude = np.radians([10.06, 17.757])
    east = np.cos(dec) * np.sin(hour)
    north = np.sin(dec) * np.cos(latitude) - np.cos(dec) * np.sin(latitude) * np.cos(hour)
    along = east if is_east else north
    assert 1e9 * gain_s == pytest.approx(8.19 / 0.2998 * np.sqrt(1 - along**2), abs=0.2)


def test_a_repeated_name_does_not_win_in_silence(shared, tmp_path):
    def twice(ra):
        source = f"def TARGET; ra = {ra}; dec = 65d42'00\"; enddef;\ndef TARGET;"
        return Schedule(schedule(shared, tmp_path, ("def TARGET;", source)))

    assert twice("01h58m00s").source("TARGET")[1] == pytest.approx(np.radians([29.5, 65.7]))
    with pytest.raises(InputError, match=r"TARGET .* more than once, at different positions"):
        twice("01h58m01s").source("TARGET")
    other = "def A; axis_offset = 1 m; enddef; def A;"
    read = Schedule(schedule(shared, tmp_path, ("def A;", other)))
    assert "$ANTENNA has different defs named A" in " ".join(schedule_lines(read))


def test_a_day_of_zeros_under_eop_is_left_out(shared, tmp_path):
    zeros = [(value, "0.0") for value in ("-0.171001", "0.059679", "0.386385")]
    noon_s = NOW_S + 39600
    found = Schedule(schedule(shared, tmp_path, *zeros)).orientation(noon_s)
    true = Schedule(shared / "voltages" / "schedule.vex").orientation(noon_s)
    assert vars(found) == pytest.approx(vars(true), abs=1e-4)


def test_the_clock_in_force_is_used(shared, tmp_path):
    later = "def CBR;\n clock_early = 2021y069d02h00m00s : 7 usec;"
    read = Schedule(schedule(shared, tmp_path, ("def CBR;", later)))
    assert [read.clock("BR", NOW_S + s)[0] for s in (0, 3600)] == pytest.approx([3.2e-6, 7e-6])


def test_a_leap_second_is_not_interpolated(shared, tmp_path):
    leap = ("-0.171001 sec : -0.171061", "0.828999 sec : 0.828939")
    orientation = Schedule(schedule(shared, tmp_path, leap)).orientation(NOW_S + 39600)
    assert orientation.ut1_utc_s == pytest.approx((-0.171092 - 0.171001) / 2)


def test_the_delay_model_is_difxcalcs(shared, delays):
    read, times_s = Schedule(shared / "voltages" / "schedule.vex"), np.array([0.0, 3.0, 119.0])
    for orientation in (read.orientation(NOW_S), tabulated_orientation(NOW_S / 86400)):
        for code, true_s in delays.items():
            sky = np.radians(BURST_DEG), orientation, MJD, START_S + times_s
            error_s = delay_s(read.antenna(code, NOW_S), *sky) - true_s(times_s)
            assert abs(error_s).max() < 1e-9 and np.ptp(error_s) < 1e-11
    assert tabulated_orientation(90000.0).error_arcsec > 10


@pytest.mark.parametrize("encoding", ["utf-16", "utf-8-sig", "latin-1"])
def test_text_as_people_save_it(shared, tmp_path, encoding):
    plain = shared / "voltages" / "schedule.vex"
    extra = '* 25° "\n exper_description = "a; $MODE * b"; start_literal(x); def; end_literal(x);'
    text = plain.read_text().replace(" exper_name = sim;", extra).replace("\n", "\r\n")
    (tmp_path / "s").write_bytes(text.encode(encoding))
    assert list(schedule_lines(Schedule(tmp_path / "s"))) == list(schedule_lines(Schedule(plain)))


def test_fuzzed_schedules_are_read_or_refused_in_a_line(shared, tmp_path):
    words = (shared / "voltages" / "schedule.vex").read_text().split(" ")
    spares = ["", ";", ":", "=", '"', "*", "1e999", "-1", "nan", "0", "def", "$SCHED;", "9" * 30]
    rng, outcomes = np.random.default_rng(14), set()
    for _ in range(250):
        changed = list(words)
        for at in rng.integers(len(words), size=rng.integers(1, 5)):
            changed[at] = rng.choice([*spares, rng.choice(words)])
        (tmp_path / "s").write_text(" ".join(changed))
        try:
            outcomes.add(bool(list(schedule_lines(Schedule(tmp_path / "s")))))
        except InputError as error:
            outcomes.add(str(error).startswith(str(tmp_path)) and "refused")
    assert outcomes == {True, "refused"}
