"""Search-mode PSRFITS files."""

import math
from collections.abc import Iterator
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np

from pulsequorum.astro.sky import Direction, parse_direction
from pulsequorum.errors import InputError
from pulsequorum.formats import fits_tables
from pulsequorum.formats.filterbank import bits, channel_table, clipping, doubts
from pulsequorum.formats.filterbank.psrfits_rows import row_starts
from pulsequorum.formats.fits_tables import Table, Unit
from pulsequorum.formats.model import Filterbank

NAME = "PSRFITS"
_TWO_POWERS = ("AABB", "XXYY", "RRLL", "LLRR")
_FLOAT_RANGE = (1e-25, 1e25)  # wider than any power; misread bytes soon fall outside it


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
        n_channels = keys["NCHAN"]
        freq_mhz = table.rows(0, 1)["DAT_FREQ"][0, :n_channels].astype(float)
        sample_s, row_samples = float(keys["TBIN"]), keys["NSBLK"]
        start_s = float(primary["STT_SMJD"]) + float(primary["STT_OFFS"])
        start_s += _number(primary, "BE_DELAY")
        if not (1e-7 <= sample_s <= 1e3 and abs(start_s) < 1e6 and 0 <= primary["STT_IMJD"] < 1e5):
            raise ValueError("TBIN or the start time is impossible")
        rows_before = int(_number(keys, "NSUBOFFS"))
        first_s, starts, row_notes = row_starts(table, sample_s, row_samples, rows_before)
        n_samples = starts[-1] + row_samples
        if 0 < (spare := table.n_rows * row_samples - _number(keys, "NSTOT")) < row_samples:
            n_samples -= int(spare)
        position = [_number(primary, f"ANT_{axis}") for axis in "XYZ"]
        file = Filterbank(
            path=str(path),
            format=NAME,
            source=str(primary.get("SRC_NAME", "unknown")).strip(),
            direction=_direction(primary),
            position_m=(position[0], position[1], position[2]) if any(position) else None,
            mjd=int(primary["STT_IMJD"]),
            start_s=start_s + first_s,
            sample_s=sample_s,
            n_samples=n_samples,
            first_mhz=float(freq_mhz.min()),
            step_mhz=abs(float(keys["CHAN_BW"])) if n_channels == 1 else 0.0,
            n_channels=n_channels,
            n_polarisations=_n_powers(keys),
            layout=layout | {"descending": False, "starts": starts},
            notes=notes + row_notes + _history_notes(path, units),
            telescope=str(primary.get("TELESCOP", "")).strip(),
            coherent_dm=max(0.0, _number(primary, "CHAN_DM")),
        )
        file = channel_table.with_channels(file, freq_mhz) if n_channels > 1 else file
        last_mhz = table.rows(table.n_rows - 1, 1)["DAT_FREQ"][0, :n_channels]
        if last_mhz.all() and np.abs(last_mhz - freq_mhz).max() > file.step_mhz / 2:
            note = f"{path}: its frequencies change from row to row, and the first row's are used"
            file = replace(file, notes=[*file.notes, note])
        return _with_sample_type(file)


def read(file: Filterbank, first: int, count: int) -> np.ndarray:
    """Power by sample, polarisation and ascending channel. Padding and lost rows are zero."""
    return read_marked(file, first, count)[0]


def read_marked(file: Filterbank, first: int, count: int) -> tuple[np.ndarray, np.ndarray | None]:
    """`read`, and which of those samples are clipped, if any are."""
    power = np.zeros((count, file.n_polarisations, file.n_channels), np.float32)
    marks = np.zeros(power.shape, bool)
    for row, inside, place in _rows(file, first, count):
        raw = _samples(file, row)
        power[place] = _scaled(file, row, raw[inside])
        if (own := _clipped(file, raw)) is not None:
            marks[place] = own[inside]
    power, marks = (channel_table.ascending(file, each) for each in (power, marks))
    return power, marks if marks.any() else None


def _clipped(file: Filterbank, raw: np.ndarray) -> np.ndarray | None:
    if raw.dtype.kind == "f":
        return clipping.clipped(raw)
    n_bits = file.layout["n_bits"]
    top = clipping.top_code(n_bits, file.layout["signed"] if n_bits < 8 else raw.dtype.kind == "i")
    marks = clipping.clipped(raw, top)
    return None if marks is None or clipping.is_scaled_to_fit(raw, top, n_bits) else marks


def _read_unscaled(file: Filterbank, first: int, count: int) -> np.ndarray:
    values = np.zeros((count, file.n_polarisations, file.n_channels), np.float32)
    for row, inside, place in _rows(file, first, count):
        values[place] = _samples(file, row)[inside]
    return values


