"""An observation of raw voltages as scans, and as the pieces in which they are channelised."""

import math
from collections import defaultdict
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from pulsequorum.astro.delay_model import stamp_delay_s, tai_minus_utc_s
from pulsequorum.astro.dispersion import smear_s
from pulsequorum.astro.sky import Direction
from pulsequorum.config.observation import Observation
from pulsequorum.config.settings import Config
from pulsequorum.errors import InputError
from pulsequorum.formats.model import Scan, Survey
from pulsequorum.formats.voltage import spectra as voltage_spectra
from pulsequorum.prepare.scans import archive
from pulsequorum.prepare.voltages import inventory, resolution, sampler
from pulsequorum.prepare.voltages.recording import NUMBER_BITS, Recording
from pulsequorum.prepare.voltages.setting import Setting
from pulsequorum.prepare.voltages.stream import Stream
from pulsequorum.prepare.voltages.timing import timing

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
    notes += setting.schedule.notes if setting.schedule else []
    notes += _leap_notes(recordings, setting)
    by_scan = defaultdict(list)
    for station, own in recordings.items():
        for take in inventory.takes(station, own, setting, days[len(days) // 2], notes):
            by_scan[take.scan.name if take.scan else ""].append(take)
    notes += _order_notes([take for takes in by_scan.values() for take in takes])
    scans, streams = list[Scan](), list[dict[str, Stream]]()
    for takes in by_scan.values():
        parts, scheduled = _parts(takes), takes[0].scan
        if scheduled and len(parts) > 1:
            notes.append(
                f"{scheduled.name}: {len(parts) - 1} gap(s) of over {inventory.SCAN_GAP_S:g} s "
                "have no frames from any station, so its parts are searched as scans of their own"
            )
        for unchecked in parts:
            part = [sampler.checked(stream, notes) for stream in unchecked]
            source, direction = "unknown", None
            if scheduled and setting.schedule:
                source, direction = setting.schedule.source(scheduled.source)
            name = scheduled.name if scheduled else f"scan{len(scans) + 1:04d}"
            direction = setting.direction or direction
            scan = _scan(name, source, direction, part, setting, config, notes)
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
    notes: list[str],
) -> Scan:
    mjd, stations = streams[0].mjd, list(setting.observation.stations)
    is_array = len(stations) > 1
    if is_array and direction is None:
        cause = "raw voltages give no source position, which aligning stations needs"
        raise InputError(next(iter(streams[0].files)), cause, "set schedule or source_position")
    middle_s = float(np.mean([(s.first_frame + s.stop_frame) / 2 / s.frame_rate for s in streams]))
    positions_m = {
        s.station: list(setting.station(s.station, mjd, middle_s).antenna.position_m)
        for s in streams
        if is_array or setting.has_position(s.station, mjd, middle_s)
    }

    def delays_s(station: str, time_s: float, knots_s: np.ndarray) -> np.ndarray:
        if not (is_array and direction):
            return np.full(knots_s.size, -(setting.clock(station, mjd, time_s) or (0.0,))[0])
        orientation = setting.orientation(mjd, middle_s)
        dish = setting.station(station, mjd, time_s)
        return stamp_delay_s(dish, direction, orientation, mjd, knots_s)

    chosen = resolution.choose([band for stream in streams for band in stream.bands], config)
    lengths = {stream.station: resolution.block_length(stream, chosen) for stream in streams}
    timings = {
        s.station: timing(s, setting, chosen.sample_s, partial(delays_s, s.station))
        for s in streams
    }
    notes += [f"{name}: {note}" for own in timings.values() for note in own.notes]
    edges = np.concatenate([own.spans for own in timings.values()])
    start_s = int(edges.min()) * chosen.sample_s
    pieces = [
        piece
        for s in streams
        for piece in _pieces(
            s, lengths[s.station], timings[s.station].spans - edges.min(), chosen.sample_s
        )
    ]
    return Scan(
        name=name,
        format=voltage_spectra.NAME,
        source=source,
        direction=direction,
        mjd=mjd,
        start_s=start_s,
        duration_s=int(np.ptp(edges)) * chosen.sample_s,
        resolution_s=chosen.sample_s,
        bands=[band for s in streams for band in resolution.channels(s, lengths[s.station])],
        files=[path for stream in streams for path in stream.files],
        location={"pieces": pieces},
        geocentric=is_array,
        silent_stations=sorted(set(stations) - set(timings)),
        delays={
            s: ((t.knots_s - start_s).tolist(), t.delays_s.tolist()) for s, t in timings.items()
        },
        positions_m=positions_m,
        samplers={stream.station: sampler.described(stream) for stream in streams},
    )


def _pieces(
    stream: Stream, length: int, spans: np.ndarray, sample_s: float
) -> list[dict[str, Any]]:
    frames_per_s = stream.frame_rate * len(stream.threads)
    most_frames = min(_PIECE_FRAMES, _PIECE_BYTES / stream.layout.frame_bytes)
    longest = max(1, round(min(_PIECE_S, most_frames / frames_per_s) / sample_s))
    bounds: list[tuple[int, int]] = []
    for low, high in spans:
        count = max(1, math.ceil((high - low) / longest - 0.01))
        bounds += pairwise(np.linspace(low, high, count + 1).round().astype(np.int64).tolist())
    return [
        {
            "station": stream.station,
            "length": length,
            "first": first,
            "stop": stop,
            "is_first": first == bounds[0][0],
            "is_last": stop == bounds[-1][1],
            "voltages": round((stop - first) * sample_s * stream.rate_hz * len(stream.bands)),
        }
        for first, stop in bounds
    ]


def _notes(scan: Scan, streams: list[Stream], setting: Setting, config: Config) -> list[str]:
    notes, dm = [], resolution.highest_dm(config)
    worst_s = max(float(smear_s(dm, band.step_mhz, band.first_mhz)) for band in scan.bands)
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
            "UTC in the search, and only a calibrator's scan can make them give positions; add "
            "$CLOCK to the schedule, or clock_offsets_ms"
        )
    return notes


