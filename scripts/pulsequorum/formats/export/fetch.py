"""Candidates as FETCH takes them: one HDF5 file each, and a list."""

import csv
import io
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from pulsequorum.astro.timeline import Timeline

SIZE = 256
UNLABELLED = -1
_LISTED = ("h5", "label", "id", "snr", "tcand", "dm", "width", "tsamp")


def attributes(
    candidate: Mapping[Any, Any], timeline: Timeline, freq_mhz: np.ndarray
) -> dict[str, Any]:
    """Those that `your` gives a candidate. `width` is in samples of `tsamp`, the scan's own."""
    start, time_s, dm, snr = (
        float(timeline.to_mjd(0)),
        *(candidate[k] for k in ("time_s", "dm", "snr")),
    )
    return {
        "cand_id": f"cand_tstart_{start:.12f}_tcand_{time_s:.7f}_dm_{dm:.5f}_snr_{snr:.5f}",
        "id": candidate["id"],
        "source_name": timeline.source.replace("\0", "").encode(errors="replace").decode(),
        "tstart": start,
        "tcand": time_s,
        "dm": dm,
        "snr": snr,
        "width": max(1, round(candidate["width_ms"] / 1e3 / timeline.sample_s)),
        "tsamp": timeline.sample_s,
        "fch1": freq_mhz[-1],
        "foff": -np.ptp(freq_mhz) / max(1, freq_mhz.size - 1),
        "nchans": freq_mhz.size,
        "label": UNLABELLED,
    }


def write_candidate(
    path: Path, freq_time: np.ndarray, dm_time: np.ndarray, attrs: Mapping[str, Any]
) -> None:
    """`freq_time` is by ascending frequency and time. FETCH takes time, then falling frequency."""
    rows = (np.arange(SIZE)[::-1] + 0.5) * len(freq_time) // SIZE
    images = {
        "data_freq_time": (freq_time[rows.astype(int)].T, ("time", "frequency")),
        "data_dm_time": (dm_time, ("dm", "time")),
    }
    with h5py.File(path, "w", locking=False) as file:
        file.attrs.update(attrs)
        for name, (image, labels) in images.items():
            middle = np.sort(image, axis=None)[image.size // 2]  # faster than numpy.median
            scaled = ((image - middle) / (image.std() or 1)).astype(np.float32)
            dataset = file.create_dataset(name, data=scaled, chunks=scaled.shape, compression="lzf")
            for dimension, label in zip(dataset.dims, labels, strict=True):
                dimension.label = label


def listing(rows: Iterable[Mapping[str, Any]]) -> str:
    """The list file, from each candidate's attributes and its file `h5`."""
    text = io.StringIO()
    writer = csv.DictWriter(text, _LISTED, extrasaction="ignore", lineterminator="\n")
    writer.writeheader()
    # The apostrophe keeps a spreadsheet from running an observation's name as a formula.
    writer.writerows({**row, "id": re.sub(r"^(?=[=+\-@])", "'", row["id"])} for row in rows)
    return text.getvalue()
