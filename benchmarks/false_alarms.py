"""Candidates in simulated data with no sky signal, against the stated false-alarm rate."""

import logging
import tempfile
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from harness import show, simulate_and_read
from pulsequorum import find_bursts

RATES_PER_HOUR = (0.1, 10, 100, 1000)
CASES: dict[str, dict[str, Any]] = {
    "9 stations, harsh": {"n_scans": 10, "scan_s": 60, "interference_per_s": 3},
    "3 stations, mild": {"n_scans": 20, "scan_s": 60, "n_stations": 3},
    "4 stations, 3 s scans": {
        "n_scans": 100,
        "scan_s": 3,
        "n_stations": 4,
        "interference_per_s": 1,
    },
}


def event_rates(settings: dict[str, Any], number: int) -> list[float]:
    """The false-alarm rate that the search gives each confirmed event of one scan."""
    logging.disable(logging.WARNING)
    with tempfile.TemporaryDirectory() as folder:
        events = find_bursts(simulate_and_read(Path(folder), [number], settings)).events
        return list(events.loc[events["is_confirmed"], "false_alarms_per_hour"])


def main() -> None:
    rows = []
    for name, own in CASES.items():
        settings = own | {"pulse_snr": 0, "channels_per_band": 8, "seed": 8}
        with ProcessPoolExecutor() as pool:
            scans = pool.map(partial(event_rates, settings), range(own["n_scans"]))
            rates = [rate for scan in scans for rate in scan]
        for rate in RATES_PER_HOUR:
            expected = rate * own["n_scans"] * own["scan_s"] / 3600
            found = sum(value <= rate for value in rates)
            rows.append({"case": name, "per_hour": rate, "expected": expected, "found": found})
    table = pd.DataFrame(rows).set_index(["case", "per_hour"])
    table["sigma"] = (table["found"] - table["expected"]) / table["expected"] ** 0.5
    show("Confirmed candidates", table)


if __name__ == "__main__":
    main()
