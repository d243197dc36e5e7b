"""The autocorrelations in FITS-IDI files (AIPS Memo 114)."""

import math
from collections.abc import Iterator
from dataclasses import asdict, replace
from datetime import date
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from pulsequorum.base.parallel import ordered_map, progress
from pulsequorum.errors import InputError
from pulsequorum.formats import fits_tables, normalised, pieces
from pulsequorum.formats.extents import Extents, overlapping
from pulsequorum.formats.fits_tables import Table, Unit
from pulsequorum.formats.idi import tables as fitsidi_tables
from pulsequorum.formats.idi.rows import (
    Matrix,
    antenna_of,
    autocorrelations,
    integers,
    rows_per_chunk,
    seconds,
    setup_of,
    spacing_s,
)
from pulsequorum.formats.model import DAY_S, Records, Scan, Survey

NAME = "FITS-IDI"
_MJD_0 = date(1858, 11, 17)
_SCAN_GAP_S = 5.0  # a longer pause on one source starts a new scan
_MAX_SPAN_DAYS = 10
_PROBED_SAMPLES = 256  # plenty to see that a mean is steady
_OVERRULING_TIMES = 10  # changes of weight needed to overrule WEIGHTYP; a burst could mimic fewer
# Stokes codes that are power. The cross hands, and Q, U and V, are not. A and B are each
# station's own two feeds, as `difx2fits --antpol` writes them.
_POWER = {1: "I", -1: "R", -2: "L", -5: "X", -6: "Y", -9: "A", -10: "B"}


def recognise(path: Path) -> bool:
    """Whether `path` is a FITS file with the empty random-groups header of FITS-IDI."""
    if not fits_tables.is_fits(path):
        return False
    cards = fits_tables.first_cards(path)
    return b"PSRFITS" not in cards and (b"GROUPS  =" in cards or b"ARRAY_GEOMETRY" in cards)


def survey(files: list[Path], threads: int) -> Survey:
    """Find the scans in FITS-IDI files."""
    archives, notes = [], []
    for path in files:
        with fits_tables.malformed_is_input_error(path, NAME), np.errstate(all="ignore"):
            units, damage = fits_tables.read_units(path)
            archives.append(_Archive(path, units))
            notes += damage
    scans = []
    for archive in archives:
        # Of the files that one experiment is cut into, often only the first has the flags.
        flags = [row for other in archives if other.tag == archive.tag for row in other.flag_rows]
        with fits_tables.malformed_is_input_error(archive.path, NAME), np.errstate(all="ignore"):
            scans += archive.scans(threads, flags)
        notes += archive.notes
    if not scans:
        raise InputError(files[0], "it holds no autocorrelations", "give a file that does")
    joined = pieces.join(scans, _SCAN_GAP_S)
    return Survey(scans=joined.scans, notes=notes + joined.notes)


def records(scan: Scan, start_s: float, stop_s: float) -> Iterator[Records]:
    """The autocorrelations of `scan` that may overlap two times."""
    return pieces.records(scan, start_s, stop_s, _records_of_one_file)


def _records_of_one_file(scan: Scan, start_s: float, stop_s: float) -> Iterator[Records]:
    where = scan.location
    matrix = Matrix(**where["matrix"])
    per_station = matrix.shape[0] * len(matrix.power_products)
    for number, first in overlapping(
        where["chunks"], scan.start_s + start_s, scan.start_s + stop_s
    ):
        rows = autocorrelations(Table(**where["tables"][number]), first)
        with np.errstate(all="ignore"):
            centre_s = seconds(rows, scan.mjd) - scan.start_s
            keep = (setup_of(rows) == where["setup"]) & np.isin(antenna_of(rows), where["antennas"])
            keep &= (centre_s > 0) & (centre_s < scan.duration_s)
            rows, centre_s = rows[keep], centre_s[keep]
            if not rows.size:
                continue
            flux, weights = matrix.unpack(rows)
            power = flux / (weights if matrix.scaled_by_weight else 1)
            power = np.where(weights > 0, power, np.nan).astype(np.float32)
            weight = weights.max(axis=2)
            if not matrix.scaled_by_weight:
                weight = np.minimum(weight, 1) if matrix.weight_is_fraction else weight > 0
        first_band = np.searchsorted(where["antennas"], antenna_of(rows)) * per_station
        for band, descending in enumerate(where["descending"]):
            for i, product in enumerate(matrix.power_products):
                yield Records(
                    band=first_band + band * len(matrix.power_products) + i,
                    start_s=centre_s - scan.resolution_s / 2,
                    stop_s=centre_s + scan.resolution_s / 2,
                    weight=weight[:, band, product].astype(float),
                    power=power[:, band, :: -1 if descending else 1, product],
                )


