"""What the small tables of a FITS-IDI file say: positions, frequencies and flags."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from pulsequorum.astro import sites
from pulsequorum.formats import fits_tables
from pulsequorum.formats.idi.rows import Matrix
from pulsequorum.formats.model import DAY_S, HEADER, Band, Flag, Scan, is_on_earth


def positions_m(geometry: dict[str, Any], rows: list[np.ndarray]) -> dict[str, list[float]]:
    """The positions that are ITRF, and not local offsets or the old left-handed kind."""
    frame = str(geometry.get("FRAME", "GEOCENTRIC")).strip().upper()
    centre = [geometry.get(f"ARRAY{axis}", 0) for axis in "XYZ"]
    if not frame.startswith(("GEOCENTRIC", "ITRF")) or any(centre):
        return {}
    positions = {}
    for row in rows:
        if "STABXYZ" in (row.dtype.names or ()) and is_on_earth(row["STABXYZ"].tolist()):
            name, (x, y, z) = fits_tables.text(row["ANNAME"]).upper(), row["STABXYZ"].tolist()
            if sites.identify(name, (x, -y, z)) and not sites.identify(name, (x, y, z)):
                return {}
            positions[name] = [x, y, z]
    return positions


def samplers(rows: list[np.ndarray], stations: dict[int, str]) -> dict[str, dict[str, Any]]:
    """From the ANTENNA table, for the stations whose number of levels is a power of two."""
    rows = [row for row in rows if {"ANTENNA_NO", "NO_LEVELS"} <= set(row.dtype.names or ())]
    levels = {stations.get(int(row["ANTENNA_NO"][0])): int(row["NO_LEVELS"][0]) for row in rows}
    return {
        name: {"origin": HEADER, "bits": count.bit_length() - 1}
        for name, count in levels.items()
        if name and count > 1 and count.bit_count() == 1
    }


def is_flipped(setup: np.ndarray) -> np.ndarray:
    """By band, whether only its sideband says that its channels descend."""
    return (setup["SIDEBAND"] < 0) & (setup["CH_WIDTH"] > 0)


def bands(
    header: dict[str, Any], setup: np.ndarray, source: np.ndarray | None
) -> list[tuple[Band, bool]]:
    """Each band in ascending order, and whether the file holds it in descending order."""
    n_bands, n_channels = header["NO_BAND"], header["NO_CHAN"]
    has_offset = source is not None and "FREQOFF" in (source.dtype.names or ())
    offset_hz = np.resize(source["FREQOFF"] if source is not None and has_offset else 0, n_bands)
    channel, pixel = np.array([1, n_channels]), float(header["REF_PIXL"])
    spectra = []
    for i in range(n_bands):
        width_hz = float(setup["CH_WIDTH"][i])
        flipped = is_flipped(setup)[i]
        steps = 1 + n_channels - pixel - channel if flipped else channel - pixel
        origin_hz = header["REF_FREQ"] + float(setup["BANDFREQ"][i]) + float(offset_hz[i])
        band = Band(
            station="",
            polarisation="",
            first_mhz=float((origin_hz + steps * width_hz).min()) / 1e6,
            step_mhz=abs(width_hz) / 1e6,
            n_channels=n_channels,
        )
        spectra.append((band, bool(flipped or width_hz < 0)))
    return spectra


def flags(scan: Scan, matrix: Matrix, rows: list[np.ndarray]) -> Iterator[Flag]:
    """The rows of the FLAG tables that touch `scan`. A zero in a row selects everything."""
    where = scan.location
    n_bands, n_channels = matrix.shape[:2]
    shape = (len(where["antennas"]), n_bands, len(matrix.power_products))
    for row in rows:
        start_s, stop_s = row["TIMERANG"].astype(float) * DAY_S - scan.start_s
        if not row["TIMERANG"].any():
            start_s, stop_s = 0.0, scan.duration_s
        applies = row["SOURCE_ID"][0] in (0, where["setup"] >> 32)
        applies &= row["FREQID"][0] in (-1, 0, where["setup"] & 0xFFFFFFFF)
        if not (applies and start_s < scan.duration_s and stop_s > 0):
            continue
        named = {int(antenna) for antenna in row["ANTS"]} - {0}
        for number, (antenna, band, product) in enumerate(np.ndindex(shape)):
            chosen = row["BANDS"][band] and row["PFLAGS"][matrix.power_products[product]]
            if chosen and named <= {where["antennas"][antenna]}:
                first = max(int(row["CHANS"][0]), 1) - 1
                stop = min(int(row["CHANS"][1]) or n_channels, n_channels)
                if where["descending"][band]:
                    first, stop = n_channels - stop, n_channels - first
                yield Flag(
                    band=number,
                    start_s=float(max(start_s, 0)),
                    stop_s=float(min(stop_s, scan.duration_s)),
                    first_channel=first,
                    stop_channel=stop,
                )
