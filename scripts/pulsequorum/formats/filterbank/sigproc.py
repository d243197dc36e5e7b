"""SIGPROC filterbank files."""

import math
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from pulsequorum.astro.sky import Direction, parse_direction
from pulsequorum.errors import InputError
from pulsequorum.formats.filterbank import bits, channel_table, clipping, doubts
from pulsequorum.formats.filterbank.sigproc_header import read_header
from pulsequorum.formats.model import DAY_S, MAX_CHANNELS, Filterbank

NAME = "SIGPROC"
# The values of telescope_id that name one built-in station. ASKAP files say 7 too, so not GMRT.
_TELESCOPES = {1: "AR", 4: "PA", 6: "GB", 8: "EF", 10: "SR", 21: "FA", 64: "ME"}
_COPY_AGAIN = "copy it again from the archive"


def recognise(path: Path) -> bool:
    """Whether `path` starts with a SIGPROC header."""
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(16) == b"\x0c\0\0\0HEADER_START"


def header(path: Path) -> Filterbank:
    """Read and check the header."""
    stored = read_header(path)
    keys, offset, table_mhz = stored.keys, stored.size, np.array(stored.table_mhz)
    if table_mhz.size:
        keys = {"nchans": table_mhz.size, "foff": 1.0} | keys | {"fch1": stored.table_mhz[0]}
    _check(path, keys)
    if table_mhz.size not in (0, keys["nchans"]):
        cause = f"its header lists {table_mhz.size} frequencies for {keys['nchans']} channels"
        raise InputError(path, cause, f"mend the header, or {_COPY_AGAIN}")
    n_channels, n_ifs, foff = keys["nchans"], keys["nifs"], keys["foff"]
    n_samples, spare_bits = divmod(8 * (path.stat().st_size - offset), _spectrum_bits(keys))
    layout = {key: keys[key] for key in ("nchans", "nifs", "nbits")}
    layout |= {"offset": offset, "descending": foff < 0, "signed": keys.get("signed", 0) < 0}
    notes = [f"{path}: its last spectrum is cut short, and is skipped"] * (spare_bits >= 8)
    if stored.unknown:
        names = ", ".join(dict.fromkeys(stored.unknown))
        notes.append(f"{path}: its header has keys that are not SIGPROC's, and ignored: {names}")
    if abs(dm := keys.get("refdm", 0)) > 0:
        notes.append(doubts.dedispersed_note(path, f"refdm {dm:g}", dm))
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
        notes=notes,
        telescope=_TELESCOPES.get(keys.get("telescope_id", 0), ""),
    )
    if table_mhz.size > 1:
        file = channel_table.with_channels(file, table_mhz)
    return _inspect(file, keys.get("signed", 0)) if n_samples else file


def read(file: Filterbank, first: int, count: int) -> np.ndarray:
    """Power by sample, polarisation and ascending channel."""
    power = channel_table.ascending(file, _samples(file, first, count))
    return power.astype(np.float32, order="C", copy=False)


def read_marked(file: Filterbank, first: int, count: int) -> tuple[np.ndarray, np.ndarray | None]:
    """`read` in the file's own type of number, and which samples are clipped, if any are."""
    power, n_bits = _samples(file, first, count), file.layout["nbits"]
    top = clipping.top_code(n_bits, file.layout["signed"]) if n_bits < 32 else None
    marks = clipping.clipped(power, top)
    marks = None if marks is None else channel_table.ascending(file, marks)
    return channel_table.ascending(file, power), marks


def _samples(file: Filterbank, first: int, count: int) -> np.ndarray:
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
    return values.reshape(count, layout["nifs"], layout["nchans"])[:, : file.n_polarisations]


def _spectrum_bits(keys: dict[str, Any]) -> int:
    return int(keys["nchans"] * keys["nifs"] * keys["nbits"])


def _inspect(file: Filterbank, signed_key: int) -> Filterbank:
    """Settle from the samples what SIGPROC headers do not say reliably."""
    n_bits = file.layout["nbits"]
    if n_bits in (8, 16) or (n_bits in (2, 4) and signed_key):
        # A positive `signed` means unsigned to SIGPROC and signed to PRESTO, and many omit it.
        other = replace(file, layout=file.layout | {"signed": not file.layout["signed"]})
        margin = doubts.SLIGHTLY if signed_key > 0 else doubts.CLEARLY
        file = doubts.smoothest([file, other], read, margin)
    if file.layout["nifs"] == 4:
        with np.errstate(all="ignore"):
            levels = np.median(np.nan_to_num(doubts.probe(file, read)), axis=(0, 2))
        is_stokes = abs(levels[1]) < 0.25 * levels[0]
        reading = "I Q U V, of which I is used" if is_stokes else "AA BB and two cross products"
        notes = [*file.notes, f"{file.path}: its 4 IFs are taken as {reading}"]
        file = replace(file, n_polarisations=1 if is_stokes else 2, notes=notes)
    elif file.layout["nifs"] > 2:
        file = replace(file, n_polarisations=file.layout["nifs"])
    return file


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
