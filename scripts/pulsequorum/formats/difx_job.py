"""The text files that describe a DiFX 2 job: `.input`, `.calc`, `.im` and `.flag`."""

import math
import re
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from pulsequorum.errors import InputError
from pulsequorum.formats.model import DAY_S, MAX_CHANNELS, Band, Flag
from pulsequorum.text import read_text

MAX_JOB_S = 7 * DAY_S
_DELAY_STEP_S = 20.0
_RESTORE = "restore the file that the correlator used"


@dataclass(frozen=True)
class Frequency:
    """An entry of the frequency table."""

    low_mhz: float
    width_mhz: float
    fft_channels: int
    averaged: int

    def band(self, station: str, polarisation: str, n_channels: int) -> Band:
        """This frequency, averaged to `n_channels`.

        In both sidebands the first FFT channel is centred on the lower edge, so a channel's
        centre lies half an FFT channel below the middle of its nominal range.
        """
        fft_step = self.width_mhz / self.fft_channels
        merged = max(1, self.fft_channels // n_channels)
        step = fft_step * merged if n_channels <= self.fft_channels else self.width_mhz / n_channels
        return Band(
            station=station,
            polarisation=polarisation,
            first_mhz=self.low_mhz + (step - min(step, fft_step)) / 2,
            step_mhz=step,
            n_channels=n_channels,
        )


@dataclass(frozen=True)
class Datastream:
    """One recording of a station. Bands are (index in the frequency table, polarisation)."""

    station: str
    bands: list[tuple[int, str]]
    zoom_bands: list[tuple[int, str]]
    calibration_hz: float


@dataclass(frozen=True)
class JobScan:
    """A scan of the `.calc` file. Times count from the job's start."""

    name: str
    start_s: float
    stop_s: float
    source: str
    direction: tuple[float, float]
    dump_interval_s: float
    integration_s: float
    datastreams: list[Datastream]


class _Keys:
    """The `KEY: value` lines of a file, or of a part of it, in order."""

    def __init__(self, path: Path, pairs: list[tuple[str, str]]) -> None:
        self.path, self.pairs = path, pairs
        self._first = dict(reversed(pairs))

    @classmethod
    def read(cls, path: Path) -> "_Keys":
        lines = (line.strip().partition(":") for line in read_text(path).split("\n"))
        pairs = [
            (" ".join(key.upper().split()), value.strip())
            for key, colon, value in lines
            if colon and not key.startswith(("@", "#"))
        ]
        return cls(path, pairs)

    def __contains__(self, key: str) -> bool:
        return key in self._first

    def text(self, key: str) -> str:
        if key not in self:
            raise InputError(self.path, f"the key {key} is missing", _RESTORE)
        return self._first[key]

    def number(self, key: str, low: float, high: float, default: float | None = None) -> float:
        if default is not None and key not in self:
            return default
        try:
            value = float(self.text(key))
        except ValueError:
            value = math.nan
        if not low <= value <= high:
            cause = f"{key} is {self.text(key)!r}, not a number from {low:g} to {high:g}"
            raise InputError(self.path, cause, _RESTORE)
        return value

    def count(self, key: str, low: int = 0, high: int = 100_000, default: int | None = None) -> int:
        return int(self.number(key, low, high, default))

    def blocks(self, opening_key: str) -> list["_Keys"]:
        """The parts that each start with `opening_key`."""
        starts = [i for i, (key, _) in enumerate(self.pairs) if key == opening_key]
        bounds = zip(starts, [*starts[1:], None], strict=False)
        return [_Keys(self.path, self.pairs[start:stop]) for start, stop in bounds]


class Setup:
    """A `.input` file: the job's start, frequencies, stations and datastreams."""

    def __init__(self, path: Path) -> None:
        self.keys = keys = _Keys.read(path)
        if "DELAY FILENAME" in keys or "CONFIG SOURCE" in keys:
            raise InputError(
                path, "this is a DiFX 1.x job", "convert its output to FITS-IDI and give that"
            )
        if "FREQ ENTRIES" not in keys:
            raise InputError(path, "this is not a DiFX .input file", _RESTORE)
        self.mjd = keys.count("START MJD", 30_000)
        self.start_s = keys.number("START SECONDS", 0, 2 * DAY_S)
        self.frequencies = [self._frequency(i) for i in range(keys.count("FREQ ENTRIES", 1))]
        self.stations = [
            keys.text(f"TELESCOPE NAME {i}").upper()
            for i in range(keys.count("TELESCOPE ENTRIES", 1, 255))
        ]
        self.datastreams = [self._datastream(block) for block in keys.blocks("TELESCOPE INDEX")]
        if len(self.datastreams) != keys.count("DATASTREAM ENTRIES", 1):
            raise InputError(path, "its datastream table is incomplete", _RESTORE)

    def _frequency(self, i: int) -> Frequency:
        width = self.keys.number(f"BW (MHZ) {i}", 1e-6, 1e6)
        lower = self.keys.text(f"SIDEBAND {i}").upper().startswith("L")
        edge = self.keys.number(f"FREQ (MHZ) {i}", 1e-3 + width * lower, 1e7)
        channels = self.keys.count(f"NUM CHANNELS {i}", 1, 2**24)
        averaged = self.keys.count(f"CHANS TO AVG {i}", 1, channels, default=1)
        return Frequency(edge - width * lower, width, channels, averaged)

    def _datastream(self, block: _Keys) -> Datastream:
        def bands(kind: str, n_freqs: int) -> list[tuple[int, str]]:
            last = len(self.frequencies) - 1
            table = [block.count(f"{kind} FREQ INDEX {i}", 0, last) for i in range(n_freqs)]
            n_bands = sum(block.count(f"NUM {kind} POLS {i}", 0, 4) for i in range(n_freqs))
            return [
                (
                    table[block.count(f"{kind} BAND {i} INDEX", 0, n_freqs - 1)],
                    block.text(f"{kind} BAND {i} POL").upper(),
                )
                for i in range(n_bands)
            ]

        return Datastream(
            self.stations[block.count("TELESCOPE INDEX", 0, len(self.stations) - 1)],
            bands("REC", block.count("NUM RECORDED FREQS")),
            bands("ZOOM", block.count("NUM ZOOM FREQS", default=0)),
            block.number("TCAL FREQUENCY", 0, 1e6, default=0),
        )

    def configuration(self, scan: str, source: str) -> tuple[float, list[Datastream]]:
        """The integration time in s and the active datastreams that the rules give a scan."""
        blocks = {block.text("CONFIG NAME"): block for block in self.keys.blocks("CONFIG NAME")}
        names = list(blocks) if len(blocks) == 1 else self._matching_rules(scan, source)
        if not names or names[0] not in blocks:
            raise InputError(self.keys.path, f"no configuration matches scan {scan}", _RESTORE)
        block = blocks[names[0]]
        return block.number("INT TIME (SEC)", 1e-9, DAY_S), [
            self.datastreams[block.count(f"DATASTREAM {i} INDEX", 0, len(self.datastreams) - 1)]
            for i in range(self.keys.count("ACTIVE DATASTREAMS", 1))
        ]

    def _matching_rules(self, scan: str, source: str) -> list[str]:
        def allows(key: str, value: str) -> bool:
            return key not in self.keys or value in re.split(r"[,\s]+", self.keys.text(key))

        return [
            self.keys.text(f"RULE {i} CONFIG NAME")
            for i in range(self.keys.count("NUM RULES"))
            if allows(f"RULE {i} SCAN ID", scan) and allows(f"RULE {i} SOURCE", source)
        ]


class Job:
    """A job, from the files beside its `.input`. The paths inside them are stale, and ignored."""

    def __init__(self, input_path: Path) -> None:
        self.path = input_path
        self.setup = Setup(input_path)
        self.notes: list[str] = []
        calc_path = input_path.with_suffix(".calc")
        if not calc_path.is_file():
            cause = "this job file is missing, and it alone names the scans and sources"
            raise InputError(calc_path, cause, f"put it beside {input_path.name}")
        calc = _Keys.read(calc_path)
        self._antennas = [
            calc.text(f"TELESCOPE {i} NAME").upper() for i in range(calc.count("NUM TELESCOPES", 1))
        ]
        lead_s = self._calc_start_s(calc)
        self.scans = [self._scan(calc, i, lead_s) for i in range(calc.count("NUM SCANS", 1))]
        self._flags = self._read_flags(input_path.with_suffix(".flag"))
        self._polynomials = self._read_delays(input_path.with_suffix(".im"))

    def _calc_start_s(self, calc: _Keys) -> float:
        """When the `.calc` file starts, counted from the start of the `.input`."""
        days = calc.number("START MJD", 30_000, 100_000) - self.setup.mjd
        lead_s = round(days * DAY_S - self.setup.start_s)
        length_s = self.setup.keys.number("EXECUTE TIME (SEC)", 0, MAX_JOB_S)
        same_array = set(self.setup.stations) <= set(self._antennas)
        if not same_array or not -DAY_S < lead_s <= length_s:
            cause = f"its stations or start differ from those of {self.path.name}"
            raise InputError(calc.path, cause, "use the .calc of the same job")
        return lead_s

    def _scan(self, calc: _Keys, i: int, lead_s: float) -> JobScan:
        name = calc.text(f"SCAN {i} IDENTIFIER")
        index = calc.count(f"SCAN {i} POINTING SRC")
        source = calc.text(f"SOURCE {index} NAME")
        start_s = lead_s + calc.number(f"SCAN {i} START (S)", 0, MAX_JOB_S)
        return JobScan(
            name,
            start_s,
            start_s + calc.number(f"SCAN {i} DUR (S)", 0, MAX_JOB_S),
            source,
            (
                calc.number(f"SOURCE {index} RA", -7, 7),
                calc.number(f"SOURCE {index} DEC", -1.6, 1.6),
            ),
            calc.number(f"SCAN {i} AC AVG INTERVAL (NS)", 0, 1e12, default=0) / 1e9,
            *self.setup.configuration(name, source),
        )

    def _read_flags(self, path: Path) -> dict[str, list[tuple[float, float]]]:
        def job_time_s(mjd: str) -> float:
            # Flags fall on whole seconds, but are printed to the nearest 9 ms.
            seconds = (float(mjd) - self.setup.mjd) * DAY_S - self.setup.start_s
            return round(seconds) if abs(seconds - round(seconds)) < 0.005 else seconds

        flags = defaultdict(list)
        lines = read_text(path).split("\n") if path.is_file() else []
        for number, line in enumerate(lines, 1):
            fields = line.partition("#")[0].split()
            if len(fields) <= 1:
                continue
            try:
                station = self._antennas[int(fields[2])]
                flags[station].append((job_time_s(fields[0]), job_time_s(fields[1])))
            except (ValueError, IndexError, OverflowError):
                cause = f"line {number} is not `start MJD, stop MJD, antenna number`"
                raise InputError(path, cause, _RESTORE) from None
        return flags

    def _read_delays(self, path: Path) -> dict[tuple[int, str], dict[float, list[float]]]:
        """Delay polynomials in microseconds, by (scan, station) and start time."""
        keys = _Keys.read(path) if path.is_file() else _Keys(path, [])
        polynomials: dict[tuple[int, str], dict[float, list[float]]] = defaultdict(dict)
        scan, start_s = 0, 0.0
        for key, value in keys.pairs:
            if match := re.fullmatch(r"(SCAN (\d+) POLY \d+) SEC", key):
                days = keys.count(f"{match[1]} MJD") - self.setup.mjd
                start_s = days * DAY_S + keys.number(key, 0, 2 * DAY_S) - self.setup.start_s
                scan = int(match[2])
            elif match := re.fullmatch(r"SRC 0 ANT (\d+) DELAY \(US\)", key):
                station = keys.text(f"TELESCOPE {match[1]} NAME").upper()
                try:
                    terms = [float(term) for term in value.split()]
                except ValueError:
                    terms = []
                if not terms or not all(abs(term) < 1e9 for term in terms):
                    raise InputError(path, f"{key} is not a list of numbers", _RESTORE)
                polynomials[scan, station][start_s] = terms
        if not polynomials:
            self.notes.append(
                f"{path} is missing or has no delays, so the phase of the switched calibration is "
                "fitted instead"
            )
        return polynomials

    def flags(self, bands: list[Band], start_s: float, stop_s: float) -> list[Flag]:
        """The off-source flags between two job times, counted from the first."""
        return [
            Flag(band=i, start_s=begin - start_s, stop_s=end - start_s)
            for i, band in enumerate(bands)
            for begin, end in self._flags.get(band.station, [])
            if begin < stop_s and end > start_s
        ]

    def delays(
        self, scan: int, start_s: float, stop_s: float
    ) -> dict[str, tuple[list[float], list[float]]]:
        """Each station's delay between two job times, as `Scan.delays` holds it."""
        times = np.arange(start_s, stop_s + _DELAY_STEP_S, _DELAY_STEP_S)
        delays = {}
        for station in self.setup.stations:
            if pieces := self._polynomials.get((scan, station)):
                origins = [max((o for o in pieces if o <= t), default=min(pieces)) for t in times]
                values = [
                    1e-6 * float(np.polynomial.polynomial.polyval(time - origin, pieces[origin]))
                    for time, origin in zip(times, origins, strict=True)
                ]
                delays[station] = ((times - start_s).tolist(), values)
        return delays


def output_channels(frequency: Frequency, where: Path) -> int:
    """The channels of a frequency in the correlator's output."""
    channels = frequency.fft_channels // frequency.averaged
    if channels > MAX_CHANNELS:
        cause = f"a band has {channels} channels, over the limit of {MAX_CHANNELS}"
        raise InputError(where, cause, "correlate with more spectral averaging")
    return channels
