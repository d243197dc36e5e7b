"""DiFX jobs, dumps and SWIN files for tests, written from the description of the formats."""

import struct
from dataclasses import dataclass, field

import numpy as np

from signals import MJD, sky

FREQUENCIES = [(1400.0, 16.0, "U"), (1516.0, 16.0, "L"), (1600.0, 16.0, "U")]
TOP_MHZ = 1616 - 16 / 24


@dataclass
class Job:
    """Streams are (station, [(frequency, polarisation)]), and scans (start, length, source)."""

    streams: list = field(
        default_factory=lambda: [(s, [(0, "R"), (1, "R"), (2, "R")]) for s in ("BR", "FD", "LA")]
    )
    scans: list = field(default_factory=lambda: [(0, 3, "TARGET")])
    frequencies: list = field(default_factory=lambda: list(FREQUENCIES))
    n_channels: int = 24
    start_s: int = 3600
    zoom: list = field(default_factory=list)
    delays_us: dict = field(default_factory=dict)
    direction: tuple = (1.0, 0.5)

    @property
    def stations(self):
        return list(dict.fromkeys(station for station, _ in self.streams))

    def freq_mhz(self, index):
        edge, width, sideband = self.frequencies[index]
        return (
            edge - width * (sideband == "L") + width / self.n_channels * np.arange(self.n_channels)
        )

    def write(self, stem):
        stem.parent.mkdir(parents=True, exist_ok=True)
        for suffix, lines in (
            (".input", self._input()),
            (".calc", self._calc()),
            (".im", self._im()),
        ):
            text = "".join(f"{key + ':':20}{value}\n" for key, value in lines)
            stem.with_name(stem.name + suffix).write_text("@ a comment: 1\n" + text)

    def _input(self):
        yield "CALC FILENAME", "/gone/job.calc"
        yield "EXECUTE TIME (SEC)", self.scans[-1][0] + self.scans[-1][1]
        yield from [("START MJD", MJD), ("START SECONDS", self.start_s)]
        yield from [("ACTIVE DATASTREAMS", len(self.streams)), ("CONFIG NAME", "c")]
        yield "INT TIME (SEC)", 0.002
        yield from ((f"DATASTREAM {i} INDEX", i) for i in range(len(self.streams)))
        yield "FREQ ENTRIES", len(self.frequencies)
        for i, (edge, width, sideband) in enumerate(self.frequencies):
            yield from [
                (f"FREQ (MHZ) {i}", edge),
                (f"BW (MHZ) {i}", width),
                (f"SIDEBAND {i}", sideband),
            ]
            yield from [(f"NUM CHANNELS {i}", self.n_channels), (f"CHANS TO AVG {i}", 1)]
        yield "TELESCOPE ENTRIES", len(self.stations)
        yield from ((f"TELESCOPE NAME {i}", name) for i, name in enumerate(self.stations))
        yield "DATASTREAM ENTRIES", len(self.streams)
        for station, bands in self.streams:
            yield "TELESCOPE INDEX", self.stations.index(station)
            for kind, own in (("REC", bands), ("ZOOM", self.zoom)):
                table = sorted({index for index, _ in own}, reverse=True)
                yield ("NUM RECORDED FREQS" if kind == "REC" else "NUM ZOOM FREQS"), len(table)
                for i, index in enumerate(table):
                    yield f"{kind} FREQ INDEX {i}", index
                    yield f"NUM {kind} POLS {i}", sum(index == other for other, _ in own)
                for i, (index, polarisation) in enumerate(own):
                    yield f"{kind} BAND {i} POL", polarisation
                    yield f"{kind} BAND {i} INDEX", table.index(index)

    def _calc(self):
        yield from [
            ("START MJD", f"{MJD + self.start_s / 86400:.7f}"),
            ("NUM TELESCOPES", len(self.stations)),
        ]
        yield from ((f"TELESCOPE {i} NAME", name) for i, name in enumerate(self.stations))
        yield "NUM SCANS", len(self.scans)
        for i, (start_s, length_s, source) in enumerate(self.scans):
            yield from [(f"SOURCE {i} NAME", source), (f"SOURCE {i} RA", self.direction[0])]
            yield from [
                (f"SOURCE {i} DEC", self.direction[1]),
                (f"SCAN {i} IDENTIFIER", f"No{i + 1:04d}"),
            ]
            yield from [(f"SCAN {i} START (S)", start_s), (f"SCAN {i} DUR (S)", length_s)]
            yield from [(f"SCAN {i} AC AVG INTERVAL (NS)", 1000000), (f"SCAN {i} POINTING SRC", i)]

    def _im(self):
        yield from ((f"TELESCOPE {i} NAME", name) for i, name in enumerate(self.stations))
        for scan in range(len(self.scans)):
            yield from [(f"SCAN {scan} POLY 0 MJD", MJD), (f"SCAN {scan} POLY 0 SEC", self.start_s)]
            for i, name in enumerate(self.stations):
                yield f"SRC 0 ANT {i} DELAY (us)", f"{self.delays_us.get(name, 0)} 0"

    def records(self, pulses=(), seed=0, marker=65535, calibration=0.0):
        """Dump records in order of time, with power 1 and noise of 0.05 a millisecond."""
        rng, parts = np.random.default_rng(seed), []
        for scan, (start_s, length_s, _) in enumerate(self.scans):
            width_ns = np.tile([960_000] * 10 + [400_000], 100 * length_s)
            centre_ns = start_s * 10**9 + np.cumsum(width_ns) - width_ns // 2
            time_s = centre_ns / 1e9
            for stream, (station, bands) in enumerate(self.streams):
                inside = time_s[:, None] + np.outer(width_ns / 1e9, np.arange(-49.5, 50) / 100)
                on = ((inside - self.delays_us.get(station, 0) / 1e6) * 80 % 1 < 0.5).mean(axis=1)
                for band, (index, _) in enumerate(bands):
                    part = np.zeros(
                        time_s.size, [("h", "<i4", 10), ("power", "<f4", self.n_channels)]
                    )
                    part["h"][:, :3], part["h"][:, 6:8] = (
                        (marker, stream, scan),
                        (band, self.n_channels),
                    )
                    part["h"][:, 3:6] = np.column_stack([*np.divmod(centre_ns, 10**9), width_ns])
                    noise = (
                        sky(station, time_s, self.freq_mhz(index), [], rng)
                        * np.sqrt(1e6 / width_ns)[:, None]
                    )
                    signal = sum(
                        pulse.at(station, time_s, self.freq_mhz(index)) for pulse in pulses
                    )
                    part["power"] = 1 + 0.05 * (noise + signal) + calibration * on[:, None]
                    parts.append(part)
        records = np.concatenate(parts)
        return records[np.argsort(times_s(records), kind="stable")]

    def dump(self, stem, records):
        """Write the job and a dump of `records`, which may be bytes, and return the dump's path."""
        self.write(stem)
        path = stem.with_name(stem.name + ".sta")
        path.write_bytes(records if isinstance(records, bytes) else records.tobytes())
        return path

    def swin(self, stem, pulses=(), weight=lambda station, time_s: 1.0):
        """Write the job and its output, with loud cross hands and baselines to be ignored."""
        self.write(stem)
        rng, rows = np.random.default_rng(0), []
        for start_s, length_s, _ in self.scans:
            time_s = start_s + 0.001 + 0.002 * np.arange(500 * length_s)
            for station, bands in self.streams:
                number = self.stations.index(station) + 1
                for index, pol in bands + self.zoom:
                    power = 1 + 0.05 * sky(station, time_s, self.freq_mhz(index), pulses, rng)
                    for t, spectrum in zip(time_s, power.astype("<c8"), strict=True):
                        products = [(257 * number, pol * 2, spectrum)]
                        if index == 0 and round(t * 1000) % 50 == 1:
                            products += [
                                (257 * number, "RL", spectrum * 9),
                                (258, "RR", spectrum * 9),
                            ]
                        day, seconds = divmod(self.start_s + t, 86400)
                        for baseline, pair, values in products:
                            header = (0xFF00FF00, 1, baseline, MJD + int(day), seconds, 0, 0, index)
                            tail = (pair.encode(), 0, weight(station, t), 0, 0, 0)
                            rows.append(
                                (
                                    t,
                                    struct.pack("<Iiiidiii2sidddd", *header, *tail)
                                    + values.tobytes(),
                                )
                            )
        folder = stem.with_name(stem.name + ".difx")
        folder.mkdir()
        (folder / "SWITCHEDPOWER_58000_003600_0").write_text("58000.0 1 2\n")
        rows.sort(key=lambda row: row[0])
        (folder / "DIFX_58000_003600.s0000.b0000").write_bytes(b"".join(row for _, row in rows))
        return folder


def times_s(records):
    return records["h"][:, 3] + records["h"][:, 4] / 1e9
