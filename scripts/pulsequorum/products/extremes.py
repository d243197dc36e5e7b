"""The brightest samples of a station's spectra: those beyond 16 bits, and those that were clipped.

Both are rare, so they lie beside the spectra, in datasets that are empty or absent without them.
"""

from bisect import bisect_left

import h5py
import numpy as np

from pulsequorum.dsp.quantise import EXCESS, LIMIT, STEP

_CHUNK_ROWS, _CHUNK_BYTES = 512, 256


def are_recorded(file: h5py.File) -> bool:
    """False for the spectra of earlier releases, which themselves clip at 1024 sigma."""
    return "excess" in file


def append_excess(file: h5py.File, start: int, excess: np.ndarray) -> None:
    """Add `quantise.EXCESS` entries, whose samples count from `start`, after all earlier ones."""
    if not are_recorded(file):
        file.create_dataset("excess", (0,), EXCESS, maxshape=(None,), chunks=(1024,))
    if len(excess):
        dataset, entries = file["excess"], np.array(excess, EXCESS)
        entries["sample"] += start
        dataset.resize(len(dataset) + len(entries), axis=0)
        dataset[-len(entries) :] = entries


def with_excess(file: h5py.File, block: np.ndarray, start: int, rows: range) -> np.ndarray:
    """A `block` of stored steps from sample `start` on, with what they could not hold."""
    if block.max(initial=0) < LIMIT or not are_recorded(file):
        return block
    dataset = file["excess"]
    first, stop = (
        bisect_left(dataset, edge, key=lambda entry: entry["sample"])
        for edge in (start, start + block.shape[1])
    )
    entries, whole = dataset[first:stop], block.astype(float)
    own = entries[(entries["channel"] >= rows.start) & (entries["channel"] < rows.stop)]
    whole[own["channel"] - rows.start, own["sample"] - start] += own["sigma"].astype(float) / STEP
    return whole


def write_clipped(file: h5py.File, start: int, clipped: np.ndarray, n_samples: int) -> None:
    """Store marks by channel and time, one bit each, from a `start` that is a multiple of 8."""
    shape = len(clipped), -(-n_samples // 8)
    chunks = min(shape[0], _CHUNK_ROWS), min(shape[1], _CHUNK_BYTES)
    dataset = file.require_dataset(
        "clipped", shape, np.uint8, chunks=chunks, compression="gzip", compression_opts=1
    )
    packed = np.zeros((-(-clipped.shape[1] // 8), len(clipped)), np.uint8)
    for bit in range(8):  # the marks lie by time in memory, and `packbits` is slow across that
        own = clipped.T[bit::8]
        packed[: len(own)] += own.view(np.uint8) * np.uint8(128 >> bit)
    dataset[:, start // 8 : start // 8 + len(packed)] = packed.T


def clipped(file: h5py.File, start: int, stop: int, rows: slice) -> np.ndarray | None:
    """The marks of samples `start` to `stop`, or None if there is none."""
    if (dataset := file.get("clipped")) is None:
        return None
    low, high = (min(max(edge, 0), 8 * dataset.shape[1]) for edge in (start, stop))
    if not (packed := dataset[rows, low // 8 : -(-high // 8)]).any() or low == high:
        return None
    marks, own = np.zeros((len(packed), stop - start), bool), np.unpackbits(packed, axis=1)
    marks[:, low - start : high - start] = own[:, low % 8 :][:, : high - low]
    return marks
