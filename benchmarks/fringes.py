"""Positions from fringes: whether their stated errors hold, and what a calibrator gains.

usage: python benchmarks/fringes.py [clocks] [calibrated] [faint] [memory] [calibrator_memory]

All data are simulated, at the sites of EVN dishes. `clocks` draws the stations' delays, and the
other parts draw their voltages. Run each part on memory alone, as a peak is that of the process.
"""

import math
import resource
import sys
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
import pandas as pd
import scipy.fft

from harness import show
from pulsequorum.astro.antenna import Antenna, Orientation, Station
from pulsequorum.astro.delay_model import delay_s
from pulsequorum.astro.sites import SITES
from pulsequorum.astro.sky import Direction
from pulsequorum.base.memory import reuse_freed_memory
from pulsequorum.config.settings import Config
from pulsequorum.followup.fringes.budget import ARCSEC
from pulsequorum.followup.fringes.calibration.calibrate import calibrate
from pulsequorum.followup.fringes.calibration.sight import Calibrator
from pulsequorum.followup.fringes.calibration.transfer import transfer
from pulsequorum.followup.fringes.correlate import correlate
from pulsequorum.followup.fringes.localise import (
    LINE,
    NONE,
    Delays,
    Position,
    localise,
    offset_direction,
)
from pulsequorum.followup.fringes.model import Burst, Pointing, Response, Tie, Voltages
from pulsequorum.formats.voltage.frames import Baseband

ARRAYS = {3: "EF O8 MC", 4: "EF O8 MC TR", 6: "EF O8 MC TR WB NT"}
MJD, TIME_S, EARTH = 59283, 50400.0, Orientation(0, 0, 0)  # the field is then high over Europe
TARGET = Pointing((0.515, 1.147), EARTH)
FINDER = Pointing((0.54, 1.135), EARTH)  # 0.9 degrees away
SETTINGS = Config.of({}).fringes
# The squared distances that hold 68.3% and 95.4% of a Gaussian, about a line and about a point.
REGIONS = {True: (1.0, 4.0), False: (2.296, 6.180)}
_OVERSAMPLING = 8


def bands(edges_mhz: Sequence[float], width_mhz: float = 1, feeds: str = "RL") -> list[Baseband]:
    """Upper sidebands, in each polarisation."""
    return [
        Baseband(edge_mhz=edge, width_mhz=width_mhz, is_lower=False, polarisation=feed)
        for edge in edges_mhz
        for feed in feeds
    ]


@dataclass
class Dish:
    """What is true of a station. It is `listed` as having those bands, and no clock."""

    name: str
    bands: list[Baseband]
    listed: list[Baseband] | None = None
    clock_s: float = 0.0  # at TIME_S
    rate: float = 0.0
    gain: float = 1.0
    delays_s: dict[int, float] = field(default_factory=dict)  # by band
    seed: int = 0  # of the phases of its bands


@dataclass(frozen=True)
class Source:
    """Steady for `span_s`, or a burst that reaches 1400 MHz at `time_s`, amid that span."""

    direction: Direction
    time_s: float
    power: float  # over the system's
    span_s: float
    fwhm_s: float = math.inf
    dm: float = 0.0

    @property
    def burst(self) -> Burst:
        """As a search would report it."""
        track = {"time_s": self.time_s, "dm": self.dm, "width_s": 1.3 * self.fwhm_s}
        return Burst(mjd=MJD, ref_freq_mhz=1400, sample_s=1.25e-4, **track)


def station(name: str, has_clock: bool = False) -> Station:
    """A built-in site."""
    antenna = Antenna(position_m=SITES[name].position_m, diameter_m=25)
    return Station(name=name, antenna=antenna, has_clock=has_clock)


