"""The file in which one job hands over the segments that it has searched."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pulsequorum.clean.interference import Excision
from pulsequorum.detect.segment import Searched
from pulsequorum.errors import InputError
from pulsequorum.products.tables import read_table, stacked, write_table

PRODUCT = "search_part"
Results = list[tuple[int, int, Searched]]  # segment, receiver, result


def write_part(path: Path, results: Results, settings: Mapping[str, Any]) -> None:
    """Write the events of all its segments as one table, and the rest in its record."""
    table = stacked([result.events for *_, result in results], pd.DataFrame())
    segments = [
        vars(result)
        | {
            "task": task,
            "events": [len(result.events), list(result.events)],
            "excised": [vars(each) for each in result.excised],
        }
        for *task, result in results
    ]
    write_table(path, table, PRODUCT, settings, segments=segments)


def read_parts(paths: Sequence[Path], tasks: Iterable[tuple[int, int]]) -> Results:
    """The results of `tasks`, in their order, from the files of all jobs."""
    found = {}
    for path in paths:
        (table, record), start = read_table(path, PRODUCT), 0
        for stored in record["segments"]:
            (count, names), task = stored["events"], tuple(stored.pop("task"))
            events = table.iloc[start : start + count].reindex(columns=names).reset_index(drop=True)
            excised = [
                Excision(
                    np.array(each["cuts"], np.int64).reshape(-1, 4),
                    np.reshape(each["pulses"], (-1, 4)),
                )
                for each in stored["excised"]
            ]
            found[task] = Searched(**stored | {"events": events, "excised": excised})
            start += count
    if absent := [task for task in tasks if task not in found]:
        cause = f"segment {absent[0][0]} of the scan is in none of the parts"
        raise InputError(paths[0], cause, "give every part, all made with the same settings")
    return [(segment, receiver, found[segment, receiver]) for segment, receiver in sorted(found)]
