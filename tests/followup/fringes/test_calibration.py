"""The fringe test and what it does for a burst, on the voltages of benchmarks/fringes.py."""

import json
import math
import runpy
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from pulsequorum.base.bundle import ROOT
from pulsequorum.config.check import check_observation
from pulsequorum.errors import InputError
from pulsequorum.followup.fringes.budget import ARCSEC
from pulsequorum.followup.fringes.calibration import notes, solution
from pulsequorum.followup.fringes.calibration.calibrate import calibrate
from pulsequorum.followup.fringes.calibration.sight import Calibrator
from pulsequorum.followup.fringes.calibration.transfer import transfer
from pulsequorum.followup.fringes.correlate import correlate
from pulsequorum.followup.fringes.localise import offset_direction

OFFSET = np.array([200, -130]) * ARCSEC


@pytest.fixture(scope="module")
def sim():
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(ROOT / "benchmarks")
        return SimpleNamespace(**runpy.run_path(str(ROOT / "benchmarks" / "fringes.py")))


def solved(sim, dishes, source=None, is_named=False):
    source = source or sim.finder(power=0.3)
    return calibrate(sim.observe(dishes, source, 1), sim.as_calibrator(source, is_named))


def located(sim, dishes, calibrations, later_s=60, breaks=()):
    source = sim.Source(sim.towards(OFFSET), sim.TIME_S + later_s, 1.0, 0.03, fwhm_s=1e-3, dm=50)
    array = [
        replace(own, clock_breaks_s=dict(breaks).get(own.station.name, ()))
        for own in sim.observe(dishes, source, 2)
    ]
    array, burst, remarks = transfer(array, source.burst, sim.TARGET, calibrations)
    found = correlate(array, burst, sim.TARGET, replace(sim.SETTINGS, field_radius_arcsec=600))
    return found, " ".join(found.remarks + remarks)


def inverted(band):
    return replace(band, edge_mhz=band.high_mhz, is_lower=True)


def test_clocks_of_milliseconds_and_unlike_bands_give_a_position(sim):
    narrow = sim.bands([1400, 1401, 1406, 1407], feeds="R")
    wide = [inverted(band) for band in sim.bands([1400, 1406], 2, "R")]
    dishes = [
        sim.Dish("EF", narrow, clock_s=5e-3, delays_s={2: 300e-9}),
        sim.Dish("O8", wide, clock_s=-5e-3),
        sim.Dish("MC", narrow),
        sim.Dish("TR", narrow, clock_s=3e-6),
    ]
    rows = list(solution.rows(solved(sim, dishes).calibration, "scan"))
    true_ns = [
        1e9 * (d.clock_s + d.delays_s.get(i, 0)) for d in dishes for i in range(len(d.bands))
    ]
    table = pd.DataFrame(rows).set_index(["station", "band"]).loc[[d.name for d in dishes]]
    wrong_ns = table["delay_ns"] - true_ns
    assert (abs(wrong_ns - wrong_ns.median()) < 5 * table["delay_error_ns"]).all()
    assert table["delay_error_ns"].max() < 6

    found, _ = located(sim, dishes, solution.from_rows(rows))
    miss_arcsec, squared = sim.distance(found.position, OFFSET)
    assert (found.n_joined, found.calibrator) == (6, "FINDER")
    assert squared < 9 and miss_arcsec < 1 and found.position.major_arcsec < 1


@pytest.mark.parametrize(
    ("names", "order", "is_inverted", "words"),
    [
        ("EF O8 MC", [1, 0, 3, 2], False, "polarisations are swapped against"),
        ("EF O8 MC", [0, 1, 3, 2], False, "swapped in band(s) 2, 3"),
        ("EF O8 MC", [2, 3, 0, 1], False, "band(s) 0, 1, 2, 3 have another frequency"),
        ("EF O8 MC", [0, 1, 2, 3], True, "have another sideband"),
        ("EF NT", [0, 2, 1, 3], False, "band(s) 1, 2 have another frequency"),
    ],
)
def test_wrong_wiring_is_mended_at_the_station_that_has_it(sim, names, order, is_inverted, words):
    listed = sim.bands([1400, 1700])
    true = [inverted(listed[i]) if is_inverted else listed[i] for i in order]
    first, *others = names.split()
    dishes = [sim.Dish(first, true, listed, clock_s=1e-3), *(sim.Dish(n, listed) for n in others)]
    test = solved(sim, dishes)
    for dish in dishes:
        own = test.calibration.stations[dish.name]
        assert own.bands == dish.bands and len(own.responses) == 4
    (note,) = notes.faults(test, sim.as_calibrator(sim.finder()))
    assert note.startswith("EF: ") and words in note
    if "another" in words:
        given = json.loads(note.partition("set bands: ")[2])["EF"]
        assert given == [[b.edge_mhz, 1, "UL"[b.is_lower], b.polarisation] for b in true]


def test_a_delay_between_two_samples_of_a_narrow_band_is_not_drawn_towards_either(sim):
    listed = sim.bands([1400], feeds="R")
    dishes = [sim.Dish("EF", listed), sim.Dish("O8", listed, clock_s=230e-9)]
    stations = solved(sim, dishes, sim.finder(power=30, span_s=0.3)).calibration.stations
    assert stations["O8"].clock_s - stations["EF"].clock_s == pytest.approx(230e-9, abs=2e-9)


def test_a_dead_station_is_named_and_the_others_are_solved(sim):
    listed = sim.bands([1400])
    test = solved(
        sim, [sim.Dish("EF", listed, gain=0), *(sim.Dish(n, listed) for n in ("O8", "MC"))]
    )
    assert set(test.calibration.stations) == {"O8", "MC"}
    (note,) = notes.faults(test, sim.as_calibrator(sim.finder()))
    assert note.startswith("EF: no fringes on FINDER")


