"""Cut the spectra around an event out of a scan."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from pulsequorum.astro.dispersion import delay_s
from pulsequorum.clean.reduce import NO_CUTS
from pulsequorum.detect import plan
from pulsequorum.detect.strips import Strip, dm_plane
from pulsequorum.detect.waterfalls import CELLS, ROWS, Track
from pulsequorum.dsp import peaks
from pulsequorum.measure.stack import combined, relative_response, stacks
from pulsequorum.parallel import ordered_map
from pulsequorum.products.cutouts import (
    MAX_CUTOUTS,
    MAX_PER_HOUR,
    Cutout,
    Planes,
    key,
    reach_s,
)
from pulsequorum.products.hdf5 import StationFile
from pulsequorum.rank.columns import worth_a_look

SAMPLES = 256  # of each station's waterfall, which is then 16 kB, and of the planes
_MAX_SAMPLES = 4096  # of the waterfall of an event with several peaks
_SAMPLES_PER_PEAK = 3  # in the boxcar of the narrowest, which leaves a DM its precision
_SURVEYED_REACHES = 1.3  # so that a peak at the end of an event's reach is seen whole
_PADDING_SAMPLES, _PADDING_WIDTHS = 24, 3  # of baseline beyond the outermost peaks
_SAMPLES_PER_WIDTH = 6  # at least, where the scan's own are that fine
_GAP_CELLS = 16  # skipped at a gap, so that no row of up to 16 cells spans it
# Of one station, for one event. Past the first, the DM plane wraps around the data in place of
# reading the whole sweep. Past the second, a wide event is left more than two samples wide.
_SWEEP_VALUES, _WIDE_VALUES = 2**20, 2**24
_Span = tuple[int, int, int]  # the first sample, the samples in each sum, and the number of sums


@dataclass(frozen=True)
class _Window:
    """`length` sums of `factor` samples. The planes join `step` of them into one."""

    start: int
    factor: int
    step: int
    length: int


def cut_out_all(
    events: pd.DataFrame,
    files: Sequence[StationFile],
    cuts: Mapping[str, np.ndarray],
    threads: int,
    coherent_dm: float | None = None,
) -> Iterator[tuple[str, Cutout]]:
    """Those of the best `events`, which are in order, and of those to review, by their key."""
    is_best = events["estimated_false_alarms_per_hour"] <= MAX_PER_HOUR
    chosen = pd.concat([events[is_best].head(MAX_CUTOUTS), worth_a_look(events[~is_best])])
    rows = {key(row["time_s"], row["dm"]): row for row in chosen.to_dict("records")}
    receivers = _receivers(files, coherent_dm)
    return ordered_map(lambda name: (name, _cut(rows[name], files, cuts, receivers)), rows, threads)


def cut_out(
    event: Mapping[Any, Any], files: Sequence[StationFile], cuts: Mapping[str, np.ndarray]
) -> Cutout:
    """At every station that shares the event's receiver, without the interference in `cuts`."""
    return _cut(event, files, cuts, _receivers(files))


def _receivers(
    files: Sequence[StationFile], coherent_dm: float | None = None
) -> Sequence[plan.Receiver]:
    widths_mhz = [file.channel_width_mhz for file in files]
    return plan.receivers([file.freq_mhz for file in files], widths_mhz, coherent_dm)


