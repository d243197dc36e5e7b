"""What a file of raw voltages or a schedule holds, and what it leaves unsaid, in words."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from pulsequorum.formats import paths
from pulsequorum.formats.export.candidates import utc
from pulsequorum.formats.voltage import mark5b
from pulsequorum.formats.voltage.frames import Layout
from pulsequorum.formats.voltage.vex import Schedule
from pulsequorum.formats.voltage.vex_setup import DERIVED, GUESSED, STATED
from pulsequorum.prepare.voltages import inventory
from pulsequorum.prepare.voltages.frame_table import FrameTable, damage_text
from pulsequorum.prepare.voltages.recording import NUMBER_BITS, Recording
from pulsequorum.prepare.voltages.stream import Stream

_COUNTED_BYTES = 2**30  # a larger file would keep the user waiting; a run counts it in parallel


def station_name(path: Path, schedule: Schedule | None) -> str:
    """A station of the schedule in a file's name, or else the code in its frames, if any."""
    words = re.findall(r"[A-Z0-9]+", path.stem.upper())
    named = [word for word in words if schedule and word in schedule.stations]
    return str(named[0]) if named else _layouts(path).popitem()[1].station


def voltage_lines(path: Path, schedule: Schedule | None) -> Iterator[str]:
    """Lines of `topic: facts` about a VDIF or Mark5B file, or a FlexBuff scan folder."""
    layouts = _layouts(path)
    layout = next(iter(layouts.values()))
    is_mark5b = layout.format == mark5b.NAME
    if is_mark5b:
        layout = replace(layout, near_mjd=schedule.mjd if schedule else inventory.recent_mjd(path))
    parts = list(inventory.map_files(dict.fromkeys(layouts, layout)).values())
    found = Recording(
        path=path,
        layout=layout,
        extents=[extent for part in parts for extent in part.extents],
        thread_frames=sum((part.thread_frames for part in parts), Counter()),
        top_number=max(part.top_number for part in parts),
        rollovers=max(part.rollovers for part in parts),
    )
    yield (
        f"format: {layout.format} raw voltages, in frames of {layout.frame_bytes} bytes"
        + ", each behind a packet number" * bool(layout.gap_bytes)
        + f", in {len(parts)} chunk(s) of a FlexBuff scan" * path.is_dir()
    )
    if not found.extents:
        yield "cannot be searched: it holds no whole frames"
        return
    if not is_mark5b:
        kind = "complex" if layout.is_complex else "real"
        yield f"samples: {layout.bits}-bit {kind}, {layout.frame_samples} a channel in a frame"
        yield f"threads: {len(found.threads)}, each of {layout.n_channels} channel(s)"
    stamps = (
        min(e.first for e in found.extents),
        max(e.last for e in found.extents) + 2**NUMBER_BITS,
    )
    first, last = (utc((stamp >> NUMBER_BITS) / 86400)[:19] for stamp in stamps)
    guess = ", if it is under 1,000 days older than the file" * (is_mark5b and not schedule)
    yield f"time: between {first} and {last} UTC{guess}"
    if found.rollovers:
        rate = found.top_number + 1
        total = 8e-6 * rate * layout.payload_bytes * len(found.threads)
        line = f"rate: {rate} frames a second in a thread, {total:g} Mb/s in all"
        if not is_mark5b:
            width_mhz = rate * layout.frame_samples / (1e6 if layout.is_complex else 2e6)
            line += f", in bands of {width_mhz:g} MHz"
        yield line
    yield f"damage: {'; '.join(_damage(found, parts)) or 'none found'}"
    if not schedule:
        unsaid = "number of bands, bits, thousands of the MJD, " * is_mark5b
        unsaid += "bandwidth, " * (is_mark5b or not found.rollovers)
        yield f"missing: {unsaid}frequencies, sidebands, polarisations; set schedule or bands"
        yield (
            "missing, for several stations: the source, positions and clocks; set schedule, or "
            "source_position, positions and clock_offsets_ms"
        )


def _layouts(path: Path) -> dict[Path, Layout]:
    return inventory.layouts_of(paths.chunks(path) or [path])


def _damage(found: Recording, parts: list[Recording]) -> Iterator[str]:
    yield from inventory.file_faults(parts)
    if sum(part.path.stat().st_size for part in parts) > _COUNTED_BYTES:
        yield "the frames of so large a file are counted in the run"
        return
    stream = Stream(
        station="",
        layout=found.layout,
        threads=found.threads,
        bands=[],
        frame_rate=found.top_number + 1,
        mjd=0,
        files={str(part.path): part.extents for part in parts},
    )
    counts: Counter[str] = Counter()
    for first, stop in inventory.recorded(stream):
        if (stop - first) * len(found.threads) < _COUNTED_BYTES // 100:  # or times are damaged
            counts.update(FrameTable(stream.between(first, stop), first, stop).counts)
    if text := damage_text(counts):
        yield text


def schedule_lines(schedule: Schedule) -> Iterator[str]:
    """Lines of `topic: facts` about a vex file."""
    spans_s = [span for scan in schedule.scans for span in scan.spans_s.values()]
    start_s, stop_s = min(spans_s)[0], max(stop for _, stop in spans_s)
    yield "format: vex schedule, which describes raw voltages but holds none"
    yield f"stations: {len(schedule.stations)} ({', '.join(schedule.stations)})"
    sources = {schedule.source(name)[0] for name in {scan.source for scan in schedule.scans}}
    yield f"scans: {len(schedule.scans)}, on {len(sources)} source(s)"
    yield f"time: from {utc(start_s / 86400)[:19]} to {utc(stop_s / 86400)[:19]} UTC"
    setups: dict[str, list[str]] = {}
    orders: dict[str, dict[str, None]] = {STATED: {}, DERIVED: {}, GUESSED: {}}
    for mode, code in sorted({(s.mode, code) for s in schedule.scans for code in s.spans_s}):
        setup = schedule.setup(mode, code)
        bands, orders[setup.order][code] = setup.bands, None
        low, high = min(b.low_mhz for b in bands), max(b.high_mhz for b in bands)
        feeds = " ".join(sorted({band.polarisation or "unknown" for band in bands}))
        text = (
            f"{len(bands)} of {bands[0].width_mhz:g} MHz from {low:.2f} to {high:.2f} MHz, {feeds}"
        )
        setups.setdefault(f"bands in {mode}: {text}", []).append(code)
    yield from (f"{text}, at {' '.join(codes)}" for text, codes in setups.items())
    yield from (f"order of bands: {how}, at {' '.join(own)}" for how, own in orders.items() if own)
    yield from (f"note: {note.removeprefix(f'{schedule.path}: ')}" for note in schedule.notes)
    if unplaced := [c for c in schedule.stations if schedule.antenna(c, start_s) is None]:
        yield f"missing: the positions of {', '.join(unplaced)}"
    if unknown := [c for c in schedule.stations if schedule.clock(c, start_s) is None]:
        yield f"missing: the clocks of {', '.join(unknown)}, without which they give no position"
    if schedule.orientation(start_s) is None:
        yield "missing: the Earth's orientation, which Astropy's table then gives"
