"""The frames around a candidate, copied byte for byte into a file of their own."""

import math
from dataclasses import replace
from pathlib import Path

import numpy as np

from pulsequorum.prepare.voltages.frame_table import FrameTable
from pulsequorum.prepare.voltages.recording import map_recording
from pulsequorum.prepare.voltages.stream import Stream

_STEP_BYTES = 2**24


def cut(stream: Stream, start_s: float, stop_s: float, path: Path) -> Stream | None:
    """Write the frames between two time stamps, and return their stream, if there are any.

    They go in order of time and thread, once each. Lost frames stay lost, and invalid ones invalid.
    """
    rate = stream.frame_rate
    table = FrameTable(stream, math.floor(start_s * rate), math.ceil(stop_s * rate))
    if not table.is_valid.any():
        return None
    # Other programs learn the threads from a file's first frames, and its length from the last.
    counts = table.is_present.sum(axis=0)
    first, last = table.first + np.flatnonzero(counts == counts.max())[[0, -1]]
    if last - first < 0.9 * np.ptp(np.flatnonzero(counts)):  # but not at the price of the burst
        first, last = table.first + np.flatnonzero(counts)[[0, -1]]
    step = max(1, _STEP_BYTES // (stream.layout.frame_bytes * len(stream.threads)))
    with path.open("wb") as file:
        for low in range(first, last + 1, step):
            high = min(low + step, last + 1)
            is_present = table.is_present[:, low - table.first : high - table.first]
            file.write(table.read(low, high).swapaxes(0, 1)[is_present.T].data)
    files = {path.name: map_recording(path, stream.layout).extents}
    return replace(stream, files=files, first_frame=int(first), stop_frame=int(last) + 1)
