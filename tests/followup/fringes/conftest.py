import json
import runpy
import sys
from types import SimpleNamespace

import pytest

from prepare.voltages.conftest import delays, quick_earth

__all__ = ["delays", "quick_earth"]


@pytest.fixture(scope="session")
def recorded(shared, tmp_path_factory):
    """The shared sky with a calibrator, placeholder clocks and difxcalc's delays.

    Its bands are narrower and its sources brighter, so that it is quick to make and to correlate.
    """
    given, folder = shared / "voltages-calibrator", tmp_path_factory.mktemp("recorded")
    sky = json.loads((given / "sky.json").read_text()) | {"width_mhz": 1, "duration_s": 3}
    for event, time_s in zip(sky["events"], (0.6, 1.9), strict=True):
        event |= {"time_at_infinity_s": time_s, "peak_fraction_of_system_power": 0.8}
    sky["calibrator"] |= {"until_s": 0.7, "fraction_of_system_power": 0.3}
    sky["stations"]["HN"]["lost_s"], sky["stations"]["SC"]["invalid_s"] = [1.6, 1.8], [2.6, 2.7]
    (folder / "sky.json").write_text(json.dumps(sky))
    (folder / "true.im").symlink_to(given / "true.im")
    vex = (given / "schedule.vex").read_text().replace("16.000 Ms", "2 Ms")
    (folder / "schedule.vex").write_text(vex := vex.replace(": 8.00 MHz", ": 1 MHz"))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sys, "dont_write_bytecode", True)
        runpy.run_path(str(shared.parent / "tools" / "voltages.py"))["write"](folder, folder / "d")
    files = {name: str(next((folder / "d").glob(f"{name}.*"))) for name in sky["stations"]}
    keys = {"stations": files, "schedule": str(folder / "schedule.vex")}
    return SimpleNamespace(sky=sky, vex=vex, keys=keys, folder=folder / "d")
