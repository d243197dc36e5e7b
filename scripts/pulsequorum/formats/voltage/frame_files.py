"""Find the frames in a file of raw voltages, around any damage.

A format of raw voltages is a module with `NAME`, `SUFFIX`, `layout`, `marks`, `matches`, `headers`
and `levels`, listed in `FORMATS`.
"""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from pulsequorum.errors import InputError
from pulsequorum.formats.voltage import mark5b, vdif
from pulsequorum.formats.voltage.frames import FILL_WORD, Headers, Layout, find_word, words_at

FORMATS: dict[str, Any] = {module.NAME: module for module in (vdif, mark5b)}
_HEAD_BYTES = 2**21  # holds three of the largest frames
_MAX_LEAD_BYTES = 2**25  # of fill or garbage, before the first frame
_BLOCK_BYTES = 2**22


def layout_of(path: Path, *, thorough: bool = False) -> Layout | None:
    """The layout of the frames near the start of a file, or `None` if it has none."""
    size = path.stat().st_size if path.is_file() else 0
    for start in range(0, min(size, _MAX_LEAD_BYTES if thorough else 1), _HEAD_BYTES):
        head = np.fromfile(path, np.uint8, _HEAD_BYTES, offset=start)
        # Mark5B goes first where a file starts with it, to spare the slow search for VDIF.
        order = (mark5b, vdif) if mark5b.layout(head[:64]) else (vdif, mark5b)
        for module in order:
            if shape := module.layout(head):
                return shape
    return None


def checked_layout(path: Path) -> Layout:
    """The layout of a file that must be raw voltages which can be decoded."""
    if (shape := layout_of(path, thorough=True)) is None:
        cause = "it is not VDIF or Mark5B, the only data to which schedule and bands apply"
        raise InputError(path, cause, "give raw voltages, or remove those keys")
    if shape.format == vdif.NAME:
        if shape.bits not in (1, 2, 4, 8):
            raise InputError(path, f"its samples have {shape.bits} bits", "use 1, 2, 4 or 8")
        if 8 * shape.payload_bytes % (shape.sample_bits * shape.n_channels):
            cause = f"its frames hold no whole number of samples of {shape.n_channels} channels"
            raise InputError(path, cause, "copy it again from the recorder")
    return shape


def read_headers(path: Path, shape: Layout, start: int, stop: int) -> Headers:
    """The whole frames that begin from byte `start` to before `stop`, in the file's order."""
    parts = [
        _block(path, shape, first, min(_BLOCK_BYTES, stop - first))
        for first in range(start, max(stop, start + 1), _BLOCK_BYTES)
    ]
    return Headers(**{n: np.concatenate([vars(p)[n] for p in parts]) for n in vars(parts[0])})


def _block(path: Path, shape: Layout, start: int, length: int) -> Headers:
    module, size = FORMATS[shape.format], shape.frame_bytes
    stride = size + shape.gap_bytes
    raw = np.fromfile(path, np.uint8, length + size + 16, offset=start)
    at = _search(raw[: stride + 16], shape)[:1]
    if at.size:
        at = np.arange(at[0], raw.size - 15, stride)
    if not (at.size and module.matches(shape, words_at(raw, at)).all()):
        at = _search(raw, shape)
    # A frame that the next header or the file's end cuts short has lost bytes somewhere.
    at = at[(np.diff(at, append=raw.size) >= size) & (at < length)]
    found: Headers = module.headers(shape, start + at, words_at(raw, at))
    ends = (words_at(raw, at + place, 1)[:, 0] for place in (shape.header_bytes, size - 4))
    is_filled = np.logical_or(*(word == FILL_WORD for word in ends))
    return replace(found, is_valid=found.is_valid & ~is_filled)


def _search(raw: np.ndarray, shape: Layout) -> np.ndarray:
    module = FORMATS[shape.format]
    place, values = module.marks(shape)
    at = np.sort(np.concatenate([find_word(raw, value) for value in values])) - place
    at = at[(at >= 0) & (at + 16 <= raw.size)]
    return at[module.matches(shape, words_at(raw, at))]
