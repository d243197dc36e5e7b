"""VDIF frames (VLBI Data Interchange Format, release 1.1.1)."""

from datetime import date
from itertools import product

import numpy as np

from pulsequorum.formats.voltage import mark5b
from pulsequorum.formats.voltage.frames import (
    PACKET_NUMBER_BYTES,
    TWO_BIT_LEVELS,
    Headers,
    Layout,
    words_at,
)

NAME, SUFFIX = "VDIF", ".vdif"
MAX_FRAME_BYTES = 2**19  # networks carry 9 kB, and the largest frames on disk are of 64 kB
MAX_THREADS = 1024
_MIN_FRAME_BYTES = 48
_MARK5B_INSIDE = 0xAB  # the extended header's version, where the payload is Mark5B's
# Seconds count from the start of a half-year since 2000. As in DiFX, every day has 86,400.
_EPOCH_MJD = np.array(
    [(date(2000 + i // 2, 1 + 6 * (i % 2), 1) - date(1858, 11, 17)).days for i in range(64)]
)


def layout(head: np.ndarray) -> Layout | None:
    """The layout of a file that starts with the bytes `head`, if it is VDIF.

    VDIF has no mark of its own. It is known by headers that agree, one frame apart.
    """
    starts = [(np.array([gap]), gap) for gap in (0, PACKET_NUMBER_BYTES)]
    anywhere = product([np.arange(max(0, head.size - 32))], (0, PACKET_NUMBER_BYTES))
    for at, gap in (*starts, *anywhere):
        for step in range(1 + (at.size > 1)):  # away from the start, chance needs a third frame
            at = _followed(head, at, step, gap)
        if at.size:
            words = words_at(head, at[:1], 5)[0].tolist()
            is_legacy = words[0] >> 30 & 1
            is_mark5b = not is_legacy and words[4] >> 24 == _MARK5B_INSIDE
            code = (words[3] & 0xFFFF).to_bytes(2, "big")
            return Layout(
                format=NAME,
                frame_bytes=8 * (words[2] & 0xFFFFFF),
                header_bytes=16 if is_legacy else 32,
                bits=(words[3] >> 26 & 31) + 1,
                n_channels=2 ** (words[2] >> 24 & 31),
                is_complex=bool(words[3] >> 31),
                coding=mark5b.NAME if is_mark5b and words[2] & 0xFFFFFF == 1254 else NAME,
                station=code.decode().upper() if code.isalnum() else "",
                epoch_mjd=int(_EPOCH_MJD[words[1] >> 24 & 63]),
                gap_bytes=gap,
            )
    return None


def _followed(head: np.ndarray, at: np.ndarray, step: int, gap: int) -> np.ndarray:
    """Those of `at` where frames `step` and `step` + 1 have different headers of one layout."""
    at = at[at + 32 <= head.size]
    at = at[head[at + 10] <= MAX_FRAME_BYTES >> 19]
    size = 8 * (words_at(head, at)[:, 2] & 0xFFFFFF)
    fits = (size >= _MIN_FRAME_BYTES) & (size <= MAX_FRAME_BYTES)
    size += gap
    fits &= at + (step + 1) * size + 16 <= head.size
    at, size = at[fits], size[fits]
    one, other = words_at(head, at + step * size), words_at(head, at + (step + 1) * size)
    is_alike = (one[:, 2] == other[:, 2]) & (one[:, 3] >> 26 == other[:, 3] >> 26)
    is_alike &= abs((one[:, 0] & 0x3FFFFFFF) - (other[:, 0] & 0x3FFFFFFF)) <= 1
    is_alike &= (one[:, 1] >> 24 == other[:, 1] >> 24) & (one[:, 1] >> 30 == 0)
    is_alike &= (one[:, 2] >> 29 <= 1) & (one[:, 2] >> 24 & 31 <= 16)
    return at[is_alike & (one != other).any(axis=1)]


def marks(shape: Layout) -> tuple[int, list[int]]:
    """Where in a header a word of few possible values lies, and those values."""
    word = (shape.n_channels.bit_length() - 1) << 24 | shape.frame_bytes // 8
    return 8, [word, word | 1 << 29]


def matches(shape: Layout, words: np.ndarray) -> np.ndarray:
    """Whether each row of four words is a header of this layout."""
    return (
        np.isin(words[:, 2], marks(shape)[1])
        & (words[:, 3] >> 26 == 32 * shape.is_complex + shape.bits - 1)
        & (words[:, 0] >> 30 & 1 == (shape.header_bytes == 16))
    )


def headers(shape: Layout, offset: np.ndarray, words: np.ndarray) -> Headers:
    """What rows of four words say."""
    return Headers(
        offset=offset,
        second=86400 * _EPOCH_MJD[words[:, 1] >> 24 & 63] + (words[:, 0] & 0x3FFFFFFF),
        number=words[:, 1] & 0xFFFFFF,
        thread=words[:, 3] >> 16 & 1023,
        is_valid=words[:, 0] >> 31 == 0,
    )


def renumber(frames: np.ndarray, thread: np.ndarray) -> None:
    """Write thread numbers into frames, whose bytes run along the last axis."""
    frames[..., 14] = thread & 255
    frames[..., 15] = frames[..., 15] & 0xFC | thread >> 8


def levels(bits: int) -> np.ndarray:
    """The voltage of each code, rising from the most negative.

    As in DiFX and baseband, 4-bit code 8 is zero. Other sizes have zero between the middle codes.
    """
    if bits == 2:
        return np.array(TWO_BIT_LEVELS)
    return 2.0 * np.arange(2**bits) - (16 if bits == 4 else 2**bits - 1)
