"""Text files as people really save them."""

import codecs
from pathlib import Path

from pulsequorum.errors import InputError

MAX_TEXT_BYTES = 512 * 2**20
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]


def read_text(path: Path, limit_bytes: int = MAX_TEXT_BYTES) -> str:
    """Read UTF-8, UTF-16, UTF-32 or Latin-1 text, with any line ending and no-break spaces."""
    if not path.is_file():
        raise InputError(path, "there is no such file", "check the path")
    if path.stat().st_size > limit_bytes:
        cause = f"it is over the limit of {limit_bytes >> 20} MB for this kind of text file"
        raise InputError(path, cause, "check that it is the right file")
    raw = path.read_bytes()
    try:
        text = raw.decode(_encoding(raw))
    except UnicodeDecodeError:
        text = raw.decode("latin-1")
    text = text.rstrip("\0\x1a")
    if "\0" in text:
        raise InputError(path, "it is not a text file", "check that it is the right file")
    return text.replace("\r\n", "\n").replace("\r", "\n").replace("\xa0", " ")


def _encoding(raw: bytes) -> str:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return encoding
    if raw[1:2] == raw[3:4] == b"\0":
        return "utf-16-le"
    if raw[0:1] == raw[2:3] == b"\0":
        return "utf-16-be"
    return "utf-8-sig"
