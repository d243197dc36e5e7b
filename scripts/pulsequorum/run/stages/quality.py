"""Gather the data quality of every scan and station into one table."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from pulsequorum.prepare.spectra.losses import OVERLAPPING
from pulsequorum.products import hdf5
from pulsequorum.products.tables import read_table, write_table
from pulsequorum.rank.summary import SearchSummary

OPTIONAL = ["first_s", "last_s", "calibration_hz", "calibration_fraction", "calibration_error_ms"]


def run(spectra: Sequence[Path], output: Path, *, events: Sequence[Path] = ()) -> list[str]:
    """Write a row for each station in the folders `spectra`, with what the `events` say was cut."""
    summaries = (SearchSummary.of(read_table(path, "events")[1]) for path in events)
    searches, rows = {summary.timeline.scan: summary for summary in summaries}, []
    for folder in spectra:
        with hdf5.read_folder(folder, hdf5.SPECTRA) as files:
            rows += [row(file, searches.get(file.timeline.scan)) for file in files]
            settings = files[0].attributes["settings"]
    table = pd.DataFrame(rows).astype(dict.fromkeys(OPTIONAL, float))
    write_table(output, table, "quality", settings)
    return []


def row(file: hdf5.StationFile, search: SearchSummary | None = None) -> dict[str, Any]:
    """What reading found in one station's scan."""
    quality = dict(file.attributes["quality"])
    flagged = {f"{reason}_mhz": freq for reason, freq in quality.pop("flagged_mhz").items()}
    shares = _shares(quality, file, search) if "shares" in quality else {}
    by_channel = ("freq_mhz", "bandpass", "flagged_fraction", "usable_fraction")
    return {
        "scan": file.timeline.scan,
        "station": file.station,
        "bandwidth_mhz": float(file.column("channel_width_mhz").sum()),
        "n_polarisations": float(file.column("n_polarisations").mean()),
        **quality,
        **shares,
        **flagged,
        **{name: file.column(name) for name in by_channel},
    }


def _shares(
    quality: dict[str, Any], file: hdf5.StationFile, search: SearchSummary | None
) -> dict[str, float]:
    """What became of the station's data. The shares add up to one."""
    lost = dict(quality.pop("shares"))
    usable = lost.pop("usable")
    lost["interference"] = min(usable, search.excised.get(file.station, 0.0)) if search else 0.0
    usable -= lost["interference"]
    lost["no_dm_fits"] = usable if search and not search.dms else 0.0
    shares = {"searched": usable - lost["no_dm_fits"], **lost}
    # Records for a time that is already filled are input too, beyond the scan's own samples.
    repeated = (1 - lost["absent"]) * quality["repeated_records"] / max(quality["records"], 1)
    shares["repeated"] = repeated + shares.pop(OVERLAPPING, 0.0)
    return {f"share_{cause}": share / (1 + repeated) for cause, share in shares.items()}