def sky(source: Source, band: Baseband, seed: int) -> np.ndarray:
    """A band's wave at the geocentre, oversampled, and mixed down from its lower edge."""
    count, parts = round(1e6 * source.span_s), []
    times_s = (np.arange(count) / count - 0.5) * source.span_s
    size = np.sqrt(source.power * np.exp(-0.5 * (2.355 * times_s / source.fwhm_s) ** 2))
    for mhz in range(round(band.low_mhz), round(band.high_mhz)):  # so that any bands agree
        rng = np.random.default_rng([seed, mhz, ord(band.polarisation)])
        freq_mhz = mhz + np.arange(count) / count
        turns = 1e6 * source.dm / 2.41e-4 * (freq_mhz - 1400) ** 2 / (freq_mhz * 1400**2)
        wave = size * rng.standard_normal(2 * count).view(complex)
        parts.append(scipy.fft.fft(wave, norm="forward") * np.exp(2j * np.pi * turns))
    spectrum = np.concatenate(parts).astype(np.complex64) / math.sqrt(len(parts))
    return scipy.fft.ifft(spectrum, _OVERSAMPLING * spectrum.size, norm="forward")


def observe(dishes: Sequence[Dish], source: Source, seed: int) -> list[Voltages]:
    """Each dish's real voltages, unquantised, around a source."""
    waves = {band: sky(source, band, seed) for band in {b for dish in dishes for b in dish.bands}}
    return [_record(dish, source, waves, [seed, i]) for i, dish in enumerate(dishes)]


def _record(
    dish: Dish, source: Source, waves: dict[Baseband, np.ndarray], seed: list[int]
) -> Voltages:
    site, rate_hz = station(dish.name), round(2e6 * dish.bands[0].width_mhz)
    knots_s = np.linspace(-1, 1, 5) * source.span_s
    ahead_s = delay_s(site.antenna, source.direction, EARTH, MJD, source.time_s + knots_s)
    ahead_s -= dish.clock_s + dish.rate * (source.time_s + knots_s - TIME_S)
    by_stamp = np.polynomial.Polynomial.fit(knots_s - ahead_s, ahead_s, 2)
    start = round((source.time_s - ahead_s[2] - source.span_s / 2) * rate_hz)
    second, into = divmod(start, rate_hz)
    stamps_s = (into + np.arange(round(source.span_s * rate_hz))) / rate_hz
    since_s = stamps_s - (source.time_s - second)
    ahead_s, rng, recorded = by_stamp(since_s), np.random.default_rng(seed), []
    phases = np.random.default_rng([dish.seed, *dish.name.encode()]).random(len(dish.bands))
    for number, band in enumerate(dish.bands):
        wave, own_s = waves[band], ahead_s - dish.delays_s.get(number, 0.0)
        places = ((since_s + own_s) / source.span_s + 0.5) * wave.size
        turns = 1e6 * (band.low_mhz * own_s + (band.low_mhz - band.edge_mhz) * stamps_s)
        angle = (2 * np.pi * ((turns + phases[number]) % 1)).astype(np.float32)
        seen = np.interp(places, np.arange(wave.size), wave, 0, 0)
        signal = math.sqrt(dish.gain) * (seen.real * np.cos(angle) - seen.imag * np.sin(angle))
        recorded.append(signal.astype("f4") + rng.standard_normal(signal.size, np.float32))

    def read(band: int, first: int, count: int) -> tuple[np.ndarray, np.ndarray]:
        values, exists = np.zeros(count, np.float32), np.zeros(count, bool)
        low, high = max(first, start), min(first + count, start + stamps_s.size)
        if low < high:
            values[low - first : high - first] = recorded[band][low - start : high - start]
            exists[low - first : high - first] = True
        return values, exists

    return Voltages(station=site, bands=dish.listed or dish.bands, rate_hz=rate_hz, read=read)


def finder(time_s: float = TIME_S, power: float = 0.1, span_s: float = 0.08) -> Source:
    """A steady source at the pointing centre of its scan."""
    return Source(FINDER.direction, time_s, power, span_s)


def as_calibrator(source: Source, is_named: bool = False) -> Calibrator:
    """The scan of a steady source."""
    scan = Calibrator(source="FINDER", pointing=FINDER, mjd=MJD, time_s=source.time_s)
    return replace(scan, duration_s=0.9 * source.span_s, is_named=is_named)


def distance(position: Position, offset: np.ndarray) -> tuple[float, float]:
    """From the true `offset` to a position: in arcseconds, and squared in its sigmas."""
    east, north = np.array(position.offset_arcsec) - offset / ARCSEC
    angle = math.radians(position.angle_deg)
    along = east * math.sin(angle) + north * math.cos(angle)
    across = east * math.cos(angle) - north * math.sin(angle)
    if position.kind == LINE:
        return abs(across), (across / position.minor_arcsec) ** 2
    squared = (along / position.major_arcsec) ** 2 + (across / position.minor_arcsec) ** 2
    return math.hypot(east, north), squared


