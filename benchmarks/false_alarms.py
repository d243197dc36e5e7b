"""Candidates in simulated data with no sky signal, against the stated false-alarm rate."""

import logging
import tempfile
from pathlib import Path
from typing import Any

import pandas as pd
from harness import show, simulate_and_read, stage

RATES_PER_HOUR = (0.1, 10, 100, 1000)
CASES: dict[str, dict[str, Any]] = {
    "9 stations, noise": {"n_scans": 10, "scan_s": 60, "interference_per_s": 0},
    "9 stations, harsh": {"n_scans": 10, "scan_s": 60, "interference_per_s": 3},
    "3 stations, mild": {"n_scans": 30, "scan_s": 60, "n_stations": 3},
    "4 stations, 3 s scans": {
        "n_scans": 100,
        "scan_s": 3,
        "n_stations": 4,
        "interference_per_s": 1,
    },
}


def main() -> None:
    logging.disable(logging.WARNING)
    rows = []
    for name, own in CASES.items():
        settings, rates = own | {"pulse_snr": 0, "channels_per_band": 8, "seed": 7}, []
        for number in range(own["n_scans"]):
            with tempfile.TemporaryDirectory() as folder:
                spectra = simulate_and_read(Path(folder), number, settings)
                stage("search", "--spectra", spectra, "--output", Path(folder, "events"))
                rates += list(
                    pd.read_parquet(Path(folder, "events"))["estimated_false_alarms_per_hour"]
                )
        for rate in RATES_PER_HOUR:
            expected = rate * own["n_scans"] * own["scan_s"] / 3600
            found = sum(value <= rate for value in rates)
            rows.append({"case": name, "per_hour": rate, "expected": expected, "found": found})
    table = pd.DataFrame(rows).set_index(["case", "per_hour"])
    show("Candidates", table.eval("sigma = (found - expected) / expected ** 0.5"))  # type: ignore[arg-type]


if __name__ == "__main__":
    main()
