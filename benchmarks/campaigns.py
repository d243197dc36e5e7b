"""The whole blind search at its defaults, on simulated campaigns that another program makes.

found   bursts found at S/N 12 and 20, other rows, and the big dish without its array
limit   the S/N of 90% completeness, by shape and array
empty   an hour without bursts, against the stated false-alarm rates
gaps    the same, of confirmed events in data of which three quarters are missing
bright  what cleaning leaves of bursts of S/N 300
"""

import argparse
import logging
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import optimize, stats

from harness import show, simulator
from pulsequorum import Scans, find_bursts, read_archive

TOOL = simulator("campaign")
RATES_PER_HOUR = (0.1, 10, 100, 1000)
Bursts = list[dict[str, Any]]


@contextmanager
def campaign(array: str, only: str = "", **options: Any) -> Iterator[tuple[list[Scans], Bursts]]:
    """Make and read a campaign, and then, if asked, one of its stations alone."""
    with tempfile.TemporaryDirectory() as name:
        observation, bursts = TOOL.make(Path(name), TOOL.ARRAYS[array], **options)
        parts = [observation]
        if only:
            parts.append({"stations": {only: observation["stations"][only]}})
        yield [read_archive(folder=Path(name, str(i)), **p) for i, p in enumerate(parts)], bursts


def scored(table: pd.DataFrame, bursts: Bursts) -> dict[str, int]:
    """The bursts found and made, by shape, and the rows that are none of them."""
    counts, others = TOOL.score(table, bursts)
    found = {shape: n_found for shape, (n_found, _) in counts.items()}
    made = {f"of_{shape}": n_made for shape, (_, n_made) in counts.items()}
    return found | {"all": sum(found.values()), "others": others} | made


def found(seeds: list[int]) -> None:
    rows = []
    cases = [(array, 12) for array in TOOL.ARRAYS] + [("big_dish", 20), ("one_dish", 20)]
    for array, snr in cases:
        for seed in seeds:
            with campaign(array, "EF" * (array == "big_dish"), snr=snr, seed=seed) as (
                read,
                bursts,
            ):
                for scans, label in zip(read, (array, "its big dish"), strict=False):
                    counts = scored(find_bursts(scans).candidates, bursts)
                    rows.append({"snr": snr, "array": label, "seed": seed, **counts})
    table = pd.DataFrame(rows).set_index(["snr", "array", "seed"]).sort_index()
    show("Found, of 49", table.filter(regex="^(?!of_)"))


def limit(seeds: list[int]) -> None:
    """Each array's shares are fitted by an error function in the logarithm of S/N, with one
    steepness for all shapes."""
    levels, shapes, limits = np.array([7.5, 8.5, 9.5, 11]), list(TOOL.SHAPES), {}
    for array in TOOL.ARRAYS:
        rows = []
        for number, snr in enumerate(levels):
            with campaign(array, snr=snr, seed=100 * seeds[0] + number) as ((scans,), bursts):
                rows.append(scored(find_bursts(scans).candidates, bursts))
        table = pd.DataFrame(rows, index=levels)
        show(array, table[[*shapes, "others"]])
        counts = table[shapes].to_numpy(), table[[f"of_{shape}" for shape in shapes]].to_numpy()

        def misfit(x: np.ndarray, counts: tuple[np.ndarray, np.ndarray] = counts) -> float:
            share = stats.norm.cdf(np.log(levels[:, None] / x[1:]) * x[0] + stats.norm.ppf(0.9))
            return -float(stats.binom.logpmf(*counts, share.clip(1e-4, 1 - 1e-4)).sum())

        start = np.r_[7.0, np.full(len(shapes), 10.0)]
        limits[array] = optimize.minimize(misfit, start, bounds=[(2, 30)] * start.size).x[1:]
    show("S/N of 90% completeness", pd.DataFrame(limits, index=shapes).T)


def with_gaps(data: np.ndarray, sample_s: float, *rest: Any) -> None:
    """Interference, and filler for 3 s in every 4 at all stations at once."""
    TOOL.interfere(data, sample_s, *rest)
    data[np.arange(len(data)) * sample_s % 4 >= 1] = -100


def empty(seeds: list[int]) -> None:
    _count_false((list(TOOL.ARRAYS) * 8)[:36], seeds[0], TOOL.interfere, only_confirmed=False)


def gaps(seeds: list[int]) -> None:
    _count_false(["pair", "pair", "equal"] * 4, seeds[0], with_gaps, only_confirmed=True)


def _count_false(arrays: list[str], seed: int, interfere: Any, *, only_confirmed: bool) -> None:
    rows = []
    for number, array in enumerate(arrays):
        options = {"seed": 1000 * seed + number, "shapes": {}, "interfere": interfere}
        with campaign(array, **options) as ((scans,), _):
            result = find_bursts(scans)
        events = result.events[result.events["is_confirmed"] | (not only_confirmed)]
        rates, hours = events["false_alarms_per_hour"], result.summaries[0].searched_s / 3600
        counts = {f"found {rate}": (rates <= rate).sum() for rate in RATES_PER_HOUR}
        rows.append({"array": array, **counts, **{f"due {r}": r * hours for r in RATES_PER_HOUR}})
    table = pd.DataFrame(rows).groupby("array").sum()
    show("By array", pd.concat([table, table.sum().to_frame("all").T]))


def bright(seeds: list[int]) -> None:
    rows = []
    for array in ("equal", "big_dish"):
        with campaign(array, snr=300, seed=seeds[0]) as ((scans,), bursts):
            tables = [find_bursts(scans, excise=flag).candidates for flag in (True, False)]
        print(array, scored(tables[0], bursts))
        for burst in bursts:
            snr = [
                table["snr"][[TOOL.score(row, [burst])[1] == 0 for row in _rows(table)]].max()
                for table in tables
            ]
            rows.append({"shape": burst["shape"], "kept": snr[0] / snr[1], "snr": snr[0]})
    show("S/N with cleaning", pd.DataFrame(rows).groupby("shape").agg(["min", "median", "count"]))


def _rows(table: pd.DataFrame) -> Iterator[pd.DataFrame]:
    return (table.iloc[[number]] for number in range(len(table)))


def main() -> None:
    parts: list[Callable[[list[int]], None]] = [found, limit, empty, gaps, bright]
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("part", choices=[part.__name__ for part in parts])
    parser.add_argument("--seeds", type=int, nargs="+", default=[21, 22, 23])
    arguments = parser.parse_args()
    logging.disable(logging.WARNING)
    next(part for part in parts if part.__name__ == arguments.part)(arguments.seeds)


if __name__ == "__main__":
    main()