def coverage(trials: Iterator[tuple[Position, np.ndarray]]) -> dict[str, float]:
    """Of positions and their true offsets, the shares within the stated regions."""
    everything = list(trials)
    placed = [(position, offset) for position, offset in everything if position.kind != NONE]
    misses, squares = np.array([distance(*own) for own in placed]).T
    within = squares[:, None] < [REGIONS[position.kind == LINE] for position, _ in placed]
    return {
        "placed": len(placed) / len(everything),
        "in 68%": within[:, 0].mean(),
        "in 95%": within[:, 1].mean(),
        "median miss": float(np.median(misses)),
        "median error": float(np.nanmedian([position.major_arcsec for position, _ in placed])),
    }


def with_given_clocks(
    count: int, trials: int, is_gaussian: bool = False
) -> Iterator[tuple[Position, np.ndarray]]:
    """Each clock is wrong by 0.15 to 2.6 microseconds either way, as those of schedules are.

    Or else its error is a Gaussian of the same rms.
    """
    stations, rng = [station(n, True) for n in ARRAYS[count].split()], np.random.default_rng(count)
    for _ in range(trials):
        offset, time_s = rng.uniform(-300, 300, 2) * ARCSEC, TIME_S + rng.uniform(-4, 4) * 3600
        late_s = [
            delay_s(own.antenna, TARGET.direction, EARTH, MJD, np.array([time_s]))[0]
            - delay_s(own.antenna, towards(offset), EARTH, MJD, np.array([time_s]))[0]
            for own in stations
        ]
        clocks_s = rng.uniform(0.15e-6, 2.6e-6, count) * rng.choice([-1, 1], count)
        clocks_s = rng.normal(0, 1.55e-6, count) if is_gaussian else clocks_s
        delays = Delays(
            stations=stations,
            values_s=late_s + clocks_s + rng.normal(0, 5e-9, count),
            covariance_s2=np.eye(count) * 5e-9**2,
            mjd=MJD,
            time_s=time_s,
            freq_mhz=1400,
        )
        yield localise(delays, TARGET, 2200 * ARCSEC), offset


def towards(offset: np.ndarray) -> Direction:
    """The direction at an offset from the target."""
    return offset_direction(TARGET.direction, offset)


def with_calibrator(count: int, trials: int) -> Iterator[tuple[Position, np.ndarray]]:
    """From voltages in two bands with a gap, a minute after a calibrator, with no clock given."""
    rng, settings = np.random.default_rng(count), replace(SETTINGS, field_radius_arcsec=600)
    for trial in range(trials):
        dishes = [
            Dish(
                name,
                bands([1400, 1412], feeds="R"),
                clock_s=rng.uniform(-2e-3, 2e-3),
                rate=rng.normal(0, 3e-12),
                delays_s=dict(enumerate(rng.normal(0, 50e-9, 2))),
                seed=trial,
            )
            for name in ARRAYS[count].split()
        ]
        steady, offset = finder(power=0.3), rng.uniform(-300, 300, 2) * ARCSEC
        found = calibrate(observe(dishes, steady, 2 * trial), as_calibrator(steady)).calibration
        source = Source(towards(offset), TIME_S + 60, 0.4, 0.03, fwhm_s=1e-3, dm=50)
        array = observe(dishes, source, 2 * trial + 1)
        array, burst, _ = transfer(array, source.burst, TARGET, [found] if found else [])
        result = correlate(array, burst, TARGET, settings)
        yield result.position if result else Position(remark=""), offset


def clocks() -> None:
    """Without a calibrator."""
    rows = {
        (kind, count): coverage(with_given_clocks(count, 1000, kind == "Gaussian"))
        for kind in ("even", "Gaussian")
        for count in ARRAYS
    }
    show("Clocks from a schedule, 1000 bursts, by stations; arcseconds", pd.DataFrame(rows).T)


