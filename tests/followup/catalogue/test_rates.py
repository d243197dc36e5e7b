"""Hours, completeness and rates of a campaign."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.stats import poisson

from pipeline import refusal, script
from pulsequorum.followup.campaign.coverage import Cover
from pulsequorum.followup.campaign.known import BLANK
from pulsequorum.followup.campaign.rates import Observed, gather, poisson_interval
from pulsequorum.products.tables import read_table, write_table

# Half are found at S/N 8 and all at 10, so 90% at 9.6.
INJECTED = pd.DataFrame({"injected_snr": [6, 8, 10], "completeness": [0, 0.5, 1]}).assign(
    detector="likelihood", shape="plain", dm=300, width_ms=4, n_injected=10
)


@pytest.fixture(scope="module")
def night(campaign):
    bursts, record = read_table(campaign.folder / "bursts.parquet", "bursts")
    return Observed(
        name="night",
        bursts=bursts.assign(verdict="", verdict_note=""),
        covers=[Cover.of(stored) for stored in record["covers"]],
        completeness=INJECTED,
        false_alarms_per_hour=0.1,
        notes=[],
    )


def again(night, later_s=0.0, **changes):
    """The same data as another observation."""
    days, bursts = later_s / 86400, night.bursts
    covers = [
        replace(
            c, observation="b", start_mjd=c.start_mjd + days, stop_mjd=c.stop_mjd + days, **changes
        )
        for c in night.covers
    ]
    bursts = bursts.assign(observation="b", id="b" + bursts["id"], mjd=bursts["mjd"] + days)
    return replace(night, name="b", covers=covers, bursts=bursts)


@pytest.mark.parametrize("count", [1, 7, 500])
def test_each_end_of_an_interval_leaves_its_share_of_the_poisson_distribution(count):
    low, high = poisson_interval(count)
    assert (poisson.sf(count - 1, low), poisson.cdf(count, high)) == pytest.approx((0.025, 0.025))


def test_hours_and_bursts_that_observations_share_count_once(night):
    n = len(night.bursts)
    table, rates = gather([night, again(night, source="another name")])
    assert 3600 * rates["hours"].to_numpy() == pytest.approx([23], abs=0.1)
    assert (len(table), rates["n_bursts"][0]) == (2 * n, n)
    assert set(table["duplicate_of"]) == {"", *table["id"][table["is_counted"]]}
    rates = gather([night, again(night, later_s=11)])[1]
    assert 3600 * rates["hours"].to_numpy() == pytest.approx([34], abs=0.1)
    assert rates["rate_per_hour"][0] == pytest.approx(2 * n / 34 * 3600, rel=0.01)


@pytest.mark.parametrize("change", [{"direction": (1, 0)}, {"low_mhz": 4800, "high_mhz": 5000}])
def test_another_source_or_band_has_its_own_row(night, change):
    rates = gather([night, again(night, **change)])[1]
    assert list(rates["n_bursts"]) == [len(night.bursts)] * 2


@pytest.mark.parametrize("verdict", ["", "interference"])
def test_a_row_whose_flux_another_has_is_no_second_burst(night, verdict):
    bursts = night.bursts.copy()
    bursts.loc[0, "verdict"], bursts.loc[1, "counted_in"] = verdict, bursts["id"][0]
    table = gather([replace(night, bursts=bursts)])[0].set_index("id")
    assert table["is_counted"].sum() == len(bursts) - 1
    assert table["is_counted"][bursts["id"][1]] == (verdict == "interference")


def test_verdicts_decide_what_is_counted(night):
    verdicts = ["interference", "unsure", "sky"] + [""] * (len(night.bursts) - 3)
    bursts = night.bursts.assign(verdict=verdicts, matches_pulsar=night.bursts.index == 3)
    (row,) = gather([replace(night, bursts=bursts)])[1].to_dict("records")
    assert row["n_bursts"] == row["n_unreviewed"] + 1 == len(bursts) - 3
    assert row["n_unsure"] == row["n_interference"] == row["n_known_pulsar"] == 1


def test_a_known_repeaters_bursts_count_and_a_known_pulsars_do_not(night):
    kinds = ["pulsar"] * 3 + ["repeater"] * 2 + [""] * (len(night.bursts) - 5)
    bursts = night.bursts.assign(
        known_source=[k[:1].upper() for k in kinds], known_source_kind=kinds
    )
    # The other observation is as an earlier release wrote it.
    old = again(night, later_s=100)
    old = replace(old, bursts=old.bursts.drop(columns=list(BLANK), errors="ignore"))
    table, rates = gather([replace(night, bursts=bursts), old])
    (row,) = rates.to_dict("records")
    assert row["n_bursts"] == 2 * len(bursts) - 3
    assert (row["n_known_pulsar"], row["n_known_repeater"], row["known_sources"]) == (3, 2, "P, R")
    assert set(table["known_source"]) == {"P", "R", ""}
    assert set(table.loc[~table["is_counted"], "known_source"]) == {"P"}


def test_the_completeness_limit_is_the_fluence_of_a_simulated_burst_of_that_snr(
    night, campaign, benchmark
):
    (row,) = gather([night])[1].to_dict("records")
    tool = campaign.tool | {"SHAPES": {"": lambda t, f, _: campaign.tool["bell"](t, 4e-3)}}
    burst = {"shape": "", "dm": 300, "centre_mhz": 0, "snr": 9.6}
    expected = benchmark.true_fluence_jy_ms(tool, burst, campaign.stations, 2.0)
    assert row["fluence_90_jy_ms"] == pytest.approx(expected, rel=0.05)


def test_a_shallow_night_raises_the_limit_unless_a_deep_one_covers_it(night):
    shallow = {"snr_per_jy": max(c.snr_per_jy for c in night.covers) / 10}
    deep, covered, apart = (
        gather([night, *more])[1]["fluence_90_jy_ms"][0]
        for more in ([], [again(night, **shallow)], [again(night, 1000, **shallow)])
    )
    assert covered == pytest.approx(deep) and 7 < apart / deep <= 10
    unknown = gather([again(night, snr_per_jy=0.0, sefd_origin="")])[1]
    assert np.isnan(unknown["fluence_90_jy_ms"][0]) and unknown["snr_90"][0] > 0


def test_verdicts_for_an_unknown_observation_are_refused(campaign, stage, tmp_path):
    words = "catalogue", campaign.folder, tmp_path / "all", "bursts completeness"
    refusal(lambda: stage(*words, "--verdicts=day=v.csv"), "day", "night")


def test_a_campaign_that_finds_nothing_gives_an_upper_limit(campaign, stage, tmp_path):
    table, record = read_table(campaign.folder / "candidates.parquet", "candidates")
    details = {"scans": record["scans"], "notes": []}
    write_table(none := tmp_path / "c", table[:0], "candidates", record["settings"], **details)
    swapped = {"candidates": none, "index": campaign.folder / "index.json"}
    bursts = stage("bursts", campaign.folder, tmp_path / "b", "cutouts quality", **swapped)
    outputs = ["--output", tmp_path / "all", "--rates", tmp_path / "r", "--index", tmp_path / "i"]
    completeness = campaign.folder / "completeness.parquet"
    script("catalogue", "--bursts", bursts, "--completeness", completeness, *outputs)
    (row,) = pd.read_parquet(tmp_path / "r").to_dict("records")
    assert poisson.pmf(0, row["rate_high_per_hour"] * 23 / 3600) == pytest.approx(0.05, rel=0.02)
    assert row["is_upper_limit"] and "95% upper limit" in (tmp_path / "i").read_text()
    catalogue = pd.read_parquet(tmp_path / "all")
    contract = {"id", "dm", "dm_error", "fluence_jy_ms", "mjd_tdb_barycentre", "verdict"}
    assert catalogue.empty and contract <= set(catalogue)
    page = stage(
        "review", campaign.folder, tmp_path / "p", "cutouts", candidates=none, bursts=bursts
    )
    assert "nothing to review" in page.read_text()
