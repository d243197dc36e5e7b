"""SIGPROC filterbank files."""

import math
import struct
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from pulsequorum.astro.sky import Direction, parse_direction
from pulsequorum.errors import InputError
from pulsequorum.formats import bits
from pulsequorum.formats.model import DAY_S, MAX_CHANNELS, Filterbank

NAME = "SIGPROC"
_MAX_HEADER_BYTES = 2**20
_INTEGERS = """telescope_id machine_id data_type barycentric pulsarcentric nbits nsamples nchans
    nifs nbeams ibeam nbins"""
_DOUBLES = """az_start za_start src_raj src_dej tstart tsamp fch1 foff refdm period fchannel
    gal_l gal_b header_tobs raw_fch1 raw_foff"""
_FORMS = dict.fromkeys(_INTEGERS.split(), "<i") | dict.fromkeys(_DOUBLES.split(), "<d")
_FORMS |= {"signed": "<b", "npuls": "<q"}
_TEXTS = ("source_name", "rawdatafile")
_MARKS = ("HEADER_START", "FREQUENCY_START", "FREQUENCY_END")
_COPY_AGAIN = "copy it again from the archive"


def recognise(path: Path) -> bool:
    """Whether `path` starts with a SIGPROC header."""
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(16) == b"\x0c\0\0\0HEADER_START"


def header(path: Path) -> Filterbank:
    """Read and check the header."""
    keys, offset = _read_keys(path)
    _check(path, keys)
    n_channels, n_ifs, foff = keys["nchans"], keys["nifs"], keys["foff"]
    n_samples, spare_bits = divmod(8 * (path.stat().st_size - offset), _spectrum_bits(keys))
    layout = {key: keys[key] for key in ("nchans", "nifs", "nbits")}
    layout |= {"offset": offset, "descending": foff < 0, "signed": bool(keys.get("signed", 0))}
    file = Filterbank(
        path=str(path),
        format=NAME,
        source=keys.get("source_name", "unknown"),
        direction=_direction(keys),
        position_m=None,
        mjd=int(keys["tstart"]),
        start_s=keys["tstart"] % 1 * DAY_S,
        sample_s=keys["tsamp"],
        n_samples=n_samples,
        first_mhz=keys["fch1"] + min(0.0, foff * (n_channels - 1)),
        step_mhz=abs(foff),
        n_channels=n_channels,
        n_polarisations=min(n_ifs, 2),
        layout=layout,
        notes=[f"{path}: its last spectrum is cut short, and is skipped"] * (spare_bits >= 8),
    )
    return _inspect(file) if n_samples else file


