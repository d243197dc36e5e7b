"""From stations' files to measured bursts, cut-outs and FETCH's files."""

import h5py
import numpy as np
import pandas as pd
import pytest

from pipeline import refusal, script
from pulsequorum.astro.barycentre import mjd_tdb_at_infinity
from pulsequorum.astro.sky import parse_direction
from pulsequorum.config.settings import Config
from pulsequorum.products.cutouts import write_cutouts
from pulsequorum.products.documents import read_document, write_document
from pulsequorum.products.tables import read_table, write_table

MEASURING = "candidates cutouts quality"


def test_the_barycentric_time_is_that_of_frb_burst_toa():
    effelsberg = (4033947.2355, 486990.7943, 4900431.0017)
    source = parse_direction("19:34:55.680", "+21:53:48.20")
    seconds = 0.12345 * 86400 + np.array([0, 123.11])
    found = mjd_tdb_at_infinity(
        56789, seconds, 332.7206, 1400, source, effelsberg, 4148.80568679703
    )
    published = [56789.1257286229738, 56789.1271536041677]
    assert (found - published) * 86400 == pytest.approx(0, abs=2e-5)


def test_simulated_bursts_of_every_shape_are_measured(campaign, benchmark):
    table = pd.read_parquet(campaign.folder / "bursts.parquet")
    rows = benchmark.compared(campaign.tool, table, campaign.bursts, campaign.stations, 2.0)
    assert set(rows["shape"]) == set(campaign.tool["SHAPES"])
    assert rows.groupby("shape")["ratio"].mean().to_numpy() == pytest.approx(1, abs=0.15)
    assert rows["ratio"].mean() == pytest.approx(1, abs=0.05)
    assert rows[["dm_z", "time_z", "fluence_z"]].abs().max().max() < 4
    assert list(rows["scattering_ms"].notna()) == list(rows["shape"] == "scattered")
    narrow = rows[rows["shape"] == "narrow_band"]
    assert (narrow["freq_high_mhz"] - narrow["freq_low_mhz"]).to_numpy() == pytest.approx(
        73, abs=15
    )
    assert set(rows["sefd_origin"]) == {"given"}


def test_the_tutorials_burst_is_found_as_it_was_made(benchmark, tmp_path):
    script("example", "--output", tmp_path / "example")
    stations = {path.stem: str(path) for path in (tmp_path / "example").glob("*.fil")}
    config = Config.of({"search": {"dm_min": 100, "dm_max": 400, "max_slides": 10}})
    benchmark.analyse(tmp_path / "night1", {"stations": stations}, config)
    table, record = read_table(tmp_path / "night1/bursts.parquet", "bursts")
    (row,) = table.to_dict("records")
    assert row["dm"] == pytest.approx(350, abs=3 * row["dm_error"])
    assert row["fluence_jy_ms"] == pytest.approx(15, rel=0.2)
    assert row["sefd_origin"] == "built in" and "KP 289 Jy" in record["notes"][0]


def askap_sigma(shared):
    """The real burst's series in sigma, from the bytes of its file."""
    raw = (shared / "real/askap_frb.fil").read_bytes()
    data = np.frombuffer(raw[raw.index(b"HEADER_END") + 10 :], "u1").reshape(-1, 336)
    data, freq = (data - data.mean(axis=0)) / data.std(axis=0), 1465.0 - np.arange(336)
    lags = np.rint(475 / 2.41e-4 * (freq**-2 - 1465.0**-2) / 1.26646875e-3).astype(int)
    return sum(np.roll(data[:, c], -lag) for c, lag in enumerate(lags)) / 336**0.5


def test_the_askap_burst_has_the_fluence_of_its_summed_samples(askap, shared):
    (row,) = pd.read_parquet(askap / "bursts.parquet").to_dict("records")
    per_sigma = 2000 * 1e3 * np.sqrt(1.26646875e-3 / (2 * 336e6))
    summed = askap_sigma(shared)[1600:1605].sum() * per_sigma
    assert row["fluence_jy_ms"] == pytest.approx(summed, rel=0.1)
    assert row["dm"] == pytest.approx(475, abs=1)
    assert row["time_s"] == pytest.approx(2.029, abs=1e-3)


def test_one_stations_time_is_barycentred_from_where_it_stands(askap):
    from astropy import coordinates, time, units

    from pulsequorum.astro.earth import _offline

    (row,) = pd.read_parquet(askap / "bursts.parquet").to_dict("records")
    with _offline():
        site = coordinates.EarthLocation(-2556744, 5097440, -2847750, unit=units.m)
        at = time.Time(row["mjd"], format="mjd", location=site)
        at -= row["dm"] / 2.41e-4 / 1465**2 * units.s
        source = coordinates.SkyCoord("12h26m37.63608s", "13d57m52.112s")
        expected = (at.tdb + at.light_travel_time(source)).mjd
    assert (row["mjd_tdb_barycentre"] - expected) * 86400 == pytest.approx(0, abs=5e-5)