def calibrated() -> None:
    """With one."""
    rows = {count: coverage(with_calibrator(count, 100)) for count in ARRAYS}
    show("Clocks from a calibrator, 100 bursts, by stations; arcseconds", pd.DataFrame(rows).T)


def faint_share(power: float, trials: int) -> dict[str, float]:
    """How often a burst in 16 bands is coherent on one baseline, without a calibrator and with."""
    dishes = [Dish(name, bands(range(1400, 1408))) for name in ("EF", "O8")]
    steady, found = finder(power=0.3), []
    solved = calibrate(observe(dishes, steady, 0), as_calibrator(steady)).calibration
    assert solved
    source = Source(towards(np.array([40, 90]) * ARCSEC), TIME_S + 60, power, 0.012, fwhm_s=5e-4)
    for trial in range(1, trials + 1):
        array = observe(dishes, source, trial)
        array = [replace(own, station=replace(own.station, has_clock=True)) for own in array]
        ways = (transfer(array, source.burst, TARGET, own) for own in ([], [solved]))
        results = [correlate(own, burst, TARGET, SETTINGS) for own, burst, _ in ways]
        found.append([bool(result and result.is_coherent) for result in results])
    return dict(zip(("powers added", "calibrated"), np.mean(found, axis=0), strict=True))


def faint() -> None:
    """What adding bands in phase gains. A power of 0 shows the false alarms."""
    rows = {power: faint_share(power, 40) for power in (0, 0.06, 0.08, 0.1, 0.12, 0.14)}
    show("Share of 40 bursts that are coherent, by peak power", pd.DataFrame(rows).T)


def memory() -> None:
    """The peak and CPU time of one wide candidate in noise, from six stations at 2 Gb/s."""
    noise = np.random.default_rng(0).standard_normal(2**22, np.float32)
    tie = Tie(
        source="FINDER",
        since_s=60,
        angle_rad=0.01,
        elevation_sine=0.9,
        position_error_arcsec=0.01,
        snr=100,
        clock_error_s=0,
    )
    listed, rng = bands(range(1300, 1556, 32), 32), np.random.default_rng(1)

    def read(band: int, first: int, count: int) -> tuple[np.ndarray, np.ndarray]:
        return np.resize(np.roll(noise, rng.integers(noise.size)), count), np.ones(count, bool)

    responses = dict.fromkeys(range(len(listed)), Response(0, 0))
    first = Voltages(station=station("EF"), bands=listed, rate_hz=64_000_000, read=read, tie=tie)
    array = [replace(first, station=station(n), responses=responses) for n in ARRAYS[6].split()]
    start_s, source = time.process_time(), Source(TARGET.direction, TIME_S, 0, 0, 0.008, 500)
    correlate(array, source.burst, TARGET, SETTINGS)
    _show_cost("One candidate", start_s)


def calibrator_memory() -> None:
    """The same for the fringe test of 1 s of one band of 32 MHz in two hands, at six stations.

    Bands are correlated in turn, so more of them add time. The dishes stand on one spot, which
    lets a stretch of noise that they share serve as the calibrator.
    """
    noise = np.random.default_rng(0).standard_normal((8, 2**22), np.float32)

    def read(number: int, band: int, first: int, count: int) -> tuple[np.ndarray, np.ndarray]:
        wave = np.roll(noise[number] + 0.2 * noise[6 + band], -(first % noise.shape[1]))
        return np.resize(wave, count), np.ones(count, bool)

    array = [
        Voltages(
            station=replace(station("EF"), name=name),
            bands=bands([1400], 32),
            rate_hz=64_000_000,
            read=partial(read, number),
        )
        for number, name in enumerate(ARRAYS[6].split())
    ]
    start_s = time.process_time()
    solved = calibrate(array, replace(as_calibrator(finder()), duration_s=1.0)).calibration
    assert solved and len(solved.stations) == len(array)
    _show_cost("One calibrator", start_s)


def _show_cost(title: str, start_s: float) -> None:
    peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    show(title, pd.DataFrame([{"MB": peak_mb, "s": time.process_time() - start_s}]))


if __name__ == "__main__":
    reuse_freed_memory()  # as in a job
    for part in (calibrator_memory, memory, clocks, calibrated, faint):
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            part()
