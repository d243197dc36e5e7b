"""Which times lie where in a file of raw voltages, found by reading a small part of it."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from pulsequorum.formats import paths
from pulsequorum.formats.voltage.frame_files import read_headers
from pulsequorum.formats.voltage.frames import Headers, Layout

NUMBER_BITS = 24  # a stamp is a frame's second, shifted by this, plus its number in the second
_PROBE_FRAMES, _PROBE_BYTES = 256, 2**21  # enough for several frames of every thread
_EXACT_BYTES = 2**22  # a part this small is read whole
_EXTENT_S = 2  # longer extents take fewer probes, but make every job read more that it does not use
_ROLLOVERS = 3  # ends of seconds to look at: one may fall among lost frames
_RARE_THREAD = 0.01  # of the commonest thread's frames; a rarer id is a damaged header


class Extent(NamedTuple):
    """A range of bytes, and the first and last stamp in it. Only exact ones were read whole.

    `thread_shift` is added to its threads' numbers, where another datastream has the same ones.
    """

    start: int
    stop: int
    first: int
    last: int
    is_exact: bool
    thread_shift: int = 0


@dataclass(kw_only=True)
class Recording:
    """One file. `top_number` is the highest frame number seen, the last of a second if it rolls."""

    path: Path
    layout: Layout
    extents: list[Extent] = field(default_factory=list)
    thread_frames: Counter[int] = field(default_factory=Counter)
    top_number: int = 0
    rollovers: int = 0
    stray_frames: int = 0  # whose time fits no neighbour's
    spare_bytes: int = 0  # before the first whole frame, and after the last
    listed: int = 0  # the place, among a station's paths in the config, of the one that gave it

    @property
    def threads(self) -> list[int]:
        """The thread ids, ascending."""
        least = _RARE_THREAD * max(self.thread_frames.values(), default=0)
        return sorted(thread for thread, count in self.thread_frames.items() if count > least)


def series(recordings: Iterable[Recording]) -> dict[str, list[Recording]]:
    """Each file by its path, but the chunks of a FlexBuff scan together, by the scan's name."""
    found: dict[str, list[Recording]] = {}
    for recording in recordings:
        name = paths.chunked_scan(recording.path) or str(recording.path)
        found.setdefault(name, []).append(recording)
    return found


def map_recording(path: Path, layout: Layout, earlier: Recording | None = None) -> Recording:
    """Halve a file until the two ends of each part are close in time, or it is small.

    The ends of seconds need not be looked for again if an `earlier` chunk of its scan has them.
    """
    found, size = Recording(path=path, layout=layout), path.stat().st_size
    if earlier:
        found.rollovers, found.top_number = earlier.rollovers, earlier.top_number
    probe = min(_PROBE_FRAMES * layout.frame_bytes, _PROBE_BYTES)
    pending, lead, end = [(0, size)], size, 0
    while pending:
        start, stop = pending.pop()
        if stop - start <= _EXACT_BYTES:
            seen = [read_headers(path, layout, start, stop)]
            _add_exact(found, start, stop, seen[0])
        else:
            seen = [read_headers(path, layout, at, at + probe) for at in (start, stop - probe)]
            if not _add_probed(found, start, stop, *map(_stamps, seen)):
                pending += [((start + stop) // 2, stop), (start, (start + stop) // 2)]
                continue
        for headers in (part for part in seen if part.offset.size):
            lead = min(lead, max(0, int(headers.offset[0]) - layout.gap_bytes))
            end = max(end, int(headers.offset[-1]) + layout.frame_bytes)
            _tally(found, headers)
    found.spare_bytes = size - max(0, end - lead)
    return found


def _stamps(headers: Headers) -> np.ndarray:
    return (headers.second << NUMBER_BITS) + headers.number


def _add_probed(
    found: Recording, start: int, stop: int, head: np.ndarray, tail: np.ndarray
) -> bool:
    if not (head.size and tail.size and head.min() < tail.min() and head.max() < tail.max()):
        return False
    first, last = int(head.min()), int(tail.max())
    seconds = (last >> NUMBER_BITS) - (first >> NUMBER_BITS)
    if seconds > (_EXTENT_S if found.rollovers >= _ROLLOVERS else 0):
        return False
    found.extents.append(Extent(start, stop, first, last, False))
    return True


def _add_exact(found: Recording, start: int, stop: int, headers: Headers) -> None:
    """Add an extent for each run of seconds. A lone stamp among others is a damaged header."""
    stamps, counts = np.unique(_stamps(headers), return_counts=True)
    breaks = np.flatnonzero(np.diff(stamps >> NUMBER_BITS) > 1) + 1
    for run, frames in zip(np.split(stamps, breaks), np.split(counts, breaks), strict=True):
        if run.size > 1 or (run.size == stamps.size == 1):
            found.extents.append(Extent(start, stop, int(run[0]), int(run[-1]), True))
            seconds, sizes = np.unique(run >> NUMBER_BITS, return_counts=True)
            found.rollovers += int(seconds.size > 1 and np.sort(sizes)[-2] > 1)
        else:
            found.stray_frames += int(frames.sum())


def _tally(found: Recording, headers: Headers) -> None:
    # An invalid frame may have any header, so a thread needs a valid one, or advancing times.
    for thread, count in zip(*np.unique(headers.thread, return_counts=True), strict=True):
        own = headers.thread == thread
        if headers.is_valid[own].any() or (np.diff(headers.number[own]) == 1).any():
            found.thread_frames[int(thread)] += int(count)
    numbers = np.unique(headers.number)
    in_sequence = numbers[1:][np.diff(numbers) == 1]
    found.top_number = max(found.top_number, int(in_sequence.max(initial=0)))