def test_an_unknown_station_gets_no_barycentric_time_or_fluence(askap, stage, tmp_path, caplog):
    table, record = read_table(askap / "candidates.parquet", "candidates")
    scan = record["scans"][0] | {"sefd_jy": {}, "are_sefds_given": False}
    index = read_document(askap / "index.json", "index")
    index["scans"][0]["positions_m"] = {}
    write_document(tmp_path / "index.json", "index", {}, index)
    write_table(tmp_path / "c", table, "candidates", record["settings"], scans=[scan], notes=[])
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("pulsequorum.astro.sites.SITES", {})
        swapped = {"index": tmp_path / "index.json", "candidates": tmp_path / "c"}
        found = pd.read_parquet(stage("bursts", askap, tmp_path / "b", MEASURING, **swapped))
    assert found[["mjd_tdb_barycentre", "fluence_jy_ms"]].isna().all(axis=None)
    assert found["dm_error"][0] > 0 and "position of station AK" in found["measure_note"][0]
    assert "position of station AK is unknown" in caplog.text and "give sefd_jy" in caplog.text


def test_candidates_without_cutouts_stay_and_the_cut_is_stated(askap, stage, tmp_path, caplog):
    write_cutouts(none := tmp_path / "none.h5", [], {})
    index = askap / "index.json"
    path = stage("bursts", askap, tmp_path / "b", MEASURING, index=index, cutouts=none)
    (row,) = pd.read_parquet(path).to_dict("records")
    assert not row["is_measured"] and "no cut-out" in row["measure_note"]
    assert row["dm"] == row["search_dm"] and row["mjd_tdb_barycentre"] > 0
    page = stage("review", askap, tmp_path / "r.html", "candidates", bursts=path, cutouts=none)
    assert row["id"] in page.read_text() and "1 candidate(s) have no panels" in page.read_text()
    folder = stage("fetch", askap, tmp_path / "fetch", "candidates", cutouts=none)
    assert row["id"] in (folder / "left_out.txt").read_text() and "left out" in caplog.text


def test_a_file_that_holds_no_cutouts_is_refused(askap, stage, tmp_path):
    wrong = askap / "index.json"
    refusal(lambda: stage("fetch", askap, tmp_path / "f", "candidates", cutouts=wrong), wrong)


def test_cutouts_are_small(campaign):
    path = campaign.folder / "scans/scan0001/cutouts.h5"
    with h5py.File(path) as file:
        assert path.stat().st_size < len(file) * (80e3 + 12e3)  # 4 MB for 50, and one more station


def test_waterfalls_made_afterwards_are_those_that_the_search_makes(campaign, askap, tmp_path):
    spectra = "--spectra", campaign.folder / "scans/scan0001/spectra"
    events, cuts, at_once, later = (tmp_path / name for name in ("e.pq", "c.pq", "a.h5", "b.h5"))
    outputs = "--output", events, "--cuts", cuts, "--cutouts", at_once
    script("search", *spectra, *outputs, "--dm-max=300", "--max-slides=2")
    assert set(pd.read_parquet(cuts)["station"]) == set(campaign.stations)
    script("waterfalls", *spectra, "--events", events, "--cuts", cuts, "--output", later)
    with h5py.File(at_once) as expected, h5py.File(later) as found:
        assert list(found) == list(expected) != []
        for name, group in expected.items():
            for key in group:
                np.testing.assert_array_equal(found[name][key], group[key])
    other = askap / "scans/scan0001/events.parquet"
    given = "--events", other, "--cuts", cuts, "--output", later
    refusal(lambda: script("waterfalls", *spectra, *given), other, "one scan")


def test_fetchs_files_are_like_those_that_your_made(askap, shared, stage, tmp_path):
    folder = stage("fetch", askap, tmp_path / "fetch", "candidates cutouts")
    (name,) = pd.read_csv(folder / "candidates.csv")["h5"]
    with h5py.File(folder / name) as ours, h5py.File(shared / "real/fetch_candidate.h5") as theirs:
        assert set(ours) == set(theirs)
        for key in theirs:
            a, b = ours[key], theirs[key]
            assert (a.shape, a.dtype) == (b.shape, b.dtype)
            assert [d.label for d in a.dims] == [d.label for d in b.dims]
            assert (np.median(a), np.std(a)) == pytest.approx((0, 1), abs=1e-3)
            time_axis = [d.label for d in b.dims].index("time")
            # The same noise shows only if both axes have the same scale and direction.
            flat = [x[:] - x[:].mean(axis=time_axis, keepdims=True) for x in (a, b)]
            alike = [
                np.corrcoef(np.roll(flat[0], shift, time_axis).ravel(), flat[1].ravel())[0, 1]
                for shift in (-1, 0, 1)
            ]
            assert max(alike) > 0.4, key
        for key, slack in {
            "tstart": 1e-9,
            "tcand": 2e-3,
            "dm": 1,
            "tsamp": 1e-9,
            "fch1": 1,
        }.items():
            assert ours.attrs[key] == pytest.approx(theirs.attrs[key], abs=slack)
