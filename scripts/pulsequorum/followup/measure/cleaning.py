"""Take out of a cut-out the interference that the search spared for being near a burst.

Sparks and steps of gain come to all of a station's channels at once, so dedispersion has tilted
them. Anything else is known by the other stations' not seeing it.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from scipy.ndimage import maximum_filter1d, uniform_filter1d

from pulsequorum.astro.dispersion import delay_s
from pulsequorum.base.jit import kernel
from pulsequorum.dsp import robust
from pulsequorum.followup.measure.stack import Stack, combined
from pulsequorum.products.cutouts import Cutout, Waterfall

_SPARK_SNR = 4.5  # noise gives it in one cut-out of 1,000
_SPARK_SWEEP = 8  # samples, and 1.5 widths: with less, the burst itself could pass for a spark
_SPARK_CLIP = 1.5  # in sigma, so that the few rows in which a spark crosses the burst count little
_STEP_SNR, _STEP_HINT = 7.0, 4.0  # noise gives the best of all places under 4
_BEFORE, _AFTER = 1.5, 3.0  # in widths: what the burst and its tail may fill
_LEVEL_SHARE = 0.6  # a true step moves the medians as much as the means; a pulse does not
_MAX_STEPS = 2
_RESTLESS_QUANTILE = 0.8  # so a transmitter counts that is on for over a fifth of the time
_LEAST_SUMS = 6  # for a scatter
_LOCAL_RATIO, _LOCAL_SNR = 2.5, 4.0  # over the others' flux: more than SEFDs or noise are off
_LONG_WIDTHS = 6  # a second boxcar, for interference that is weak but lasts
_OTHERS_SNR = 4.0  # the other stations must see the event, for a fit without this one


def cleaned(cutout: Cutout, centre: float, width: float) -> Cutout:
    """`centre` and `width` are those of the event, in samples."""
    stations = {}
    for name, waterfall in cutout.stations.items():
        time = np.arange(waterfall.power.shape[1])
        is_off = (time < centre - _BEFORE * width) | (time > centre + _AFTER * width)
        lag = delay_s(cutout.dm, waterfall.freq_mhz, np.inf) / cutout.sample_s
        clock = time + np.rint(lag - lag.min()).astype(int)[:, None]  # as before dedispersion
        for _ in range(_MAX_STEPS):
            if (step := _step(waterfall, clock, is_off)) is None:
                break
            waterfall = replace(waterfall, power=waterfall.power - step)
        if max(_SPARK_SWEEP, 1.5 * width) <= np.ptp(lag) < time.size:
            is_spark = _sparks(waterfall.power, clock)[clock]
            waterfall = replace(waterfall, power=np.where(is_spark, np.nan, waterfall.power))
        stations[name] = waterfall
    return calmed(replace(cutout, stations=stations), centre, width)


def calmed(cutout: Cutout, centre: float, width: float) -> Cutout:
    """With less weight for rows that are more restless, beside the event, than those around."""
    power = np.concatenate([own.power for own in cutout.stations.values()])
    off = power.compress(
        np.abs(np.arange(power.shape[1]) - centre - width / 2) > _BEFORE * width, 1
    )
    sizes = np.rint(np.r_[width / 4, width, 4 * width, 16]).clip(1, off.shape[1] // _LEAST_SUMS)
    if not (sizes := np.unique(sizes[sizes > 0]).astype(int)).size:
        return cutout
    level = robust.median(off)
    sums = (_boxcars(off, level, size) for size in sizes.tolist())
    scatter = np.array([robust.quantile_sigma(each, _RESTLESS_QUANTILE) for each in sums])
    # Only what exceeds 3.5 times its own error counts.
    limits, stations, first = 1 + 3.5 * np.sqrt(0.7 * sizes[:, None] / off.shape[1]), {}, 0
    for name, own in cutout.stations.items():
        rows = scatter[:, first : (first := first + len(own.power))]
        ratio = rows / np.maximum(1, _around(rows))
        excess = np.where(ratio > limits, ratio, 1).max(axis=0).astype(np.float32)
        stations[name] = replace(own, power=own.power / excess[:, None], weight=own.weight / excess)
    return replace(cutout, stations=stations)


@kernel
def _boxcars(power: np.ndarray, level: np.ndarray, size: int) -> np.ndarray:
    """By row, the S/N above its `level` in boxcars that overlap by two thirds. Ends are mirrors."""
    n_samples, step = power.shape[1], max(1, size // 3)
    sums = np.empty((len(power), -(-n_samples // step)), np.float32)
    running = np.zeros(n_samples + size + 1)
    for row in range(len(power)):
        total = 0.0
        for i in range(n_samples + size):
            at = i - size // 2
            at = -1 - at if at < 0 else 2 * n_samples - 1 - at if at >= n_samples else at
            value = power[row, np.uint64(at)] - level[row]
            total += value if value == value else 0
            running[i + 1] = total
        for i in range(sums.shape[1]):
            sums[row, i] = (running[i * step + size] - running[i * step]) * size**-0.5
    return sums


def _around(values: np.ndarray) -> np.ndarray:
    """The median of each row's neighbours along the last axis, over a third of the band."""
    count = values.shape[-1]
    reach = min(max(1, count // 6), (count - 1) // 2)
    # Those at the ends share one window: a mirror would let a transmitter there count twice.
    centres = np.arange(count).clip(reach, count - 1 - reach)
    return robust.median(values.take(centres[:, None] + np.arange(-reach, reach + 1), axis=-1))


def without_local(
    stations: Mapping[str, Stack], inside: np.ndarray, centre: float, width: float
) -> tuple[dict[str, Stack], list[str]]:
    """Without the times at which one of three or more stations is far brighter than the others.

    They are compared in the rows `inside` the event's band that they share. The list has those
    stations that lost the event itself.
    """
    kept, loud = dict(stations), list[str]()
    if len(stations) < 3:
        return kept, loud
    whole, size = combined(stations.values()), max(1, round(width))
    is_on, weight, flux = np.abs(whole.time - centre) <= size / 2, whole.weight, whole.flux
    for name, own in stations.items():
        others = np.maximum(weight - own.weight, 0)[inside]
        total = (flux * weight - own.flux * own.weight)[inside] * (others > 1e-9 * weight[inside])
        if total[:, is_on].sum() <= _OTHERS_SNR * np.sqrt(others[:, is_on].sum()):
            continue
        share = own.weight[inside] / np.maximum(
            others + _LOCAL_RATIO**2 * own.weight[inside], 1e-300
        )
        sums = [(share * each).sum(axis=0) for each in (own.flux[inside] * others, total, others)]
        if (is_local := _exceeds(sums, size) | _exceeds(sums, _LONG_WIDTHS * size)).any():
            kept[name] = replace(own, weight=own.weight * ~is_local)
            loud += [name] * bool(is_local[is_on].any())
    return kept, loud


def _exceeds(sums: list[np.ndarray], size: int) -> np.ndarray:
    """The times in and beside such boxcars, from series of own flux, others' flux and variance."""
    mine, theirs, variance = (uniform_filter1d(series, size) for series in sums)
    excess = (mine - _LOCAL_RATIO * np.maximum(theirs, 0)) * np.sqrt(size)
    is_over = (excess > _LOCAL_SNR * np.sqrt(np.abs(variance))) & (variance > 1e-6 * variance.max())
    return maximum_filter1d(is_over, 2 * size + 1)


def _sparks(power: np.ndarray, clock: np.ndarray) -> np.ndarray:
    """By the station's own clock: where most rows stand above the times just before and after."""
    has_data = np.isfinite(power)
    count = np.bincount(clock.ravel(), has_data.ravel())
    clipped = np.where(has_data, np.clip(power, -_SPARK_CLIP, _SPARK_CLIP), 0)
    mean = np.bincount(clock.ravel(), clipped.ravel()) / np.maximum(count, 1)
    rise = mean - robust.running_median(mean, 7)
    is_peak = (rise * np.sqrt(count) > _SPARK_SNR) & (rise > mean / 2) & (2 * count >= len(power))
    return np.convolve(is_peak, np.ones(3), "same") > 0


def _step(waterfall: Waterfall, clock: np.ndarray, is_off: np.ndarray) -> np.ndarray | None:
    """The best step by row and sample, if it is significant. Each row has a level of its own."""
    is_used = np.isfinite(waterfall.power) & is_off
    weight, count = waterfall.weight[:, None], np.maximum(is_used.sum(axis=1, keepdims=True), 1)
    power = np.where(is_used, waterfall.power, 0)
    level = (power.sum(axis=1, keepdims=True) / count).astype(np.float32)
    power -= level * is_used
    walk = np.cumsum(waterfall.weight @ power)
    if 2 * np.abs(walk).max() <= _STEP_HINT * np.sqrt((weight**2 * count).sum()):
        return None  # as for nearly all, which this quick look spares the rest
    ticks, place = np.unique(clock, return_inverse=True)
    place = place.reshape(clock.shape)
    before = np.zeros((len(clock), ticks.size))
    np.put_along_axis(before, place, is_used, axis=1)
    before = np.cumsum(before, axis=1)
    variance = (weight**2 * before * (1 - before / count)).sum(axis=0)
    rise = -np.cumsum(np.bincount(place.ravel(), (weight * power).ravel()))
    snr = np.abs(rise) / np.sqrt(np.maximum(variance, 0.05 * variance.max() or 1))
    if snr[best := int(snr.argmax())] < _STEP_SNR:
        return None
    height, is_after = rise[best] / variance[best], place > best
    spans = (is_used & is_after).any(axis=1) & (is_used & ~is_after).any(axis=1)
    flux, sides = power / weight, (is_after, ~is_after)
    after, earlier = (np.median(flux[is_used & side & spans[:, None]]) for side in sides)
    if (after - earlier) / height <= _LEVEL_SHARE:
        return None
    # It may lie within the burst, which was left out so far, so all samples decide its place.
    step = height * weight
    level = level - step * (is_after & is_used).sum(axis=1, keepdims=True) / count
    for_before = np.nan_to_num(step * (step - 2 * (waterfall.power - level)))
    return step * (place > np.cumsum(np.bincount(place.ravel(), for_before.ravel())).argmax())
