import os
from pathlib import Path

import pytest

SHARED = Path(__file__).resolve().parents[2] / "shared" / "data"


@pytest.fixture(scope="session")
def shared():
    """The folder of correlator output and public telescope files with known answers."""
    if not SHARED.is_dir():
        outcome = pytest.fail if os.environ.get("PULSEQUORUM_REQUIRE_SHARED") else pytest.skip
        outcome("needs the reference data in ../shared/data")
    return SHARED
