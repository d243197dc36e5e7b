"""An observation of raw voltages as scans, and as the pieces in which they are channelised."""

import math
from collections import defaultdict
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np

from pulsequorum.astro.delay_model import stamp_delay_s
from pulsequorum.astro.sky import Direction
from pulsequorum.config.observation import Observation
from pulsequorum.config.settings import Config
from pulsequorum.errors import InputError
from pulsequorum.formats import archive, voltage_spectra
from pulsequorum.formats.model import Scan, Survey
from pulsequorum.voltages import inventory, resolution
from pulsequorum.voltages.recording import NUMBER_BITS
from pulsequorum.voltages.setting import Setting
from pulsequorum.voltages.stream import Stream

_DELAY_STEP_S = 60.0  # linear interpolation is then good to 0.05 microseconds
_PIECE_S, _PIECE_BYTES = 30.0, 2**31  # at most: its frames are read twice, and must stay cached
_PIECE_FRAMES = 2**21  # at most, which bounds a job's table of frames
_SMEARING_NOTE_S = 2e-3  # a burst of 1 ms then loses a third of its S/N


@dataclass(frozen=True)
class VoltageSurvey:
    """Scans whose `location` lists their pieces, and by scan and station the streams."""

    found: Survey
    streams: dict[str, dict[str, Stream]]
    files: list[str]


