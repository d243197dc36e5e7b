"""The text files that describe a DiFX 2 job: `.input`, `.calc`, `.im` and `.flag`."""

import math
import re
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from pulsequorum.base.text import read_text
from pulsequorum.errors import InputError
from pulsequorum.formats.difx import rules as difx_rules
from pulsequorum.formats.difx.keys import RESTORE, Keys
from pulsequorum.formats.model import DAY_S, MAX_CHANNELS, Band, Flag, is_on_earth

MAX_JOB_S = 7 * DAY_S
_DELAY_STEP_S = 20.0


@dataclass(frozen=True)
class Frequency:
    """An entry of the frequency table."""

    low_mhz: float
    width_mhz: float
    fft_channels: int
    averaged: int

    def band(
        self, station: str, polarisation: str, n_channels: int, *, was_averaged: bool = False
    ) -> Band:
        """This frequency, summed to `n_channels` from its FFT channels or their average.

        Sums are of a whole number of channels, and those left over at the top are dropped.
        In both sidebands the first FFT channel is centred on the lower edge, so a channel's
        centre lies half an FFT channel below the middle of its nominal range.
        """
        fft_step = self.width_mhz / self.fft_channels
        first = self.averaged if was_averaged else 1
        merged = first * max(1, self.fft_channels // first // n_channels)
        step = fft_step * merged if n_channels <= self.fft_channels else self.width_mhz / n_channels
        return Band(
            station=station,
            polarisation=polarisation,
            first_mhz=self.low_mhz + (step - min(step, fft_step)) / 2,
            step_mhz=step,
            n_channels=n_channels,
        )

    def overlaps(self, other: "Frequency") -> bool:
        """Whether the two share any sky frequencies."""
        top_mhz = min(self.low_mhz + self.width_mhz, other.low_mhz + other.width_mhz)
        return top_mhz - max(self.low_mhz, other.low_mhz) > 1e-7


@dataclass(frozen=True)
class Datastream:
    """One recording of a station. Bands are (index in the frequency table, polarisation)."""

    station: str
    bands: list[tuple[int, str]]
    zoom_bands: list[tuple[int, str]]
    calibration_hz: float
    tsys: float = 0.0  # above 0, the correlator normalises its output
    bits: int = 0  # of each voltage, if the job says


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


class Setup:
    """A `.input` file: the job's start, frequencies, stations and datastreams."""

    def __init__(self, path: Path) -> None:
        self.keys = keys = Keys.read(path)
        if "DELAY FILENAME" in keys or "CONFIG SOURCE" in keys:
            raise InputError(
                path, "this is a DiFX 1.x job", "convert its output to FITS-IDI and give that"
            )
        if "FREQ ENTRIES" not in keys:
            raise InputError(path, "this is not a DiFX .input file", RESTORE)
        self.mjd = keys.count("START MJD", 30_000)
        self.start_s = keys.number("START SECONDS", 0, 2 * DAY_S)
        self.frequencies = [self._frequency(i) for i in range(keys.count("FREQ ENTRIES", 1))]
        self.stations = [
            keys.text(f"TELESCOPE NAME {i}").upper()
            for i in range(keys.count("TELESCOPE ENTRIES", 1, 255))
        ]
        self.datastreams = [self._datastream(block) for block in keys.blocks("TELESCOPE INDEX")]
        if len(self.datastreams) != keys.count("DATASTREAM ENTRIES", 1):
            raise InputError(path, "its datastream table is incomplete", RESTORE)

    def _frequency(self, i: int) -> Frequency:
        width = self.keys.number(f"BW (MHZ) {i}", 1e-6, 1e6)
        lower = self.keys.text(f"SIDEBAND {i}").upper().startswith("L")
        edge = self.keys.number(f"FREQ (MHZ) {i}", 1e-3 + width * lower, 1e7)
        channels = self.keys.count(f"NUM CHANNELS {i}", 1, 2**24)
        averaged = self.keys.count(f"CHANS TO AVG {i}", 1, channels, default=1)
        return Frequency(edge - width * lower, width, channels, averaged)

    def _datastream(self, block: Keys) -> Datastream:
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
            block.number("TSYS", -1e12, 1e12, default=0),
            block.count("QUANTISATION BITS", 0, 64, default=0),
        )

    @property
    def integrations_s(self) -> list[float]:
        """The integration time of each configuration."""
        blocks = self.keys.blocks("CONFIG NAME")
        return [block.number("INT TIME (SEC)", 1e-9, DAY_S) for block in blocks]

    def configuration(self, scan: str, source: str) -> tuple[float, list[Datastream]]:
        """The integration time in s and the active datastreams that the rules give a scan."""
        return self.configuration_of(difx_rules.Target(scan, (source,)))

    def configuration_of(self, scan: difx_rules.Target) -> tuple[float, list[Datastream]]:
        """Like `configuration`, using all that a rule can test.

        A scan that matches no rule gets the first. DiFX skips such a scan, so it has no data.
        """
        blocks = {block.text("CONFIG NAME"): block for block in self.keys.blocks("CONFIG NAME")}
        if not blocks:
            raise InputError(self.keys.path, "it has no configuration", RESTORE)
        names = difx_rules.chosen(self.keys, scan) if len(blocks) > 1 else []
        block = next(blocks[name] for name in [*names, *blocks] if name in blocks)
        return block.number("INT TIME (SEC)", 1e-9, DAY_S), [
            self.datastreams[block.count(f"DATASTREAM {i} INDEX", 0, len(self.datastreams) - 1)]
            for i in range(self.keys.count("ACTIVE DATASTREAMS", 1))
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
        calc = Keys.read(calc_path)
        self._antennas = [
            calc.text(f"TELESCOPE {i} NAME").upper() for i in range(calc.count("NUM TELESCOPES", 1))
        ]
        self.positions_m = {
            name: position
            for i, name in enumerate(self._antennas)
            if is_on_earth(position := [_metres(calc, f"TELESCOPE {i} {a} (M)") for a in "XYZ"])
        }
        lead_s = self._calc_start_s(calc)
        self.scans = [self._scan(calc, i, lead_s) for i in range(calc.count("NUM SCANS", 1))]
        self._flags = self._read_flags(input_path.with_suffix(".flag"))
        self._polynomials = self._read_delays(input_path.with_suffix(".im"))

    def _calc_start_s(self, calc: Keys) -> float:
        """When the `.calc` file starts, counted from the start of the `.input`."""
        days = calc.number("START MJD", 30_000, 100_000) - self.setup.mjd
        lead_s = round(days * DAY_S - self.setup.start_s)
        length_s = self.setup.keys.number("EXECUTE TIME (SEC)", 0, MAX_JOB_S)
        same_array = set(self.setup.stations) <= set(self._antennas)
        if not same_array or not -DAY_S < lead_s <= length_s:
            cause = f"its stations or start differ from those of {self.path.name}"
            raise InputError(calc.path, cause, "use the .calc of the same job")
        return lead_s

    def _scan(self, calc: Keys, i: int, lead_s: float) -> JobScan:
        name = calc.text(f"SCAN {i} IDENTIFIER")
        index = calc.count(f"SCAN {i} POINTING SRC")
        source = calc.text(f"SOURCE {index} NAME")
        start_s = lead_s + calc.number(f"SCAN {i} START (S)", 0, MAX_JOB_S)
        stop_s = start_s + calc.number(f"SCAN {i} DUR (S)", 0, MAX_JOB_S)
        days = (self.setup.mjd + (self.setup.start_s + t) / DAY_S for t in (start_s, stop_s))
        return JobScan(
            name,
            start_s,
            stop_s,
            source,
            (
                calc.number(f"SOURCE {index} RA", -7, 7),
                calc.number(f"SOURCE {index} DEC", -1.6, 1.6),
            ),
            calc.number(f"SCAN {i} AC AVG INTERVAL (NS)", 0, 1e12, default=0) / 1e9,
            *self.setup.configuration_of(difx_rules.target(calc, i, *days)),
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
                raise InputError(path, cause, RESTORE) from None
        return flags

    def _read_delays(self, path: Path) -> dict[tuple[int, str], dict[float, list[float]]]:
        """Delay polynomials in microseconds, by (scan, station) and start time."""
        keys = Keys.read(path) if path.is_file() else Keys(path, [])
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
                    raise InputError(path, f"{key} is not a list of numbers", RESTORE)
                polynomials[scan, station][start_s] = terms
        if not polynomials:
            self.notes.append(
                f"{path} is missing or has no delays, so the phase of the switched calibration "
                "(the noise diode) is fitted to the data instead of predicted"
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


def _metres(calc: Keys, key: str) -> float:
    try:
        return float(calc.get(key))
    except ValueError:  # the data are aligned already, and need no position
        return math.nan


def output_channels(frequency: Frequency, where: Path) -> int:
    """The channels of a frequency in the correlator's output."""
    channels = frequency.fft_channels // frequency.averaged
    if channels > MAX_CHANNELS:
        cause = f"a band has {channels} channels, over the limit of {MAX_CHANNELS}"
        raise InputError(where, cause, "correlate with more spectral averaging")
    return channels
