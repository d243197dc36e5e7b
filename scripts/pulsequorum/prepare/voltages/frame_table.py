"""The frames of a stretch of a stream, put in order, with a count of what is wrong with them."""

from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np

from pulsequorum.errors import InputError
from pulsequorum.formats.voltage import vdif
from pulsequorum.formats.voltage.frame_files import read_headers
from pulsequorum.formats.voltage.frames import Headers
from pulsequorum.prepare.voltages.recording import Extent
from pulsequorum.prepare.voltages.stream import DISORDER_S, Stream

_JOIN_BYTES = 2**16  # frames closer than this are read in one go
_FAULTS = {
    "lost": "{} lost",
    "invalid": "{} invalid",
    "repeated": "{} repeated (one copy is used)",
    "disordered": "{} out of order (put back in place)",
    "stray": "{} of a wrong time or thread (skipped)",
    "damaged_bytes": "{} bytes that are no frame (skipped)",
}


def damage_text(counts: Counter[str]) -> str:
    """What is wrong with some frames, in words, or nothing."""
    faults = ", ".join(text.format(counts[key]) for key, text in _FAULTS.items() if counts[key])
    return faults and f"of {counts['frames']} frames, {faults}"


class FrameTable:
    """Where frames `first` to before `stop` lie, by thread and frame.

    Of a repeated frame the first valid copy is used. `counts` leaves out the frames before
    `counted`, which the stretch before has counted.
    """

    def __init__(self, stream: Stream, first: int, stop: int, counted: int | None = None) -> None:
        self.stream, self.first = stream, max(first, stream.first_frame)
        self.stop = max(self.first, min(stop, stream.stop_frame))
        self._counted = self.first if counted is None else max(self.first, counted)
        shape = len(stream.threads), self.stop - self.first
        self._file = np.full(shape, -1, np.int32)
        self._offset = np.zeros(shape, np.int64)
        self.is_valid = np.zeros(shape, bool)
        self.counts: Counter[str] = Counter()
        files = stream.between(self.first, self.stop).files
        self._paths = [Path(path) for path in files]
        self._is_shifted = any(e.thread_shift for extents in files.values() for e in extents)
        for number, extents in enumerate(files.values()):
            self._latest = np.full(len(stream.threads), np.iinfo(np.int64).min)
            near = {(e.start, e.stop): e for e in extents}
            for (start, end), extent in sorted(near.items()):
                headers = read_headers(self._paths[number], stream.layout, start, end)
                shifted = replace(headers, thread=headers.thread + extent.thread_shift)
                self._add(number, extent, shifted)
        own = np.s_[:, self._counted - self.first :]
        self.counts["frames"] = self.is_valid[own].size
        self.counts["lost"] = int((self._file[own] < 0).sum())
        self.counts["invalid"] = int(((self._file[own] >= 0) & ~self.is_valid[own]).sum())

    @property
    def is_present(self) -> np.ndarray:
        """By thread and frame, whether any copy was recorded, valid or not."""
        return self._file >= 0

    def read(self, first: int, stop: int, threads: slice = slice(None)) -> np.ndarray:
        """The bytes of frames within the table, by thread and frame. Lost ones are zero.

        Their headers have the stream's thread numbers, so several datastreams fit in one file.
        """
        part, size = (threads, slice(first - self.first, stop - self.first)), self._frame_bytes
        files, offsets = self._file[part].ravel(), self._offset[part].ravel()
        frames = np.zeros((files.size, size), np.uint8)
        order = np.lexsort((offsets, files))[np.count_nonzero(files < 0) :]
        is_apart = (np.diff(offsets[order]) > size + _JOIN_BYTES) | (np.diff(files[order]) != 0)
        for run in np.split(order, np.flatnonzero(is_apart) + 1) if order.size else []:
            path, start = self._paths[files[run[0]]], int(offsets[run[0]])
            length = int(offsets[run[-1]]) + size - start
            raw = np.fromfile(path, np.uint8, length, offset=start)
            if raw.size < length:
                raise InputError(path, "it has shrunk while being read", "run again")
            frames[run] = np.lib.stride_tricks.sliding_window_view(raw, size)[offsets[run] - start]
        frames = frames.reshape(*self._file[part].shape, size)
        if self._is_shifted:
            vdif.renumber(frames, np.array(self.stream.threads[threads])[:, None])
            frames[self._file[part] < 0] = 0
        return frames

    @property
    def _frame_bytes(self) -> int:
        return self.stream.layout.frame_bytes

    def _add(self, file: int, extent: Extent, headers: Headers) -> None:
        stream = self.stream
        frame = (headers.second - 86400 * stream.mjd) * stream.frame_rate + headers.number
        is_sane = np.isin(headers.thread, stream.threads) & (headers.number < stream.frame_rate)
        low, high = stream.frames(extent)
        if not extent.is_exact:
            slack = round(DISORDER_S * stream.frame_rate)
            is_sane &= (frame >= low - slack) & (frame < high + slack)
        # Damage has no time of its own. It counts in the stretch in which its extent begins.
        if self._counted <= max(low, stream.first_frame) < self.stop and high > self._counted:
            self.counts["stray"] += int((~is_sane).sum())
            skipped = np.diff(headers.offset) - self._frame_bytes
            self.counts["damaged_bytes"] += int(skipped[skipped != stream.layout.gap_bytes].sum())
        is_sane &= (frame >= self.first) & (frame < self.stop)
        for row, thread in enumerate(stream.threads):
            own = np.flatnonzero(is_sane & (headers.thread == thread))
            self._place(file, row, frame[own], headers.offset[own], headers.is_valid[own])

    def _place(
        self, file: int, row: int, frame: np.ndarray, offset: np.ndarray, is_valid: np.ndarray
    ) -> None:
        """Enter one thread's frames, which are in the order of the file."""
        column, is_counted = frame - self.first, frame >= self._counted
        by_merit = np.argsort(~is_valid, kind="stable")
        best = by_merit[np.unique(frame[by_merit], return_index=True)[1]]
        new = best[self._file[row, column[best]] < 0]
        self.counts["repeated"] += int(is_counted.sum() - is_counted[new].sum())
        latest = np.maximum.accumulate(np.r_[self._latest[row], frame])
        self.counts["disordered"] += int((is_counted & (frame < latest[:-1]))[new].sum())
        self._latest[row] = latest[-1]
        used = np.union1d(new, best[is_valid[best] & ~self.is_valid[row, column[best]]])
        self._file[row, column[used]], self._offset[row, column[used]] = file, offset[used]
        self.is_valid[row, column[used]] = is_valid[used]
