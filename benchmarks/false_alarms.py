"""Candidates in simulated data with no sky signal, against the stated false-alarm rate."""

import argparse
import logging
import tempfile
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from harness import show, simulate_and_read
from pulsequorum import find_bursts
from pulsequorum.rank.rates import with_rates
from pulsequorum.rank.summary import SearchSummary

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


def searched(settings: dict[str, Any], number: int) -> tuple[pd.DataFrame, SearchSummary]:
    """The confirmed events of one scan, with the rates that its own background gives them."""
    logging.disable(logging.WARNING)
    with tempfile.TemporaryDirectory() as folder:
        result = find_bursts(simulate_and_read(Path(folder), [number], settings))
        return result.events[result.events["is_confirmed"]], result.summaries[0]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=11)
    seed, rows = parser.parse_args().seed, []
    for name, own in CASES.items():
        settings = own | {"pulse_snr": 0, "channels_per_band": 8, "seed": seed}
        with ProcessPoolExecutor() as pool:
            scans = list(pool.map(partial(searched, settings), range(own["n_scans"])))
        alone = pd.concat([events for events, _ in scans], ignore_index=True)
        ways = {"pooled": with_rates(alone, [summary for _, summary in scans]), "alone": alone}
        for rate in RATES_PER_HOUR:
            found = {way: (t["false_alarms_per_hour"] <= rate).sum() for way, t in ways.items()}
            due = rate * own["n_scans"] * own["scan_s"] / 3600
            rows.append({"case": name, "per_hour": rate, "due": due} | found)
    title = "Confirmed candidates, with the scans' backgrounds pooled, and with each scan alone"
    show(title, pd.DataFrame(rows).set_index(["case", "per_hour"]))


if __name__ == "__main__":
    main()
