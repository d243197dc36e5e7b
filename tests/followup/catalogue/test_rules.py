"""What Snakemake runs again."""

import shutil

import pandas as pd

from runs import planned, snakemake

TARGETS = ["results/index.html", "results/a/review.html", "results/a/fetch"]


def test_verdicts_and_new_observations_rerun_only_what_they_must(askap, shared, tmp_path):
    own = {"stations": {"AK": str(shared / "real/askap_frb.fil")}, "sefd_jy": {"AK": 2000}}
    config = {"observations": {"a": own}}
    # The products of the search are there, and the spectra are gone.
    ignored = shutil.ignore_patterns("spectra", "bursts.parquet")
    shutil.copytree(askap, tmp_path / "results/a", ignore=ignored)
    first = snakemake(tmp_path, config, "--cores=1", *TARGETS)
    assert planned(first) == {"measure", "review", "fetch", "catalogue"}
    (name,) = pd.read_parquet(tmp_path / "results/catalogue.parquet")["id"]

    own["verdicts"] = "my verdicts.csv"
    (tmp_path / own["verdicts"]).write_text(f"id;verdict\n{name};sky\n")
    assert planned(snakemake(tmp_path, config, "--cores=1", *TARGETS)) == {"review", "catalogue"}
    assert list(pd.read_parquet(tmp_path / "results/catalogue.parquet")["verdict"]) == ["sky"]

    config["observations"]["b"] = {"stations": own["stations"]}
    plan = snakemake(tmp_path, config, "--dry-run", *TARGETS)
    assert "name=b" in plan and "name=a" not in plan and "catalogue" in planned(plan)
