"""Stations' streams as the array that correlation takes."""

from dataclasses import replace
from functools import partial

from pulsequorum.followup.fringes.model import Voltages
from pulsequorum.prepare.voltages.decode import read_band
from pulsequorum.prepare.voltages.frame_table import FrameTable
from pulsequorum.prepare.voltages.setting import Setting


def station_voltages(
    table: FrameTable, setting: Setting, time_s: float, trusts_zeros: bool = False
) -> Voltages:
    """The frames of `table`, with their station as it is `time_s` into the stream's day.

    A schedule's clock of exactly zero, with no rate, is a placeholder and not a measurement.
    """
    stream = table.stream
    station = setting.station(stream.station, stream.mjd, time_s)
    is_given = stream.station in setting.observation.clock_offsets_ms
    if not (trusts_zeros or is_given or station.clock_early_s or station.clock_rate):
        station = replace(station, has_clock=False)
    return Voltages(
        station=station,
        bands=stream.bands,
        rate_hz=stream.rate_hz,
        read=partial(read_band, table),
        clock_breaks_s=setting.clock_breaks_s(stream.station, stream.mjd),
    )
