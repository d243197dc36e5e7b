"""Steps in a receiver's level or noise: an attenuator, a noise diode, or a writer that rescales.

A step strikes many neighbouring channels in the same sample, and then stays. No burst does that.
Each channel is given back the level and the noise that it had before, so a step of gain is divided
out, and one that only adds power is subtracted.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache

import numpy as np

from pulsequorum.base.jit import kernel, summing_kernel
from pulsequorum.dsp import robust
from pulsequorum.dsp.transpose import swapped

_CELLS_PER_WINDOW = 4  # of the baseline: a cell then lasts about 0.125 s
_SIDE = 3  # cells on each side of a step. Their median ignores one that holds a pulse.
_LASTING = 11  # cells, for most of which a step must hold. The widest bursts have fallen by then.
_GROUP_MHZ, _GROUP_CHANNELS = 8.0, 4  # samplers' bands are seldom narrower
_STEP_SIGMA = 6.0  # noise reaches it about once in a year of data
_JOINING_SIGMA = 2.5  # a weaker group is taken to share a step that another has shown
_TILT_SHARE = 0.25  # of the step, by which its two sides may slope. A steady ramp has 0.5.
_SHARP_SHARE, _SHARP_SIGMA = 0.7, 5.0  # of the step, in a time that measures it to this S/N
_OUTLIER = 3.0  # in sigma: a sample beyond it, at both levels, says nothing of the step
_APART_ODDS = 12.0  # in natural logs, for two groups to have stepped at different times
_MEDIAN_ERROR = 1.25  # of a median, over that of a mean


@dataclass(frozen=True)
class _Step:
    """By channel that takes part: the level and the noise before and after."""

    channels: np.ndarray
    level: np.ndarray
    noise: np.ndarray


@np.errstate(all="ignore")  # damaged data may hold any value
def remove_steps(
    power: np.ndarray, moments: np.ndarray, block: int, window: int, channel_mhz: float
) -> list[int]:
    """Mend `power`, by time and channel, in place. Returns the samples at which it stepped.

    `moments` are the mean and the scatter of each `block` of samples, by block and channel.
    """
    per_cell = window // block // _CELLS_PER_WINDOW
    n_cells, size = moments.shape[1] // per_cell, per_cell * block
    alive = np.flatnonzero(np.isfinite(moments[1]).any(axis=0))
    if alive.size < _GROUP_CHANNELS or n_cells < 2 * _SIDE:
        return []
    blocks = moments[:, : n_cells * per_cell].reshape(2, n_cells, per_cell, -1)
    cells = robust.median(swapped(blocks)).take(alive, axis=2)
    unit = robust.median(cells[1], axis=0)
    cells = np.array([cells[0] / unit, np.log(cells[1] / unit)])
    per_group = min(alive.size, max(_GROUP_CHANNELS, round(_GROUP_MHZ / channel_mhz)))
    found, tried = list[int](), np.zeros(n_cells, bool)
    while len(found) < n_cells:
        for cell, step in _possible(cells, per_group, tried):
            first, own = max(0, cell - _SIDE) * size, alive[step.channels]
            near = power[first : (cell + 1 + _SIDE) * size]
            terms = np.array([step.level, step.noise] * unit[step.channels], np.float32)
            odds = _odds(near, own, terms[0], terms[1], per_group)
            agrees = _together(odds)
            if at := _locate(odds @ agrees, size):
                together = np.repeat(agrees, per_group)[: own.size]
                step = _Step(
                    step.channels[together], step.level[:, together], step.noise[:, together]
                )
                break
        else:
            break
        at, gain = first + at, step.noise[0] / step.noise[1]
        own, scale = alive[step.channels], unit[step.channels]
        line = np.repeat(np.array([[1], [0]], np.float32), power.shape[1], axis=1)
        line[:, own] = gain, scale * (step.level[0] - gain * step.level[1])
        _rescale(power[at:], *line)
        power[at - 1 : at + 1, own] = np.nan  # the step falls within one of these
        later = cells[:, at // size :]
        later[0][:, step.channels] = (later[0][:, step.channels] - step.level[1]) * gain
        later[0][:, step.channels] += step.level[0]
        later[1][:, step.channels] += np.log(gain)
        later[:, :1, step.channels] = np.nan
        tried[max(0, cell - _SIDE) : cell + _SIDE] = False  # another band may step there too
        found.append(at)
    return sorted(found)


@kernel
def _rescale(power: np.ndarray, gain: np.ndarray, offset: np.ndarray) -> None:
    for sample in range(len(power)):
        values = power[sample]
        for i in range(values.size):
            values[i] = gain[i] * values[i] + offset[i]


def _possible(cells: np.ndarray, per_group: int, tried: np.ndarray) -> Iterator[tuple[int, _Step]]:
    """The cells between two different level stretches, clearest first, each `tried` only once.

    `cells` has levels, and then logarithms of the noise, by cell and channel.
    """
    n_cells, n_channels = cells.shape[1:]
    padded = cells.take(_mirrored(n_cells, _SIDE), axis=1)
    middle = _ordered(padded)[1]
    before, after = middle[:, :n_cells], middle[:, _SIDE + 1 :]
    heights = _by_group(jump := after - before, per_group)
    usual = robust.sigma(np.diff(cells[:, :: 1 + n_cells // 16], axis=1).reshape(2, -1))
    error = np.fmax(usual, 1e-3)[:, None] * 0.67  # a median of three has 0.67 of a cell's scatter
    sizes = np.r_[np.full(heights.shape[2] - 1, per_group), n_channels]
    # Channels that move together, as a transmitter's do, are noisier than their number says.
    moves = np.diff((grouped := _by_group(padded, per_group))[:, _SIDE:-_SIDE], axis=1).swapaxes(
        1, 2
    )
    errors = np.fmax(error * _MEDIAN_ERROR / np.sqrt(sizes), 0.6 * robust.sigma(moves))
    sigma = np.nan_to_num(np.abs(heights) / errors[:, None])
    if sigma[:, ~tried].max(initial=0) < _STEP_SIGMA:
        return
    low, middle, high = _ordered(grouped)
    tilts = np.fmin(middle - low, high - middle)
    tilt = tilts[:, :n_cells] + tilts[:, _SIDE + 1 :] - 1.5 * errors[:, None]
    far = grouped.take(_mirrored(grouped.shape[1], _LASTING - _SIDE), axis=1)
    far = robust.median(np.lib.stride_tricks.sliding_window_view(far, _LASTING, axis=1))
    lasts = (far[:, _LASTING + 1 :] - far[:, :n_cells]) / heights > _SHARP_SHARE
    is_step = lasts & (tilt < _TILT_SHARE * np.abs(heights))
    clearness = np.where(is_step, sigma, 0).max(axis=(0, 2)) * ~tried
    group_of = np.minimum(np.arange(n_channels) // per_group, sizes.size - 2)
    for cell in np.argsort(-clearness, kind="stable")[: np.sum(clearness > _STEP_SIGMA)].tolist():
        tried[cell], joins = True, sigma[:, cell].max(axis=0) > _JOINING_SIGMA
        # The edge of a sampler's band may lie in the next group.
        is_near = np.convolve(joins[:-1], np.ones(3))[1:-1].astype(bool) | joins[-1]
        # A channel's own jump is noisy, so it gets that of its group unless it clearly differs, and
        # a group gets that of the band.
        change = heights[:, cell, -1:] * joins[-1]
        for own, noise in (
            (heights[:, cell, group_of], errors[:, group_of]),
            (jump[:, cell], error),
        ):
            change = np.where(np.abs(own - change) > 3 * noise, own, change)
        sides = np.array([before[:, cell], before[:, cell] + change])
        channels = np.flatnonzero(is_near[group_of] & np.isfinite(sides).all(axis=(0, 1)))
        yield cell, _Step(channels, sides[:, 0, channels], np.exp(sides[:, 1, channels]))


@cache
def _mirrored(count: int, reach: int) -> np.ndarray:
    """The indices that continue `count` cells by their mirror images, so far on each side."""
    return np.pad(np.arange(count), reach, mode="reflect")


def _ordered(cells: np.ndarray) -> tuple[np.ndarray, ...]:
    """The least, median and greatest of each three successive cells. Some may be missing."""
    a, b, c = cells[:, :-2], cells[:, 1:-1], cells[:, 2:]
    low, high = np.fmin(a, b), np.fmax(a, b)
    return np.fmin(low, c), np.fmax(low, np.fmin(high, c)), np.fmax(high, c)


def _by_group(values: np.ndarray, per_group: int) -> np.ndarray:
    """Medians over each group of channels, and last over all. A burst is in too few to show."""
    whole = values[..., : values.shape[-1] // per_group * per_group]
    groups = robust.median(whole.reshape(*values.shape[:-1], -1, per_group))
    return np.concatenate([groups, robust.median(groups)[..., None]], axis=-1)


@summing_kernel
def _odds(
    power: np.ndarray, channels: np.ndarray, level: np.ndarray, noise: np.ndarray, per_group: int
) -> np.ndarray:
    """By time and group of `channels`, the log of the odds that a sample comes after the step."""
    odds, most = np.empty((len(power), -(-channels.size // per_group))), np.float32(_OUTLIER**2)
    own, terms = np.empty(channels.size, np.float32), np.empty((3, channels.size), np.float32)
    for i in range(own.size):
        terms[0, i], terms[1, i] = 1 / noise[0, i], 1 / noise[1, i]
        terms[2, i] = np.log(noise[0, i] / noise[1, i])
    for sample in range(len(power)):
        for i in range(own.size):
            own[i] = power[sample, np.uint64(channels[i])]
        for i in range(own.size):
            before = (own[i] - level[0, i]) * terms[0, i]
            after = (own[i] - level[1, i]) * terms[1, i]
            gain = np.float32(0.5) * (min(before * before, most) - min(after * after, most))
            own[i] = gain + terms[2, i] if abs(own[i] + terms[2, i]) < np.inf else np.float32(0)
        for group in range(odds.shape[1]):
            total = np.float32(0)
            for i in range(group * per_group, min((group + 1) * per_group, own.size)):
                total += own[np.uint64(i)]
            odds[sample, group] = total
    return odds


@kernel
def _together(odds: np.ndarray) -> np.ndarray:
    """The groups that may step when the clearest does. Another band's step is a later one's."""
    n_groups = odds.shape[1]
    running, ends = np.zeros((len(odds) + 1, n_groups)), np.zeros((2, n_groups))
    for sample in range(len(odds)):
        for group in range(n_groups):
            total = running[sample + 1, group] = running[sample, group] + odds[sample, group]
            ends[0, group] = total if total < ends[0, group] or not sample else ends[0, group]
            ends[1, group] = total if total > ends[1, group] or not sample else ends[1, group]
    clearest, at, agrees = 0, 1, np.empty(n_groups, np.bool_)
    for group in range(n_groups):
        if ends[1, group] - ends[0, group] > ends[1, clearest] - ends[0, clearest]:
            clearest = group
    while at < len(odds) and running[at, clearest] > ends[0, clearest]:
        at += 1
    for group in range(n_groups):
        agrees[group] = running[at, group] - ends[0, group] < _APART_ODDS
    return agrees


def _locate(odds: np.ndarray, cell: int) -> int | None:
    """The first sample after the step, or None if it is none. A `cell` is in samples."""
    most = 2 * np.abs(robust.quantiles(odds, 0.2, 0.8)).max()  # or a pulse could move it
    odds = odds.clip(-most, most)
    ends = robust.median(np.array([odds[:cell], odds[-cell:]]))
    at = int(np.argmin(np.cumsum(odds - np.mean(ends)))) + 1
    before, after = odds[:at], odds[at:]
    # A pulse, however sharp, has fallen again by the end.
    if not (after.size and ends[0] < 0 < ends[1] and (whole := after.mean() - before.mean()) > 0):
        return None
    # The rise must come within as few samples as can show it.
    reach = max(cell // 8, int((_SHARP_SIGMA * np.diff(odds).std() / whole) ** 2))
    near = after[:reach].mean() - before[-reach:].mean()
    is_sharp = reach <= min(cell, before.size, after.size) and near > _SHARP_SHARE * whole
    return at if is_sharp else None
