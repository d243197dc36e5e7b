"""The folders that single jobs of calibrating and correlating write, for one job to gather."""

import shutil
from collections.abc import Sequence
from pathlib import Path

CALIBRATION, FRINGES, BASELINES = "calibration.parquet", "fringes.parquet", "baselines.parquet"
FIGURES = "plots"


def copy_figures(parts: Sequence[Path], folder: Path | None) -> None:
    """Put the figures of all parts into one folder, if there is one."""
    for path in (path for part in parts for path in (part / FIGURES).glob("*.png")):
        if folder:
            shutil.copyfile(path, folder / path.name)
