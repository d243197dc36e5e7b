"""The whole blind search at its defaults, on simulated arrays with real telescopes' faults.

found   bursts found at S/N 12 and 30, and the false rows beside them
empty   confirmed candidates in data without bursts, against the stated false-alarm rates
"""

import argparse
import logging
import tempfile
from concurrent.futures import ProcessPoolExecutor
from itertools import product
from pathlib import Path
from typing import Any

import pandas as pd

from harness import show, simulator
from pulsequorum import find_bursts, read_archive
from pulsequorum.api.bursts import SearchResult

CAMPAIGN, OBSERVATORY = simulator("campaign"), simulator("observatory")
RATES_PER_HOUR = (0.1, 10, 100, 1000)


def search(array: str, **options: Any) -> tuple[SearchResult, list[dict[str, Any]]]:
    """Make 100 s of an array, and search it."""
    logging.disable(logging.WARNING)
    with tempfile.TemporaryDirectory() as name:
        observation, bursts = OBSERVATORY.make(Path(name), CAMPAIGN.ARRAYS[array], **options)
        return find_bursts(read_archive(folder=Path(name, "read"), **observation)), bursts


def found(array: str, snr: float, seed: int) -> dict[str, Any]:
    result, bursts = search(array, snr=snr, seed=seed)
    table = result.candidates
    counts, others = CAMPAIGN.score(table, bursts)
    confirmed = CAMPAIGN.score(table[table["is_confirmed"]], bursts)[1]
    by_shape = {shape: n_found for shape, (n_found, _) in counts.items()}
    totals = {"found": sum(by_shape.values()), "of": len(bursts)}
    false = {"false confirmed": confirmed, "false unconfirmed": others - confirmed}
    return {"snr": snr, "array": array, "seed": seed} | totals | false | by_shape


def empty(array: str, seed: int) -> dict[str, Any]:
    result = search(array, seed=seed, shapes=())[0]
    rates = result.events.loc[result.events["is_confirmed"], "false_alarms_per_hour"]
    hours = result.summaries[0].searched_s / 3600
    counts = {f"found {rate}": (rates <= rate).sum() for rate in RATES_PER_HOUR}
    return {"array": array} | counts | {f"due {rate}": rate * hours for rate in RATES_PER_HOUR}


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("part", choices=["found", "empty"])
    parser.add_argument("--seeds", type=int, nargs="+", default=[71, 72])
    arguments = parser.parse_args()
    with ProcessPoolExecutor() as pool:
        if arguments.part == "found":
            cases = product(CAMPAIGN.ARRAYS, (12, 30), arguments.seeds)
            table = pd.DataFrame(pool.map(found, *zip(*cases, strict=True)))
            show("Bursts", table.set_index(["snr", "array", "seed"]).sort_index())
        else:
            arrays = product(("equal", "pair", "offset_bands"), arguments.seeds)
            table = pd.DataFrame(pool.map(empty, *zip(*arrays, strict=True)))
            show("Confirmed candidates", table.groupby("array").sum())


if __name__ == "__main__":
    main()