def _rows(file: Filterbank, first: int, count: int) -> Iterator[tuple[np.ndarray, slice, slice]]:
    """Each row with some of these samples, and where they are in it and among the samples."""
    layout = file.layout
    table, row_samples = Table(**layout["table"]), layout["shape"][0]
    # An index of the first release counts in rows.
    starts = np.array(layout.get("starts") or np.multiply(layout["slots"], row_samples))
    for number in np.flatnonzero((starts < first + count) & (starts + row_samples > first)):
        start = starts[number]
        low, high = max(first, start), min(first + count, start + row_samples)
        row = table.rows(int(number), 1)[0]
        yield row, slice(low - start, high - start), slice(low - first, high - first)


def _samples(file: Filterbank, row: np.ndarray) -> np.ndarray:
    layout = file.layout
    packed, n_bits = np.ascontiguousarray(row["DATA"]).view("u1"), layout["n_bits"]
    if n_bits < 8:
        raw = bits.unpack(packed, n_bits, high_first=layout["high_first"], signed=layout["signed"])
    else:
        raw = packed.view(layout["dtype"])
    return raw.reshape(layout["shape"])[:, : file.n_polarisations]


def _scaled(file: Filterbank, row: np.ndarray, raw: np.ndarray) -> np.ndarray:
    def per_channel(name: str, default: float) -> np.ndarray:
        if name not in (row.dtype.names or ()):
            return np.full((1, 1), default, np.float32)
        values = row[name].astype(np.float32).reshape(-1, file.n_channels)
        return values[: file.n_polarisations]

    with np.errstate(all="ignore"):
        power = (raw - np.float32(file.layout["zero"])) * per_channel("DAT_SCL", 1)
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
    data = next(key[5:] for key, name in keys.items() if _is_data_column(key, name))
    return {
        "table": asdict(table),
        "shape": shape,
        "n_bits": n_bits,
        "signed": signed,
        "dtype": own_type or f">{'i' if signed else 'u'}{max(1, n_bits // 8)}",
        "zero": abs(_number(keys, "ZERO_OFF")) - _number(keys, f"TZERO{data}") * bool(own_type),
        # The Parkes analogue filterbank packed its bits the other way round.
        "high_first": str(primary.get("BACKEND", "")).strip() != "FB_1BIT",
    }


def _is_data_column(key: str, name: object) -> bool:
    return key.startswith("TTYPE") and str(name).strip().upper() == "DATA"


def _n_powers(keys: dict[str, Any]) -> int:
    """How many of the first polarisation products are power: two for AABB, and one for Stokes."""
    kind = str(keys.get("POL_TYPE", "")).strip().upper()
    if keys["NPOL"] == 2:
        return 1 if kind.startswith(("IQ", "IV", "STOKE")) else 2
    return 2 if keys["NPOL"] > 2 and kind.startswith(_TWO_POWERS) else 1


def _with_sample_type(file: Filterbank) -> Filterbank:
    """Settle the sign, and the byte order that FITS leaves open in a column of bytes."""

    def as_type(dtype: str) -> Filterbank:
        return replace(file, layout=file.layout | {"dtype": dtype})

    n_bits, declared = file.layout["n_bits"], np.dtype(file.layout["dtype"])
    in_bytes = any(column[:2] == ("DATA", "u1") for column in file.layout["table"]["columns"])
    if n_bits == 32 and in_bytes:
        for reading in (as_type("<f4"), as_type(">f4")):
            sizes = np.abs(doubts.probe(reading, _read_unscaled))
            sane = (sizes > _FLOAT_RANGE[0]) & (sizes < _FLOAT_RANGE[1])
            if np.count_nonzero(sane) >= 0.99 * np.count_nonzero(sizes):
                return reading
        cause = "it has 32-bit samples in a column of bytes, and they are not floats"
        raise InputError(file.path, cause, "write it again with DATA as TFORM E or J")
    if n_bits not in (8, 16) or declared.kind == "f":
        return file
    # PRESTO reads wide samples in a column of bytes with the low byte first.
    orders = "<>" if n_bits == 16 and in_bytes else ">"
    kinds = "iu" if declared.kind == "i" else "ui"
    readings = [as_type(f"{order}{kind}{n_bits // 8}") for order in orders for kind in kinds]
    return doubts.smoothest(readings, _read_unscaled, doubts.CLEARLY)


def _history_notes(path: Path, units: list[Unit]) -> list[str]:
    for table in (unit.table for unit in units if unit.name == "HISTORY" and unit.table):
        if "DEDISP" in (table.dtype.names or ()) and (table.column("DEDISP")[-1:] == 1).any():
            return [doubts.dedispersed_note(path, "DEDISP 1 in its HISTORY", 0)]
    return []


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
