"""Whether a stream's codes are those of sampled noise, from a few frames across the scan."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from pulsequorum.formats.model import MEASURED, Sampler
from pulsequorum.formats.voltage.frame_files import FORMATS, read_headers
from pulsequorum.prepare.voltages.decode import codes_in_bytes
from pulsequorum.prepare.voltages.stream import Stream

_PROBES, _PROBE_FRAMES, _PROBE_BYTES = 12, 64, 2**20
_PROBE_SAMPLES = 2**12  # of each band in a probe
_MIN_SAMPLES = 1000  # shares are then known to 0.016, far inside the limits below
_STUCK_SHARE = 0.9  # of one code
_MAX_MEAN = 0.3  # of the rms; a working sampler is balanced to a few per cent
# The outer two of four codes take 0.33 of noise. These are thresholds at 1.9 and 0.6 sigma.
_OUTER_SHARES = (0.06, 0.55)
_CLIPPED_SHARE = 0.15  # in the end codes, with 4 or 8 bits: the range is then under 1.5 sigma
_BELL_RATIO = 0.3  # of the codes beside the middle two, to those; noise of one step rms has 0.4
_MAX_LISTED = 8


def checked(stream: Stream, notes: list[str]) -> Stream:
    """The stream, read as signed integers if only those make noise. Faults go to `notes`."""
    counts = _count_codes(stream)
    bands = np.flatnonzero(counts.sum(axis=1) >= _MIN_SAMPLES)
    shares = counts[bands] / counts[bands].sum(axis=1, keepdims=True)
    levels = FORMATS[stream.layout.coding].levels(stream.layout.bits)
    signed = np.roll(shares, levels.size // 2, axis=1)
    if levels.size > 4 and _bells(signed, levels) > _bells(shares, levels):
        stream, shares = replace(stream, layout=replace(stream.layout, is_signed=True)), signed
        notes.append(
            f"{stream.station}: its samples look like noise only as signed integers (two's "
            "complement), and are read as such, although VDIF prescribes offset binary"
        )
    faults = [_fault(own, levels) for own in shares]
    for fault in filter(None, dict.fromkeys(faults)):
        own = [str(band + 1) for band, found in zip(bands, faults, strict=True) if found == fault]
        listed = ", ".join(own[:_MAX_LISTED]) + ", ..." * (len(own) > _MAX_LISTED)
        notes.append(
            f"{stream.station}: the sampler codes of band(s) {listed} of {len(stream.bands)} do "
            f"not look like noise: {fault}. Bursts may be lost there; check the sampler's levels "
            "and the recording's format, or leave the band out with mask_mhz"
        )
    return stream


def described(stream: Stream) -> dict[str, Any]:
    """The fields of the stream's `Sampler`."""
    layout = stream.layout
    sampled_mhz = stream.rate_hz / 1e6 / (1 if layout.is_complex else 2)
    filled = min(1.0, float(np.median([band.width_mhz for band in stream.bands])) / sampled_mhz)
    return dict(
        Sampler(origin=MEASURED, bits=layout.bits, filled=filled, is_complex=layout.is_complex)
    )


def _count_codes(stream: Stream) -> np.ndarray:
    """How often each code comes, by band."""
    layout, table = stream.layout, codes_in_bytes(stream.layout.bits).astype(np.uint8)
    n_channels, n_codes = layout.n_channels, 2**layout.bits
    counts = np.zeros((len(stream.threads), n_channels * n_codes), np.int64)
    extents = [(Path(path), e) for path, own in stream.files.items() for e in own]
    length = min(_PROBE_BYTES, layout.frame_bytes * max(_PROBE_FRAMES, 2 * len(stream.threads)))
    wanted = _PROBE_SAMPLES * n_channels * layout.sample_bits // 8
    for place in ((np.arange(_PROBES) + 0.5) * len(extents) / _PROBES).tolist() * bool(extents):
        path, extent = extents[int(place)]
        start = extent.start + int(place % 1 * max(0, extent.stop - extent.start - length))
        headers = read_headers(path, layout, start, min(start + length, extent.stop))
        raw = np.fromfile(path, np.uint8, length + layout.frame_bytes, offset=start)
        for row, thread in enumerate(stream.threads):
            is_own = headers.is_valid & (headers.thread + extent.thread_shift == thread)
            offsets = headers.offset[is_own][: -(-wanted // layout.payload_bytes)] - start
            payload = raw[offsets[:, None] + np.arange(layout.header_bytes, layout.frame_bytes)]
            codes = table[payload.ravel()[:wanted]].reshape(-1, n_channels, 1 + layout.is_complex)
            places = codes + n_codes * np.arange(n_channels)[:, None]
            counts[row] += np.bincount(places.ravel(), minlength=counts.shape[1])
    return counts.reshape(-1, n_codes)


def _bells(shares: np.ndarray, levels: np.ndarray) -> int:
    """How many bands have a bell curve about the middle codes.

    Clipped noise, if read as signed, also crowds the middle two, but not those beside them.
    """
    half = levels.size // 2
    middle, beside = (shares[:, [half - 1 - i, half + i]].sum(axis=1) for i in (0, 1))
    is_narrow = 2 * shares @ levels**2 < np.roll(shares, half, axis=1) @ levels**2
    return int((is_narrow & (beside > _BELL_RATIO * middle)).sum())


def _fault(shares: np.ndarray, levels: np.ndarray) -> str:
    """What is wrong with one band's shares of the codes, or nothing."""
    outer = shares[[levels.argmin(), levels.argmax()]].sum()
    if shares.max() > _STUCK_SHARE:
        return "nearly all are one code"
    if (shares @ levels) ** 2 > _MAX_MEAN**2 * (shares @ levels**2):
        return "they are far from balanced about zero"
    if levels.size == 4 and outer < _OUTER_SHARES[0]:
        return "the outer codes hardly come, so the signal is too weak"
    if levels.size == 4 and outer > _OUTER_SHARES[1]:
        return "most are outer codes, so the signal is too strong, or they are two's complement"
    if levels.size > 4 and outer > _CLIPPED_SHARE:
        return "many are clipped"
    return ""
