"""The autocorrelations in FITS-IDI files (AIPS Memo 114)."""

import math
from collections.abc import Iterator
from dataclasses import asdict, dataclass, replace
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np

from pulsequorum.errors import InputError
from pulsequorum.formats import fits_tables
from pulsequorum.formats.extents import Extents, overlapping
from pulsequorum.formats.fits_tables import Table, Unit
from pulsequorum.formats.model import DAY_S, Band, Flag, Records, Scan, Survey
from pulsequorum.parallel import ordered_map, progress

NAME = "FITS-IDI"
_CHUNK_BYTES = 4 * 2**20
_JD_OF_MJD_0 = 2400000.5
_MJD_0 = date(1858, 11, 17)
_SCAN_GAP_S = 5.0  # a longer pause on one source starts a new scan
_MAX_SPAN_DAYS = 10
# Stokes codes that are power. The cross hands, and Q, U and V, are not.
_POWER = {1: "I", -1: "R", -2: "L", -5: "X", -6: "Y"}


@dataclass(frozen=True)
class _Matrix:
    """The shape of the data matrix of a UV_DATA table, and how to read power from it."""

    shape: list[int]  # bands, channels, Stokes products, complex parts
    power_products: list[int]
    scaled_by_weight: bool


def recognise(path: Path) -> bool:
    """Whether `path` is a FITS file with the empty random-groups header of FITS-IDI."""
    if not fits_tables.is_fits(path):
        return False
    cards = fits_tables.first_cards(path)
    return b"PSRFITS" not in cards and (b"GROUPS  =" in cards or b"ARRAY_GEOMETRY" in cards)


def survey(files: list[Path], threads: int) -> Survey:
    """Find the scans in FITS-IDI files."""
    scans, notes = [], []
    for path in files:
        with fits_tables.malformed_is_input_error(path, NAME), np.errstate(all="ignore"):
            units, damage = fits_tables.read_units(path)
            archive = _Archive(path, units)
            scans += archive.scans(threads)
            notes += damage + archive.notes
    return Survey(scans=scans, notes=notes)


def records(scan: Scan, start_s: float, stop_s: float) -> Iterator[Records]:
    """The autocorrelations of `scan` that may overlap two times."""
    where = scan.location
    matrix = _Matrix(**where["matrix"])
    n_bands, _, n_stokes, n_parts = matrix.shape
    per_station = n_bands * len(matrix.power_products)
    for number, first in overlapping(
        where["chunks"], scan.start_s + start_s, scan.start_s + stop_s
    ):
        rows = _autocorrelations(Table(**where["tables"][number]), first)
        with np.errstate(all="ignore"):
            centre_s = _seconds(rows, scan.mjd) - scan.start_s
            keep = (_setup(rows) == where["setup"]) & np.isin(_antenna(rows), where["antennas"])
            keep &= (centre_s > 0) & (centre_s < scan.duration_s)
            rows, centre_s = rows[keep], centre_s[keep]
            if not rows.size:
                continue
            flux = rows["FLUX"].reshape(rows.size, *matrix.shape)
            if n_parts == 3:
                weights = flux[..., 2]
            else:
                weights = rows["WEIGHT"].reshape(rows.size, n_bands, -1, n_stokes)
            power = flux[..., 0] / (weights if matrix.scaled_by_weight else 1)
            power = np.where(weights > 0, power, np.nan).astype(np.float32)
            # Only correlator weights are fractions of the integration; others just mark flags.
            weight = weights.max(axis=2) if matrix.scaled_by_weight else weights.max(axis=2) > 0
        first_band = np.searchsorted(where["antennas"], _antenna(rows)) * per_station
        for band, descending in enumerate(where["descending"]):
            for i, product in enumerate(matrix.power_products):
                yield Records(
                    band=first_band + band * len(matrix.power_products) + i,
                    start_s=centre_s - scan.resolution_s / 2,
                    stop_s=centre_s + scan.resolution_s / 2,
                    weight=weight[:, band, product].astype(float),
                    power=power[:, band, :: -1 if descending else 1, product],
                )


