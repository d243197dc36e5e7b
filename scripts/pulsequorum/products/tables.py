"""Tables, as Parquet. The `pulsequorum` key of their metadata holds a JSON record."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from pulsequorum.base.record import to_json
from pulsequorum.products.files import atomic, check_product, provenance

POOLED = "all"  # in place of a scan's name, in rows about all test scans together
_UNITS = {"dm": "pc cm^-3", "false_alarms_per_hour": "1/h"}
_SUFFIX_UNITS = {"mjd": "MJD (UTC)", "mhz": "MHz", "ms": "ms", "s": "s", "jy": "Jy"}


def write_table(
    path: Path,
    table: pd.DataFrame,
    product: str,
    settings: Mapping[str, Any],
    **details: Any,
) -> None:
    """Write `table`, with `details` that do not fit its rows."""
    units = {
        name: unit
        for name in table.columns
        if (unit := _UNITS.get(name) or _SUFFIX_UNITS.get(name.rpartition("_")[2]))
    }
    record = provenance(product, settings) | {"units": units} | details
    arrow = pa.Table.from_pandas(table, preserve_index=False)
    encoded = json.dumps(record, default=to_json)
    with atomic(path) as partial:
        pq.write_table(
            arrow.replace_schema_metadata({"pulsequorum": encoded}), partial, compression="zstd"
        )


def read_table(path: Path, product: str) -> tuple[pd.DataFrame, dict[str, Any]]:
    """Read a table and its record."""
    try:
        with path.open("rb") as file:
            # Buffering ahead reads on a thread of Arrow's. If that still holds a buffer of Python's
            # when a short stage exits, the process aborts.
            arrow = pq.ParquetFile(file, pre_buffer=False).read(use_threads=False)
        record = json.loads((arrow.schema.metadata or {}).get(b"pulsequorum", "{}"))
    except pa.ArrowInvalid:
        record = {}
    check_product(path, record, product)
    return arrow.to_pandas(use_threads=False), record


def empty(**dtypes: type) -> pd.DataFrame:
    """A table with these columns and no rows."""
    return pd.DataFrame({name: pd.Series(dtype=dtype) for name, dtype in dtypes.items()})


def stacked(parts: list[pd.DataFrame], blank: pd.DataFrame) -> pd.DataFrame:
    """`parts` one below the other, or `blank` if none has a row."""
    filled = [part for part in parts if len(part)]
    return pd.concat(filled, ignore_index=True) if filled else blank


def with_rejected(table: pd.DataFrame, record: Mapping[str, Any]) -> pd.DataFrame:
    """Candidates or bursts, followed by the rejected events that their `record` keeps for review.

    The column `is_rejected` tells them apart.
    """
    others = pd.DataFrame(record.get("rejected", {})).assign(is_rejected=True)
    return stacked([own := table.assign(is_rejected=False), others], own).astype(own.dtypes)
