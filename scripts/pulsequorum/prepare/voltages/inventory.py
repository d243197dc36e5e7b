"""What each station recorded and when, matched to the scans of the schedule."""

import time
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path

from pulsequorum.errors import InputError
from pulsequorum.formats import paths
from pulsequorum.formats.export.candidates import utc
from pulsequorum.formats.voltage import mark5b
from pulsequorum.formats.voltage.frame_files import checked_layout
from pulsequorum.formats.voltage.frames import Layout
from pulsequorum.formats.voltage.vex import ScheduledScan
from pulsequorum.formats.voltage.vex_setup import GUESSED, Datastream, Setup
from pulsequorum.prepare.scans import archive
from pulsequorum.prepare.voltages.recording import (
    NUMBER_BITS,
    Extent,
    Recording,
    map_recording,
    series,
)
from pulsequorum.prepare.voltages.setting import Setting
from pulsequorum.prepare.voltages.stream import Stream, configured_setup, fit_stream

_UNIX_MJD = 40587
SCAN_GAP_S = 1.0  # a longer time with no frames from any station starts a new scan
Span = tuple[float, float]


@dataclass(frozen=True)
class Take:
    """One station's stream in one scheduled scan, if any, and the frames that it recorded."""

    scan: ScheduledScan | None
    stream: Stream
    spans: list[tuple[int, int]]
    is_order_guessed: bool = False


def recent_mjd(path: Path) -> int:
    """The middle of the 1,000 days up to a file's last change, for Mark5B of no known date."""
    return _UNIX_MJD + int(min(path.stat().st_mtime, time.time()) // 86400) - 498


def map_stations(setting: Setting, notes: list[str]) -> dict[str, list[Recording]]:
    """The files of each station. Mark5B is dated by the schedule, or by other stations."""
    listed = {
        station: {
            path: i
            for i, pattern in enumerate(paths.as_list(patterns))
            for path in archive.expand(pattern)
        }
        for station, patterns in setting.observation.stations.items()
    }
    layouts = {
        station: layouts_of({path.resolve(): path for path in own}.values())
        for station, own in listed.items()
    }
    notes += _swapped(layouts)
    files = {path: layout for own in layouts.values() for path, layout in own.items()}
    mapped = map_files({p: shape for p, shape in files.items() if shape.format != mark5b.NAME})
    days = sorted((e.first >> NUMBER_BITS) // 86400 for r in mapped.values() for e in r.extents)
    if setting.schedule:
        days = [setting.schedule.mjd]
    if undated := [path for path in files if path not in mapped]:
        near_mjd = days[len(days) // 2] if days else recent_mjd(undated[0])
        mapped |= map_files({p: replace(files[p], near_mjd=near_mjd) for p in undated})
        if not days:
            notes.append(
                f"{undated[0]}: Mark5B leaves out the thousands of its MJD, so the dates are taken "
                "to be the last before the file was changed, and may be wrong; give a schedule"
            )
    for path, own in series(mapped.values()).items():
        if not any(recording.extents for recording in own):
            raise InputError(path, "it holds no whole frames", "copy it again from the recorder")
        notes += [f"{path}: {fault}" for fault in file_faults(own)]
    return {
        station: [replace(mapped[p], listed=listed[station][p]) for p in own if mapped[p].extents]
        for station, own in layouts.items()
    }


def layouts_of(files: Iterable[Path]) -> dict[Path, Layout]:
    """By file. A FlexBuff scan has that of its largest chunk, as its last may be a single frame."""
    scans = {path: paths.chunked_scan(path) or path for path in files}
    largest = {scans[path]: path for path in sorted(scans, key=lambda p: p.stat().st_size)}
    found = {scan: checked_layout(largest[scan]) for scan in dict.fromkeys(scans.values())}
    return {path: found[scan] for path, scan in scans.items()}


def map_files(layouts: dict[Path, Layout]) -> dict[Path, Recording]:
    """`map_recording` of each file."""
    mapped, latest = {}, dict[str | Path, Recording]()
    for path, layout in layouts.items():
        scan = paths.chunked_scan(path) or path
        mapped[path] = latest[scan] = map_recording(path, layout, latest.get(scan))
    return mapped


def _swapped(layouts: dict[str, dict[Path, Layout]]) -> Iterator[str]:
    """Notes on files that seem to be another station's. A file given twice is an error."""
    owners: dict[Path, str] = {}
    for station, own in layouts.items():
        for path, layout in own.items():
            if (other := owners.setdefault(path.resolve(), station)) != station:
                raise InputError(path, f"it is given for both {other} and {station}", "remove one")
            if layout.station != station and layout.station in layouts:
                yield f"{path}: it is given for {station}, but its frames say {layout.station}"


def file_faults(recordings: list[Recording]) -> list[str]:
    """The damage that mapping a file, or the chunks of a scan, came across."""
    faults = {
        "bytes at its ends are no whole frame": sum(r.spare_bytes for r in recordings),
        "frames have a time that fits no neighbour's": sum(r.stray_frames for r in recordings),
    }
    return [f"{count} {what}, and are skipped" for what, count in faults.items() if count]


def takes(
    station: str, recordings: list[Recording], setting: Setting, mjd: int, notes: list[str]
) -> list[Take]:
    """A station's part in each scan. Its frames count from the start of day `mjd`."""
    schedule, rows = setting.schedule, setting.observation.bands.get(station)
    if schedule is None:
        if not rows:
            cause = f"raw voltages do not say their sky frequencies, and {station} has no bands"
            raise InputError(recordings[0].path, cause, "set schedule, or give them under bands")
        stream = fit_stream(
            station, recordings, configured_setup(station, rows), mjd, "bands", notes
        )
        return [Take(None, stream, recorded(stream))]
    code, found = schedule.code(station), []
    by_minute = _by_minute(recordings)
    extents = [extent for recording in recordings for extent in recording.extents]
    threads = sorted({thread for recording in recordings for thread in recording.threads})
    origin = "bands" if rows else str(schedule.path)
    for scan in (scan for scan in schedule.scans if code in scan.spans_s):
        # Recorders start by their own clock, give or take, so only whole seconds move a scan.
        start_s, stop_s = scan.spans_s[code]
        early_s = [(setting.clock(station, 0, s) or (0.0,))[0] for s in (start_s, stop_s - 1e-3)]
        span_s = start_s + round(early_s[0]), stop_s + round(early_s[1])
        near = list(_during(by_minute, span_s))
        if not near:
            continue
        setup = configured_setup(station, rows) if rows else schedule.setup(scan.mode, code)
        setup = _with_threads(setup, threads, near[0].layout.n_channels)
        stream = fit_stream(station, near, setup, mjd, origin, notes)
        low, high = (round((s - 86400 * mjd) * stream.frame_rate) for s in span_s)
        spans = [(max(a, low), min(b, high)) for a, b in recorded(stream) if a < high and b > low]
        found += [Take(scan, stream, spans, setup.order == GUESSED)] * bool(spans)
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


def _with_threads(setup: Setup, threads: list[int], per_thread: int) -> Setup:
    """If all of a station's scans together have a thread for each band, they show which is dead."""
    if len(setup.datastreams) > 1 or len(threads) * per_thread != len(setup.bands):
        return setup
    known = Datastream(names=[], threads=threads, n_bands=len(setup.bands))
    return replace(setup, datastreams=[known])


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
