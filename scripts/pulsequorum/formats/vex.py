"""What a vex schedule says of scans, bands, stations and the Earth. Times count from MJD 0."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from pulsequorum.astro.antenna import Antenna, Orientation
from pulsequorum.astro.sky import Direction, parse_direction
from pulsequorum.errors import InputError
from pulsequorum.formats import vex_text as vt
from pulsequorum.formats.frames import Baseband
from pulsequorum.formats.vex_text import Statements, epoch_s, every, first, quantities, quantity

# A clock's rate has no unit, and correlators disagree on it. No maser drifts this fast in s/s,
# so a larger number is in microseconds a second.
_MAX_CLOCK_RATE = 1e-9
_CLOCK_RATES = {f"{unit}/sec": size for unit, size in vt.SECONDS.items()}
_EOP_REACH_S = 86400.0  # beyond its last value UT1 drifts by 2 ms a day, or 0.03 arcsec


@dataclass(frozen=True, kw_only=True)
class ScheduledScan:
    """One scan, with the times between which each station is on source."""

    name: str
    mode: str
    source: str
    spans_s: dict[str, tuple[float, float]]


@dataclass(frozen=True, kw_only=True)
class Setup:
    """What a station records: its bands in the order of the frames. 0 stands for unknown."""

    bands: list[Baseband]
    rate_hz: float = 0
    bits: int = 0


class Schedule:
    """A vex file. Stations go by their codes in capitals. An entry is checked when it is used."""

    def __init__(self, path: Path) -> None:
        self.path, self._blocks = path, vt.read_blocks(path)
        self._stations = {n.upper(): own for n, own in self._block("STATION").items() if n}
        self.stations = list(self._stations)
        self.scans = [self._scan(name, own) for name, own in self._block("SCHED").items() if name]
        starts_s = sorted(span[0] for scan in self.scans for span in scan.spans_s.values())
        if not (starts_s and self.stations):
            cause = "it has no scans under $SCHED, or no stations under $STATION"
            raise InputError(path, cause, "copy the whole schedule again")
        self.mjd = int(starts_s[len(starts_s) // 2] // 86400)  # of the middle scan

    def code(self, station: str) -> str:
        """The schedule's code for a station, which may be given by the name of its site."""
        if station in self._stations:
            return station
        for code, own in self._stations.items():
            site = self._block("SITE").get("".join(first(own, "ref$site")), [])
            if station in map(str.upper, first(site, "site_id") + first(site, "site_name")):
                return code
        remedy = f"name the station as one of {', '.join(self.stations)}, or give its own schedule"
        raise InputError(self.path, f"it has no station {station}", remedy)

    def source(self, name: str) -> tuple[str, Direction]:
        """The name and direction of a scan's source."""
        with self._reading(f"source {name}"):
            own = self._definition("SOURCE", name)
            frame = "".join(first(own, "ref_coord_frame")).upper() or "J2000"
            if frame not in ("J2000", "ICRF", "ICRS"):
                raise ValueError(f"its position is in {frame}, not J2000")
            ra, dec = (re.sub("[hmsd'\"]", " ", " ".join(first(own, k))) for k in ("ra", "dec"))
            return "".join(first(own, "source_name")) or name, parse_direction(ra, dec)

    def setup(self, mode: str, code: str) -> Setup:
        """A station's bands in a mode. Polarisation is traced from channel to converter to IF."""
        with self._reading(f"mode {mode} of {code}"):
            own = self._definition("MODE", mode)
            freq, converters, ifs, tracks, bitstreams, threads = (
                self._referred(own, block, code)
                for block in ("FREQ", "BBC", "IF", "TRACKS", "BITSTREAMS", "THREADS")
            )
            feeds = {fields[0]: fields[2].upper() for fields in every(ifs, "if_def")}
            feeds = {f[0]: feeds.get(f[2], "") for f in every(converters, "bbc_assign")}
            if not (channels := every(freq, "chan_def")):
                raise ValueError("it has no channels under $FREQ")
            places, bits = _places(tracks, bitstreams, threads)
            if places:
                channels = sorted(
                    (f for f in channels if f[4] in places), key=lambda f: places[f[4]]
                )
            elif all(fields[4] for fields in channels):  # DiFX takes VDIF in the order of names
                channels.sort(key=lambda f: re.sub(r"\d+", lambda n: n[0].zfill(9), f[4]))
            if not channels:
                raise ValueError("its tracks carry none of its channels")
            rate = "".join(first(freq, "sample_rate")) or "0"
            bands = [_band(fields, feeds.get(fields[5], "")) for fields in channels]
            return Setup(bands=bands, rate_hz=quantity(rate, vt.PER_SECOND), bits=bits)

    def antenna(self, code: str, time_s: float) -> Antenna | None:
        """A station's dish, moved with its tectonic plate, or `None` if no position is given."""
        with self._reading(f"the site of {code}"):
            site, dish = (
                self._referred(self._stations[code], b, code) for b in ("SITE", "ANTENNA")
            )
            if not (fields := first(site, "site_position")):
                return None
            position_m = np.array(quantities(fields, vt.METRES)).reshape(3)
            epoch = "".join(first(site, "site_position_epoch"))
            if epoch and (fields := first(site, "site_velocity")):
                since_s = time_s - (epoch_s(epoch) if "y" in epoch else 86400 * float(epoch))
                position_m += since_s * np.array(quantities(fields, vt.METRES_PER_SECOND))
            return Antenna(
                position_m=position_m.tolist(),
                fixed_axis=[*first(dish, "axis_type"), "az"][0].lower(),
                axis_offset_m=quantity(["0", *first(dish, "axis_offset")][-1], vt.METRES),
                diameter_m=quantity([*first(dish, "antenna_diam"), "0"][0], vt.METRES),
            )

    def clock(self, code: str, time_s: float) -> tuple[float, float] | None:
        """How far a station's time stamps are ahead of UTC in s, and the rate of that, if known."""
        with self._reading(f"the clock of {code}"):
            named = [own for name, own in self._block("CLOCK").items() if name.upper() == code]
            own = self._referred(self._stations[code], "CLOCK", code) or [*named, []][0]
            entries = [(epoch_s(f[0]) if f[0] else 0, f) for f in every(own, "clock_early")]
            if not entries:
                return None
            begun = [entry for entry in entries if entry[0] <= time_s]
            _, (_, offset, *drift) = max(begun) if begun else min(entries)
            if not offset[-1:].isalpha() and float(offset):
                raise ValueError(f"its offset {offset} has no unit")
            early_s, rate = quantity(offset, vt.SECONDS), 0.0
            if len(drift) > 1 and all(drift[:2]):
                rate = quantity(drift[1], _CLOCK_RATES)
                rate *= 1e-6 if abs(rate) > _MAX_CLOCK_RATE and "/" not in drift[1] else 1
                early_s += rate * (time_s - epoch_s(drift[0]))
            if abs(early_s) > 3600 or abs(rate) > 1e-6:
                raise ValueError("it is off by over an hour, or drifts by over 1 usec/sec")
            return early_s, rate

    def orientation(self, time_s: float) -> Orientation | None:
        """The Earth's orientation, if `$EOP` covers this time."""
        rows = []
        with self._reading("$EOP"):
            for own in self._block("EOP").values():
                ut1_s = quantities(first(own, "ut1-utc"), vt.SECONDS)
                x, y = (quantities(first(own, f"{axis}_wobble"), vt.ARCSEC) for axis in "xy")
                if ut1_s:
                    start_s = epoch_s(first(own, "eop_ref_epoch")[0])
                    step_s = quantity([*first(own, "eop_interval"), "24 hr"][0], vt.SECONDS)
                    values = enumerate(zip(ut1_s, x, y, strict=False))
                    rows += [(start_s + i * step_s, *row) for i, row in values]
        times_s, *columns = np.array(sorted(rows)).reshape(-1, 4).T
        if not (rows and abs(times_s - time_s).min() <= _EOP_REACH_S and np.any(columns)):
            return None
        # A leap second is a step in UT1 - UTC at midnight, which is not to be interpolated.
        today = max(0, int(np.searchsorted(times_s, time_s, "right")) - 1)
        columns[0] = columns[0] - np.rint(columns[0] - columns[0][today])
        return Orientation(*(float(np.interp(time_s, times_s, column)) for column in columns))

    def _scan(self, name: str, own: Statements) -> ScheduledScan:
        with self._reading(f"scan {name}"):
            start_s = epoch_s(first(own, "start")[0])
            spans_s = {}
            for code, good, stop, *_ in every(own, "station"):
                good_s, stop_s = (quantity(text, vt.SECONDS) for text in (good, stop))
                spans_s[code.upper()] = (start_s + good_s, start_s + stop_s)
                if not 0 <= good_s <= 1e6 or not 0 <= stop_s <= 1e6:
                    raise ValueError(f"{code} is on source from {good} to {stop}")
            mode, source = first(own, "mode")[0], first(own, "source")[0]
            return ScheduledScan(name=name, mode=mode, source=source, spans_s=spans_s)

    def _block(self, name: str) -> dict[str, Statements]:
        return self._blocks.get(name, {})

    def _definition(self, block: str, name: str) -> Statements:
        if name not in self._block(block):
            raise ValueError(f"${block} has no def {name}")
        return self._block(block)[name]

    def _referred(self, own: Statements, block: str, code: str) -> Statements:
        """All that `own` refers a station to. A reference that lists no stations is for all."""
        return [
            statement
            for name, *codes in every(own, f"ref${block.lower()}")
            if not any(codes) or code in map(str.upper, codes)
            for statement in self._definition(block, name)
        ]

    @contextmanager
    def _reading(self, what: str) -> Iterator[None]:
        try:
            yield
        except (ValueError, IndexError) as error:
            fault = "a statement or field is missing" if isinstance(error, IndexError) else error
            cause = f"{what[:80]} cannot be read ({str(fault)[:120]})"
            raise InputError(self.path, cause, "mend that entry") from None


