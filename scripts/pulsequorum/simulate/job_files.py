"""The `.input`, `.calc`, `.im` and `.flag` of a simulated job, with the keys that readers need."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from pulsequorum.astro import sites
from pulsequorum.astro.earth import geometric_delay_s
from pulsequorum.simulate import array
from pulsequorum.simulate.array import Job

_Pairs = Iterator[tuple[str, Any]]


def delay_polynomials_us(job: Job) -> np.ndarray:
    """By station, the delay as a polynomial in the time from the start of the scan."""
    time_s = np.linspace(0, max(120, job.duration_s), 12)
    delays = [
        geometric_delay_s(sites.VLBA[station], array.DIRECTION, array.MJD, job.start_s + time_s)
        for station in job.stations
    ]
    return np.polynomial.polynomial.polyfit(time_s, 1e6 * np.transpose(delays), 5).T


def job_files(job: Job, delays_us: np.ndarray) -> dict[str, str]:
    """The text of each file, by suffix."""
    texts = {".input": _input(job), ".calc": _calc(job), ".im": _im(job, delays_us)}
    return {suffix: _text(pairs) for suffix, pairs in texts.items()} | {".flag": "0\n"}


def _text(pairs: Iterable[tuple[str, Any]]) -> str:
    lines = [f"{key + ':':<20}{value}\n" for key, value in pairs]
    return "@ Simulated by pulsequorum\n" + "".join(lines)


def _start(job: Job) -> tuple[int, int]:
    days, seconds = divmod(job.start_s, 86400)
    return array.MJD + days, seconds


def _input(job: Job) -> _Pairs:
    stations, bands = range(len(job.stations)), range(len(array.BANDS))
    yield "EXECUTE TIME (SEC)", job.duration_s
    yield from zip(("START MJD", "START SECONDS"), _start(job), strict=True)
    yield "ACTIVE DATASTREAMS", len(stations)
    yield from [("NUM CONFIGURATIONS", 1), ("CONFIG NAME", "demo"), ("INT TIME (SEC)", 1.0)]
    yield from ((f"DATASTREAM {i} INDEX", i) for i in stations)
    yield from [("NUM RULES", 1), ("RULE 0 CONFIG NAME", "demo"), ("FREQ ENTRIES", len(bands))]
    for i, (edge_mhz, sideband) in enumerate(array.BANDS):
        yield from [(f"FREQ (MHZ) {i}", edge_mhz), (f"BW (MHZ) {i}", array.BAND_MHZ)]
        yield from [(f"SIDEBAND {i}", sideband), (f"NUM CHANNELS {i}", array.FFT_CHANNELS)]
    yield "TELESCOPE ENTRIES", len(stations)
    yield from ((f"TELESCOPE NAME {i}", job.stations[i]) for i in stations)
    yield "DATASTREAM ENTRIES", len(stations)
    for station in stations:
        yield from [("TELESCOPE INDEX", station), ("NUM RECORDED FREQS", len(bands))]
        for i in bands:
            yield from [(f"REC FREQ INDEX {i}", i), (f"NUM REC POLS {i}", 1)]
        for i in bands:
            yield from [(f"REC BAND {i} POL", "R"), (f"REC BAND {i} INDEX", i)]


def _calc(job: Job) -> _Pairs:
    yield "START MJD", f"{array.MJD + job.start_s / 86400:.7f}"
    yield "NUM TELESCOPES", len(job.stations)
    for i, station in enumerate(job.stations):
        yield f"TELESCOPE {i} NAME", station
        yield from zip(
            (f"TELESCOPE {i} {axis} (m)" for axis in "XYZ"), sites.VLBA[station], strict=True
        )
    yield from [("NUM SOURCES", 1), ("SOURCE 0 NAME", array.SOURCE)]
    yield from zip(("SOURCE 0 RA", "SOURCE 0 DEC"), array.DIRECTION, strict=True)
    yield from [("NUM SCANS", 1), ("SCAN 0 IDENTIFIER", "No0001"), ("SCAN 0 START (S)", 0)]
    yield from [("SCAN 0 DUR (S)", job.duration_s), ("SCAN 0 AC AVG INTERVAL (NS)", 1_000_000)]
    yield "SCAN 0 POINTING SRC", 0


def _im(job: Job, delays_us: np.ndarray) -> _Pairs:
    yield from [("POLYNOMIAL ORDER", 5), ("INTERVAL (SECS)", max(120, job.duration_s))]
    yield "NUM TELESCOPES", len(job.stations)
    yield from ((f"TELESCOPE {i} NAME", station) for i, station in enumerate(job.stations))
    yield from [("NUM SCANS", 1), ("SCAN 0 NUM POLY", 1)]
    yield from zip(("SCAN 0 POLY 0 MJD", "SCAN 0 POLY 0 SEC"), _start(job), strict=True)
    for i, terms in enumerate(delays_us):
        yield f"SRC 0 ANT {i} DELAY (us)", "\t".join(f"{term:.15e}" for term in terms)
