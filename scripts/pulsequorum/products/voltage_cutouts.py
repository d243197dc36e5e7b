"""`cutouts/cutouts.json`: all that correlation needs to know of the cut-outs beside it."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from pulsequorum.errors import InputError
from pulsequorum.products.documents import read_document, write_document
from pulsequorum.products.tables import read_table

PRODUCT, MANIFEST, SCHEDULE = "cut-outs", "cutouts.json", "schedule.vex"
_COLUMNS = ("id", "scan", "mjd", "ref_freq_mhz", "dm", "width_ms", "freq_low_mhz", "freq_high_mhz")


def file_name(name: str) -> str:
    """A candidate's id or a station's code, as the name of a file."""
    return re.sub(r"[/\\\0]|^\.", "_", name)


def read_candidates(path: Path) -> list[dict[str, Any]]:
    """The columns of `candidates.parquet` that cutting out and correlating need, best first."""
    table, record = read_table(path, "candidates")
    if "id" not in table:
        raise InputError(path, "its candidates have no id", "run candidates.py again")
    sample_s = {scan["timeline"]["scan"]: scan["timeline"]["sample_s"] for scan in record["scans"]}
    rows = table[list(_COLUMNS)].to_dict("records")
    return [
        {str(k): v for k, v in row.items()} | {"sample_s": sample_s[row["scan"]]} for row in rows
    ]


def write_manifest(
    folder: Path,
    observation: Mapping[str, Any],
    entries: Sequence[Mapping[str, Any]],
    settings: Mapping[str, Any],
) -> None:
    """Write one entry for each candidate."""
    content = {"observation": observation, "entries": entries}
    write_document(folder / MANIFEST, PRODUCT, settings, content)


def read_manifest(folder: Path) -> dict[str, Any]:
    """What `write_manifest` wrote. The observation's schedule is the copy in `folder`."""
    manifest = read_document(folder / MANIFEST, PRODUCT)
    if (folder / SCHEDULE).is_file():
        manifest["observation"]["schedule"] = str(folder / SCHEDULE)
    return manifest
