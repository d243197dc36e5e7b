"""A native thread that outlives a stage's work can abort its process at exit."""

import sys
from pathlib import Path

import pytest

from pulsequorum.base.bundle import SCRIPTS
from runs import run

ROUND_TRIP = """
import os, pathlib, sys
from pulsequorum.products.tables import empty, read_table, write_table

before, path = len(os.listdir("/proc/self/task")), pathlib.Path(sys.argv[1])
write_table(path, empty(a=float, b=str).reindex(range(10)), "labels", {})
read_table(path, "labels")
print(len(os.listdir("/proc/self/task")) - before)
"""


@pytest.mark.skipif(
    not Path("/proc/self/task").is_dir(), reason="counts threads as Linux lists them"
)
def test_tables_leave_no_thread_behind(tmp_path):
    assert (
        run([sys.executable, "-c", ROUND_TRIP, tmp_path / "a.parquet"], cwd=SCRIPTS).strip() == "0"
    )
