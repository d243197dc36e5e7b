"""Search-mode PSRFITS files."""

import math
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from pulsequorum.astro.sky import Direction, parse_direction
from pulsequorum.errors import InputError
from pulsequorum.formats import bits, fits_tables
from pulsequorum.formats.fits_tables import Table
from pulsequorum.formats.model import Filterbank

NAME = "PSRFITS"
_TWO_POWERS = ("AABB", "XXYY", "RRLL", "LLRR")


def recognise(path: Path) -> bool:
    """Whether `path` is a FITS file that calls itself PSRFITS."""
    return fits_tables.is_fits(path) and b"PSRFITS" in fits_tables.first_cards(path)


def header(path: Path) -> Filterbank:
    """Read and check the headers, and the times of the rows."""
    with fits_tables.malformed_is_input_error(path, NAME), np.errstate(all="ignore"):
        units, notes = fits_tables.read_units(path)
        primary = units[0].header
        if (mode := str(primary["OBS_MODE"]).strip()) not in ("SEARCH", "SRCH"):
            cause = f"it is fold-mode PSRFITS (OBS_MODE {mode}), which has no single pulses"
            raise InputError(path, cause, "give search-mode data")
        subint = {unit.name: unit for unit in units}["SUBINT"]
        if subint.table is None or subint.table.n_rows == 0:
            raise ValueError("SUBINT has no whole row")
        keys, table = subint.header, subint.table
        layout = _layout(primary, keys, table)
        freq_mhz = table.rows(0, 1)["DAT_FREQ"][0].astype(float)
        n_channels = keys["NCHAN"]
        step_mhz = (freq_mhz[-1] - freq_mhz[0]) / (n_channels - 1) if n_channels > 1 else 0.0
        if not np.allclose(np.diff(freq_mhz), step_mhz, rtol=0.05):
            raise InputError(path, "its channels are unevenly spaced", "split it into even bands")
        sample_s, row_samples = float(keys["TBIN"]), keys["NSBLK"]
        start_s = float(primary["STT_SMJD"]) + float(primary["STT_OFFS"])
        if not (1e-7 <= sample_s <= 1e3 and abs(start_s) < 1e6 and 0 <= primary["STT_IMJD"] < 1e5):
            raise ValueError("TBIN or the start time is impossible")
        slots = _row_slots(table, keys, sample_s * row_samples)
        n_samples = (slots[-1] - slots[0] + 1) * row_samples
        if 0 < (spare := table.n_rows * row_samples - _number(keys, "NSTOT")) < row_samples:
            n_samples -= int(spare)
        position = [_number(primary, f"ANT_{axis}") for axis in "XYZ"]
        two_powers = str(keys.get("POL_TYPE", "")).upper().startswith(_TWO_POWERS)
        return Filterbank(
            path=str(path),
            format=NAME,
            source=str(primary.get("SRC_NAME", "unknown")).strip(),
            direction=_direction(primary),
            position_m=(position[0], position[1], position[2]) if any(position) else None,
            mjd=int(primary["STT_IMJD"]),
            start_s=start_s + slots[0] * row_samples * sample_s,
            sample_s=sample_s,
            n_samples=n_samples,
            first_mhz=float(freq_mhz.min()),
            step_mhz=abs(float(step_mhz or keys["CHAN_BW"])),
            n_channels=n_channels,
            n_polarisations=2 if two_powers and keys["NPOL"] >= 2 else 1,
            layout=layout
            | {"descending": bool(step_mhz < 0), "slots": [slot - slots[0] for slot in slots]},
            notes=notes,
        )


def read(file: Filterbank, first: int, count: int) -> np.ndarray:
    """Power by sample, polarisation and ascending channel. Padding and lost rows are zero."""
    layout = file.layout
    table, row_samples = Table(**layout["table"]), layout["shape"][0]
    power = np.zeros((count, file.n_polarisations, file.n_channels), np.float32)
    starts = np.array(layout["slots"]) * row_samples
    for number in np.flatnonzero((starts < first + count) & (starts + row_samples > first)):
        start = starts[number]
        low, high = max(first, start), min(first + count, start + row_samples)
        row = table.rows(int(number), 1)[0]
        power[low - first : high - first] = _decode(file, row, low - start, high - start)
    return power[..., :: -1 if layout["descending"] else 1]


