"""Gather the data quality of every scan and station into one table."""

from typing import Any

import pandas as pd

from pulsequorum import stage
from pulsequorum.products import hdf5
from pulsequorum.products.tables import write_table

OPTIONAL = ["first_s", "last_s", "calibration_hz", "calibration_fraction", "calibration_error_ms"]


def row(file: hdf5.StationFile) -> dict[str, Any]:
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


def main() -> None:
    parser = stage.StageParser(__doc__)
    parser.path("--spectra", "the folder of each scan, from read.py", many=True)
    arguments, _ = parser.parse()
    rows = []
    for folder in arguments.spectra:
        with hdf5.read_folder(folder, hdf5.SPECTRA) as files:
            rows += [row(file) for file in files]
            settings = files[0].attributes["settings"]
    table = pd.DataFrame(rows).astype(dict.fromkeys(OPTIONAL, float))
    write_table(arguments.output, table, "quality", settings)


if __name__ == "__main__":
    stage.run(main)