def read(file: Filterbank, first: int, count: int) -> np.ndarray:
    """Power by sample, polarisation and ascending channel."""
    layout = file.layout
    n_bits, n_values = layout["nbits"], count * layout["nifs"] * layout["nchans"]
    start_byte, spare_bits = divmod(first * _spectrum_bits(layout), 8)
    offset = layout["offset"] + start_byte
    if n_bits < 8:
        packed = np.fromfile(
            file.path, "u1", (spare_bits + n_values * n_bits + 7) // 8, offset=offset
        )
        values = bits.unpack(packed, n_bits, high_first=False, signed=layout["signed"])
        values = values[spare_bits // n_bits :][:n_values]
    else:
        kind = "f" if n_bits == 32 else "i" if layout["signed"] else "u"
        values = np.fromfile(file.path, f"<{kind}{n_bits // 8}", n_values, offset=offset)
    power = values.reshape(count, layout["nifs"], layout["nchans"])[:, : file.n_polarisations]
    return power[..., :: -1 if layout["descending"] else 1].astype(np.float32)


def _spectrum_bits(keys: dict[str, Any]) -> int:
    return int(keys["nchans"] * keys["nifs"] * keys["nbits"])


def _inspect(file: Filterbank) -> Filterbank:
    """Settle from the samples what SIGPROC headers do not say reliably."""
    count = min(file.n_samples, max(16, 2**18 // file.n_channels))
    first = (file.n_samples - count) // 2
    if file.layout["nbits"] in (8, 16):
        # Programs disagree on the meaning of `signed`, and many omit it. Read the wrong way,
        # noise that straddles the wrap-around point jumps across the whole range.
        other = replace(file, layout=file.layout | {"signed": not file.layout["signed"]})
        scatter = [read(reading, first, count).std(axis=0).mean() for reading in (file, other)]
        if scatter[1] < 0.7 * scatter[0]:
            file = other
    if file.layout["nifs"] == 4:
        with np.errstate(all="ignore"):
            levels = np.median(np.nan_to_num(read(file, first, count)), axis=(0, 2))
        is_stokes = abs(levels[1]) < 0.25 * levels[0]
        reading = "I Q U V, of which I is used" if is_stokes else "AA BB and two cross products"
        notes = [*file.notes, f"{file.path}: its 4 IFs are taken as {reading}"]
        file = replace(file, n_polarisations=1 if is_stokes else 2, notes=notes)
    elif file.layout["nifs"] > 2:
        file = replace(file, n_polarisations=file.layout["nifs"])
    return file


def _read_keys(path: Path) -> tuple[dict[str, Any], int]:
    with path.open("rb") as file:
        raw = file.read(_MAX_HEADER_BYTES)

    def string(at: int) -> tuple[str, int]:
        (length,) = struct.unpack_from("<I", raw, at)
        if length > 4096 or at + 4 + length > len(raw):
            raise struct.error
        return raw[at + 4 : at + 4 + length].decode("latin-1").strip("\0 "), at + 4 + length

    keys: dict[str, Any] = {"nifs": 1}
    table, at = [], 0
    try:
        while True:
            key, at = string(at)
            if key == "HEADER_END":
                break
            if key in _TEXTS:
                keys[key], at = string(at)
            elif key in _FORMS:
                (keys[key],) = struct.unpack_from(_FORMS[key], raw, at)
                at += struct.calcsize(_FORMS[key])
                table += [keys[key]] * (key == "fchannel")
            elif key not in _MARKS:
                cause = f"its header has the unknown key {key[:30]!r}"
                raise InputError(path, cause, "rewrite the header with standard SIGPROC keys")
    except struct.error:
        raise InputError(path, f"its header is damaged at byte {at}", _COPY_AGAIN) from None
    if len(table) > 1:
        keys["fch1"], keys["foff"] = table[0], (table[-1] - table[0]) / (len(table) - 1)
        if not np.allclose(np.diff(table), keys["foff"], rtol=0.01):
            raise InputError(path, "its channels are unevenly spaced", "split it into even bands")
    return keys, at


def _check(path: Path, keys: dict[str, Any]) -> None:
    if keys.get("data_type", 1) not in (0, 1):
        cause = f"it is not a filterbank (its data_type is {keys['data_type']})"
        raise InputError(path, cause, "give the file from before dedispersion or folding")
    if keys.get("barycentric") or keys.get("pulsarcentric"):
        raise InputError(path, "its times are barycentric", "give the topocentric original")
    limits = {
        "nchans": (1, MAX_CHANNELS),
        "nifs": (1, 16),
        "nbits": (1, 32),
        "tsamp": (1e-7, 1e3),
        "tstart": (0, 1e5),
        "fch1": (1e-3, 1e7),
        "foff": (-1e6, 1e6),
    }
    for key, (low, high) in limits.items():
        if not low <= keys.get(key, math.nan) <= high:
            cause = f"{key} in its header is {keys.get(key, 'missing')}, not {low:g} to {high:g}"
            raise InputError(path, cause, f"mend the header, or {_COPY_AGAIN}")
    if keys["nbits"] not in (1, 2, 4, 8, 16, 32):
        raise InputError(path, f"it has {keys['nbits']} bits", "use 1, 2, 4, 8, 16 or 32")


def _direction(keys: dict[str, Any]) -> Direction | None:
    """Angles are packed as hhmmss.s and ddmmss.s. Zeros stand for an unknown position."""

    def unpacked(value: float) -> str:
        digits = f"{abs(value):013.6f}"
        return f"{'-' * (value < 0)}{digits[:-11]}:{digits[-11:-9]}:{digits[-9:]}"

    ra, dec = keys.get("src_raj", 0.0), keys.get("src_dej", 0.0)
    try:
        return parse_direction(unpacked(ra), unpacked(dec)) if ra or dec else None
    except ValueError:
        return None
