"""Which band lies where in a station's frames, from the blocks that its mode refers it to."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field

from pulsequorum.formats.voltage import vex_text as vt
from pulsequorum.formats.voltage.frames import Baseband
from pulsequorum.formats.voltage.vex_text import Statements, every, first, quantity

BLOCKS = ("FREQ", "BBC", "IF", "TRACKS", "BITSTREAMS", "THREADS", "DATASTREAMS")
STATED, DERIVED, GUESSED = "as stated", "as a DBBC writes them", "a guess"
# Racks with tunable converters. A DBBC's polyphase mode and a DBBC3 have other orders.
_DBBC = re.compile(r"DBBC2?(_DDC)?(/FILA10G)?")
_PORT_CHANNELS = 16  # the 32 bits of one of a DBBC's outputs: both sidebands of 8 converters


@dataclass(frozen=True, kw_only=True)
class Datastream:
    """One series of frames, which is recorded in files of its own."""

    names: list[str]  # its link and its label, one of which is often in the names of its files
    threads: list[int]
    n_bands: int


@dataclass(frozen=True, kw_only=True)
class Setup:
    """What a station records: its bands in the order of the frames. 0 stands for unknown.

    Bands run through `datastreams`, if the schedule lists any, and through the threads of each.
    """

    bands: list[Baseband]
    rate_hz: float = 0
    bits: int = 0
    order: str = STATED
    datastreams: list[Datastream] = field(default_factory=list)


@dataclass(frozen=True, kw_only=True)
class _Channel:
    link: str
    band: Baseband
    converter: int | None
    is_lower_at_converter: bool  # an IF in a lower sideband turns the sky's sidebands round


def read_setup(blocks: Mapping[str, Statements], rack: str) -> Setup:
    """From a station's statements in each of `BLOCKS`. Raises `ValueError` or `IndexError`."""
    channels = _channels(blocks)
    rate_hz = quantity("".join(first(blocks["FREQ"], "sample_rate")) or "0", vt.PER_SECOND)
    links, datastreams = _threads(blocks["DATASTREAMS"], blocks["THREADS"])
    wired, bits = _wires(blocks["TRACKS"], blocks["BITSTREAMS"])
    if thread := first(blocks["DATASTREAMS"], "thread"):
        rate_hz = rate_hz or quantity(thread[4], vt.PER_SECOND)
    rate = "".join(first(blocks["BITSTREAMS"], "stream_sample_rate")) or "0"
    rate_hz = rate_hz or quantity(rate, vt.PER_SECOND)
    # Some converted schedules list only every other channel, and leave holes between their bits.
    has_holes = bool(every(blocks["BITSTREAMS"], "stream_def")) and (
        len(wired) < len(channels) and max(wired.values(), default=0) >= bits * len(wired)
    )
    is_dbbc, order = bool(_DBBC.fullmatch(rack.upper())), STATED
    if links or (wired and not has_holes):
        by_link = {channel.link: channel for channel in channels}
        if unknown := [link for link in links if link not in by_link]:
            raise ValueError(f"its channel {unknown[0]} is not under $FREQ")
        links = links or sorted(wired.keys() & by_link.keys(), key=wired.__getitem__)
        if not (channels := [by_link[link] for link in links]):
            raise ValueError("its tracks carry none of its channels")
    elif (is_dbbc or has_holes) and all(c.converter is not None for c in channels):
        channels, order = _by_converter(channels), DERIVED if is_dbbc else GUESSED
    elif len(channels) > 1:
        order = GUESSED
        if all(channel.link for channel in channels):  # DiFX makes the same guess
            channels.sort(key=lambda channel: natural_key(channel.link))
    bands = [channel.band for channel in channels]
    return Setup(bands=bands, rate_hz=rate_hz, bits=bits, order=order, datastreams=datastreams)


def natural_key(name: str) -> str:
    """A key by which CH2 sorts before CH10."""
    return re.sub(r"\d+", lambda number: number[0].zfill(12), name)


