"""The time axes on which other tools count samples: that of a scan, and those of its files."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from pulsequorum.astro.dispersion import delay_s
from pulsequorum.astro.timeline import Timeline
from pulsequorum.formats.model import Band, Scan


@dataclass(frozen=True)
class Frame:
    """Candidates, with their times and samples counted on `timeline`."""

    candidates: pd.DataFrame
    timeline: Timeline
    channel_mhz: float
    telescope: str


def of_scan(candidates: pd.DataFrame, searched: Timeline, scan: Scan | None) -> Frame:
    """From the start of the scan, in samples of the archive, or without `scan` of the search."""
    if scan is None:
        return Frame(candidates, searched, searched.ref_freq_mhz - searched.low_freq_mhz, "Unknown")
    timeline = replace(searched, sample_s=scan.resolution_s, n_samples=scan.n_samples)
    telescope = "Geocenter" if scan.geocentric else scan.stations[0]
    moved = _moved(candidates, searched, timeline, 0.0)
    return Frame(moved, timeline, _finest_mhz(scan.bands), telescope)


def of_files(candidates: pd.DataFrame, searched: Timeline, scan: Scan) -> Iterator[Frame]:
    """For each of a scan's station files that holds a candidate, on that file's own clock."""
    entries = scan.location.get("recordings", [])
    for entry in entries if len(entries) > 1 and len(candidates) else []:
        file, bands = entry["file"], [scan.bands[band] for band in entry["bands"]]
        timeline = replace(
            searched,
            scan=Path(file["path"]).stem,
            direction=file["direction"] or searched.direction,
            mjd=file["mjd"],
            start_s=file["start_s"],
            sample_s=file["sample_s"],
            n_samples=file["n_samples"],
            ref_freq_mhz=max(float(band.freq_mhz[-1]) for band in bands),
            low_freq_mhz=min(band.first_mhz for band in bands),
            geocentric=False,
        )
        time_s = candidates["time_s"].to_numpy()
        shift_s = delay_s(candidates["dm"], timeline.ref_freq_mhz, searched.ref_freq_mhz)
        shift_s -= np.interp(time_s, *scan.delays[entry["station"]]) + entry["start_s"]
        unused_s = 0 if entry.get("is_repeat", True) else entry["overlap"] * timeline.sample_s
        inside = (time_s + shift_s >= unused_s) & (time_s + shift_s < timeline.duration_s)
        if inside.any():
            moved = _moved(candidates[inside], searched, timeline, shift_s[inside])
            yield Frame(moved, timeline, _finest_mhz(bands), entry["station"])


def _moved(
    candidates: pd.DataFrame, old: Timeline, new: Timeline, shift_s: np.ndarray | float
) -> pd.DataFrame:
    def edge(samples: pd.Series) -> np.ndarray:
        return np.round((samples.to_numpy() * old.sample_s + shift_s) / new.sample_s, 5)

    return candidates.assign(
        time_s=candidates["time_s"] + shift_s,
        first_sample=np.maximum(np.floor(edge(candidates["first_sample"])), 0).astype(int),
        last_sample=np.ceil(edge(candidates["last_sample"] + 1)).astype(int) - 1,
    )


def _finest_mhz(bands: list[Band]) -> float:
    return min(band.step_mhz for band in bands)