class _Look(NamedTuple):
    """What one chunk of rows shows."""

    runs: list[tuple[int, Extents]]  # each of one source and frequency setup
    rejected: int
    usual_weight: float
    weight_times: np.ndarray
    power_follows: np.ndarray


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
            self.sources[int(integers(row[None], "SOURCE_ID", "ID_NO.")[0])] = row
        self.setups = {int(row["FREQID"][0]): row for row in self._rows("FREQUENCY")}
        first, step = self.header["STK_1"], -1 if self.header["STK_1"] < 0 else 1
        self.stokes = [first + step * i for i in range(min(self.header["NO_STKD"], 4))]
        self.correlator = str(units[0].header.get("CORRELAT", "")).strip().upper()
        self.matrix = self._matrix()
        self.positions_m = fitsidi_tables.positions_m(geometry, self._rows("ARRAY_GEOMETRY"))
        self.samplers = fitsidi_tables.samplers(self._rows("ANTENNA"), self.stations)
        self.flag_rows = self._rows("FLAG")
        names = {i: fits_tables.text(row["SOURCE"]) for i, row in self.sources.items()}
        tuning = [row.tobytes() for row in self.setups.values()]
        # The same in all the files of one experiment.
        self.tag = self.mjd, self.stations, names, tuning, self.matrix.shape, self.stokes
        has_widths = all("INTTIM" in (table.dtype.names or ()) for table in self.tables)
        self.spacing = None if has_widths else spacing_s(self.tables, self.mjd)

    def _header(self, wanted: str) -> dict[str, Any]:
        return {name: header for name, header, _ in reversed(self.units)}[wanted]

    def _rows(self, wanted: str) -> list[np.ndarray]:
        return [row for name, _, table in self.units if name == wanted for row in table.rows()]

    def _matrix(self) -> Matrix:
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
        usual = "CORRELAT" if self.correlator in ("DIFX", "VLBA", "") else "NORMAL"
        scaled = str(self.header.get("WEIGHTYP", usual)).strip() == "CORRELAT"
        return Matrix(shape, products, scaled)

    def _settle_weights(self, looks: list[_Look]) -> None:
        """Let the data say whether power is multiplied by its weight, where they can."""
        times = np.concatenate([look.weight_times for look in looks])
        follows = np.concatenate([look.power_follows for look in looks])
        scaled = self.matrix.scaled_by_weight
        if np.unique(times).size >= (_OVERRULING_TIMES if "WEIGHTYP" in self.header else 1):
            scaled = bool(follows.mean() > 0.5)
        # Fractions of an integration are about 1. Weights of any other size just mark flags.
        usual = [look.usual_weight for look in looks if look.usual_weight > 0]
        is_fraction = bool(usual) and 0.8 <= float(np.median(usual)) <= 1.05
        self.matrix = replace(self.matrix, scaled_by_weight=scaled, weight_is_fraction=is_fraction)

    def scans(self, threads: int, flag_rows: list[np.ndarray]) -> list[Scan]:
        """Each unbroken run of one source and frequency setup."""
        chunks = [
            (number, first)
            for number, table in enumerate(self.tables)
            for first in range(0, table.n_rows, rows_per_chunk(table))
        ]
        steps = progress(chunks, f"indexing {self.path.name}")
        looks = list(ordered_map(lambda chunk: self._examine(*chunk), steps, threads))
        runs = [run for look in looks for run in look.runs]
        if rejected := sum(look.rejected for look in looks):
            self.notes.append(
                f"{self.path}: skipped {rejected} rows whose time, station or source is impossible"
            )
        if any(np.any(fitsidi_tables.is_flipped(setup)) for setup in self.setups.values()):
            self.notes.append(
                f"{self.path}: bands with SIDEBAND -1 and a positive CH_WIDTH are taken to "
                "descend in frequency, but programs differ on that; check them on a known tone"
            )
        if not runs or not self.matrix.power_products:
            self.notes.append(f"{self.path}: it holds no autocorrelations")
            return []
        self._settle_weights(looks)
        joined: list[tuple[int, Extents]] = []
        end_s = -math.inf
        for setup, piece in sorted(runs, key=lambda item: item[1].span_s):
            gap_s = piece.span_s[0] - end_s
            if joined and joined[-1][0] == setup and gap_s <= max(_SCAN_GAP_S, piece.width_s):
                joined[-1][1].extend(piece)
                end_s = max(end_s, piece.span_s[1])
            else:
                joined.append((setup, piece))
                end_s = piece.span_s[1]
        scans = [self._scan(i, *item) for i, item in enumerate(joined, 1)]
        rescaled = self._normalised(max(scans, key=lambda scan: scan.n_samples))
        return [
            replace(
                scan,
                flags=list(fitsidi_tables.flags(scan, self.matrix, flag_rows)),
                normalised_stations=rescaled,
            )
            for scan in scans
        ]

    def _normalised(self, scan: Scan) -> list[str]:
        """The stations whose bands are divided by their means: all for SFXC, else as data show."""
        if "SFXC" in self.correlator:
            evidence, stations = "it is from SFXC", sorted(self.stations.values())
        else:
            sample = _records_of_one_file(scan, 0, _PROBED_SAMPLES * scan.resolution_s)
            steady = normalised.steady_bands(sample)
            evidence = "the means of its bands never change"
            stations = sorted({scan.bands[band].station for band in steady})
        if stations:
            self.notes.append(normalised.note(self.path, evidence, stations))
        return stations

    def _examine(self, number: int, first: int) -> _Look:
        rows = autocorrelations(self.tables[number], first)
        with np.errstate(all="ignore"):
            centre_s = seconds(rows, self.mjd)
            if self.spacing is None:
                width_s = rows["INTTIM"][:, 0].astype(float)
            else:
                width_s = np.interp(centre_s, *self.spacing)
        setup, antenna = setup_of(rows), antenna_of(rows)
        good = (np.abs(centre_s) < _MAX_SPAN_DAYS * DAY_S) & (width_s > 1e-7) & (width_s < 1e3)
        good &= np.isin(antenna, list(self.stations))
        good &= np.isin(setup & 0xFFFFFFFF, list(self.setups))
        good &= np.isin(setup >> 32, list(self.sources) or [1])
        order = np.flatnonzero(good)[np.argsort(centre_s[good], kind="stable")]
        pauses = np.diff(centre_s[order]) - width_s[order][1:] > _SCAN_GAP_S
        breaks = np.flatnonzero(pauses | (np.diff(setup[order]) != 0)) + 1
        runs = [
            (
                int(setup[run[0]]),
                Extents.of(number, first, centre_s[run], width_s[run], antenna[run]),
            )
            for run in np.split(order, breaks)
            if run.size
        ]
        weights = self.matrix.unpack(rows[order])[1] if order.size else np.zeros(1)
        usual = float(np.median(weights[weights > 0])) if (weights > 0).any() else 0.0
        rejected = int(np.count_nonzero(~good))
        return _Look(runs, rejected, usual, *self.matrix.weighting(rows[order]))

    def _scan(self, number: int, setup: int, extents: Extents) -> Scan:
        source = self.sources.get(setup >> 32)
        antennas = sorted(extents.kinds)
        spectra = fitsidi_tables.bands(self.header, self.setups[setup & 0xFFFFFFFF], source)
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
        return Scan(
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
            positions_m=self.positions_m,
            samplers=self.samplers,
        )


def _mjd(text: str) -> int:
    """The day of a FITS date, in the present form or the DD/MM/YY of before 2000."""
    if "/" in text:
        day, month, year = (int(part) for part in text.split("/"))
        return (date(1900 + year, month, day) - _MJD_0).days
    return (date.fromisoformat(text[:10]) - _MJD_0).days
