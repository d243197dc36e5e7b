"""Cutting out, correlating and localising simulated bursts."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from prepare.voltages import simulated
from prepare.voltages.simulated import BURST_DEG, MJD, START_S, TOP_MHZ, Dish, Event
from pulsequorum.astro.sky import separation_deg
from pulsequorum.config.observation import Observation
from pulsequorum.config.settings import Config
from pulsequorum.followup.fringes import grid
from pulsequorum.followup.fringes.solve import log_tail
from pulsequorum.present.pages import fringes as fringes_page
from pulsequorum.present.pages import page
from pulsequorum.products.tables import write_table
from pulsequorum.run.stages import correlate, cut_out, survey

pytestmark = pytest.mark.usefixtures("quick_earth")
ONE_BAND = [[1400, 4, "U", "R"]]


def cut(folder, given, event, width_ms=None, name="<b>x"):
    """Cut out an event as a search would report it: a little off in time and DM."""
    survey.run(Observation.of(given), folder / "survey.json", Config.of({}))
    row = {"id": name, "scan": "scan0001", "ref_freq_mhz": TOP_MHZ, "dm": event.dm + 8}
    row["mjd"] = MJD + (START_S + event.time_s - 4e-4) / 86400
    row["width_ms"] = width_ms or 1.5e3 * event.fwhm_s
    row |= {"freq_low_mhz": 1400.0, "freq_high_mhz": TOP_MHZ}
    scans = [{"timeline": {"scan": "scan0001", "sample_s": 5e-4}}]
    write_table(folder / "c.parquet", pd.DataFrame([row]), "candidates", {}, scans=scans)
    cut_out.run(folder / "survey.json", folder / "c.parquet", folder / "cutouts", Config.of({}))


def fringes(folder, geometry=None, plots=None, **settings):
    output = correlate.Outputs(folder / "fringes.parquet", folder / "baselines.parquet", plots)
    settings = {"clock_error_ns": 20} | settings  # the simulated clocks are exact
    correlate.run(folder / "cutouts", output, Config.of(settings), geometry=geometry)
    return pd.read_parquet(output.fringes).iloc[0]


def observe(folder, dishes, events, delays, **changes):
    given = simulated.observation(folder, dishes, events, delays) | changes
    cut(folder, given, events[0])
    return given


def miss_arcsec(ra_deg, dec_deg):
    return 3600 * separation_deg(np.radians([ra_deg, dec_deg]), np.radians(BURST_DEG))


def test_every_layout_correlates_with_every_other_far_out_in_the_beam(tmp_path, delays):
    dishes = {
        "BR": Dish([[1408, 8, "L", "R"]], bits=8, is_complex=True, clock_us=31.0),
        "HN": Dish([[1404, 4, "L", "R"], [1404, 4, "U", "R"]], bits=1, is_mark5b=True),
        "MK": Dish([[1400, 4, "UC", "R"], [1408, 4, "LC", "R"]], 4, True, 2, clock_us=-700.0),
        "SC": Dish([[1400.3 + 2 * (i % 3), 2, "U", "RL"[i > 2]] for i in range(4)], threads=2),
    }
    observe(tmp_path, dishes, [Event(power=0.6)], delays, source_position=[28.7, 65.4])
    found = fringes(tmp_path)
    assert found.is_coherent and found.tied_stations == "BR HN MK SC"
    assert found.offset_arcsec == pytest.approx(miss_arcsec(28.7, 65.4), abs=1)
    assert miss_arcsec(found.ra_deg, found.dec_deg) < min(1, found.error_arcsec)
    assert (pd.read_parquet(tmp_path / "baselines.parquet")["chance_probability"] < 1e-9).all()


def test_one_large_dish_ties_stations_that_cannot_see_the_burst_alone(tmp_path, delays):
    dishes = {code: Dish(gain=0.05) for code in ("BR", "MK", "SC")} | {"HN": Dish(gain=2)}
    observe(tmp_path, dishes, [Event(power=0.5)], delays)
    found = fringes(tmp_path)
    assert found.tied_stations == "BR HN MK SC"
    assert miss_arcsec(found.ra_deg, found.dec_deg) < 2 * found.error_arcsec < 10
    baselines = pd.read_parquet(tmp_path / "baselines.parquet")
    has_large = (baselines[["station_1", "station_2"]] == "HN").any(axis=1)
    assert ((baselines["chance_probability"] < 1e-4) == has_large).all()


def test_two_stations_give_a_line_through_the_burst(tmp_path, delays, monkeypatch):
    observe(tmp_path, {"BR": Dish(), "HN": Dish()}, [Event()], delays)
    found = fringes(tmp_path, plots=tmp_path / "plots" / "fringes")
    assert (found.is_coherent, found.localisation) == (True, "line")
    assert np.isnan([found.ra_deg, found.dec_deg, found.error_arcsec]).all()
    east = (BURST_DEG[0] - found.line_ra_deg) * math.cos(math.radians(found.line_dec_deg))
    north, angle = BURST_DEG[1] - found.line_dec_deg, math.radians(found.error_angle_deg)
    across = 3600 * (east * math.cos(angle) - north * math.sin(angle))
    assert abs(across) < found.error_minor_arcsec < 1
    # The radiometer equation for two bands of 4 MHz, with 2-bit sampling.
    ideal = 0.88 * 0.3 / 1.2 * math.sqrt(2 * 8e6 * 0.001 * math.sqrt(math.pi) / 2.355)
    assert found.fringe_snr == pytest.approx(ideal, rel=0.2)

    html = page.fill("fringes.html", fringes=fringes_page.section(tmp_path))
    assert "only a line on the sky" in html and "data:image/png" in html
    assert "&lt;b&gt;x" in html and "<b>x" not in html

    monkeypatch.setattr(grid, "_SLAB_VALUES", 2**17)  # as for a wide burst in wide bands
    assert fringes(tmp_path).fringe_snr == pytest.approx(found.fringe_snr, rel=0.05)
    skipped = fringes(tmp_path, max_correlated=0)
    assert not skipped.is_correlated and "max_correlated" in skipped.note


def test_clocks_that_are_unknown_or_wrong_give_fringes_but_no_position(tmp_path, delays):
    clocks_us = {"BR": 3.0, "HN": -240.0, "MK": 310.0, "SC": 0.0}
    dishes = {code: Dish(ONE_BAND, clock_us=early) for code, early in clocks_us.items()}
    given = observe(tmp_path, dishes, [Event(power=0.5)], delays, clock_offsets_ms={})
    unknown = fringes(tmp_path)
    assert (unknown.is_coherent, unknown.localisation) == (True, "none")
    assert "clocks" in unknown.note and "unknown" in unknown.note and np.isnan(unknown.ra_deg)

    def with_clocks(**changes_us):
        clocks = {code: us / 1e3 for code, us in (clocks_us | changes_us).items()}
        return fringes(tmp_path, given | {"clock_offsets_ms": clocks})

    del clocks_us["SC"]
    three = with_clocks()
    assert miss_arcsec(three.ra_deg, three.dec_deg) < three.error_arcsec
    assert "cannot check" in three.note and "SC are unknown" in three.note
    wrong = with_clocks(SC=5.0)
    assert wrong.is_coherent and np.isnan(wrong.ra_deg) and "no one direction" in wrong.note


@pytest.mark.parametrize(
    "events",
    [
        [Event(power=30, is_coherent=False)],
        [Event(is_coherent=False), Event(power=0.3, dm=0, is_steady=True)],
    ],
    ids=["very bright", "beside a steady source"],
)
def test_power_at_all_stations_is_not_fringes(tmp_path, delays, events):
    observe(tmp_path, {code: Dish(ONE_BAND, 8) for code in ("BR", "HN", "MK")}, events, delays)
    found = fringes(tmp_path)
    assert found.is_correlated and not found.is_coherent
    assert found.chance_probability > 0.01 and np.isnan(found.ra_deg)
    assert ("discounted" in found.note) == (len(events) == 2)


def test_the_search_in_rate_follows_a_wide_burst(tmp_path, delays):
    """A clock that drifts by 6e-8 turns the phase as a source far out in a wide field does."""
    drifting = delays | {"HN": delays["HN"] + np.polynomial.Polynomial([-1.015, 1]) * 6e-8}
    dishes = {code: Dish([[1400, 1, "U", "R"]]) for code in ("BR", "HN")}
    observe(tmp_path, dishes, [Event(fwhm_s=0.01)], drifting)
    assert fringes(tmp_path, field_radius_arcsec=18000).fringe_snr > 20
    rate_hz = pd.read_parquet(tmp_path / "baselines.parquet")["rate_hz"][0]
    assert rate_hz == pytest.approx(-6e-8 * 1400e6, abs=6)


def test_stations_without_common_voltages_are_not_called_incoherent(tmp_path, delays):
    other = replace(Dish(), bands=[[1400, 4, "U", "L"]])
    observe(tmp_path, {"BR": Dish(ONE_BAND), "HN": other}, [Event()], delays)
    found = fringes(tmp_path)
    assert not found.is_correlated and np.isnan(found.fringe_snr)
    assert "one band and polarisation" in found.note


@pytest.mark.parametrize(("terms", "power"), [(1, 9.0), (4, 30.0), (720, 900.0)])
def test_the_tail_is_the_gamma_distribution(terms, power):
    assert log_tail(terms, power) == pytest.approx(stats.gamma.logsf(power, terms))
