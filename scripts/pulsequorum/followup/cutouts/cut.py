"""Cut the spectra around an event out of a scan."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from pulsequorum.astro.dispersion import delay_s
from pulsequorum.base.jit import inner_kernel
from pulsequorum.base.parallel import ordered_map
from pulsequorum.clean.reduce import FIRST_ROW, NO_CUTS, START, STOP, STOP_ROW
from pulsequorum.detect import plan
from pulsequorum.followup.cutouts.framing import Frame, frame_for_peaks
from pulsequorum.followup.cutouts.radiometer import Noise, Noises
from pulsequorum.followup.cutouts.waterfalls import CELLS, ROWS, Layout, Strip, Track
from pulsequorum.products.cutouts import (
    MAX_CUTOUTS,
    MAX_PER_HOUR,
    Cutout,
    Planes,
    key,
)
from pulsequorum.products.hdf5 import StationFile
from pulsequorum.rank.columns import worth_a_look

SAMPLES = 256  # of each station's waterfall, which is then 16 kB, and of the planes
_SAMPLES_PER_WIDTH = 6  # at least, where the scan's own are that fine
_GAP_CELLS = 16  # skipped at a gap, so that no row of up to 16 cells spans it
# Of one station, for one event. Past the first, the DM plane wraps around the data in place of
# reading the whole sweep. Past the second, a wide event is left more than two samples wide.
_SWEEP_VALUES, _WIDE_VALUES = 2**20, 2**24


@dataclass(frozen=True)
class _Window:
    """`length` sums of `factor` samples. The planes join `step` of them into one."""

    start: int
    factor: int
    step: int
    length: int


class _Band:
    """One receiver's band in cells, and the stations that have channels in it."""

    def __init__(self, receiver: plan.Receiver, files: Sequence[StationFile]) -> None:
        self.receiver, self.timeline, cell_of = receiver, files[0].timeline, _cells(receiver)
        self.cells, index = np.unique(cell_of, return_inverse=True)
        self.freq_mhz = np.bincount(index, receiver.centres_mhz) / np.bincount(index)
        self.layouts = [
            Layout(file, rows, cell_of[np.searchsorted(receiver.centres_mhz, freq_mhz)])
            for file, rows, freq_mhz in zip(files, receiver.rows, receiver.freq_mhz, strict=True)
            if freq_mhz.size
        ]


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
    shared = _bands(files, coherent_dm), cuts, Noises()
    return ordered_map(lambda name: (name, _cut(rows[name], *shared)), rows, threads)


def cut_out(
    event: Mapping[Any, Any], files: Sequence[StationFile], cuts: Mapping[str, np.ndarray]
) -> Cutout:
    """At every station that shares the event's receiver, without the interference in `cuts`."""
    return _cut(event, _bands(files), cuts, Noises())


def _bands(files: Sequence[StationFile], coherent_dm: float | None = None) -> list[_Band]:
    widths_mhz = [file.channel_width_mhz for file in files]
    receivers = plan.receivers([file.freq_mhz for file in files], widths_mhz, coherent_dm)
    return [_Band(receiver, files) for receiver in receivers]


def _cut(
    event: Mapping[Any, Any], bands: Sequence[_Band], cuts: Mapping[str, np.ndarray], noises: Noises
) -> Cutout:
    timeline = bands[0].timeline
    top_mhz = event.get("freq_high_mhz", timeline.ref_freq_mhz)
    band = min(bands, key=lambda each: np.abs(each.receiver.centres_mhz - top_mhz).min())
    window = _window(event, band.receiver, timeline.sample_s)
    sums, variance = np.zeros((2, band.cells.size, window.length), np.float32)
    tracks, stations = {}, {}
    for layout in band.layouts:
        file = layout.file
        tracks[file.station] = track = Track(
            layout=layout,
            dm=event["dm"],
            cuts=_off_track(cuts.get(file.station, NO_CUTS), event, file),
            noise=_noise(event, file, layout.channels, noises),
        )
        strip = track.strip(window.start, window.factor, window.length)
        stations[file.station] = track.waterfall(Strip(*map(_middle, vars(strip).values())))
        gain = _gain(event, file.station, strip)
        place = np.searchsorted(band.cells, layout.cells)
        _add_rows(strip.sums, gain, place, sums)
        _add_rows(strip.variance, gain**2, place, variance)
    first = window.start + (window.length - SAMPLES) // 2 * window.factor
    usual = Frame(event["dm"], first, window.factor, SAMPLES)
    if (frame := frame_for_peaks(event, tracks, usual)) != usual:
        tracks = {name: track.at_dm(frame.dm) for name, track in tracks.items()}
        stations = {
            name: track.waterfall(track.strip(*frame[1:])) for name, track in tracks.items()
        }
    sums, variance = (_joined(each, window.step) for each in (sums, variance))
    plane_s = window.step * window.factor * timeline.sample_s
    return Cutout(
        dm=frame.dm,
        start_s=frame.start * timeline.sample_s,
        sample_s=frame.factor * timeline.sample_s,
        stations={
            n: replace(w, clipped=tracks[n].clipped(*frame[1:])) for n, w in stations.items()
        },
        coherent_dm=band.receiver.coherent_dm or 0.0,
        sampling={name: track.file.sampling for name, track in tracks.items()},
        planes=_planes(sums, variance, band.freq_mhz, event["dm"], plane_s),
    )


def _noise(event: Mapping[Any, Any], file: StationFile, rows: slice, noises: Noises) -> Noise:
    """With the S/N that the samplers cost, and the noise that undoing them adds to this event."""
    sample_s, middle_mhz = file.timeline.sample_s, float(np.median(file.freq_mhz[rows]))
    long, thermal = noises.near(file, rows, int(event["time_s"] / sample_s))
    louder = file.sampling.noise(event["dm"], max(event["width_ms"] / 1e3, sample_s), middle_mhz)
    return Noise(long * louder, thermal * file.efficiency[rows] / louder)


def _off_track(cuts: np.ndarray, event: Mapping[Any, Any], file: StationFile) -> np.ndarray:
    """Without those that begin and end with the event, as a bright scintle does."""
    timeline, last = file.timeline, file.freq_mhz.size - 1
    edges_mhz = file.freq_mhz[(cuts[:, [STOP_ROW, FIRST_ROW]] - [1, 0]).clip(0, last)]
    track_s = event["time_s"] + delay_s(event["dm"], edges_mhz, timeline.ref_freq_mhz)
    width_s = event["width_ms"] / 1e3
    apart_s = cuts[:, [START, STOP]] * timeline.sample_s - track_s - [-width_s / 2, width_s / 2]
    return cuts[(np.abs(apart_s) > 0.4 * width_s + 2 * timeline.sample_s).any(axis=1)]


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
    plane = np.zeros((CELLS, SAMPLES), np.float32)
    _add_trials(np.concatenate([sums, sums[:, :SAMPLES]], axis=1), firsts, plane)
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


@inner_kernel
def _add_rows(values: np.ndarray, gain: float, place: np.ndarray, out: np.ndarray) -> None:
    for row in range(len(values)):
        own, total = values[row], out[place[row]]
        for i in range(own.size):
            total[i] += np.float32(gain) * own[i]


@inner_kernel
def _add_trials(values: np.ndarray, firsts: np.ndarray, plane: np.ndarray) -> None:
    """Add to each trial of `plane` the rows of `values`, each from its one of `firsts`."""
    for trial in range(len(firsts)):
        total = plane[trial]
        for row in range(len(values)):
            own = values[row, firsts[trial, row] :]
            for i in range(total.size):
                total[i] += own[i]
