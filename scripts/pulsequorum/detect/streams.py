"""One block of an octave at all stations, and the weighted sums of them that are searched."""

from collections.abc import Sequence
from functools import cached_property
from itertools import pairwise

import numpy as np

from pulsequorum.base.jit import inner_kernel, kernel
from pulsequorum.clean.reduce import rounded
from pulsequorum.detect.fit import Rows, Stream
from pulsequorum.detect.plan import Octave
from pulsequorum.detect.stations import Station
from pulsequorum.dsp import robust

PRESENCE_SAMPLES = 16  # a row counts as present or missing for so many samples at a time
_NOISE_SAMPLES = 512  # of each row: they give its noise to 3%, and the station's to 0.3%
# A sum over the whole band has this noise in steps, so it saturates at an S/N of about 100. One
# bin keeps at least 3 steps, at which rounding adds 1% to its variance.
_BAND_STEPS, _LEAST_STEPS, _MOST_STEPS = 200.0, 3.0, 32.0
# A bin that only small dishes cover is raised to this share of the best bin's noise, or rounding
# would bury it. Its excess weight costs the whole band under 2% of its S/N.
_LEAST_SHARE = 0.2
_LEANING_SHARE = 0.65  # a little under the share at which an event counts as one dish's


class Block:
    """The stations' rows, with their noise, and where they have data."""

    def __init__(
        self,
        values: np.ndarray,
        stations: Sequence[Station],
        bins: Sequence[np.ndarray],
        weights: Sequence[np.ndarray],
        octave: Octave,
    ) -> None:
        """`values` has one station's rows after another; `bins` and `weights` are by station."""
        self.octave, self.gains = octave, np.array([station.gain for station in stations])
        owner = np.repeat(np.arange(len(stations)), [own.size for own in bins])
        self._present = _presence(values)
        self.has_data = np.array([self._present[owner == s].any(axis=0) for s in range(len(bins))])
        times = np.flatnonzero(self.has_data.any(axis=0)) * PRESENCE_SAMPLES
        end = min(values.shape[1], times.max(initial=-PRESENCE_SAMPLES) + PRESENCE_SAMPLES)
        self.extent = int(times[0]) if times.size else 0, int(end)
        bin_of, noise = np.concatenate(bins), np.empty((3, owner.size))
        for number, weight in enumerate(weights):
            own = slice(*np.searchsorted(owner, [number, number + 1]))
            shifts = np.rint(np.mean(octave.dm_range) * octave.lag[bin_of[own]]).astype(np.int64)
            noise[:, own] = _noise(values[own], self.has_data[number], weight, shifts)
        self.rows = Rows(values, owner, bin_of, *noise)
        self._by_bin = np.argsort(bin_of, kind="stable")
        self._buffer = np.empty((octave.lag.size, values.shape[1]), np.int16)

    def release(self) -> None:
        """Give up the block's memory, so that the next one can have it."""
        del self.rows, self._buffer

    def unslid(self) -> np.ndarray:
        """The `slide` of the data as they are."""
        return np.r_[np.zeros(self.gains.size, np.int64), self.extent]

    def stream(self, gains: np.ndarray, slide: np.ndarray, lag: np.ndarray) -> Stream:
        """The sum that is best for these gains, valid until the next is made.

        Its noise stays the same as stations come and go.
        """
        rows, n_bins = self.rows, self.octave.lag.size
        weight = gains[rows.station] * rows.response / rows.variance
        power = weight**2 * rows.variance
        sigma = np.sqrt(np.bincount(rows.bin, power, n_bins))
        wanted = np.where(sigma > 0, np.maximum(sigma / max(sigma.max(), 1e-300), _LEAST_SHARE), 0)
        wanted *= np.clip(
            _BAND_STEPS / max(float(np.linalg.norm(wanted)), 1), _LEAST_STEPS, _MOST_STEPS
        )
        scale = np.divide(wanted, sigma, out=np.zeros(n_bins), where=sigma > 0)[rows.bin]
        order = self._by_bin[weight[self._by_bin] > 0]
        firsts = np.searchsorted(rows.bin[order], np.arange(n_bins + 1))
        terms = (weight * scale).astype(np.float32), (power * scale**2).astype(np.float32)
        turns, room = (slide[rows.station], slide[-2:]), np.empty((2, slide[-1]), np.float32)
        _combine(rows.values, self._present, order, firsts, *terms, *turns, room, self._buffer)
        correlation = float(power @ rows.correlation / max(power.sum(), 1e-300))
        variance = wanted**2 + (wanted > 0) / 12
        return Stream(self._buffer, variance, correlation, lag, self.octave.slice_bins)

    def alone(self, station: int, lag: np.ndarray) -> Stream:
        """One station's rows as they are, without the cost of a sum."""
        rows, (own, variance, correlation, slice_bins) = self.rows, self._stations[station]
        return Stream(rows.values[own], variance, correlation, lag[rows.bin[own]], slice_bins)

    @cached_property
    def _stations(self) -> list[tuple[slice, np.ndarray, float, np.ndarray]]:
        """Of each: its rows, their variance and correlation, and the first row of each slice."""
        rows = self.rows
        edges = np.searchsorted(rows.station, np.arange(self.gains.size + 1)).tolist()
        return [
            (
                own := slice(first, stop),
                rows.variance[own] * (rows.response[own] > 0),
                float(rows.correlation[first]),
                np.searchsorted(rows.bin[own], self.octave.slice_bins),
            )
            for first, stop in pairwise(edges)
        ]

    def leans_on_one_dish(self, n_slices: int) -> bool:
        """Whether at some time one station has most of the weight in `n_slices` adjoining."""
        rows, n_stations, edges = self.rows, self.gains.size, self.octave.slice_bins
        power = np.zeros((n_stations, edges.size))
        where = rows.station, np.searchsorted(edges, rows.bin, "right")
        np.add.at(power, where, (self.gains[rows.station] * rows.response) ** 2 / rows.variance)
        running = np.cumsum(power, axis=1)
        bands = running[:, n_slices:] - running[:, :-n_slices]
        patterns, counts = np.unique(self.has_data, axis=1, return_counts=True)
        # The scan's ends, which stations reach a few milliseconds apart, do not count.
        present = patterns[:, counts > 0.01 * counts.sum(), None] * bands[:, None]
        return bool(np.any(present.max(axis=0) > _LEANING_SHARE * present.sum(axis=0)))

    def shared_samples(self, slide: np.ndarray, span: tuple[int, int], least: int) -> int:
        """The samples of `span` at which at least `least` stations have data, once slid."""
        (begin, end), step = self.extent, 4
        times = np.arange(max(span[0], begin), min(span[1], end), step)
        slid = begin + (times - begin + slide[:-2, None]) % max(1, end - begin)
        present = np.take_along_axis(self.has_data, slid // PRESENCE_SAMPLES, axis=1)
        return step * int(np.count_nonzero(present.sum(axis=0) >= least))


def _noise(
    values: np.ndarray, has_data: np.ndarray, weight: np.ndarray, shifts: np.ndarray
) -> np.ndarray:
    """By row of one station: its response to a flat spectrum, its variance, and the correlation."""
    starts = np.flatnonzero(has_data) * PRESENCE_SAMPLES
    starts = starts[:: 1 + starts.size * PRESENCE_SAMPLES // _NOISE_SAMPLES].copy()
    variance, products, count = _moments(values, starts)
    alive = (count >= 4) & (variance > 0) & (weight > 0)
    if not alive.any():
        return np.array([[0.0], [1.0], [0.0]])
    # Rows share the usual noise, but for those that are clearly noisier. The median of variances
    # that each come from few samples is a little low.
    usual = float(np.median(variance[alive]) / (1 - 2 / (9 * np.median(count[alive]))) ** 3)
    correlation = float(np.clip(np.median(products[alive] / variance[alive]), 0, 0.5))
    error = np.sqrt(2 / np.maximum(count, 1))
    variance = np.where(alive & (variance > usual * (1 + 3 * error)), variance, usual)
    response = np.where(alive, weight * np.sqrt(usual * (1 + 2 * correlation)), 0)
    # Neighbouring channels may be correlated too, which shows in sums along a track.
    totals, noise = _track_sums(
        values, starts, shifts, response / variance, variance * (2 + 2 * correlation)
    )
    if (sums := totals[noise > 0] / np.sqrt(noise[noise > 0])).size >= 32:
        excess = np.nan_to_num(robust.sigma(sums), nan=1) - 2 / np.sqrt(sums.size)
        variance = variance * max(1.0, float(excess)) ** 2
    return np.array([response, variance, np.full(variance.size, correlation)])


@kernel
def _presence(values: np.ndarray) -> np.ndarray:
    present = np.zeros((len(values), -(-values.shape[1] // PRESENCE_SAMPLES)), np.bool_)
    last = values.shape[1] - 1
    for row in range(len(values)):
        own, flags = values[row], present[row]
        for part in range(flags.size):  # two samples tell a gap from a few that were lost
            at = part * PRESENCE_SAMPLES
            flags[part] = (own[min(at + 4, last)] != 0) | (own[min(at + 11, last)] != 0)
    return present


@kernel
def _moments(values: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """By row, without outliers: the variance, the mean product of neighbours, and the count."""
    out = np.zeros((3, len(values)))
    for row in range(len(values)):
        own, size, count = values[row], 0.0, 0
        for start in starts:
            for value in own[start : start + PRESENCE_SAMPLES]:
                size, count = size + min(abs(int(value)), 256), count + (value != 0)
        limit, squares, products, kept, pairs = 4.4 * size / max(count, 1), 0, 0, 0, 0
        for start in starts:
            before = 0
            for value in own[start : start + PRESENCE_SAMPLES]:
                now = int(value) if abs(int(value)) < limit else 0
                squares, kept = squares + now * now, kept + (now != 0)
                products, pairs, before = products + now * before, pairs + (now * before != 0), now
        # The limit is 3.5 sigma, and the tails beyond it hold 0.6% of the variance.
        out[0, row], out[1, row] = squares / max(kept, 1) / 0.994, products / max(pairs, 1)
        out[2, row] = kept
    return out


@kernel
def _track_sums(
    values: np.ndarray,
    starts: np.ndarray,
    shifts: np.ndarray,
    weight: np.ndarray,
    variance: np.ndarray,
) -> np.ndarray:
    """The sum and variance of pairs of samples along a track, in each eighth of the rows."""
    n_rows, pairs = len(values), PRESENCE_SAMPLES // 2
    sums = np.zeros((2, min(8, n_rows), starts.size * pairs))
    for row in range(n_rows):
        part = row * sums.shape[1] // n_rows
        shift = shifts[row] - shifts[part * n_rows // sums.shape[1]]
        for i in range(sums.shape[2]):
            at = starts[i // pairs] + 2 * (i % pairs) + shift
            if 0 <= at < values.shape[1] - 1 and values[row, at] and values[row, at + 1]:
                sums[0, part, i] += weight[row] * (values[row, at] + values[row, at + 1])
                sums[1, part, i] += weight[row] ** 2 * variance[row]
    return sums


@inner_kernel
def _combine(
    values: np.ndarray,
    present: np.ndarray,
    order: np.ndarray,
    firsts: np.ndarray,
    weight: np.ndarray,
    power: np.ndarray,
    offsets: np.ndarray,
    extent: np.ndarray,
    room: np.ndarray,
    out: np.ndarray,
) -> None:
    begin, length = extent[0], extent[1] - extent[0]
    n_parts, first_part = -(-length // PRESENCE_SAMPLES), begin // PRESENCE_SAMPLES
    total, seen = room[0, :length], room[1, :n_parts]
    for b in range(len(out)):
        rows, target = order[firsts[b] : firsts[b + 1]], out[b, begin : begin + length]
        out[b, :begin], out[b, begin + length * (rows.size > 0) :] = 0, 0
        for first in range(0, rows.size, 4):
            own, is_last = rows[first : first + 4], first + 4 >= rows.size
            _add_four(values, own, weight, offsets, begin, total, first == 0, is_last, target)
        seen[:], whole = 0, np.float32(0)
        for row in rows:
            turn, whole = offsets[row] + PRESENCE_SAMPLES // 2, whole + power[row]
            flags = present[row, first_part : first_part + n_parts]
            _add_turned(seen, flags, turn // PRESENCE_SAMPLES, power[row])
        for part in range(n_parts):
            if 0 < seen[part] < np.float32(0.9) * whole:
                # Beside a gap's edge the missing station may still be there, so only inside it.
                most = max(
                    max(seen[max(part - 1, 0)], seen[part]), seen[min(part + 1, n_parts - 1)]
                )
                gain, some = np.sqrt(whole / most), target[part * PRESENCE_SAMPLES :]
                for i in range(min(PRESENCE_SAMPLES, some.size)):
                    some[i] = rounded(gain * np.float32(some[i]))


@inner_kernel
def _add_four(
    values: np.ndarray,
    rows: np.ndarray,
    weight: np.ndarray,
    offsets: np.ndarray,
    begin: int,
    total: np.ndarray,
    is_first: bool,
    is_last: bool,
    out: np.ndarray,
) -> None:
    """Add up to four weighted `rows` to `total`, or if they are the last, put the sum in `out`.

    Each runs from its offset to the end, and on from `begin`. Memory delivers four rows at a time
    twice as fast as one.
    """
    length, last, done = total.size, rows.size - 1, 0
    first, second, third, fourth = rows[0], rows[min(1, last)], rows[min(2, last)], rows[last]
    p, q = weight[first], weight[second] * np.float32(last > 0)
    r, s = weight[third] * np.float32(last > 1), weight[fourth] * np.float32(last > 2)
    while done < length:
        a = values[first, begin + (done + offsets[first]) % length : begin + length]
        b = values[second, begin + (done + offsets[second]) % length : begin + length]
        c = values[third, begin + (done + offsets[third]) % length : begin + length]
        d = values[fourth, begin + (done + offsets[fourth]) % length : begin + length]
        n = min(min(min(a.size, b.size), min(c.size, d.size)), length - done)
        sums, target = total[done:], out[done:]
        for i in range(n):
            so_far = (np.float32(0) if is_first else sums[i]) + p * np.float32(a[i])
            so_far = so_far + q * np.float32(b[i]) + r * np.float32(c[i]) + s * np.float32(d[i])
            if is_last:
                target[i] = rounded(so_far)
            else:
                sums[i] = so_far
        done += n


@inner_kernel
def _add_turned(total: np.ndarray, row: np.ndarray, offset: int, weight: np.float32) -> None:
    later, wrapped = row[offset:], total[row.size - offset :]
    for i in range(later.size):
        total[i] += weight * np.float32(later[i])
    for i in range(wrapped.size):
        wrapped[i] += weight * np.float32(row[i])
