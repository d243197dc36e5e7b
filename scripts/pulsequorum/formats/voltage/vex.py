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
from pulsequorum.formats.voltage import vex_text as vt
from pulsequorum.formats.voltage.vex_setup import BLOCKS, Setup, read_setup
from pulsequorum.formats.voltage.vex_text import (
    Statements,
    epoch_s,
    every,
    first,
    quantities,
    quantity,
)

# A clock's rate has no unit, and correlators disagree on it. No maser drifts this fast in s/s,
# so a larger number is in microseconds a second.
_MAX_CLOCK_RATE = 1e-9
_CLOCK_RATES = {f"{a}/{b}": vt.SECONDS[a] / vt.SECONDS[b] for b in vt.SECONDS for a in vt.SECONDS}
_EOP_REACH_S = 86400.0  # beyond its last value UT1 drifts by 2 ms a day, or 0.03 arcsec


@dataclass(frozen=True, kw_only=True)
class ScheduledScan:
    """One scan, with the times between which each station is on source."""

    name: str
    mode: str
    source: str
    spans_s: dict[str, tuple[float, float]]


class Schedule:
    """A vex file. Stations go by their codes in capitals. An entry is checked when it is used."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._blocks, self._replaced = vt.read_blocks(path)
        self._stations = {n.upper(): own for n, own in self._block("STATION").items() if n}
        self.stations = list(self._stations)
        self.scans = [self._scan(name, own) for name, own in self._block("SCHED").items() if name]
        starts_s = sorted(span[0] for scan in self.scans for span in scan.spans_s.values())
        if not (starts_s and self.stations):
            cause = "it has no scans under $SCHED, or no stations under $STATION"
            raise InputError(path, cause, "copy the whole schedule again")
        self.mjd = int(starts_s[len(starts_s) // 2] // 86400)  # of the middle scan

    @property
    def notes(self) -> list[str]:
        """Warnings about names that stand for two different things."""
        return [
            f"{self.path}: ${block} has different defs named {name[:40]}, and the last is used; "
            "remove the wrong one"
            for block, name in self._replaced
            if block != "SOURCE"
        ]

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
            direction = _direction(own)
            if any(_direction(o) != direction for o in self._replaced.get(("SOURCE", name), [])):
                raise ValueError("$SOURCE has it more than once, at different positions")
            return "".join(first(own, "source_name")) or name, direction

    def setup(self, mode: str, code: str) -> Setup:
        """A station's bands in a mode, and how their order is known."""
        with self._reading(f"mode {mode} of {code}"):
            own = self._definition("MODE", mode)
            blocks = {block: self._referred(own, block, code) for block in BLOCKS}
            return read_setup(blocks, self._rack(code))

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
                fixed_axis=_fixed_axis(first(dish, "axis_type")),
                axis_offset_m=quantity(["0", *first(dish, "axis_offset")][-1], vt.METRES),
                diameter_m=quantity([*first(dish, "antenna_diam"), "0"][0], vt.METRES),
            )

    def clock(self, code: str, time_s: float) -> tuple[float, float] | None:
        """How far a station's time stamps are ahead of UTC in s, and the rate of that, if known."""
        with self._reading(f"the clock of {code}"):
            entries = self._clocks(code)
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

    def clock_breaks_s(self, code: str) -> list[float]:
        """The times at which another entry of a station's clock comes into force."""
        with self._reading(f"the clock of {code}"):
            return sorted({start_s for start_s, _ in self._clocks(code)})[1:]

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
                    # Zeros stand for a day whose values were not known yet.
                    rows += [(start_s + i * step_s, *row) for i, row in values if any(row)]
        times_s, *columns = np.array(sorted(rows)).reshape(-1, 4).T
        if not (rows and abs(times_s - time_s).min() <= _EOP_REACH_S):
            return None
        # A leap second is a step in UT1 - UTC at midnight, which is not to be interpolated.
        today = max(0, int(np.searchsorted(times_s, time_s, "right")) - 1)
        columns[0] = columns[0] - np.rint(columns[0] - columns[0][today])
        return Orientation(*(float(np.interp(time_s, times_s, column)) for column in columns))

    def _clocks(self, code: str) -> list[tuple[float, list[str]]]:
        """A station's `clock_early` statements, each with the time from which it holds."""
        named = [own for name, own in self._block("CLOCK").items() if name.upper() == code]
        own = self._referred(self._stations[code], "CLOCK", code) or [*named, []][0]
        return [(epoch_s(f[0]) if f[0] else 0, f) for f in every(own, "clock_early")]

    def _rack(self, code: str) -> str:
        """The kind of a station's backend, if the schedule names it."""
        names = [fields[0] for fields in every(self._stations.get(code, []), "ref$das")]
        own = [statement for name in names for statement in self._block("DAS").get(name, [])]
        racks = [f[1] for f in every(own, "equip") if f[0].lower() == "rack"]
        return [*racks, *first(own, "electronics_rack_type"), ""][0]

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


def _direction(source: Statements) -> Direction:
    frame = "".join(first(source, "ref_coord_frame")).upper() or "J2000"
    if frame not in ("J2000", "ICRF", "ICRS"):
        raise ValueError(f"its position is in {frame}, not J2000")
    ra, dec = (re.sub("[hmsd'\"]", " ", " ".join(first(source, k))) for k in ("ra", "dec"))
    return parse_direction(ra, dec)


def _fixed_axis(axes: list[str]) -> str:
    """Of an X-Y mount it is the second word, yew or yns, that says how the fixed axis lies."""
    fixed, moving = (word.lower() for word in [*axes, "az", "az"][:2])
    return {"yew": "xew", "yns": "xns"}.get(moving, fixed)