def _order_notes(takes: list[inventory.Take]) -> list[str]:
    guessed = dict.fromkeys(take.stream.station for take in takes if take.is_order_guessed)
    return [
        f"{', '.join(guessed)}: the order of the bands in the frames is a guess, since the "
        "schedule does not state it. In the wrong order bursts are lost; give a VEX 2 schedule "
        "with $DATASTREAMS, or the bands under bands"
    ] * bool(guessed)


def _leap_notes(recordings: dict[str, list[Recording]], setting: Setting) -> list[str]:
    """VDIF prescribes that its seconds include leap seconds, but many recorders leave them out."""
    doubted = defaultdict(list)
    for station, own in recordings.items():
        stamps = {r.layout.epoch_mjd: r.extents[0].first for r in own if r.layout.epoch_mjd}
        for epoch_mjd, stamp in stamps.items():
            mjd, time_s = divmod(stamp >> NUMBER_BITS, 86400)
            leaps = round(tai_minus_utc_s(mjd) - tai_minus_utc_s(epoch_mjd))
            early_s = (setting.clock(station, mjd, time_s) or (0.0,))[0]
            if leaps and round(early_s) != leaps:
                doubted[leaps].append(station)
    return [
        f"{', '.join(stations)}: {leaps} leap second(s) lie between the VDIF epoch and the data, "
        f"and are taken to be left out of the time stamps. If the recorder counts them, times are "
        f"{leaps} s late; then add {1000 * leaps} to the station's clock_offsets_ms"
        for leaps, stations in doubted.items()
    ]


def _check_shared_time(found: Survey, observation: Observation) -> None:
    if len(observation.stations) > 1 and all(len(scan.stations) == 1 for scan in found.scans):
        found.notes.append("no two stations recorded at the same time; check their files and dates")