def test_only_a_steady_source_at_the_pointing_centre_is_taken_for_a_calibrator(sim):
    dishes = [sim.Dish(name, sim.bands([1400], feeds="R")) for name in ("EF", "O8", "NT")]
    empty = solved(sim, dishes, sim.finder(power=0), is_named=True)
    assert not empty.calibration and not empty.refusal
    flash = replace(sim.finder(power=10), fwhm_s=2e-3)
    assert "come and go" in solved(sim, dishes, flash).refusal
    assert solved(sim, dishes, flash, is_named=True).calibration  # as a pulsar would be
    aside = offset_direction(sim.FINDER.direction, np.array([90, 90]) * ARCSEC)
    other = replace(sim.finder(power=0.5, span_s=0.3), direction=aside)
    assert "away from the pointing centre" in solved(sim, dishes, other).refusal


def test_a_burst_of_known_position_calibrates_another(sim):
    listed = sim.bands([1400, 1403])
    clocks_s = {"EF": 4e-3, "O8": 2e-5, "MC": -1e-5}  # the first cannot be gated
    dishes = [sim.Dish(name, listed, clock_s=clock_s) for name, clock_s in clocks_s.items()]
    source = sim.Source(sim.FINDER.direction, sim.TIME_S, 3.0, 0.03, fwhm_s=1e-3, dm=300)
    named = {"source": "R3", "pointing": sim.FINDER, "is_named": True, "error_arcsec": 0.5}
    calibrator = Calibrator(mjd=sim.MJD, time_s=sim.TIME_S, burst=source.burst, **named)
    calibration = calibrate(sim.observe(dishes, source, 1), calibrator).calibration
    assert calibration.stations["EF"].clock_s == pytest.approx(4e-3 - 2e-5, abs=3e-8)
    position = located(sim, dishes, [calibration])[0].position
    assert sim.distance(position, OFFSET)[1] < 9
    assert 0.5 < position.minor_arcsec < position.major_arcsec < 10


def test_errors_grow_with_time_and_a_second_scan_shows_rates_and_jumps(sim):
    names, listed = ("EF", "O8", "MC", "TR"), sim.bands([1400, 1403], feeds="R")
    dishes = [sim.Dish(name, listed, rate=6e-12 * (name == "O8")) for name in names]

    def scan(later_s, own=dishes):
        return solved(sim, own, sim.finder(sim.TIME_S + later_s, power=1)).calibration

    before = scan(0)
    soon, late = (located(sim, dishes, [before], s)[0].position for s in (10, 3600))
    assert late.major_arcsec > 3 * soon.major_arcsec and sim.distance(late, OFFSET)[1] < 9
    between = located(sim, dishes, [before, scan(4000)], 2000)[0].position
    assert between.major_arcsec < late.major_arcsec / 2 and sim.distance(between, OFFSET)[1] < 9

    # The nearer scan is from before a jump, and lacks a station.
    jumped = [replace(dish, clock_s=2e-6 * (dish.name == "MC")) for dish in dishes]
    found, remarks = located(sim, jumped, [scan(0, dishes[:3]), scan(600, jumped)], 60)
    assert "The clock of MC differs by" in remarks and "From EF, MC, O8, TR" in remarks
    assert sim.distance(found.position, OFFSET)[1] < 9


def test_a_clock_that_was_reset_is_taken_from_a_scan_on_the_bursts_side(sim):
    dishes = [sim.Dish(name, sim.bands([1400, 1403], feeds="R")) for name in ("EF", "O8", "MC")]
    reset = [replace(dish, clock_s=1e-6 * (dish.name == "MC")) for dish in dishes]
    before = solved(sim, dishes, sim.finder(power=1)).calibration
    after = solved(sim, reset, sim.finder(sim.TIME_S + 900, power=1)).calibration
    breaks = {"MC": [sim.TIME_S + 30]}
    rough, remarks = located(sim, reset, [before], breaks=breaks)
    assert "A clock break lies between it and every calibrator at MC" in remarks
    assert sim.distance(rough.position, OFFSET)[0] > 30 and rough.n_joined == 1
    assert sim.distance(rough.position, OFFSET)[1] < 4
    fine, remarks = located(sim, reset, [before, after], breaks=breaks)
    assert "clock break" not in remarks and "differs by" not in remarks
    assert fine.position.major_arcsec < 5 and sim.distance(fine.position, OFFSET)[1] < 9


def test_bands_added_in_phase_show_a_fainter_burst(sim):
    shares = sim.faint_share(0.075, 4)
    assert shares["calibrated"] >= 0.75 > 0.25 >= shares["powers added"]


@pytest.mark.parametrize("count", [3, 4, 6])
def test_stated_regions_hold_the_burst_with_clocks_from_a_schedule(sim, count):
    found = sim.coverage(sim.with_given_clocks(count, 30, is_gaussian=True))
    spread = 2.5 * math.sqrt(0.68 * 0.32 / 30)
    assert found["placed"] > 0.9 and found["in 95%"] > 0.85
    assert found["in 68%"] == pytest.approx(0.68, abs=spread)


@pytest.mark.parametrize(
    ("entry", "words"),
    [
        ({"position": [1, 2]}, "has no source"),
        ({"mjd": 59000.5, "dm": 3}, "has no ref_freq_mhz, width_ms"),
        ({"source": "A", "position": [1, 200]}, "not on the sky"),
        ({"sorce": "A"}, "did you mean source"),
        (None, "make it text or a mapping"),
    ],
)
def test_a_wrong_calibrator_in_the_config_gets_one_line(entry, words):
    with pytest.raises(InputError, match=words):
        check_observation({"stations": {"A": "a"}, "schedule": "s", "calibrators": [entry]})
