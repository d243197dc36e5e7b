"""The spectra made from raw voltages: an HDF5 file for each station and piece of a scan.

`power` is by sample, band and ascending channel, and `weight` by sample and band. Samples are those
of the scan, so they are on geocentric time already.
"""

import json
import math
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from pulsequorum.errors import InputError
from pulsequorum.formats.model import Records, Scan

NAME = "raw voltages"
_VALUES_PER_READ = 2**22


def write(
    path: Path,
    n_samples: int,
    slabs: Iterable[tuple[np.ndarray, np.ndarray]],
    record: Mapping[str, Any],
) -> None:
    """Write power and weight as they come, and then a `record`, which they may have added to."""
    with h5py.File(path, "w", locking=False) as file:
        start = 0
        for slab in slabs:
            for name, values in zip(("power", "weight"), slab, strict=True):
                dataset = file.require_dataset(name, (n_samples, *values.shape[1:]), np.float32)
                dataset[start : start + len(values)] = values
            start += len(slab[0])
        file.attrs["pulsequorum"] = json.dumps(record)


def read_record(path: Path) -> dict[str, Any]:
    """The record that `write` was given."""
    with _open(path) as file:
        return dict(json.loads(file.attrs["pulsequorum"]))


def records(scan: Scan, start_s: float, stop_s: float) -> Iterator[Records]:
    """The spectra of `scan` that may overlap two times."""
    for piece in scan.location["pieces"]:
        first = max(piece["first"], math.floor(start_s / scan.resolution_s))
        stop = min(piece["stop"], math.ceil(stop_s / scan.resolution_s))
        if first >= stop:
            continue
        bands = [i for i, band in enumerate(scan.bands) if band.station == piece["station"]]
        turned = np.isin(bands, scan.location.get("turned", []))  # found in the wrong sideband
        step = max(1, _VALUES_PER_READ // (len(bands) * scan.bands[bands[0]].n_channels))
        with _open(Path(piece["path"])) as file:
            for low in range(first, stop, step):
                high = min(low + step, stop)
                rows = slice(low - piece["first"], high - piece["first"])
                edges_s = scan.resolution_s * np.arange(low, high + 1)
                power = file["power"][rows]
                power[:, turned] = power[:, turned, ::-1]
                yield Records(
                    band=np.tile(bands, high - low),
                    start_s=np.repeat(edges_s[:-1], len(bands)),
                    stop_s=np.repeat(edges_s[1:], len(bands)),
                    weight=file["weight"][rows].ravel(),
                    power=power.reshape(-1, power.shape[2]),
                )


def _open(path: Path) -> h5py.File:
    if not path.is_file():
        remedy = "run channelise.py for this piece, which needs the raw voltages"
        raise InputError(path, "these spectra of raw voltages are missing", remedy)
    return h5py.File(path, "r", locking=False)
