"""Cut-outs: each station's dedispersed spectra around the best events of a scan, as HDF5."""

import json
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from pulsequorum.products.files import atomic, check_product, provenance

PRODUCT = "cutouts"
_MISSING, _LIMIT = -128, 127
_STEP = 1 / 8  # in sigma, unless the burst is brighter than that can hold; adds 0.1% to the noise


@dataclass(frozen=True, kw_only=True)
class Waterfall:
    """One station's power in sigma, by ascending row and sample, with NaN for missing."""

    power: np.ndarray
    freq_mhz: np.ndarray
    weight: np.ndarray  # by row: the root of its bandwidth in MHz times its polarisations


@dataclass(frozen=True, kw_only=True)
class Cutout:
    """Spectra dedispersed at `dm`. Sample 0 starts `start_s` into the scan, at its top channel."""

    dm: float
    start_s: float
    sample_s: float
    stations: dict[str, Waterfall]


def key(time_s: float, dm: float) -> str:
    """The name of an event's cut-out, from its row of the table."""
    return f"{time_s:.6f} s, DM {dm:.3f}"


def write_cutouts(
    path: Path, cutouts: Iterable[tuple[str, Cutout]], settings: Mapping[str, Any]
) -> None:
    """Write a scan's cut-outs, each under its `key`, in 8 bits."""
    with atomic(path) as partial, h5py.File(partial, "w", locking=False, libver="latest") as file:
        file.attrs.update(provenance(PRODUCT, settings) | {"settings": json.dumps(dict(settings))})
        for name, cutout in cutouts:
            waterfalls = list(cutout.stations.values())
            power = np.concatenate([waterfall.power for waterfall in waterfalls])
            step = np.fmax(_STEP, np.abs(np.nan_to_num(power)).max(axis=1) / _LIMIT)
            stored = np.nan_to_num(np.rint(power / step[:, None]), nan=_MISSING).astype(np.int8)
            group = file.create_group(name)
            group.attrs.update(dm=cutout.dm, start_s=cutout.start_s, sample_s=cutout.sample_s)
            group.attrs["stations"] = json.dumps(
                {n: len(w.power) for n, w in cutout.stations.items()}
            )
            group["power"], group["step"] = stored, step.astype(np.float32)
            for column in ("freq_mhz", "weight"):
                group[column] = np.concatenate([vars(w)[column] for w in waterfalls])


def read_cutouts(path: Path, keys: Iterable[str]) -> dict[str, Cutout]:
    """Those of `keys` that the file has."""
    with h5py.File(path, "r", locking=False) as file:
        check_product(path, file.attrs, PRODUCT)
        return {name: _read(file[name]) for name in keys if name in file}


def _read(group: h5py.Group) -> Cutout:
    stored, counts = group["power"][:], json.loads(group.attrs["stations"])
    power = np.where(stored == _MISSING, np.float32(np.nan), stored * group["step"][:][:, None])
    arrays = (power, group["freq_mhz"][:], group["weight"][:])
    parts = zip(*(np.split(a, np.cumsum(list(counts.values()))[:-1]) for a in arrays), strict=True)
    return Cutout(
        **{name: float(group.attrs[name]) for name in ("dm", "start_s", "sample_s")},
        stations={
            name: Waterfall(power=own, freq_mhz=freq_mhz, weight=weight)
            for name, (own, freq_mhz, weight) in zip(counts, parts, strict=True)
        },
    )
