import gc
import os
import runpy
import sys
import warnings
from pathlib import Path

import pytest
import yaml

from pulsequorum.base.memory import reuse_freed_memory

SHARED = Path(__file__).resolve().parents[2] / "shared" / "data"
# As in the workflow's jobs. Idle threads of linear algebra spin, and slow the other tests' workers.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# Tests that copy or install the package then share its compiled kernels.
os.environ.setdefault("NUMBA_CACHE_DIR", str(Path(__file__).parents[1] / ".pytest_cache/kernels"))
reuse_freed_memory()


@pytest.fixture(scope="session")
def shared():
    """The folder of correlator output and public telescope files with known answers."""
    if not SHARED.is_dir():
        outcome = pytest.fail if os.environ.get("PULSEQUORUM_REQUIRE_SHARED") else pytest.skip
        outcome("needs the reference data in ../shared/data")
    return SHARED


@pytest.fixture
def case(shared, tmp_path, monkeypatch):
    """Runs a generator, and gives the observations of its config."""

    def generate(name):
        monkeypatch.chdir(tmp_path)
        monkeypatch.setattr(sys, "argv", [name, str(tmp_path)])
        with warnings.catch_warnings(action="ignore", category=ResourceWarning):
            runpy.run_path(str(shared.parent / "cases" / f"{name}.py")).clear()
            if name.startswith("swin"):  # these leave their files open
                gc.collect()
        return yaml.safe_load((tmp_path / "config.yaml").read_text())["observations"]

    return generate
