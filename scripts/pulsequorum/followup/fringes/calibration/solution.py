"""What a calibrator gave, and the rows of `calibration.parquet` that hold it."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import Any

from pulsequorum.astro.sky import Direction
from pulsequorum.followup.fringes.model import Response
from pulsequorum.formats.voltage.frames import Baseband

COLUMNS: dict[str, type] = {
    "scan": str,
    "source": str,
    "mjd": float,
    "station": str,
    "band": int,
    "edge_mhz": float,
    "width_mhz": float,
    "sideband": str,
    "polarisation": str,
    "listed_as": str,
    "snr": float,
    "clock_offset_ns": float,
    "clock_correction_ns": float,
    "clock_rate": float,
    "clock_rate_error": float,
    "delay_ns": float,
    "delay_error_ns": float,
    "phase_deg": float,
    "total_delay_s": float,
    "total_rate": float,
    "ra_deg": float,
    "dec_deg": float,
    "position_error_arcsec": float,
}


@dataclass(frozen=True, kw_only=True)
class StationSolution:
    """One station on one calibrator. The mappings have the bands with fringes.

    `total_s` is the wavefront's time at the geocentre less its time stamp. As that is what was
    measured, the solution outlives a later change to the station's clock or position.
    """

    listed: list[str]  # each band as the schedule or config has it
    bands: list[Baseband]
    responses: Mapping[int, Response]
    snrs: Mapping[int, float]
    delay_errors_s: Mapping[int, float]
    clock_s: float  # how far the time stamps are ahead, up to a constant for the array
    correction_s: float  # the part of that which the schedule and config lack
    rate: float
    rate_error: float  # infinite where a burst was too short to give a rate
    total_s: float
    total_rate: float

    @property
    def snr(self) -> float:
        """Of all its baselines and bands."""
        return math.hypot(*self.snrs.values())

    @property
    def error_s(self) -> float:
        """Of the clock, from noise alone."""
        return math.hypot(*self.delay_errors_s.values()) / len(self.delay_errors_s)


@dataclass(frozen=True, kw_only=True)
class Calibration:
    """The stations with fringes on one calibrator, at `time_s` into day `mjd`."""

    source: str
    direction: Direction
    error_arcsec: float
    mjd: int
    time_s: float
    stations: Mapping[str, StationSolution]


def config_row(band: Baseband) -> list[float | str]:
    """A band as `bands` in the config gives it."""
    side = "UL"[band.is_lower] + "C" * band.is_centred
    return [round(band.edge_mhz, 6), round(band.width_mhz, 6), side, band.polarisation]


def label(band: Baseband) -> str:
    """A band in a few words, such as `1350 8 U R`."""
    edge_mhz, width_mhz, side, feed = config_row(band)
    return f"{edge_mhz:.12g} {width_mhz:.12g} {side} {feed}"


def rows(found: Calibration, scan: str) -> Iterator[dict[str, Any]]:
    """One row for each station and band."""
    for name, own in found.stations.items():
        for number, band in enumerate(own.bands):
            response = own.responses.get(number, Response(math.nan, math.nan))
            keys = "edge_mhz", "width_mhz", "sideband", "polarisation"
            yield dict(zip(keys, config_row(band), strict=True)) | {
                "scan": scan,
                "source": found.source,
                "mjd": found.mjd + found.time_s / 86400,
                "station": name,
                "band": number,
                "listed_as": own.listed[number],
                "snr": own.snrs.get(number, math.nan),
                "clock_offset_ns": 1e9 * own.clock_s,
                "clock_correction_ns": 1e9 * own.correction_s,
                "clock_rate": own.rate,
                "clock_rate_error": own.rate_error,
                "delay_ns": 1e9 * (own.clock_s + response.delay_s),
                "delay_error_ns": 1e9 * own.delay_errors_s.get(number, math.nan),
                "phase_deg": math.degrees(response.phase_rad),
                "total_delay_s": own.total_s,
                "total_rate": own.total_rate,
                "ra_deg": math.degrees(found.direction[0]),
                "dec_deg": math.degrees(found.direction[1]),
                "position_error_arcsec": found.error_arcsec,
            }


def from_rows(table: Sequence[Mapping[Any, Any]]) -> list[Calibration]:
    """The calibrations that `rows` were made of."""
    found = []
    for (mjd, source), group in groupby(table, lambda row: (row["mjd"], row["source"])):
        own = list(group)
        by_station = groupby(own, lambda row: row["station"])
        found.append(
            Calibration(
                source=source,
                direction=(math.radians(own[0]["ra_deg"]), math.radians(own[0]["dec_deg"])),
                error_arcsec=own[0]["position_error_arcsec"],
                mjd=int(mjd),
                time_s=86400 * (mjd % 1),
                stations={name: _station(list(bands)) for name, bands in by_station},
            )
        )
    return found


def _station(own: list[Mapping[Any, Any]]) -> StationSolution:
    first, solved = own[0], {row["band"]: row for row in own if not math.isnan(row["snr"])}
    return StationSolution(
        listed=[row["listed_as"] for row in own],
        bands=[
            Baseband(
                edge_mhz=row["edge_mhz"],
                width_mhz=row["width_mhz"],
                is_lower=row["sideband"].startswith("L"),
                polarisation=row["polarisation"],
                is_centred=row["sideband"].endswith("C"),
            )
            for row in own
        ],
        responses={
            i: Response((r["delay_ns"] - r["clock_offset_ns"]) / 1e9, math.radians(r["phase_deg"]))
            for i, r in solved.items()
        },
        snrs={i: row["snr"] for i, row in solved.items()},
        delay_errors_s={i: row["delay_error_ns"] / 1e9 for i, row in solved.items()},
        clock_s=first["clock_offset_ns"] / 1e9,
        correction_s=first["clock_correction_ns"] / 1e9,
        rate=first["clock_rate"],
        rate_error=first["clock_rate_error"],
        total_s=first["total_delay_s"],
        total_rate=first["total_rate"],
    )