def _band(fields: list[str], feed: str) -> Baseband:
    if fields[2].upper() not in ("U", "L"):
        raise ValueError(f"the sideband {fields[2]!r} is not U or L")
    return Baseband(
        edge_mhz=quantity(fields[1], vt.MHZ),
        width_mhz=quantity(fields[3], vt.MHZ),
        is_lower=fields[2].upper() == "L",
        polarisation=feed,
    )


def _places(
    tracks: Statements, bitstreams: Statements, threads: Statements
) -> tuple[dict[str, int], int]:
    """Where each channel lies in a frame, if the schedule says, and the bits of a sample."""
    wires = [(f[0], f[1].lower(), int(f[3])) for f in every(bitstreams, "stream_def")]
    is_ordered = bool(wires) or "MARK5B" in "".join(first(tracks, "track_frame_format")).upper()
    wires = wires or [(f[1], f[2].lower(), int(f[4])) for f in every(tracks, "fanout_def")]
    signs = {link: place for link, kind, place in wires if kind == "sign"}
    magnitudes = {link: place for link, kind, place in wires if kind == "mag"}
    bits = bool(signs) + bool(magnitudes)
    if listed := every(threads, "channel"):
        return {f[0]: 2**16 * int(f[1]) + int(f[2]) for f in listed}, bits
    if is_ordered and any(signs.get(link) != place - 1 for link, place in magnitudes.items()):
        raise ValueError("a magnitude bit does not follow its sign bit")
    return signs if is_ordered else {}, bits
