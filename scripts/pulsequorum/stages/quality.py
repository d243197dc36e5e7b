"""Gather the data quality of every scan and station into one table."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from pulsequorum.products import hdf5
from pulsequorum.products.tables import write_table

OPTIONAL = ["first_s", "last_s", "calibration_hz", "calibration_fraction", "calibration_error_ms"]


def run(spectra: Sequence[Path], output: Path) -> list[str]:
    """Write a row for each station in each of the folders `spectra`."""
    rows = []
    for folder in spectra:
        with hdf5.read_folder(folder, hdf5.SPECTRA) as files:
            rows += [row(file) for file in files]
            settings = files[0].attributes["settings"]
    table = pd.DataFrame(rows).astype(dict.fromkeys(OPTIONAL, float))
    write_table(output, table, "quality", settings)
    return []


def row(file: hdf5.StationFile) -> dict[str, Any]:
    """What reading found in one station's scan."""
    quality = dict(file.attributes["quality"])
    flagged = {f"{reason}_mhz": freq for reason, freq in quality.pop("flagged_mhz").items()}
    by_channel = ("freq_mhz", "bandpass", "flagged_fraction", "usable_fraction")
    return {
        "scan": file.timeline.scan,
        "station": file.station,
        "bandwidth_mhz": float(file.column("channel_width_mhz").sum()),
        "n_polarisations": float(file.column("n_polarisations").mean()),
        **quality,
        **flagged,
        **{name: file.column(name) for name in by_channel},
    }
