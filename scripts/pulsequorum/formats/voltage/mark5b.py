"""Mark5B frames. They say neither how many bands they hold, nor the thousands of their MJD."""

from dataclasses import replace

import numpy as np

from pulsequorum.formats.voltage.frames import (
    PACKET_NUMBER_BYTES,
    TWO_BIT_LEVELS,
    Headers,
    Layout,
    find_word,
    words_at,
)

NAME, SUFFIX = "Mark5B", ".m5b"
_SYNC, _FRAME_BYTES = 0xABADDEED, 10016
_SHIFTS = 4 * np.arange(8)  # of the decimal digits in a time code: 5 of seconds, 3 of days


def layout(head: np.ndarray) -> Layout | None:
    """The layout of a file that starts with the bytes `head`, if it is Mark5B."""
    shape = Layout(format=NAME, frame_bytes=_FRAME_BYTES, header_bytes=16, coding=NAME)
    at = find_word(head[:-12], _SYNC)
    at = at[matches(shape, words_at(head, at))]
    for gap in (0, PACKET_NUMBER_BYTES):
        if np.isin(at + _FRAME_BYTES + gap, at).any():
            return replace(shape, gap_bytes=gap)
    return shape if 0 in at else None


def marks(shape: Layout) -> tuple[int, list[int]]:
    """Where in a header a word of few possible values lies, and those values."""
    return 0, [_SYNC]


def matches(shape: Layout, words: np.ndarray) -> np.ndarray:
    """Whether each row of four words is a header."""
    return (words[:, 0] == _SYNC) & (words[:, 2:3] >> _SHIFTS & 15 <= 9).all(axis=1)


def headers(shape: Layout, offset: np.ndarray, words: np.ndarray) -> Headers:
    """What rows of four words say, on the day nearest to `shape.near_mjd`."""
    day, second = np.divmod((words[:, 2:3] >> _SHIFTS & 15) @ 10 ** np.arange(8), 100000)
    mjd = shape.near_mjd + (day - shape.near_mjd + 500) % 1000 - 500
    return Headers(
        offset=offset,
        second=86400 * mjd + second,
        number=words[:, 1] & 0x7FFF,
        thread=np.zeros(len(words), np.int64),
        is_valid=np.ones(len(words), bool),
    )


def levels(bits: int) -> np.ndarray:
    """The voltage of each code. Of two bits the sign is the lower; one alone is set if negative."""
    return np.array(TWO_BIT_LEVELS)[[0, 2, 1, 3]] if bits == 2 else np.array([1.0, -1.0])
