"""Partial AUC of `likelihood` against the paper's discriminants, on simulated observations.

Each run goes from a DiFX dump to auc.parquet, with gains fitted on the training scan. The ideal
is the sum on the same pulses and noise without the interference.
"""

import argparse
import logging
import tempfile
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from harness import show, simulate_and_read
from pulsequorum import analyse_pulsar
from pulsequorum.vfastr.discriminants import trimmed
from pulsequorum.vfastr.discriminants.background import Background
from pulsequorum.vfastr.discriminants.evidence import Evidence
from pulsequorum.vfastr.discriminants.parameters import Parameters
from pulsequorum.vfastr.discriminants.table import DISCRIMINANTS, PAPER_RULES, Discriminant

# Pulses weak enough that no discriminant finds them all.
COMMON = {"n_scans": 3, "scan_s": 121, "channels_per_band": 8, "pulse_snr": 8}
SETTINGS: dict[str, dict[str, Any]] = {
    "mild": {"interference_per_s": 0.3},
    "harsh": {"interference_per_s": 3},
    # Trains of bursts and drops in power: shapes that the likelihood's model does not assume.
    "harsh, other shapes": {
        "interference_per_s": 1.5,
        "interference_kinds": ["pulse_train", "dropout"],
    },
    "unequal": {"interference_per_s": 1, "sensitivity_spread": 5},
}


def vetoed(evidence: Evidence, background: Background, parameters: Parameters) -> np.ndarray:
    """`robust`, with what `likelihood` knows beside the responses. Each station loses what a burst
    at DM 0 or the level of its flanks accounts for, and is left out if either is loud."""
    is_disturbed = evidence.flank_rms > 1.5  # noise seldom passes it in eight boxcars
    snr = evidence.snr - np.maximum(evidence.zero_dm_snr, is_disturbed * evidence.pedestal)
    # The limit, and k = 1 after it, did best of seven choices on seeds 7 and 8.
    is_vetoed = np.maximum(evidence.zero_dm_snr, evidence.flank_rms) > 3
    is_vetoed &= (np.count_nonzero(~is_vetoed, axis=1) >= 3)[:, None]
    kept = Evidence.of(np.where(is_vetoed, np.nan, snr))
    return np.nan_to_num(trimmed.score(kept, background, replace(parameters, k=1)))


DISCRIMINANTS["robust, vetoed"] = Discriminant(vetoed, needs_quorum=True)


def partial_aucs(settings: dict[str, Any]) -> "pd.Series[float]":
    """The pooled partial AUC of each discriminant."""
    with tempfile.TemporaryDirectory() as name:
        scans = simulate_and_read(Path(name), range(settings["n_scans"]), settings)
        auc = analyse_pulsar(scans, Path(name, "job0/demo_0.par"), resamples=20).auc
        return auc.query("scan == 'all'").set_index("detector")["partial_auc"]


def run_seed(seed: int) -> list[dict[str, Any]]:
    """One row for each setting."""
    logging.disable(logging.WARNING)
    rows, ideal = [], {}
    for name, own in SETTINGS.items():
        settings, spread = COMMON | own | {"seed": seed}, own.get("sensitivity_spread")
        if spread not in ideal:
            ideal[spread] = partial_aucs(settings | {"interference_per_s": 0})["sum"]
        areas = partial_aucs(settings)
        best = {"best_paper": areas[list(PAPER_RULES)].max(), "ideal": ideal[spread]}
        by_rule = {str(rule): area for rule, area in areas.items()}
        rows.append({"setting": name, "seed": seed, **by_rule, **best})
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, nargs="+", default=[1, 2, 3, 4, 5, 6])
    with ProcessPoolExecutor() as pool:
        rows = [row for rows in pool.map(run_seed, parser.parse_args().seeds) for row in rows]
    table = pd.DataFrame(rows).set_index(["setting", "seed"]).sort_index()
    means = table.groupby("setting").mean()
    for title, frame in (("Each run", table), ("Mean over seeds", means)):
        lead = frame["likelihood"] - frame["best_paper"]
        show(
            title, frame.assign(lead=lead, gap_closed=lead / (frame["ideal"] - frame["best_paper"]))
        )


if __name__ == "__main__":
    main()
