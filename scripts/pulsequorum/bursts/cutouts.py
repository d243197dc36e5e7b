"""Cut the spectra around an event out of a scan."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from pulsequorum.astro.dispersion import delay_s
from pulsequorum.bursts import plan
from pulsequorum.bursts.reduce import NO_CUTS, blank
from pulsequorum.dsp import quantise, robust
from pulsequorum.jit import kernel
from pulsequorum.parallel import ordered_map
from pulsequorum.products.cutouts import Cutout, Waterfall, key
from pulsequorum.products.hdf5 import StationFile

SAMPLES, ROWS = 256, 64  # of each station: 16 kB
_SAMPLES_PER_WIDTH = 6  # at least, where the scan's own are that fine
MAX_PER_HOUR = 30.0  # events that chance gives more often get none: no one would review them
MAX_CUTOUTS = 2000  # of one scan
_READ_VALUES = 2**23


def cut_out_all(
    events: pd.DataFrame, files: Sequence[StationFile], cuts: Mapping[str, np.ndarray], threads: int
) -> Iterator[tuple[str, Cutout]]:
    """Those of the best `events`, which are in order, by their key."""
    chosen = events[events["estimated_false_alarms_per_hour"] <= MAX_PER_HOUR].head(MAX_CUTOUTS)
    rows = {key(row["time_s"], row["dm"]): row for row in chosen.to_dict("records")}
    return ordered_map(lambda name: (name, cut_out(rows[name], files, cuts)), rows, threads)


def cut_out(
    event: Mapping[Any, Any], files: Sequence[StationFile], cuts: Mapping[str, np.ndarray]
) -> Cutout:
    """At every station that shares the event's receiver, without the interference in `cuts`."""
    timeline = files[0].timeline
    receivers = plan.receivers(
        [f.freq_mhz for f in files], [f.column("channel_width_mhz") for f in files]
    )
    top_mhz = event.get("freq_high_mhz", timeline.ref_freq_mhz)
    receiver = min(receivers, key=lambda each: np.abs(each.centres_mhz - top_mhz).min())
    factor = max(1, int(event["width_ms"] / 1e3 / timeline.sample_s / _SAMPLES_PER_WIDTH))
    start = round(event["time_s"] / timeline.sample_s) - SAMPLES // 2 * factor
    stations = {}
    for file, rows in zip(files, receiver.rows, strict=True):
        if (freq_mhz := file.freq_mhz[rows]).size:
            delay = delay_s(event["dm"], freq_mhz, timeline.ref_freq_mhz) / timeline.sample_s
            firsts = start + np.rint(delay).astype(np.int64)
            stations[file.station] = _waterfall(
                file, rows, firsts, factor, cuts.get(file.station, NO_CUTS)
            )
    sample_s = factor * timeline.sample_s
    return Cutout(
        dm=event["dm"], start_s=start * timeline.sample_s, sample_s=sample_s, stations=stations
    )


def _waterfall(
    file: StationFile, rows: slice, firsts: np.ndarray, factor: int, cuts: np.ndarray
) -> Waterfall:
    freq_mhz, weight = file.freq_mhz[rows], file.weight[rows]
    steps = np.diff(freq_mhz, prepend=freq_mhz[0])
    # Rows hold equal numbers of channels, and never span a gap in the band.
    is_gap = steps > 3 * np.median(steps[1:]) if steps.size > 1 else steps > 0
    row_of = np.cumsum((np.arange(steps.size) % -(-steps.size // ROWS) == 0) | is_gap) - 1
    sums, variance = np.zeros((2, row_of[-1] + 1, SAMPLES), np.float32)
    # A few rows at a time, each only for the part of the sweep that it needs.
    length = SAMPLES * factor
    n_groups = min(
        steps.size, 1 + np.ptp(firsts) // max(length, 1024) + steps.size * length // _READ_VALUES
    )
    for group in np.array_split(np.arange(steps.size), n_groups):
        low, first = int(group[0]), int(firsts[group].min())
        own = slice(rows.start + low, rows.start + low + group.size)
        block = np.ascontiguousarray(file.read(first, int(firsts[group].max()) + length, own))
        blank(
            block,
            np.maximum(cuts - [own.start, own.start, 0, 0], [0, 0, -(2**62), -(2**62)]),
            first,
        )
        raised = _baseline(file, own, firsts[group], factor)
        arrays = firsts[group] - first, weight[group], row_of[group], raised
        _add(block, quantise.MISSING, quantise.STEP, *arrays, factor, sums, variance)
    total = np.sqrt(np.bincount(row_of, weight**2))
    # A sample with part of its data is scaled to the flux of a whole one, so it is noisier.
    share = variance / (factor * total[:, None] ** 2)
    power = (
        np.where(share >= 0.25, sums, np.nan)
        / np.maximum(share, 0.25)
        / total[:, None]
        / factor**0.5
    )
    level = np.nan_to_num(
        robust.median(np.delete(power, np.s_[3 * SAMPLES // 8 : 5 * SAMPLES // 8], 1))
    )
    return Waterfall(
        power=(power - level[:, None]).astype(np.float32),
        freq_mhz=np.bincount(row_of, freq_mhz) / np.bincount(row_of),
        weight=total,
    )


def _baseline(file: StationFile, rows: slice, firsts: np.ndarray, factor: int) -> np.ndarray:
    """By channel and sample, the baseline that reading took off, which a wide burst is part of."""
    window, rises = file.baseline
    if 64 * factor * _SAMPLES_PER_WIDTH < window or not window:
        return np.zeros((firsts.size, SAMPLES))
    place = (firsts[:, None] + factor * (np.arange(SAMPLES) + 0.5)) / window - 0.5
    first, last = np.clip([int(place.min()), int(place.max()) + 1], 0, len(rises) - 1)
    knots = np.cumsum(rises[first : last + 1, rows], axis=0).T
    place = np.clip(place - first, 0, last - first)
    left = place.astype(np.int64)
    low, high = (np.take_along_axis(knots, np.minimum(left + i, last - first), 1) for i in (0, 1))
    return low + (place - left) * (high - low)


@kernel
def _add(
    block: np.ndarray,
    missing: int,
    step: float,
    firsts: np.ndarray,
    weight: np.ndarray,
    row_of: np.ndarray,
    baseline: np.ndarray,
    factor: int,
    sums: np.ndarray,
    variance: np.ndarray,
) -> None:
    for channel in range(len(block)):
        for sample in range(sums.shape[1]):
            values, total, count = block[channel, firsts[channel] + sample * factor :], 0, 0
            for i in range(factor):
                total += values[i] if values[i] != missing else 0
                count += values[i] != missing
            level = total * step + count * baseline[channel, sample]
            sums[row_of[channel], sample] += weight[channel] * level
            variance[row_of[channel], sample] += weight[channel] ** 2 * count
