"""Parse a SIGPROC header. It stores no lengths for its values, so each key's type must be known."""

import re
import struct
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from pulsequorum.errors import InputError

_MAX_HEADER_BYTES = 2**21  # holds a table of the most channels allowed
_USUAL_HEADER_BYTES = 2**13
_MAX_VALUE_BYTES = 4096
_INTEGERS = """telescope_id machine_id data_type barycentric pulsarcentric nbits nsamples nchans
    nifs nbeams ibeam nbins"""
_DOUBLES = """az_start za_start src_raj src_dej tstart tsamp fch1 foff refdm period fchannel
    gal_l gal_b header_tobs raw_fch1 raw_foff"""
_FORMS = dict.fromkeys(_INTEGERS.split(), "<i") | dict.fromkeys(_DOUBLES.split(), "<d")
_FORMS |= {"signed": "<b", "npuls": "<q"}
_TEXTS = ("source_name", "rawdatafile")
_MARKS = ("HEADER_START", "FREQUENCY_START", "FREQUENCY_END", "HEADER_END")
_KNOWN = {*_FORMS, *_TEXTS, *_MARKS}
_KEY = re.compile(r"[A-Za-z_][\w .+-]{0,79}", re.ASCII)


@dataclass
class Header:
    """The known keys, the table of channel centres, the unknown keys, and where the data start."""

    keys: dict[str, Any] = field(default_factory=lambda: {"nifs": 1})
    table_mhz: list[float] = field(default_factory=list)
    unknown: list[str] = field(default_factory=list)
    size: int = 0


def read_header(path: Path) -> Header:
    """Read a header, stepping over the keys that a backend has added."""
    for limit in (_USUAL_HEADER_BYTES, _MAX_HEADER_BYTES):
        with path.open("rb") as file:
            raw, header = file.read(limit), Header()
        try:
            _parse(raw, header)
        except struct.error:
            continue
        return header
    cause = f"its header is damaged at byte {header.size}"
    raise InputError(path, cause, "copy it again from the archive")


def _parse(raw: bytes, header: Header) -> None:
    key = ""
    while key != "HEADER_END":
        key, at = _string(raw, header.size)
        if key in _TEXTS:
            header.keys[key], at = _string(raw, at)
        elif key in _FORMS:
            (header.keys[key],) = struct.unpack_from(_FORMS[key], raw, at)
            at += struct.calcsize(_FORMS[key])
            header.table_mhz += [header.keys[key]] * (key == "fchannel")
        elif key not in _MARKS:
            if not _KEY.fullmatch(key):
                raise struct.error
            header.unknown.append(key)
            at = _after_unknown_value(raw, at)
        header.size = at


def _string(raw: bytes, at: int) -> tuple[str, int]:
    (length,) = struct.unpack_from("<I", raw, at)
    if length > _MAX_VALUE_BYTES or at + 4 + length > len(raw):
        raise struct.error
    return raw[at + 4 : at + 4 + length].decode("latin-1").strip("\0 "), at + 4 + length


def _after_unknown_value(raw: bytes, at: int) -> int:
    """Where the next key starts: after a text if there is one, else as soon as one can."""

    def word(place: int) -> tuple[str, int]:
        try:
            text, end = _string(raw, place)
        except struct.error:
            return "", place
        return (text, end) if raw[place + 4 : place + 5].isalnum() or text[:1] == "_" else ("", end)

    text, end = word(at)
    if text not in _KNOWN and text.isprintable() and _KEY.fullmatch(word(end)[0]):
        return end
    for place in range(at, at + _MAX_VALUE_BYTES):
        text = word(place)[0]
        if len(text) > 1 and _KEY.fullmatch(text):
            return place
    raise struct.error
