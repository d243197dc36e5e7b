"""Simulated raw voltages of any layout, written from the formats' definitions alone.

Delays are difxcalc's, from the shared `true.im`, so they owe nothing to the project's model.
"""

import re
from dataclasses import dataclass, field

import numpy as np
import scipy.fft

MJD, START_S = 59283, 3600  # 2021-03-10 01:00:00, from which times here count
BURST_DEG, POINTING_DEG = (29.58, 65.72), (29.5, 65.7)
LOW_MHZ, TOP_MHZ, SPAN_S = 1400.0, 1408.0, 0.032  # of the simulated sky
POSITIONS = {
    "BR": [-2112065.2254, -3705356.5154, 4726813.6695],
    "HN": [1446374.8463, -4447939.6877, 4322306.1896],
    "MK": [-5464075.205, -2495248.062, 2148297.3989],
    "SC": [2607848.6436, -5488069.5353, 1932739.7471],
}


@dataclass
class Dish:
    bands: list = field(default_factory=lambda: [[1400, 4, "U", "R"], [1404, 4, "U", "R"]])
    bits: int = 2
    is_complex: bool = False
    threads: int = 1
    is_mark5b: bool = False
    gain: float = 1.0
    clock_us: float = 0.0

    @property
    def rate(self):
        return round(self.bands[0][1] * (1e6 if self.is_complex else 2e6))


@dataclass
class Event:
    time_s: float = 1.015  # at the geocentre, at TOP_MHZ
    dm: float = 150.0
    fwhm_s: float = 0.001
    power: float = 0.3  # at its peak, over the system's
    is_coherent: bool = True
    is_steady: bool = False


def true_delays(shared):
    """By station, geocentric minus station time against seconds since the start."""
    text = (shared / "voltages" / "true.im").read_text()
    rows = [re.search(rf"SRC 0 ANT {i} DELAY \(us\):(.*)", text)[1] for i in range(4)]
    terms = [1e-6 * np.array(row.split(), float) for row in rows]
    return dict(zip(POSITIONS, map(np.polynomial.Polynomial, terms), strict=True))


def sky(event, seed):
    """The spectrum of one polarisation from LOW_MHZ up, with the event in the middle of SPAN_S."""
    n = round(1e6 * (TOP_MHZ - LOW_MHZ) * SPAN_S)
    t = (np.arange(n) / n - 0.5) * SPAN_S
    power = event.power * np.exp(-0.5 * (2.355 * t / event.fwhm_s) ** 2 * (not event.is_steady))
    wave = np.sqrt(power) * np.random.default_rng(seed).standard_normal(2 * n).view(complex)
    f = LOW_MHZ + np.arange(n) / SPAN_S / 1e6
    turns = 1e6 * event.dm / 2.41e-4 * (f - TOP_MHZ) ** 2 / (f * TOP_MHZ**2)
    return scipy.fft.fft(wave) * np.exp(2j * np.pi * turns) / n


def received(spectrum, event, band, dish, stamps, ahead):
    """One band's share of an event, at time stamps that the geocentre is `ahead` of."""
    edge, width, side = band[:3]
    low = edge - width * (side[0] == "L")
    zero = low + width / 2 if side.endswith("C") else edge
    first, count, shift = (round(1e6 * SPAN_S * f) for f in (low - LOW_MHZ, width, low - zero))
    wide = np.zeros(8 * count, np.complex64)
    wide[shift + np.arange(count)] = spectrum[first : first + count]
    times = event.time_s + (np.arange(wide.size) / wide.size - 0.5) * SPAN_S
    wave = np.interp(stamps + ahead, times, scipy.fft.ifft(wide, norm="forward"), 0, 0)
    wave *= np.exp(2e6j * np.pi * zero * ahead) * np.sqrt(dish.gain * (TOP_MHZ - LOW_MHZ) / width)
    return wave.conj() if side[0] == "L" else wave