def _decode(file: Filterbank, row: np.ndarray, first: int, stop: int) -> np.ndarray:
    layout = file.layout
    packed, n_bits = np.ascontiguousarray(row["DATA"]).view("u1"), layout["n_bits"]
    if n_bits < 8:
        raw = bits.unpack(packed, n_bits, high_first=layout["high_first"], signed=layout["signed"])
    else:
        raw = packed.view(layout["dtype"])
    raw = raw.reshape(layout["shape"])[first:stop, : file.n_polarisations]

    def per_channel(name: str, default: float) -> np.ndarray:
        if name not in (row.dtype.names or ()):
            return np.full((1, 1), default, np.float32)
        values = row[name].astype(np.float32).reshape(-1, file.n_channels)
        return values[: file.n_polarisations]

    with np.errstate(all="ignore"):
        power = (raw - np.float32(layout["zero"])) * per_channel("DAT_SCL", 1)
        power += per_channel("DAT_OFFS", 0)
    # Channels are scaled to unit noise later, so all that a weight can say is "not this one".
    power = np.where(per_channel("DAT_WTS", 1) > 0, power, np.float32(np.nan))
    power[~raw.any(axis=(1, 2))] = 0
    return power


def _layout(primary: dict[str, Any], keys: dict[str, Any], table: Table) -> dict[str, Any]:
    shape, n_bits = [keys["NSBLK"], keys["NPOL"], keys["NCHAN"]], keys["NBITS"]
    columns = {name: (kind, count) for name, kind, count in table.columns}
    kind, count = columns["DATA"]
    if not all(type(size) is int and size > 0 for size in [*shape, n_bits]):
        raise ValueError("NSBLK, NPOL, NCHAN or NBITS is impossible")
    if n_bits not in (1, 2, 4, 8, 16, 32):
        raise ValueError(f"NBITS is {n_bits}")
    if math.prod(shape) * n_bits != 8 * count * np.dtype(kind).itemsize:
        raise ValueError("DATA does not have the size that the header gives")
    for name in columns.keys() & {"DAT_FREQ", "DAT_WTS", "DAT_SCL", "DAT_OFFS"}:
        if columns[name][1] not in (shape[2], shape[1] * shape[2]):
            raise ValueError(f"{name} does not have one value for each channel")
    signed = bool(_number(keys, "SIGNINT"))
    own_type = kind if np.dtype(kind).itemsize * 8 == n_bits > 8 else None
    return {
        "table": asdict(table),
        "shape": shape,
        "n_bits": n_bits,
        "signed": signed,
        "dtype": own_type or f">{'i' if signed else 'u'}{max(1, n_bits // 8)}",
        "zero": abs(_number(keys, "ZERO_OFF")),
        # The Parkes analogue filterbank packed its bits the other way round.
        "high_first": str(primary.get("BACKEND", "")).strip() != "FB_1BIT",
    }


def _row_slots(table: Table, keys: dict[str, Any], row_s: float) -> list[int]:
    """How many row lengths after the start of the observation each row begins."""
    fields = table.dtype.fields
    if fields and "OFFS_SUB" in fields:
        kind, offset = fields["OFFS_SUB"][:2]
        at = table.offset + offset + table.dtype.itemsize * np.arange(table.n_rows)
        with open(table.path, "rb") as file:
            centres_s = []
            for position in at.tolist():
                file.seek(position)
                centres_s.append(np.frombuffer(file.read(kind.base.itemsize), kind.base)[0])
        # Some writers give the start of the row, not its centre: both round down to the same slot.
        slots = np.floor(np.array(centres_s, float) / row_s + 0.25)
        if slots.any() and np.all(np.diff(slots) >= 1) and 0 <= slots[0] <= slots[-1] < 1e7:
            return [int(slot) for slot in slots]
    return [int(_number(keys, "NSUBOFFS")) + row for row in range(table.n_rows)]


def _number(keys: dict[str, Any], key: str) -> float:
    """An optional number. PSRFITS templates leave `*` in unset keys."""
    value = keys.get(key)
    return float(value) if isinstance(value, int | float) else 0.0


def _direction(primary: dict[str, Any]) -> Direction | None:
    try:
        direction = parse_direction(str(primary["RA"]), str(primary["DEC"]))
    except (KeyError, ValueError):
        return None
    return direction if any(direction) else None
