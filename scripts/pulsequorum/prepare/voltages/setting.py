"""Where stations are and how their clocks run: by config, schedule or what is built in."""

import math
import os
from dataclasses import replace
from pathlib import Path

from pulsequorum.astro import sites, sky
from pulsequorum.astro.antenna import Antenna, Orientation, Station
from pulsequorum.astro.delay_model import tabulated_orientation
from pulsequorum.config.observation import Observation
from pulsequorum.errors import InputError
from pulsequorum.formats.voltage.vex import Schedule

_BUILT_IN_ERROR_M = 3.0  # they are rounded to a metre, and plates move by decimetres a decade


class Setting:
    """What an observation and its schedule say beyond the frames. Times count from day `mjd`."""

    def __init__(self, observation: Observation) -> None:
        self.observation = observation
        path = observation.schedule
        self.schedule = Schedule(Path(os.path.expanduser(path))) if path else None
        self.direction = sky.configured_direction(observation.source_position)

    def clock(self, name: str, mjd: int, time_s: float) -> tuple[float, float] | None:
        """How far time stamps are ahead of UTC in s, and the rate. Config and schedule add."""
        clock = None
        if self.schedule:
            clock = self.schedule.clock(self.schedule.code(name), 86400 * mjd + time_s)
        if name not in self.observation.clock_offsets_ms:
            return clock
        early_s, rate = clock or (0.0, 0.0)
        return early_s + self.observation.clock_offsets_ms[name] / 1e3, rate

    def clock_breaks_s(self, name: str, mjd: int) -> list[float]:
        """The times at which a station's clock was reset, by the schedule."""
        breaks_s = self.schedule.clock_breaks_s(self.schedule.code(name)) if self.schedule else []
        return [time_s - 86400 * mjd for time_s in breaks_s]

    def has_position(self, name: str, mjd: int, time_s: float) -> bool:
        """Whether anything says where a station is. One on its own can do without."""
        return self._antenna(name, mjd, time_s)[0] is not None

    def station(self, name: str, mjd: int, time_s: float) -> Station:
        """A station of an array at one time."""
        antenna, error_m = self._antenna(name, mjd, time_s)
        remedy = f"give it under positions, as {name}: [x, y, z] in ITRF metres"
        where = self.observation.schedule or "positions"
        if antenna is None:
            raise InputError(where, f"the position of station {name} is unknown", remedy)
        if not 6.3e6 < math.hypot(*antenna.position_m) < 6.4e6:
            raise InputError(where, f"station {name} is not on the Earth's surface", remedy)
        clock = self.clock(name, mjd, time_s)
        early_s, rate = clock or (0.0, 0.0)
        return Station(
            name=name,
            antenna=antenna,
            position_error_m=error_m,
            has_clock=clock is not None,
            clock_early_s=early_s,
            clock_rate=rate,
            clock_epoch_s=time_s,
        )

    def orientation(self, mjd: int, time_s: float) -> Orientation:
        """The Earth's orientation at one time."""
        scheduled = self.schedule.orientation(86400 * mjd + time_s) if self.schedule else None
        return scheduled or tabulated_orientation(mjd + time_s / 86400)

    def _antenna(self, name: str, mjd: int, time_s: float) -> tuple[Antenna | None, float]:
        antenna = None
        if self.schedule:
            antenna = self.schedule.antenna(self.schedule.code(name), 86400 * mjd + time_s)
        if given := self.observation.positions.get(name):
            antenna = replace(antenna or Antenna(position_m=given), position_m=given)
        if antenna is None and (site := sites.identify(name)):
            return Antenna(position_m=site.position_m), _BUILT_IN_ERROR_M
        return antenna, 0.0