def _cut(
    event: Mapping[Any, Any],
    files: Sequence[StationFile],
    cuts: Mapping[str, np.ndarray],
    receivers: Sequence[plan.Receiver],
) -> Cutout:
    timeline = files[0].timeline
    top_mhz = event.get("freq_high_mhz", timeline.ref_freq_mhz)
    receiver = min(receivers, key=lambda each: np.abs(each.centres_mhz - top_mhz).min())
    window, cell_of = _window(event, receiver, timeline.sample_s), _cells(receiver)
    cells, cell_index = np.unique(cell_of, return_inverse=True)
    sums, variance = np.zeros((2, cells.size, window.length // window.step), np.float32)
    tracks, stations = {}, {}
    for file, rows, channel_mhz in zip(files, receiver.rows, receiver.channel_mhz, strict=True):
        if not (freq_mhz := file.freq_mhz[rows]).size:
            continue
        delay = delay_s(event["dm"], freq_mhz, timeline.ref_freq_mhz) / timeline.sample_s
        tracks[file.station] = track = Track(
            file=file,
            rows=rows,
            cell=cell_of[np.searchsorted(receiver.centres_mhz, freq_mhz)],
            delay=np.rint(delay).astype(np.int64),
            channel_mhz=channel_mhz,
            cuts=cuts.get(file.station, NO_CUTS),
        )
        strip = track.strip(window.start, window.factor, window.length)
        stations[file.station] = track.waterfall(Strip(*map(_middle, vars(strip).values())))
        gain = _gain(event, file.station, strip)
        place = np.searchsorted(cells, np.unique(track.cell))
        sums[place] += gain * _joined(strip.sums, window.step)
        variance[place] += gain**2 * _joined(strip.variance, window.step)
    first = window.start + (window.length - SAMPLES) // 2 * window.factor
    usual = first, window.factor, SAMPLES
    if (span := _span_of_peaks(event, tracks, timeline.sample_s, usual)) != usual:
        stations = {name: track.waterfall(track.strip(*span)) for name, track in tracks.items()}
    freq_mhz = np.bincount(cell_index, receiver.centres_mhz) / np.bincount(cell_index)
    plane_s = window.step * window.factor * timeline.sample_s
    return Cutout(
        dm=event["dm"],
        start_s=span[0] * timeline.sample_s,
        sample_s=span[1] * timeline.sample_s,
        stations={n: replace(own, clipped=tracks[n].clipped(*span)) for n, own in stations.items()},
        coherent_dm=receiver.coherent_dm or 0.0,
        planes=_planes(sums, variance, freq_mhz, event["dm"], plane_s),
    )


def _span_of_peaks(
    event: Mapping[Any, Any], tracks: Mapping[str, Track], sample_s: float, usual: _Span
) -> _Span:
    """The `usual` span, or a longer or finer one if that is needed to show every peak nearby."""
    centre, width = event["time_s"] / sample_s, event["width_ms"] / 1e3 / sample_s
    reach = reach_s(event["width_ms"]) / sample_s
    half = max(_SURVEYED_REACHES * reach, _PADDING_SAMPLES)
    factor = math.ceil(2 * half / _MAX_SAMPLES)
    start, length = int(centre - half), math.ceil(2 * half / factor)
    stations = {
        n: track.waterfall(track.strip(start, factor, length)) for n, track in tracks.items()
    }
    snr = {name: np.fmax(event.get(f"snr_{name}", 1.0), 0.5) for name in stations}
    survey = Cutout(dm=event["dm"], start_s=0, sample_s=1, stations=stations)
    data = combined(stacks(survey, relative_response(survey, snr), 4).values())
    found = [
        peak
        for peak in peaks.find(data.flux, data.weight, reach / 2 / factor)
        if abs(start + factor * peak.time - centre) <= reach + factor * peak.width / 2
    ]
    if len(found) < 2:
        return usual
    margins = np.array([max(_PADDING_SAMPLES, _PADDING_WIDTHS * factor * p.width) for p in found])
    low = min(start + factor * np.array([peak.start for peak in found]) - margins)
    high = max(start + factor * np.array([peak.stop for peak in found]) + margins)
    narrowest = factor * min(peak.width for peak in found)
    finer = min(usual[1], max(1, int(narrowest / _SAMPLES_PER_PEAK)))
    if finer == usual[1] and usual[0] <= low and high <= usual[0] + finer * SAMPLES:
        return usual
    least = max(finer * SAMPLES / 2, _PADDING_WIDTHS * width)
    low, high = min(low, centre - least), max(high, centre + least)
    finer = max(finer, math.ceil((high - low) / _MAX_SAMPLES))
    return int(low), finer, math.ceil((high - low) / finer)


def _window(event: Mapping[Any, Any], receiver: plan.Receiver, sample_s: float) -> _Window:
    width = event["width_ms"] / 1e3 / sample_s
    factor = max(1, int(width / _SAMPLES_PER_WIDTH))
    per_sum = factor * max(freq.size for freq in receiver.freq_mhz)
    step = max(1, min(int(width / 2 / factor + 0.25), _WIDE_VALUES // (per_sum * SAMPLES)))
    sweep = abs(event["dm"]) * receiver.sweep_s / (sample_s * factor * step)
    margin = int(max(0, min(sweep, (_SWEEP_VALUES // (per_sum * step) - SAMPLES) // 2)))
    length = (SAMPLES + 2 * margin) * step
    return _Window(int(event["time_s"] / sample_s) - length // 2 * factor, factor, step, length)


def _cells(receiver: plan.Receiver) -> np.ndarray:
    """For each of the receiver's centres, its cell: a part of the band that all stations share."""
    widest = max(width.max(initial=0) for width in receiver.channel_mhz)
    steps = np.diff(receiver.centres_mhz, prepend=receiver.centres_mhz[0] - widest)
    covered = np.cumsum(np.minimum(steps, widest))
    count = min(CELLS, max(1, round(covered[-1] / widest)))
    cell = (count * (covered - widest / 2) / covered[-1]).astype(np.int64) * CELLS // count
    return cell + _GAP_CELLS * np.cumsum(steps > max(3 * widest, covered[-1] / ROWS))


def _gain(event: Mapping[Any, Any], station: str, strip: Strip) -> float:
    """By its own S/N, so that a classifier is shown what triggered, be it sky or interference."""
    snr = np.fmax(event.get(f"snr_{station}", 1.0), 0.5)
    return float(snr / np.sqrt(strip.variance[:, strip.variance.shape[1] // 2].sum() or 1))


def _planes(
    sums: np.ndarray, variance: np.ndarray, freq_mhz: np.ndarray, dm: float, sample_s: float
) -> Planes:
    level = sums.sum(axis=1) / np.maximum(variance.sum(axis=1), 1e-30)
    sums = sums - level[:, None] * variance
    lag = delay_s(dm, freq_mhz, freq_mhz[-1]) / sample_s
    firsts = np.rint(np.linspace(-1, 1, CELLS)[:, None] * lag).astype(np.int64)
    firsts = (firsts + (sums.shape[1] - SAMPLES) // 2) % sums.shape[1]
    plane = dm_plane(np.concatenate([sums, sums[:, :SAMPLES]], axis=1), firsts, SAMPLES)
    return Planes(
        freq_time=_middle(sums) / np.sqrt(np.maximum(_middle(variance), 1e-30)),
        dm_time=plane / np.sqrt(variance.mean(axis=1).sum() or 1),
        freq_mhz=freq_mhz,
        sample_s=sample_s,
    )


def _middle(values: np.ndarray) -> np.ndarray:
    return values[:, (values.shape[1] - SAMPLES) // 2 :][:, :SAMPLES]


def _joined(values: np.ndarray, step: int) -> np.ndarray:
    return sum((values[:, i::step] for i in range(1, step)), values[:, ::step])
