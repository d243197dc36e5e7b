"""Cut-outs: the dedispersed spectra around the best events of a scan, as HDF5."""

import json
import zlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import pandas as pd

from pulsequorum.errors import InputError
from pulsequorum.products.files import atomic, check_product, provenance
from pulsequorum.products.linearity import Sampling

PRODUCT = "cutouts"
MAX_PER_HOUR = 30.0  # events with a higher false-alarm rate get no cut-out, as none is reviewed
MAX_CUTOUTS = 2000  # of one scan
WHY_NONE = (
    f"the search saves the spectra of a scan's best {MAX_CUTOUTS:,} events, "
    f"down to {MAX_PER_HOUR:g} false alarms an hour"
)
# The search makes one event of peaks up to 60 ms apart, and of all that its boxcar touches.
_REACH_S, _REACH_WIDTHS = 0.07, 2
# Quantisation steps in sigma. The first is for the spectra on which bursts are measured, and adds
# 0.1% to their noise. The second is for pictures: it adds 2%, and lets them compress to under 3
# bits a pixel. For a bright burst, the spectra get more bits and the pictures a larger step.
_STEP, _PLANE_STEP = 1 / 8, 2 / 3
_SHARE_STEP = 1 / 127
_COLUMNS = ("freq_mhz", "weight", "row", "width_mhz", "channel_mhz")
_ROW = np.dtype([(c, {"freq_mhz": "f8", "row": "i2"}.get(c, "f4")) for c in _COLUMNS])


@dataclass(frozen=True, kw_only=True)
class Waterfall:
    """One station's power by ascending row and sample, with NaN for missing.

    Its unit is the radiometer's noise: a sum of n samples scatters by root n, if n is not small.
    """

    power: np.ndarray
    freq_mhz: np.ndarray
    weight: np.ndarray  # by row: the root of its usable bandwidth in MHz times its polarisations
    row: np.ndarray  # each row's number in the array's band; stations share them, and gaps skip 4
    width_mhz: np.ndarray  # of each row
    channel_mhz: np.ndarray  # of the channels in each row, which sets the smearing
    clipped: np.ndarray | None = None  # like `power`: the share of each sample that was clipped


@dataclass(frozen=True, kw_only=True)
class Planes:
    """All stations together in sigma, as classifiers take them. The event is in the middle."""

    freq_time: np.ndarray  # by ascending frequency, without the gaps
    dm_time: np.ndarray  # from DM 0 to twice the event's, with times at the top frequency
    freq_mhz: np.ndarray
    sample_s: float


@dataclass(frozen=True, kw_only=True)
class Cutout:
    """Spectra dedispersed at `dm`. Sample 0 starts `start_s` into the scan, at its top channel."""

    dm: float
    start_s: float
    sample_s: float
    stations: dict[str, Waterfall]
    planes: Planes | None = None  # `each_planes` reads them
    coherent_dm: float = 0.0  # at which channels are not smeared
    sampling: dict[str, Sampling] = field(default_factory=dict)  # what was undone, by station


def key(time_s: float, dm: float) -> str:
    """The name of an event's cut-out, from its row of the table."""
    return f"{time_s:.6f} s, DM {dm:.3f}"


def reach_s(width_ms: float) -> float:
    """How far from an event a peak may lie that is part of it."""
    return _REACH_S + _REACH_WIDTHS * width_ms / 1e3


def write_cutouts(
    path: Path, cutouts: Iterable[tuple[str, Cutout]], settings: Mapping[str, Any]
) -> None:
    """Write a scan's cut-outs, each under its `key`."""
    with atomic(path) as partial, h5py.File(partial, "w", locking=False, libver="latest") as file:
        file.attrs.update(provenance(PRODUCT, settings) | {"settings": json.dumps(dict(settings))})
        sampling: dict[str, Any] = {}
        for name, cutout in cutouts:
            waterfalls, group = list(cutout.stations.values()), file.create_group(name)
            group.attrs.update(dm=cutout.dm, start_s=cutout.start_s, sample_s=cutout.sample_s)
            group.attrs["coherent_dm"] = cutout.coherent_dm
            group.attrs["stations"] = json.dumps(
                {n: len(w.power) for n, w in cutout.stations.items()}
            )
            # A scan's cut-outs all have the same for one station.
            sampling |= {station: dict(own) for station, own in cutout.sampling.items()}
            power = np.concatenate([w.power for w in waterfalls])
            _write(group, "power", power, _STEP, _holding(power))
            if any(w.clipped is not None for w in waterfalls):
                shares = [
                    np.zeros(w.power.shape) if w.clipped is None else w.clipped for w in waterfalls
                ]
                rounded_up = np.ceil(np.concatenate(shares) / _SHARE_STEP) * _SHARE_STEP
                _write(group, "clipped", rounded_up, _SHARE_STEP)
            group["rows"] = np.concatenate(
                [np.rec.fromarrays([vars(w)[c] for c in _COLUMNS], _ROW) for w in waterfalls]
            )
            if planes := cutout.planes:
                _write(group, "freq_time", planes.freq_time, _PLANE_STEP)
                _write(group, "dm_time", planes.dm_time, _PLANE_STEP)
                group["plane_freq_mhz"] = planes.freq_mhz.astype(np.float32)
                group.attrs["plane_sample_s"] = planes.sample_s
        file.attrs["sampling"] = json.dumps(sampling)