def survey(observation: Observation, config: Config) -> VoltageSurvey:
    """The scans that can be searched. Only a small part of each file is read."""
    setting, notes = Setting(observation), list[str]()
    recordings = inventory.map_stations(setting, notes)
    everything = [recording for own in recordings.values() for recording in own]
    days = sorted((e.first >> NUMBER_BITS) // 86400 for r in everything for e in r.extents)
    by_scan = defaultdict(list)
    for station, own in recordings.items():
        for take in inventory.takes(station, own, setting, days[len(days) // 2], notes):
            by_scan[take.scan.name if take.scan else ""].append(take)
    scans, streams = list[Scan](), list[dict[str, Stream]]()
    for takes in by_scan.values():
        parts, scheduled = _parts(takes), takes[0].scan
        if scheduled and len(parts) > 1:
            notes.append(
                f"{scheduled.name}: {len(parts) - 1} gap(s) of over {inventory.SCAN_GAP_S:g} s "
                "have no frames from any station, so its parts are searched as scans of their own"
            )
        for part in parts:
            source, direction = "unknown", None
            if scheduled and setting.schedule:
                source, direction = setting.schedule.source(scheduled.source)
            name = scheduled.name if scheduled else f"scan{len(scans) + 1:04d}"
            scan = _scan(name, source, setting.direction or direction, part, setting, config)
            scans.append(replace(scan, location=scan.location | {"part": len(streams)}))
            streams.append({stream.station: stream for stream in part})
            notes += _notes(scan, part, setting, config)
    named = archive.in_order(Survey(scans=scans, notes=list(dict.fromkeys(notes))))
    _check_shared_time(named, observation)
    found = archive.searchable(named, str(everything[0].path))
    kept = {scan.name: streams[scan.location.pop("part")] for scan in found.scans}
    return VoltageSurvey(found, kept, [str(recording.path) for recording in everything])


def _parts(takes: list[inventory.Take]) -> list[list[Stream]]:
    """The streams of each stretch in which some station was recording."""
    spans_s = [
        (a / t.stream.frame_rate, b / t.stream.frame_rate) for t in takes for a, b in t.spans
    ]
    parts = []
    for start_s, stop_s in inventory.merged(spans_s, inventory.SCAN_GAP_S):
        part = []
        for take in takes:
            stream = take.stream
            if own := [s for s in take.spans if start_s <= s[0] / stream.frame_rate < stop_s]:
                part.append(stream.between(own[0][0], own[-1][1]))
        # Each scan counts from its own day, which keeps its times precise.
        parts.append([stream.on_day(stream.mjd + int(start_s // 86400)) for stream in part])
    return parts


def _scan(
    name: str,
    source: str,
    direction: Direction | None,
    streams: list[Stream],
    setting: Setting,
    config: Config,
) -> Scan:
    mjd, stations = streams[0].mjd, list(setting.observation.stations)
    stamps_s = np.array([np.array([s.first_frame, s.stop_frame]) / s.frame_rate for s in streams])
    knots_s = np.arange(stamps_s.min() - 1, stamps_s.max() + _DELAY_STEP_S, _DELAY_STEP_S)
    middle_s, delays_s, positions_m = float(stamps_s.mean()), {}, {}
    for stream in streams:
        early_s = (setting.clock(stream.station, mjd, middle_s) or (0.0,))[0]
        if len(stations) == 1:
            delays_s[stream.station] = np.full(knots_s.size, -early_s)
            if not setting.has_position(stream.station, mjd, middle_s):
                continue
        station = setting.station(stream.station, mjd, middle_s)
        positions_m[station.name] = list(station.antenna.position_m)
        if len(stations) > 1:
            if direction is None:
                cause = "raw voltages give no source position, which aligning stations needs"
                raise InputError(next(iter(stream.files)), cause, "set schedule or source_position")
            orientation = setting.orientation(mjd, middle_s)
            delays_s[station.name] = stamp_delay_s(station, direction, orientation, mjd, knots_s)
    chosen = resolution.choose([band for stream in streams for band in stream.bands], config)
    lengths = {stream.station: resolution.block_length(stream, chosen) for stream in streams}
    shifts_s = [np.interp(s, knots_s, d) for s, d in zip(stamps_s, delays_s.values(), strict=True)]
    # Samples are a whole number from midnight, so cut-outs fall on the grid of the originals.
    samples = np.round((stamps_s + shifts_s) / chosen.sample_s, 4)
    spans = np.column_stack([np.ceil(samples[:, 0]), np.floor(samples[:, 1])]).astype(np.int64)
    spans[:, 1] = np.maximum(spans[:, 1], spans[:, 0] + 1)
    start_s = int(spans.min()) * chosen.sample_s
    pieces = [
        piece
        for stream, span in zip(streams, (spans - spans.min()).tolist(), strict=True)
        for piece in _pieces(stream, lengths[stream.station], span, chosen.sample_s)
    ]
    return Scan(
        name=name,
        format=voltage_spectra.NAME,
        source=source,
        direction=direction,
        mjd=mjd,
        start_s=start_s,
        duration_s=int(np.ptp(spans)) * chosen.sample_s,
        resolution_s=chosen.sample_s,
        bands=[band for s in streams for band in resolution.channels(s, lengths[s.station])],
        files=[path for stream in streams for path in stream.files],
        location={"pieces": pieces},
        geocentric=len(stations) > 1,
        silent_stations=sorted(set(stations) - set(delays_s)),
        delays={s: ((knots_s - start_s).tolist(), d.tolist()) for s, d in delays_s.items()},
        positions_m=positions_m,
    )


def _pieces(stream: Stream, length: int, span: list[int], sample_s: float) -> list[dict[str, Any]]:
    frames_per_s = stream.frame_rate * len(stream.threads)
    most_frames = min(_PIECE_FRAMES, _PIECE_BYTES / stream.layout.frame_bytes)
    longest = max(1, round(min(_PIECE_S, most_frames / frames_per_s) / sample_s))
    count = max(1, math.ceil((span[1] - span[0]) / longest - 0.01))
    edges = np.linspace(span[0], span[1], count + 1).round().astype(np.int64).tolist()
    return [
        {
            "station": stream.station,
            "length": length,
            "first": first,
            "stop": stop,
            "is_first": first == span[0],
            "is_last": stop == span[1],
            "voltages": round((stop - first) * sample_s * stream.rate_hz * len(stream.bands)),
        }
        for first, stop in pairwise(edges)
    ]


def _notes(scan: Scan, streams: list[Stream], setting: Setting, config: Config) -> list[str]:
    notes, dm = [], resolution.highest_dm(config)
    worst_s = max(resolution.smearing_s(dm, band.step_mhz, band.first_mhz) for band in scan.bands)
    if worst_s > max(_SMEARING_NOTE_S, 2 * scan.resolution_s):
        notes.append(f"at DM {dm:g} a pulse is smeared by {1e3 * worst_s:.2g} ms within a channel")
    if single := [stream.station for stream in streams if stream.layout.bits == 1]:
        notes.append(
            f"{', '.join(single)}: 1-bit samples have constant power in each band, so a burst is "
            "seen only if its sweep across a band is longer than its width"
        )
    unknown = [s for s in scan.stations if setting.clock(s, scan.mjd, scan.start_s) is None]
    if unknown and scan.geocentric:
        notes.append(
            f"the clocks of {', '.join(unknown)} are unknown, so their time stamps are taken for "
            "UTC, and they give no positions; add $CLOCK to the schedule, or clock_offsets_ms"
        )
    return notes


def _check_shared_time(found: Survey, observation: Observation) -> None:
    if len(observation.stations) > 1 and all(len(scan.stations) == 1 for scan in found.scans):
        found.notes.append("no two stations recorded at the same time; check their files and dates")
