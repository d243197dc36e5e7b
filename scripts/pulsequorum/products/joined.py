"""Spectra that several jobs have read, joined without copying them.

A station's file then has a virtual dataset, which HDF5 reads from the files in the folder `parts`.
"""

import os
import shutil
from collections.abc import Sequence
from pathlib import Path

import h5py

from pulsequorum.errors import InputError


def join(file: h5py.File, parts: Sequence[h5py.Dataset], axis: int) -> None:
    """Give `file` a dataset like `parts`, which follow each other along `axis`."""
    shape, name = list(parts[0].shape), parts[0].name
    shape[axis] = sum(part.shape[axis] for part in parts)
    layout, start, sizes = h5py.VirtualLayout(tuple(shape), parts[0].dtype), 0, []
    (folder := Path(file.filename).with_name("parts")).mkdir(exist_ok=True)
    for part in parts:
        path = folder / f"{len(os.listdir(folder))}.h5"
        try:
            path.hardlink_to(Path(part.file.filename).resolve())
        except OSError:  # some file systems have no links
            shutil.copyfile(part.file.filename, path)
        where = (*[slice(None)] * axis, slice(start, start := start + part.shape[axis]))
        layout[where] = h5py.VirtualSource(f"parts/{path.name}", name, part.shape)
        sizes.append(path.stat().st_size)
    file.create_virtual_dataset(name, layout).attrs.update(parts[0].attrs)
    file["part_bytes"] = sizes


def check(data: h5py.Dataset) -> None:
    """HDF5 would read a part that is missing as zeros, and say nothing."""
    if not data.is_virtual:
        return
    for source, size in zip(data.virtual_sources(), data.file["part_bytes"][:], strict=True):
        path = Path(data.file.filename).parent / source.file_name
        if not (os.access(path, os.R_OK) and path.stat().st_size == size):
            cause = "this part of the spectra is missing, unreadable or cut short"
            raise InputError(path, cause, "copy the whole folder, or read the scan again")