def voltages(dish, events, delay, seed, start_s=0.95, duration_s=0.1):
    """By time, band and part (real, and perhaps imaginary), in units of the noise."""
    rng, n = np.random.default_rng(seed), round(duration_s * dish.rate)
    values = rng.standard_normal((n, len(dish.bands), 1 + dish.is_complex), np.float32)
    for number, event in enumerate(events):
        first = round((event.time_s - delay(event.time_s) - SPAN_S / 2 - start_s) * dish.rate)
        stamps = start_s + (first + np.arange(round(SPAN_S * dish.rate))) / dish.rate
        true = stamps - 1e-6 * dish.clock_us
        ahead = delay(true + delay(true + delay(true))) - 1e-6 * dish.clock_us
        own = [] if event.is_coherent else seed
        skies = {p: sky(event, [seed[0], number, ord(p), *own]) for *_, p in dish.bands}
        for i, band in enumerate(dish.bands):
            wave = received(skies[band[3]], event, band, dish, stamps, ahead)
            wave *= np.exp(2j * np.pi * rng.random())
            parts = np.column_stack([wave.real, wave.imag])
            values[first : first + stamps.size, i] += parts[:, : values.shape[2]]
    return values


def quantised(values, bits):
    """Codes that rise from the most negative voltage."""
    step = {1: 1.0, 2: 0.98, 4: 0.34, 8: 0.05}[bits]
    return np.clip(np.floor(values / step) + 2 ** (bits - 1), 0, 2**bits - 1).astype("u1")


def packed(codes, bits, payload):
    groups = np.ascontiguousarray(codes).reshape(-1, 8 // bits)
    return sum(groups[:, i] << bits * i for i in range(8 // bits)).reshape(-1, payload)


def frames(dish, values, start_s=0.95, code="XX", legacy=False):
    """Whole frames, by time and thread."""
    codes = quantised(values, dish.bits)
    if dish.is_mark5b:
        swapped = np.array([0, 2, 1, 3], "u1")[codes] if dish.bits == 2 else 1 - codes
        data = packed(swapped, dish.bits, 10000)[:, None]
    else:
        threads = np.split(codes, dish.threads, axis=1)
        data = np.stack([packed(thread, dish.bits, 1000) for thread in threads], axis=1)
    per_second = len(data) * dish.rate // len(values)
    second, number = np.divmod(round(start_s * per_second) + np.arange(len(data)), per_second)
    head = np.zeros((*data.shape[:2], 4 if dish.is_mark5b or legacy else 8), "<u4")
    if dish.is_mark5b:
        head[:, 0, 0], head[:, 0, 1] = 0xABADDEED, number
        head[:, 0, 2] = [int(f"{MJD % 1000:03}{START_S + s:05}", 16) for s in second]
    else:
        head[..., 0] = (legacy << 30) + 68 * 86400 + START_S + second[:, None]
        head[..., 1] = (42 << 24) + number[:, None]  # the first half of 2021
        channels = len(dish.bands) // dish.threads
        head[..., 2] = (int(np.log2(channels)) << 24) + (1000 + 4 * head.shape[2]) // 8
        kind = (dish.is_complex << 31) + (dish.bits - 1 << 26) + int.from_bytes(code.encode())
        head[..., 3] = kind + (np.arange(dish.threads) << 16)
    return np.concatenate([head.view("u1"), data], axis=2)


def observation(folder, dishes, events, delays, seed=0, duration_s=0.1):
    """Write each station's file, and return the observation of a config with no schedule."""
    for number, (code, dish) in enumerate(dishes.items()):
        values = voltages(dish, events, delays[code], [seed, 99, number], duration_s=duration_s)
        frames(dish, values, code=code).tofile(folder / f"{code}.raw")
    return {
        "stations": {code: str(folder / f"{code}.raw") for code in dishes},
        "bands": {code: dish.bands for code, dish in dishes.items()},
        "positions": {code: POSITIONS[code] for code in dishes},
        "clock_offsets_ms": {code: dish.clock_us / 1e3 for code, dish in dishes.items()},
        "source_position": list(POINTING_DEG),
    }


def schedule(shared, folder, *changes):
    """The shared schedule, with some of its text replaced."""
    text = (shared / "voltages" / "schedule.vex").read_text()
    for old, new in changes:
        assert old in text
        text = text.replace(old, new)
    (folder / "s.vex").write_text(text)
    return folder / "s.vex"
