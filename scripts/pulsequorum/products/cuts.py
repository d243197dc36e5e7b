"""What the search of a scan cut as interference, as a table with one row for each box."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pulsequorum.products import tables

PRODUCT = "cuts"
_EDGES = ["first_channel", "stop_channel", "first_sample", "stop_sample"]


def write_cuts(path: Path, cuts: Mapping[str, np.ndarray], settings: Mapping[str, Any]) -> None:
    """`cuts` has for each station rows of (first channel, stop channel, start, stop)."""
    parts = [pd.DataFrame(own, columns=_EDGES).assign(station=name) for name, own in cuts.items()]
    none = tables.empty(**dict.fromkeys(_EDGES, int), station=str)
    tables.write_table(path, tables.stacked(parts, none), PRODUCT, settings)


def read_cuts(path: Path) -> dict[str, np.ndarray]:
    """As `write_cuts` was given them, without the stations that have none."""
    table = tables.read_table(path, PRODUCT)[0]
    return {str(name): own[_EDGES].to_numpy(np.int64) for name, own in table.groupby("station")}
