"""The shared generators of awkward files, each of which holds a burst of known time and DM."""

import numpy as np
import pandas as pd
import pytest

import pulsequorum
from pipeline import read, script
from pulsequorum.astro.sites import VLBA
from pulsequorum.prepare.scans import archive

START_S = 60000.125 % 1 * 86400


def assert_one_burst(result, time_s, dm, snr):
    (row,) = result.search(dm_max=dm + 100, max_slides=10).candidates.itertuples()
    assert row.mjd % 1 * 86400 == pytest.approx(time_s, abs=0.003)
    assert row.dm == pytest.approx(dm, abs=25)
    assert row.snr > 0.6 * snr


@pytest.mark.parametrize(
    ("name", "observations", "time_s", "dm", "snr", "words"),
    [
        ("psrfits_site_code", ["mk"], 57602.2, 200, 16, ["station MK", "km"]),
        ("same_site_in_every_header", ["case"], START_S + 2, 300, 10, ["EF", "GB", "T6", "km"]),
        ("idi_split", ["split"], 3601.482, 400, 10, []),
        ("drift_scan_pieces", ["case"], START_S + 6, 300, 17, ["drifts"]),
        ("extra_header_keys", ["case"], START_S + 2, 300, 17, ["MJD_hour, start_sample"]),
        ("spliced_bands_with_gap", ["case"], START_S + 2, 300, 17, []),
        ("idi_antpol", ["antpol", "no_inttim"], 3601.5, 200, 30, []),
        ("swin_rules", ["calcode", "phase_centre"], 3611.5, 200, 21, []),
        ("swin_mixed_sideband", ["two_lsb"], 3601.5, 200, 21, []),
        ("psrfits_wide_bytes", ["bytes16", "bytes32"], 3602.2, 200, 17, []),
        ("sigproc_signed", ["signed_plus_one"], 3602.2, 200, 170, []),
    ],
)
def test_the_burst_is_found_once(case, tmp_path, name, observations, time_s, dm, snr, words):
    given = case(name)
    for observation in observations:
        result = read(tmp_path / observation, given[observation])
        assert_one_burst(result, time_s, dm, snr)
        told = " ".join(result.notes)
        assert [word for word in words if word not in told] == []
        assert "unused" not in told
        assert "no data" not in told


def test_psrfits_times(case, tmp_path):
    given = case("psrfits_times")
    truths = {"offs_sub": (3602.4, 17), "be_delay": (3602.21, 17), "two_pols": (3602.2, 12)}
    for name, (time_s, snr) in truths.items():
        assert_one_burst(read(tmp_path / name, given[name]), time_s, 200, snr)


@pytest.mark.parametrize(
    ("name", "observation", "words"),
    [
        ("pieces_with_one_start_time", "case", ["2 of 3 files", "p1.fil, p2.fil", "67%"]),
        ("dedispersed_cutout", "case", ["a.fil", "refdm 500", "relative"]),
        ("swin_normalised", "tsys", ["tsys.input", "TSYS", "normalised"]),
    ],
)
def test_a_loss_is_told(case, name, observation, words):
    notes = archive.survey(case(name)[observation]).notes
    assert any(all(word in note for word in words) for note in notes), notes


def test_dump_channels_are_summed_after_averaging(case):
    (scan,) = archive.survey(case("dump_channels")["odd"]).scans
    np.testing.assert_allclose(scan.bands[0].freq_mhz, 1400.15 + 0.4 * np.arange(32))


def test_a_change_of_weight_makes_no_candidate(case, tmp_path):
    result = read(tmp_path, case("idi_weights")["no_weightyp"])
    assert result.search().candidates.empty
    assert "SFXC" in result.notes[0]


@pytest.mark.parametrize("mask", [{}, {"mask_mhz": {"all": [[1326, 1334]]}}])
def test_a_radar_in_known_channels_leaves_the_burst_alone(case, tmp_path, mask):
    result = read(tmp_path, case("radar_channels")["case"] | mask)
    assert_one_burst(result, START_S + 4, 300, 12)


def test_honest_zeros_are_not_missing(case):
    scans = pulsequorum.read_archive(case("integer_series_about_zero")["case"]["data"])
    labels = pulsequorum.analyse_pulsar(scans, "p.par", resamples=20).labels
    assert scans.quality["share_searched"].tolist() == [1]
    pulses_s = labels.loc[labels["is_pulse"], "time_s"]
    np.testing.assert_allclose(pulses_s, 0.2 + 0.4766 * np.arange(126), atol=0.006)


def test_a_pulsar_of_fifty_seconds(case):
    scans = pulsequorum.read_archive(case("long_period_pulsar")["case"]["data"])
    pulsar = pulsequorum.analyse_pulsar(scans, "p.par", resamples=20)
    found = pulsequorum.find_bursts(scans, pulsar=pulsar, dm_max=100).candidates
    for rows in (pulsar.labels.query("is_pulse"), found, found.query("matches_pulsar")):
        np.testing.assert_allclose(np.sort(rows["time_s"]), np.arange(20, 400, 50), atol=0.05)


def test_completeness_shows_what_normalised_power_loses(case, tmp_path):
    found = {}
    for name, observation in case("swin_normalised").items():
        (spectra,), output = read(tmp_path / name, observation).folders, tmp_path / f"{name}.pq"
        options = "--dm-max", 60, "--injected-snrs", "[16]", "--injected-shapes", "[plain]"
        script("inject", "--spectra", spectra, "--output", output, *options)
        found[name] = pd.read_parquet(output)["found"].mean()
    assert found["control"] > 0.8 > 0.2 > found["tsys"]


def test_per_station_polarisations_from_difx2fits(shared, tmp_path):
    result = read(tmp_path, shared / "difx-modes/antpol.idifits")
    found = result.search(dm_max=450).candidates.sort_values("mjd")
    np.testing.assert_allclose(found["mjd"] % 1 * 86400, [3600.99, 3601.99], atol=0.01)
    np.testing.assert_allclose(found["dm"], [350, 200], atol=15)
    assert result.notes == []


def test_output_bands_of_real_difx(shared, tmp_path):
    result = read(tmp_path, shared / "difx-modes/bands_1.difx")
    assert archive.survey({"data": str(shared / "difx-modes/bands_1.difx")}).notes == []
    spectra, columns, _ = result.station("EF")
    lag = np.outer([300, 560], columns["freq_mhz"] ** -2.0 - columns["freq_mhz"].max() ** -2.0)
    for shifts in np.rint(lag / 2.41e-4 / 0.004).astype(int):
        rows = [np.roll(row, -shift) for row, shift in zip(spectra, shifts, strict=True)]
        assert np.nansum(rows, axis=0).max() > 15 * np.sqrt(len(rows))


@pytest.mark.parametrize(
    ("path", "normalised"),
    [
        ("difx-modes/tsys_1.difx", True),
        ("difx-burst/frbfast_1.difx", False),
        ("difx-burst/frb_1.sta", False),
        ("difx-burst/frbfast.idifits", False),
    ],
)
def test_positions_and_normalisation_of_real_difx(shared, path, normalised):
    (scan,) = archive.survey({"data": str(shared / path)}).scans
    assert scan.normalised_stations == scan.stations * normalised
    for station in scan.stations:
        np.testing.assert_allclose(scan.positions_m[station], VLBA[station], atol=2)
