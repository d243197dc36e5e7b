"""What each station recorded and when, matched to the scans of the schedule."""

import time
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path

from pulsequorum.errors import InputError
from pulsequorum.formats import archive, mark5b
from pulsequorum.formats.exports import utc
from pulsequorum.formats.frame_files import checked_layout
from pulsequorum.formats.frames import Layout
from pulsequorum.formats.vex import ScheduledScan
from pulsequorum.voltages.recording import NUMBER_BITS, Extent, Recording, map_recording
from pulsequorum.voltages.setting import Setting
from pulsequorum.voltages.stream import Stream, configured_setup, fit_stream

_UNIX_MJD = 40587
SCAN_GAP_S = 1.0  # a longer time with no frames from any station starts a new scan
Span = tuple[float, float]


@dataclass(frozen=True)
class Take:
    """One station's stream in one scheduled scan, if any, and the frames that it recorded."""

    scan: ScheduledScan | None
    stream: Stream
    spans: list[tuple[int, int]]


def recent_mjd(path: Path) -> int:
    """The middle of the 1,000 days up to a file's last change, for Mark5B of no known date."""
    return _UNIX_MJD + int(min(path.stat().st_mtime, time.time()) // 86400) - 498


def map_stations(setting: Setting, notes: list[str]) -> dict[str, list[Recording]]:
    """The files of each station. Mark5B is dated by the schedule, or by other stations."""
    layouts = {
        station: {path: checked_layout(path) for path in archive.expand(patterns)}
        for station, patterns in setting.observation.stations.items()
    }
    notes += _swapped(layouts)
    files = {path: layout for own in layouts.values() for path, layout in own.items()}
    mapped = {
        p: map_recording(p, shape) for p, shape in files.items() if shape.format != mark5b.NAME
    }
    days = sorted((e.first >> NUMBER_BITS) // 86400 for r in mapped.values() for e in r.extents)
    if setting.schedule:
        days = [setting.schedule.mjd]
    if undated := [path for path in files if path not in mapped]:
        near_mjd = days[len(days) // 2] if days else recent_mjd(undated[0])
        mapped |= {p: map_recording(p, replace(files[p], near_mjd=near_mjd)) for p in undated}
        if not days:
            notes.append(
                f"{undated[0]}: Mark5B leaves out the thousands of its MJD, so the dates are taken "
                "to be the last before the file was changed, and may be wrong; give a schedule"
            )
    for path, recording in mapped.items():
        if not recording.extents:
            raise InputError(path, "it holds no whole frames", "copy it again from the recorder")
        notes += file_notes(recording)
    return {station: [mapped[path] for path in own] for station, own in layouts.items()}


def _swapped(layouts: dict[str, dict[Path, Layout]]) -> Iterator[str]:
    """Notes on files that seem to be another station's. A file given twice is an error."""
    owners: dict[Path, str] = {}
    for station, own in layouts.items():
        for path, layout in own.items():
            if (other := owners.setdefault(path.resolve(), station)) != station:
                raise InputError(path, f"it is given for both {other} and {station}", "remove one")
            if layout.station != station and layout.station in layouts:
                yield f"{path}: it is given for {station}, but its frames say {layout.station}"


def file_notes(recording: Recording) -> list[str]:
    """The damage that mapping a file came across."""
    faults = {
        "bytes at its ends are no whole frame": recording.spare_bytes,
        "frames have a time that fits no neighbour's": recording.stray_frames,
    }
    return [f"{recording.path}: {n} {what}, and are skipped" for what, n in faults.items() if n]


def takes(
    station: str, recordings: list[Recording], setting: Setting, mjd: int, notes: list[str]
) -> list[Take]:
    """A station's part in each scan. Its frames count from the start of day `mjd`."""
    schedule, rows = setting.schedule, setting.observation.bands.get(station)
    if schedule is None:
        if not rows:
            cause = f"raw voltages do not say their sky frequencies, and {station} has no bands"
            raise InputError(recordings[0].path, cause, "set schedule, or give them under bands")
        stream = fit_stream(station, recordings, configured_setup(station, rows), mjd, "bands")
        return [Take(None, stream, recorded(stream))]
    code, found = schedule.code(station), []
    by_minute = _by_minute(recordings)
    extents = [extent for recording in recordings for extent in recording.extents]
    for scan in (scan for scan in schedule.scans if code in scan.spans_s):
        near = list(_during(by_minute, scan.spans_s[code]))
        if not near:
            continue
        setup = configured_setup(station, rows) if rows else schedule.setup(scan.mode, code)
        stream = fit_stream(station, near, setup, mjd, "bands" if rows else str(schedule.path))
        low, high = (round((s - 86400 * mjd) * stream.frame_rate) for s in scan.spans_s[code])
        spans = [(max(a, low), min(b, high)) for a, b in recorded(stream) if a < high and b > low]
        found += [Take(scan, stream, spans)] * bool(spans)
    if not found:
        first_s = min(extent.first for extent in extents) >> NUMBER_BITS
        starts_s = [scan.spans_s[code][0] for scan in schedule.scans if code in scan.spans_s]
        nearest_s = min(starts_s, key=lambda start_s: abs(start_s - first_s), default=None)
        scans = "has no scan" if nearest_s is None else f"starts a scan at {_utc(nearest_s)}"
        cause = (
            f"{schedule.path} does not fit: the data start at {_utc(first_s)}, and {code} {scans}"
        )
        raise InputError(recordings[0].path, cause, "give the schedule of these data")
    if spare_s := _unscheduled_s(found, extents):
        notes.append(
            f"{station}: about {spare_s:.3g} s of its frames have times at which the schedule does "
            "not have it on source, and are not searched"
        )
    return found


def merged(spans: Iterable[Span], gap: float = 0) -> list[Span]:
    """Spans in order, joined where they are at most `gap` apart."""
    joined: list[Span] = []
    for start, stop in sorted(spans):
        if joined and start <= joined[-1][1] + gap:
            joined[-1] = joined[-1][0], max(stop, joined[-1][1])
        else:
            joined.append((start, stop))
    return joined


def recorded(stream: Stream) -> list[tuple[int, int]]:
    """The runs of frames that a stream's files hold, counting short gaps as lost frames."""
    spans = (stream.frames(extent) for own in stream.files.values() for extent in own)
    return [
        (int(first), int(stop)) for first, stop in merged(spans, stream.frame_rate * SCAN_GAP_S)
    ]


def _by_minute(recordings: list[Recording]) -> dict[int, list[tuple[Recording, Extent]]]:
    """Extents by each minute that they touch, so that a scan finds its own without a search."""
    table = defaultdict(list)
    for recording in recordings:
        for extent in recording.extents:
            first, last = ((stamp >> NUMBER_BITS) // 60 for stamp in (extent.first, extent.last))
            for minute in range(first, last + 1):
                table[minute].append((recording, extent))
    return dict(table)


def _during(
    by_minute: dict[int, list[tuple[Recording, Extent]]], span_s: Span
) -> Iterator[Recording]:
    """The recordings that have frames in a span, each with just those extents."""
    files: dict[Path, Recording] = {}
    for minute in (m for m in by_minute if span_s[0] // 60 <= m <= span_s[1] // 60):
        for recording, extent in by_minute[minute]:
            if (
                extent.first >> NUMBER_BITS < span_s[1]
                and (extent.last >> NUMBER_BITS) + 1 > span_s[0]
            ):
                own = files.setdefault(recording.path, replace(recording, extents=[]))
                own.extents += [extent] * (extent not in own.extents[-2:])
    yield from files.values()


def _unscheduled_s(found: list[Take], extents: list[Extent]) -> float:
    """The time that was recorded outside every scan. Other modes may have other frame rates."""
    rate_of = {e: take.stream for take in found for own in take.stream.files.values() for e in own}
    streams = ((rate_of.get(extent, found[0].stream), extent) for extent in extents)
    held = [(a / s.frame_rate, b / s.frame_rate) for s, e in streams for a, b in [s.frames(e)]]
    used = [(a / t.stream.frame_rate, b / t.stream.frame_rate) for t in found for a, b in t.spans]
    total_s, used_s = (sum(b - a for a, b in merged(spans)) for spans in (held + used, used))
    return max(0.0, round(total_s - used_s, 6))


def _utc(time_s: float) -> str:
    return utc(time_s / 86400)[:19]