def _holding(power: np.ndarray) -> str:
    """The smallest type of integer that holds `power` without losing its noise."""
    most = np.fmax.reduce(np.abs(power), axis=None, initial=0) / _STEP
    return next((kind for kind in ("i1", "i2") if most <= np.iinfo(kind).max), "i4")


def _write(group: h5py.Group, name: str, values: np.ndarray, step: float, kind: str = "i1") -> None:
    limits = np.iinfo(kind)
    steps = np.fmax(step, np.fmax.reduce(np.abs(values), axis=1) / limits.max).astype(np.float32)
    whole = np.divide(values, steps[:, None], dtype=np.promote_types(kind, np.float32))
    np.clip(np.rint(whole, out=whole), -limits.max, limits.max, out=whole)
    whole[np.isnan(whole)] = limits.min
    stored = whole.astype(kind)
    dataset = group.create_dataset(
        name, stored.shape, kind, chunks=stored.shape, compression="gzip"
    )
    dataset.attrs["step"] = steps
    # Noise has no repeats, and HDF5's own deflate is slower and a quarter larger for seeking them.
    deflate = zlib.compressobj(strategy=zlib.Z_HUFFMAN_ONLY)
    dataset.id.write_direct_chunk((0, 0), deflate.compress(stored.tobytes()) + deflate.flush())


def read_cutouts(path: Path, keys: Iterable[str]) -> dict[str, Cutout]:
    """Those of `keys` that the file has."""
    with _open(path) as file:
        return {name: _read(file[name]) for name in keys if name in file}


def each_cutout(
    candidates: pd.DataFrame, scans: Sequence[str], paths: Sequence[Path]
) -> Iterator[tuple[dict[Any, Any], Cutout | None]]:
    """Each candidate with its cut-out, if it has one, scan by scan. `paths` follow `scans`."""
    for row, group in _groups(candidates, scans, paths):
        yield row, _read(group) if group else None


def each_planes(
    candidates: pd.DataFrame, scans: Sequence[str], paths: Sequence[Path]
) -> Iterator[tuple[dict[Any, Any], Planes | None]]:
    """The same, with its planes."""
    for row, group in _groups(candidates, scans, paths):
        yield row, _read_planes(group) if group else None


def _groups(
    candidates: pd.DataFrame, scans: Sequence[str], paths: Sequence[Path]
) -> Iterator[tuple[dict[Any, Any], h5py.Group | None]]:
    if len(paths) != len(scans):
        cause = f"{len(paths)} files of cut-outs were given for {len(scans)} scans"
        raise InputError("command line", cause, f"give those of {', '.join(scans)}, in that order")
    for scan, rows in candidates.groupby("scan"):
        with _open(paths[scans.index(str(scan))]) as file:
            for row in rows.to_dict("records"):
                yield row, file.get(key(row["time_s"], row["dm"]))


def _open(path: Path) -> h5py.File:
    if path.is_file() and not h5py.is_hdf5(path):
        check_product(path, {}, PRODUCT)
    file = h5py.File(path, "r", locking=False)
    check_product(path, file.attrs, PRODUCT)
    return file


def _values(dataset: h5py.Dataset) -> np.ndarray:
    stored = dataset[:]
    values = stored.astype(np.float32) * dataset.attrs["step"][:, None]
    values[stored == np.iinfo(stored.dtype).min] = np.nan
    return values


def _read(group: h5py.Group) -> Cutout:
    counts = json.loads(group.attrs["stations"])
    edges = np.cumsum(list(counts.values()))[:-1]
    parts = (np.split(values, edges) for values in (_values(group["power"]), group["rows"][:]))
    marks = (
        np.split(_values(group["clipped"]), edges) if "clipped" in group else [None] * len(counts)
    )
    sampling = json.loads(group.file.attrs.get("sampling", "{}"))
    return Cutout(
        sampling={name: Sampling.of(own) for name, own in sampling.items() if name in counts},
        dm=float(group.attrs["dm"]),
        start_s=float(group.attrs["start_s"]),
        sample_s=float(group.attrs["sample_s"]),
        coherent_dm=float(group.attrs.get("coherent_dm", 0)),
        stations={
            name: Waterfall(power=power, clipped=own, **{c: rows[c] for c in _COLUMNS})
            for name, power, rows, own in zip(counts, *parts, marks, strict=True)
        },
    )


def _read_planes(group: h5py.Group) -> Planes:
    return Planes(
        freq_time=_values(group["freq_time"]),
        dm_time=_values(group["dm_time"]),
        freq_mhz=group["plane_freq_mhz"][:].astype(float),
        sample_s=float(group.attrs["plane_sample_s"]),
    )
