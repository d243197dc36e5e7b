import shutil
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest

from pipeline import refusal, script
from pulsequorum.followup.measure.array import Array
from pulsequorum.followup.measure.table import measured_row
from pulsequorum.products import hdf5
from pulsequorum.products.cutouts import each_cutout
from pulsequorum.products.files import atomic, atomic_folder
from pulsequorum.products.tables import read_table
from pulsequorum.rank.summary import SearchSummary

# Written from simulated scans, in each format version. They must open in every later release.
RELEASED, SECOND = (Path(__file__).parent / f"format_{version}" for version in (1, 2))


@pytest.mark.parametrize("product", [hdf5.SPECTRA, hdf5.DEDISPERSED, hdf5.HIGHPASSED])
def test_released_hdf5_files_open_whole(product):
    with hdf5.read_folder(RELEASED / product, product) as files:
        assert [file.station for file in files] == ["BR", "FD"]
        assert (files[0].timeline.n_samples, files[0].attributes["format_version"]) == (3000, 1)
        noise = np.nanstd(
            files[0].read(10, 2900)[0].clip(-200, 200) * files[0].data.attrs.get("scale", 1)
        )
    assert noise == pytest.approx(1, abs=0.25)


@pytest.mark.parametrize(
    "path",
    sorted(RELEASED.parent.glob("format_*/*.parquet")),
    ids=lambda path: f"{path.parent.name}-{path.stem}",
)
def test_released_tables_open_whole(path):
    table, record = read_table(path, path.stem)
    assert len(table) > 0
    assert table.shape == pd.read_parquet(path).shape
    assert {"format_version", "software_version", "settings", "units"} <= set(record)


def test_released_products_still_feed_the_later_stages(tmp_path):
    script("search", "--spectra", RELEASED / "spectra", "--output", tmp_path / "events.parquet")
    times_s = []
    for events in (tmp_path / "events.parquet", RELEASED / "events.parquet"):
        script("candidates", "--events", events, "--output", tmp_path / "c.parquet")
        times_s.append(sorted(pd.read_parquet(tmp_path / "c.parquet")["time_s"]))
    assert len(times_s[0]) > 1
    np.testing.assert_allclose(*times_s, atol=0.003)  # under half the width of these pulses


def test_packed_spectra_and_cut_outs_of_format_2_still_feed_the_later_stages(tmp_path):
    with hdf5.read_folder(SECOND / "spectra", hdf5.SPECTRA) as files:
        assert all(file.is_packed and file.baseline[0] for file in files)
    script("search", "--spectra", SECOND / "spectra", "--output", tmp_path / "events.parquet")
    best = pd.read_parquet(tmp_path / "events.parquet").iloc[0]
    assert (best["time_s"], best["dm"]) == pytest.approx((1, 100), rel=0.05)
    given = "--candidates", SECOND / "candidates.parquet", "--cutouts", SECOND / "cutouts.h5"
    script("fetch", *given, "--output", tmp_path / "fetch")
    assert len(list((tmp_path / "fetch").glob("*.h5"))) == 1


def test_cut_outs_of_format_2_are_measured_as_their_release_did():
    candidates, record = read_table(SECOND / "candidates.parquet", "candidates")
    summary, (old,) = (
        SearchSummary.of(record["scans"][0]),
        pd.read_parquet(SECOND / "bursts.parquet").itertuples(),
    )
    array = Array(positions_m={}, given_sefd_jy=summary.sefd_jy, summed=frozenset(summary.stations))
    ((event, cutout),) = each_cutout(candidates, [summary.timeline.scan], [SECOND / "cutouts.h5"])
    row = measured_row(event, cutout, summary, array)
    assert row["dm"] == pytest.approx(old.dm, abs=old.dm_error / 2)
    assert row["fluence_jy_ms"] == pytest.approx(old.fluence_jy_ms, rel=0.03)
    assert row["quantisation"].startswith("not corrected") and not row["is_clipped"]


def test_newer_and_foreign_files_are_refused(tmp_path):
    shutil.copytree(RELEASED / "spectra", tmp_path / "new")
    with h5py.File(tmp_path / "new/BR.h5", "r+") as file:
        file.attrs["format_version"] = 99
    refusal(
        lambda: hdf5.read_folder(tmp_path / "new", hdf5.SPECTRA).__enter__(), "BR.h5", "upgrade"
    )
    refusal(
        lambda: read_table(RELEASED / "roc.parquet", "scores"),
        "roc.parquet",
        "not a pulsequorum scores",
    )
    refusal(
        lambda: read_table(tmp_path / "new/BR.h5", "scores"), "BR.h5", "not a pulsequorum scores"
    )


def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path):
    (tmp_path / "a").write_text("old")
    with pytest.raises(OSError, match="full"), atomic(tmp_path / "a") as partial:
        partial.write_text("half")
        raise OSError(28, "full")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_a_users_folder_is_never_replaced(tmp_path):
    (tmp_path / "mine.h5").touch()
    refusal(lambda: atomic_folder(tmp_path).__enter__(), "would be lost")
    assert (tmp_path / "mine.h5").exists()


def test_exports(tmp_path):
    script("export", "--candidates", RELEASED / "candidates.parquet", "--output", tmp_path / "out")
    table = pd.read_parquet(RELEASED / "candidates.parquet").sort_values("time_s")
    sample, width = np.floor(1000 * table["time_s"] + 1e-6), table["width_ms"]
    presto = next((tmp_path / "out").glob("*.singlepulse"))
    assert presto.read_text().startswith("# DM      Sigma      Time (s)     Sample    Downfact\n")
    np.testing.assert_allclose(
        np.loadtxt(presto), np.c_[table[["dm", "snr", "time_s"]], sample, width], atol=0.006
    )
    heimdall = np.loadtxt(presto.with_suffix(".cand"), delimiter="\t")
    expected = np.c_[
        table["snr"], sample, table["time_s"], np.log2(width), table[["dm_index", "dm"]]
    ]
    np.testing.assert_allclose(heimdall[:, :6], expected, atol=0.001)
    assert ((heimdall[:, 7] <= sample) & (sample <= heimdall[:, 8])).all()
    windows = pd.read_csv(tmp_path / "out/voltage_windows.csv", parse_dates=["window_start_utc"])
    days = (windows["window_start_utc"] - pd.Timestamp("1858-11-17")) / pd.Timedelta(days=1)
    np.testing.assert_allclose(days, windows["window_start_mjd"], rtol=0, atol=0.001 / 86400)