def _rows_per_chunk(table: Table) -> int:
    return max(1, _CHUNK_BYTES // table.dtype.itemsize)


def _autocorrelations(table: Table, first: int) -> np.ndarray:
    rows = table.rows(first, _rows_per_chunk(table))
    return rows[rows["BASELINE"][:, 0] % 257 == 0]


def _column(rows: np.ndarray, *names: str) -> np.ndarray:
    """The first of the named columns that exists, or 1 for every row."""
    name = next((name for name in names if name in (rows.dtype.names or ())), None)
    return rows[name][:, 0].astype(np.int64) if name else np.ones(rows.size, np.int64)


def _antenna(rows: np.ndarray) -> np.ndarray:
    return _column(rows, "BASELINE") // 257


def _setup(rows: np.ndarray) -> np.ndarray:
    """Source and frequency setup, in one integer."""
    return _column(rows, "SOURCE", "SOURCE_ID") << 32 | _column(rows, "FREQID")


def _is_flipped(setup: np.ndarray) -> np.ndarray:
    """By band, whether only its sideband says that its channels descend."""
    return (setup["SIDEBAND"] < 0) & (setup["CH_WIDTH"] > 0)


def _seconds(rows: np.ndarray, mjd: int) -> np.ndarray:
    days = rows["DATE"][:, 0].astype(float) - _JD_OF_MJD_0 - mjd
    return (days + rows["TIME"][:, 0]) * DAY_S


class _Archive:
    """The tables of one file."""

    def __init__(self, path: Path, units: list[Unit]) -> None:
        self.path = path
        self.notes: list[str] = []
        self.units = [(unit.name, unit.header, unit.table) for unit in units if unit.table]
        self.tables = [table for name, _, table in self.units if name == "UV_DATA"]
        if not self.tables:
            cause = "it has no UV_DATA table, so it is cut short or is not FITS-IDI"
            raise InputError(path, cause, "give the correlator's FITS-IDI file, not UVFITS")
        self.header = self._header("UV_DATA")
        geometry = self._header("ARRAY_GEOMETRY")
        if str(geometry.get("TIMSYS", geometry.get("TIMESYS", "UTC"))).strip() != "UTC":
            raise InputError(path, "its times are not UTC", "export it again with UTC times")
        self.mjd = _mjd(str(geometry.get("RDATE") or self.header["DATE-OBS"]))
        self.stations = {
            int(row["NOSTA"][0]): fits_tables.text(row["ANNAME"]).upper()
            for row in self._rows("ARRAY_GEOMETRY")
        }
        self.sources = {}
        for row in self._rows("SOURCE"):
            self.sources[int(_column(row[None], "SOURCE_ID", "ID_NO.")[0])] = row
        self.setups = {int(row["FREQID"][0]): row for row in self._rows("FREQUENCY")}
        first, step = self.header["STK_1"], -1 if self.header["STK_1"] < 0 else 1
        self.stokes = [first + step * i for i in range(min(self.header["NO_STKD"], 4))]
        self.matrix = self._matrix()

    def _header(self, wanted: str) -> dict[str, Any]:
        return {name: header for name, header, _ in reversed(self.units)}[wanted]

    def _rows(self, wanted: str) -> list[np.ndarray]:
        return [row for name, _, table in self.units if name == wanted for row in table.rows()]

    def _matrix(self) -> _Matrix:
        axes = [str(self.header[f"CTYPE{i}"]).strip() for i in (1, 2, 3)]
        if axes != ["COMPLEX", "STOKES", "FREQ"]:
            raise ValueError(f"the data axes are {axes}")
        shape = [self.header[key] for key in ("NO_BAND", "NO_CHAN", "NO_STKD", "MAXIS1")]
        for table in self.tables:
            counts = {name: count for name, _, count in table.columns}
            weights = (shape[0] * shape[2], math.prod(shape[:3]))
            if counts["FLUX"] != math.prod(shape) or min(shape) < 1 or shape[2] > 4:
                raise ValueError("FLUX does not have the size that the header gives")
            if shape[3] != 3 and counts["WEIGHT"] not in weights:
                raise ValueError("WEIGHT does not have the size that the header gives")
        products = [i for i, code in enumerate(self.stokes) if code in _POWER]
        scaled = str(self.header.get("WEIGHTYP", "CORRELAT")).strip() == "CORRELAT"
        return _Matrix(shape, products, scaled)

    def scans(self, threads: int) -> list[Scan]:
        """Each unbroken run of one source and frequency setup."""
        chunks = [
            (number, first)
            for number, table in enumerate(self.tables)
            for first in range(0, table.n_rows, _rows_per_chunk(table))
        ]
        pieces, rejected = [], 0
        steps = progress(chunks, f"indexing {self.path.name}")
        for found, bad in ordered_map(lambda chunk: self._examine(*chunk), steps, threads):
            pieces += found
            rejected += bad
        if rejected:
            self.notes.append(
                f"{self.path}: skipped {rejected} rows whose time, station or source is impossible"
            )
        if any(np.any(_is_flipped(setup)) for setup in self.setups.values()):
            self.notes.append(
                f"{self.path}: bands with SIDEBAND -1 and a positive CH_WIDTH are taken to "
                "descend in frequency, but programs differ on that; check them on a known tone"
            )
        if not pieces or not self.matrix.power_products:
            raise InputError(self.path, "it holds no autocorrelations", "give a file that does")
        joined: list[tuple[int, Extents]] = []
        end_s = -math.inf
        for setup, piece in sorted(pieces, key=lambda item: item[1].span_s):
            gap_s = piece.span_s[0] - end_s
            if joined and joined[-1][0] == setup and gap_s <= max(_SCAN_GAP_S, piece.width_s):
                joined[-1][1].extend(piece)
                end_s = max(end_s, piece.span_s[1])
            else:
                joined.append((setup, piece))
                end_s = piece.span_s[1]
        return [self._scan(i, *item) for i, item in enumerate(joined, 1)]

    def _examine(self, number: int, first: int) -> tuple[list[tuple[int, Extents]], int]:
        rows = _autocorrelations(self.tables[number], first)
        with np.errstate(all="ignore"):
            centre_s, width_s = _seconds(rows, self.mjd), rows["INTTIM"][:, 0].astype(float)
        setup, antenna = _setup(rows), _antenna(rows)
        good = (np.abs(centre_s) < _MAX_SPAN_DAYS * DAY_S) & (width_s > 1e-7) & (width_s < 1e3)
        good &= np.isin(antenna, list(self.stations))
        good &= np.isin(setup & 0xFFFFFFFF, list(self.setups))
        good &= np.isin(setup >> 32, list(self.sources) or [1])
        order = np.flatnonzero(good)[np.argsort(centre_s[good], kind="stable")]
        pauses = np.diff(centre_s[order]) - width_s[order][1:] > _SCAN_GAP_S
        breaks = np.flatnonzero(pauses | (np.diff(setup[order]) != 0)) + 1
        pieces = [
            (
                int(setup[run[0]]),
                Extents.of(number, first, centre_s[run], width_s[run], antenna[run]),
            )
            for run in np.split(order, breaks)
            if run.size
        ]
        return pieces, int(np.count_nonzero(~good))

    def _scan(self, number: int, setup: int, extents: Extents) -> Scan:
        source = self.sources.get(setup >> 32)
        antennas = sorted(extents.kinds)
        spectra = self._spectra(self.setups[setup & 0xFFFFFFFF], source)
        bands = [
            replace(band, station=self.stations[antenna], polarisation=_POWER[self.stokes[product]])
            for antenna in antennas
            for band, _ in spectra
            for product in self.matrix.power_products
        ]
        start_s, stop_s = (round(time, 7) for time in extents.span_s)
        direction = None
        if source is not None and abs(source["DECEPO"][0]) <= 90 and abs(source["RAEPO"][0]) <= 360:
            direction = (math.radians(source["RAEPO"][0]), math.radians(source["DECEPO"][0]))
        scan = Scan(
            name=f"{self.path.stem}_{number:04d}",
            format=NAME,
            source="unknown" if source is None else fits_tables.text(source["SOURCE"]),
            direction=direction,
            mjd=self.mjd,
            start_s=start_s,
            duration_s=stop_s - start_s,
            resolution_s=float(f"{extents.width_s:.7g}"),  # INTTIM is often a float32
            bands=bands,
            files=[str(self.path)],
            location={
                "tables": [asdict(table) for table in self.tables],
                "chunks": extents.chunks,
                "matrix": asdict(self.matrix),
                "setup": setup,
                "antennas": antennas,
                "descending": [descending for _, descending in spectra],
            },
            silent_stations=sorted(set(self.stations.values()) - {band.station for band in bands}),
        )
        return replace(scan, flags=list(self._flags(scan)))

    def _spectra(self, setup: np.ndarray, source: np.ndarray | None) -> list[tuple[Band, bool]]:
        """Each band in ascending order, and whether the file holds it in descending order."""
        n_bands, n_channels = self.matrix.shape[:2]
        has_offset = source is not None and "FREQOFF" in (source.dtype.names or ())
        offset_hz = np.resize(
            source["FREQOFF"] if source is not None and has_offset else 0, n_bands
        )
        channel, pixel = np.array([1, n_channels]), float(self.header["REF_PIXL"])
        spectra = []
        for i in range(n_bands):
            width_hz = float(setup["CH_WIDTH"][i])
            flipped = _is_flipped(setup)[i]
            steps = 1 + n_channels - pixel - channel if flipped else channel - pixel
            origin_hz = self.header["REF_FREQ"] + float(setup["BANDFREQ"][i]) + float(offset_hz[i])
            band = Band(
                station="",
                polarisation="",
                first_mhz=float((origin_hz + steps * width_hz).min()) / 1e6,
                step_mhz=abs(width_hz) / 1e6,
                n_channels=n_channels,
            )
            spectra.append((band, bool(flipped or width_hz < 0)))
        return spectra

    def _flags(self, scan: Scan) -> Iterator[Flag]:
        """The rows of the FLAG tables that touch `scan`. A zero in a row selects everything."""
        where = scan.location
        n_bands, n_channels = self.matrix.shape[:2]
        shape = (len(where["antennas"]), n_bands, len(self.matrix.power_products))
        for row in self._rows("FLAG"):
            start_s, stop_s = row["TIMERANG"].astype(float) * DAY_S - scan.start_s
            if not row["TIMERANG"].any():
                start_s, stop_s = 0.0, scan.duration_s
            applies = row["SOURCE_ID"][0] in (0, where["setup"] >> 32)
            applies &= row["FREQID"][0] in (-1, 0, where["setup"] & 0xFFFFFFFF)
            if not (applies and start_s < scan.duration_s and stop_s > 0):
                continue
            named = {int(antenna) for antenna in row["ANTS"]} - {0}
            for number, (antenna, band, product) in enumerate(np.ndindex(shape)):
                chosen = row["BANDS"][band] and row["PFLAGS"][self.matrix.power_products[product]]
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


def _mjd(text: str) -> int:
    """The day of a FITS date, in the present form or the DD/MM/YY of before 2000."""
    if "/" in text:
        day, month, year = (int(part) for part in text.split("/"))
        return (date(1900 + year, month, day) - _MJD_0).days
    return (date.fromisoformat(text[:10]) - _MJD_0).days
