"""Choose the times, resolution and DM at which a cut-out shows all of an event's peaks.

The search gives one boxcar for a train of peaks, or that of its brightest alone.
"""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d

from pulsequorum.astro.dispersion import delay_s
from pulsequorum.followup.cutouts.waterfalls import Track
from pulsequorum.followup.measure.cleaning import calmed
from pulsequorum.followup.measure.neighbours import boxcar_of, share_of
from pulsequorum.followup.measure.stack import Stack, combined, relative_response, stacks
from pulsequorum.products.cutouts import Cutout, reach_s

_MAX_SAMPLES = 4096  # of a waterfall: 260 kB for each station
_SAMPLES_PER_PEAK = 3  # in the boxcar of the narrowest, which leaves a DM its precision
_SURVEYED_REACHES = 1.3  # so that a peak at the end of an event's reach is seen whole
_PADDING_SAMPLES, _PADDING_WIDTHS = 24, 7  # of baseline beyond the outermost peaks
_TRIALS = 81  # of DM, which together move the ends of the band by the event's width
_SHARPER = 0.03  # the gain in squared S/N for which the spectra are read again at another DM


class Frame(NamedTuple):
    """`length` sums of `factor` samples, from sample `start` at the top of the band."""

    dm: float
    start: int
    factor: int
    length: int


def frame_for_peaks(event: Mapping[Any, Any], tracks: Mapping[str, Track], usual: Frame) -> Frame:
    """The `usual` frame, or a longer or finer one if that is needed."""
    timeline = next(iter(tracks.values())).file.timeline
    whole = {"freq_low_mhz": timeline.low_freq_mhz, "freq_high_mhz": timeline.ref_freq_mhz}
    event = {**whole, **event, "ref_freq_mhz": timeline.ref_freq_mhz}
    half = max(_SURVEYED_REACHES * reach_s(event["width_ms"]) / timeline.sample_s, _PADDING_SAMPLES)
    start, factor = (
        int(event["time_s"] / timeline.sample_s - half),
        math.ceil(2 * half / _MAX_SAMPLES),
    )
    survey = Frame(usual.dm, start, factor, math.ceil(2 * half / factor))
    cutout, data = _surveyed(event, tracks, survey)
    if (dm := _sharpest_dm(event, cutout, data)) != usual.dm:
        cutout, data = _surveyed(event, tracks, survey._replace(dm=dm))
    if len(found := share_of(event, cutout, data, []).peaks) < 2:
        return usual
    starts, stops, widths = factor * np.array([(p.start, p.stop, p.width) for p in found]).T
    margins = np.maximum(_PADDING_SAMPLES, _PADDING_WIDTHS * widths)
    low, high = start + min(starts - margins), start + max(stops + margins)
    finer = min(usual.factor, max(1, int(widths.min() / _SAMPLES_PER_PEAK)))
    is_inside = usual.start <= low and high <= usual.start + usual.factor * usual.length
    if is_inside and (dm, finer) == (usual.dm, usual.factor):
        return usual
    centre = event["time_s"] / timeline.sample_s
    least = max(finer * usual.length / 2, 3e-3 * event["width_ms"] / timeline.sample_s)
    low, high = min(low, centre - least), max(high, centre + least)
    finer = max(finer, math.ceil((high - low) / _MAX_SAMPLES))
    return Frame(dm, int(low), finer, math.ceil((high - low) / finer))


def _surveyed(
    event: Mapping[Any, Any], tracks: Mapping[str, Track], frame: Frame
) -> tuple[Cutout, Stack]:
    """All stations together, each by its own S/N."""
    moved = {name: track.at_dm(frame.dm) for name, track in tracks.items()}
    sample_s = next(iter(tracks.values())).file.timeline.sample_s
    cutout = Cutout(
        dm=frame.dm,
        start_s=frame.start * sample_s,
        sample_s=frame.factor * sample_s,
        stations={name: track.waterfall(track.strip(*frame[1:])) for name, track in moved.items()},
    )
    cutout = calmed(cutout, *boxcar_of(event, cutout))
    snr = {name: np.fmax(event.get(f"snr_{name}", 1.0), 0.5) for name in tracks}
    return cutout, combined(stacks(cutout, relative_response(cutout, snr), 2).values())


def _sharpest_dm(event: Mapping[Any, Any], cutout: Cutout, data: Stack) -> float:
    """A boxcar over a whole train hardly knows its DM, and may blur its peaks into each other."""
    centre, width = boxcar_of(event, cutout)
    is_inside = np.abs(
        data.freq_mhz - data.freq_mhz.clip(event["freq_low_mhz"], event["freq_high_mhz"])
    )
    rows = np.flatnonzero(is_inside == 0)
    if rows.size < 2 or width < 8:
        return cutout.dm
    lag = delay_s(1, data.freq_mhz[rows], np.inf) / cutout.sample_s
    most = min(width / 2 / np.ptp(lag), 0.3 * abs(cutout.dm))  # well short of undispersed sparks
    offsets, lag = np.linspace(-most, most, _TRIALS), lag - lag.mean()
    times = np.arange(int(centre - 0.7 * width), int(centre + 0.7 * width))
    size = max(1, round(2 * most * np.ptp(lag) / _TRIALS))
    sums, weight = (uniform_filter1d(x[rows], size) for x in (data.flux * data.weight, data.weight))
    energy = np.zeros(_TRIALS)
    for i, offset in enumerate(offsets):
        index = (times + np.rint(offset * lag).astype(int)[:, None]).clip(0, data.time.size - 1)
        total, variance = (np.take_along_axis(x, index, 1).sum(axis=0) for x in (sums, weight))
        energy[i] = (total**2 / np.maximum(variance, 1e-6 * variance.max() or 1)).sum()
    gain, noise = energy.max() - energy[_TRIALS // 2], np.sqrt(2 * times.size / size)
    is_sharper = gain > max(_SHARPER * energy[_TRIALS // 2], 5 * noise)
    return float(cutout.dm + offsets[energy.argmax()]) if is_sharper else cutout.dm