def _channels(blocks: Mapping[str, Statements]) -> list[_Channel]:
    """Polarisation and the IF's sideband are traced from channel to converter to IF."""
    ifs = {fields[0]: [*fields, "", ""] for fields in every(blocks["IF"], "if_def")}
    converters = {fields[0]: fields for fields in every(blocks["BBC"], "bbc_assign")}
    formats = [
        *every(blocks["TRACKS"], "track_frame_format"),
        *every(blocks["THREADS"], "format"),
        *(fields[1:2] for fields in every(blocks["DATASTREAMS"], "datastream")),
        *(fields[6:7] for fields in every(blocks["DATASTREAMS"], "thread")),
    ]
    is_centred = any(re.search("VDIFD|COMPLEX_?DSB", "".join(f).upper()) for f in formats)
    channels = []
    for fields in every(blocks["FREQ"], "chan_def"):
        if fields[2].upper() not in ("U", "L"):
            raise ValueError(f"the sideband {fields[2]!r} is not U or L")
        _, number, link = converters.get(fields[5], ["", "", ""])[:3]
        feed, _, if_sideband = ifs.get(link, [""] * 5)[2:5]
        band = Baseband(
            edge_mhz=quantity(fields[1], vt.MHZ),
            width_mhz=quantity(fields[3], vt.MHZ),
            is_lower=fields[2].upper() == "L",
            polarisation=feed.upper(),
            is_centred=is_centred,
        )
        is_traced = number.isdecimal() and if_sideband.upper() in ("U", "L")
        channel = _Channel(
            link=fields[4],
            band=band,
            converter=int(number) if is_traced else None,
            is_lower_at_converter=band.is_lower != (if_sideband.upper() == "L"),
        )
        channels.append(channel)
    if not channels:
        raise ValueError("it has no channels under $FREQ")
    return channels


def _by_converter(channels: list[_Channel]) -> list[_Channel]:
    """All upper sidebands by converter, then all lower ones, on each output in turn."""
    in_turn = sorted(channels, key=lambda channel: channel.converter or 0)
    ports = (in_turn[at : at + _PORT_CHANNELS] for at in range(0, len(in_turn), _PORT_CHANNELS))
    return [c for port in ports for c in sorted(port, key=lambda c: c.is_lower_at_converter)]


def _threads(datastreams: Statements, threads: Statements) -> tuple[list[str], list[Datastream]]:
    """The channels' links in the order of the frames, where VDIF threads are listed."""
    names = {f[0]: [f[0].lstrip("&"), *f[2:3]] for f in every(datastreams, "datastream")}
    ids = {(f[0], f[1]): int(f[2]) for f in every(datastreams, "thread")}
    places = []
    for stream, thread, link, place, *_ in every(datastreams, "channel"):
        if stream not in names or (stream, thread) not in ids:
            raise ValueError(f"its channel {link} is in no listed datastream and thread")
        places.append((stream, ids[stream, thread], int(place), link))
    if not places:
        names = {"": []}
        places = [("", int(f[1]), int(f[2]), f[0]) for f in every(threads, "channel")]
    if len({place[:3] for place in places}) < len(places):
        raise ValueError("two of its channels have one place in a thread")
    if not all(0 <= place[1] < 1024 for place in places):
        raise ValueError("a thread's number is not from 0 to 1023")
    links, found = [], []
    for stream, labels in names.items():
        if own := sorted(place for place in places if place[0] == stream):
            links += [place[3] for place in own]
            numbers = sorted({place[1] for place in own})
            found.append(Datastream(names=labels, threads=numbers, n_bands=len(own)))
    return links, found


def _wires(tracks: Statements, bitstreams: Statements) -> tuple[dict[str, int], int]:
    """Where each channel's sign bit lies in a Mark5B frame, if that is said, and its bits."""
    wires = [(f[0], f[1].lower(), int(f[3])) for f in every(bitstreams, "stream_def")]
    is_ordered = bool(wires) or "MARK5B" in "".join(first(tracks, "track_frame_format")).upper()
    wires = wires or [(f[1], f[2].lower(), int(f[4])) for f in every(tracks, "fanout_def")]
    signs = {link: place for link, kind, place in wires if kind == "sign"}
    magnitudes = {link: place for link, kind, place in wires if kind == "mag"}
    if is_ordered and any(signs.get(link) != place - 1 for link, place in magnitudes.items()):
        raise ValueError("a magnitude bit does not follow its sign bit")
    return signs if is_ordered else {}, bool(signs) + bool(magnitudes)
