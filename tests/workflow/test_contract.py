"""The results that the project promises, through the public contract."""

import json

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import roc_auc_score

from runs import snakemake, table

COLUMNS = {
    "labels": "scan mjd ref_freq_mhz is_pulse",
    "scores": "scan mjd is_pulse detector score",
    "roc": "scan detector fpr tpr tpr_low tpr_high",
    "auc": "scan detector auc auc_low auc_high partial_auc partial_auc_low partial_auc_high",
    "candidates": "scan mjd ref_freq_mhz dm width_ms snr score n_stations false_alarms_per_hour",
}


def nearest_s(mjd, truth_mjd):
    return np.abs(np.subtract.outer(np.asarray(mjd), np.asarray(truth_mjd))).min(axis=1) * 86400


class TestDemo:
    @pytest.fixture(scope="class")
    @classmethod
    def demo(cls, tmp_path_factory):
        folder = tmp_path_factory.mktemp("demo")
        (folder / "printed").write_text(snakemake(folder, {}))
        yield folder
        for dump in folder.rglob("*.sta"):
            dump.unlink()

    @pytest.fixture
    def pulses(self, demo):
        truth = pd.concat(map(pd.read_parquet, demo.glob("results/demo/archive/*/truth.parquet")))
        return truth[truth["kind"] == "pulse"]

    def test_tables_and_pages(self, demo):
        for name, columns in COLUMNS.items():
            assert set(columns.split()) <= set(table(demo, name, "demo"))
        assert len(table(demo, "auc", "simulation")) == 40
        assert "These data are simulated" in (demo / "results/demo/report.html").read_text()
        assert (demo / "results/simulation/report.html").read_text().count("data:image/png") == 4

    def test_it_earns_one_warning_and_says_what_to_open(self, demo):
        lines = (demo / "printed").read_text().splitlines()
        (warning,) = [line for line in lines if line.startswith("warning")]
        assert "dispersed events were rejected" in warning
        assert any(line.startswith("Open results/demo/report.html") for line in lines)

    def test_labels_are_within_1_ms_in_every_scan(self, demo, pulses):
        labels = table(demo, "labels", "demo").query("is_pulse")
        assert (labels.groupby("scan").size() >= 55).tolist() == [True] * 4
        assert nearest_s(labels["mjd"], pulses["mjd"]).max() < 0.001

    def test_robust_and_ecdf_beat_the_sum_without_the_training_scan(self, demo):
        auc, scores = table(demo, "auc", "demo"), table(demo, "scores", "demo")
        pooled = auc[auc["scan"] == "all"].set_index("detector")
        assert (
            pooled.loc[["robust", "ecdf", "likelihood"], "partial_auc"].min()
            > pooled.loc["sum", "partial_auc"]
        )
        assert "demo_0_No0001" not in {*auc["scan"], *scores["scan"]}
        for name, rows in scores.groupby("detector"):
            assert pooled.loc[name, "auc"] == pytest.approx(
                roc_auc_score(rows["is_pulse"], rows["score"])
            )

    def test_the_search_finds_the_bright_pulses_and_nothing_else(self, demo, pulses):
        candidates = table(demo, "candidates", "demo")
        assert nearest_s(candidates["mjd"], pulses["mjd"]).max() < 0.01
        assert candidates["matches_pulsar"].all()
        assert candidates["false_alarms_per_hour"].is_monotonic_increasing
        bright = pulses.query("snr > 14 and 0.1 < time_s < 39.9")
        assert np.mean(nearest_s(bright["mjd"], candidates["mjd"]) < 0.004) > 0.98


class TestRealData:
    @pytest.fixture(scope="class")
    @classmethod
    def real(cls, shared, tmp_path_factory):
        folder, par = tmp_path_factory.mktemp("real"), str(shared / "B0329+54.par")
        observations = {
            "difx": {"data": str(shared / "difx-pulsar/psr_1.sta"), "pulsar": par},
            "dish": {"stations": {"GB": str(shared / "real/B0329+54_gb20m.fil")}, "pulsar": par},
        }
        targets = ["results/difx/auc.parquet", "results/dish/report.html"]
        snakemake(folder, {"observations": observations, "plots": {"top_candidates": 1}}, *targets)
        return folder

    def test_labels_on_the_correlators_dump(self, real, shared):
        truth = json.loads((shared / "difx-pulsar/truth.json").read_text())
        times_s = [event["time_s"] for event in truth["events"] if event["kind"] == "pulse"]
        labels = table(real, "labels", "difx")
        positives = labels.loc[labels["is_pulse"], "mjd"]
        assert len(positives) == 14
        assert nearest_s(positives, truth["start_mjd"] + np.array(times_s) / 86400).max() < 0.002
        assert set(labels["scan"]) == {"psr_1_No0001", "psr_1_No0003"}

    def test_real_pulses_at_one_dish(self, real):
        positives = table(real, "labels", "dish").query("is_pulse")["mjd"]
        assert len(positives) >= 415
        assert (
            nearest_s(
                positives, 59509.18651519963 + (0.07 + 0.71449 * np.arange(422)) / 86400
            ).max()
            < 0.021
        )
        auc = table(real, "auc", "dish")
        assert set(auc["detector"]) == {"single"}
        assert (auc["auc"] > 0.95).all()
        assert "only one station has data" in (real / "results/dish/report.html").read_text()
