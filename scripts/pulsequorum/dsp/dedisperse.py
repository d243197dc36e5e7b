"""Incoherent dedispersion of one station, with missing samples accounted for exactly."""

from functools import lru_cache

import numpy as np

from pulsequorum.base.jit import kernel
from pulsequorum.base.parallel import ordered_map
from pulsequorum.dsp import quantise
from pulsequorum.dsp.shift_plan import BLOCK_SAMPLES, Plan, make_plan

MIN_COVERAGE = 0.25  # with less of the band, a pulse keeps under half of its S/N
_WEIGHT_LEVELS = 64  # whole-number variances sum exactly, in any order


class Dedisperser:
    """Weighted sums along dispersion tracks, scaled so that unit noise stays unit noise.

    A sum is missing (NaN) where under `MIN_COVERAGE` of the station's band has data.
    """

    def __init__(self, shifts: np.ndarray, weight: np.ndarray) -> None:
        """`shifts` is in samples, by DM and channel; `weight` is by channel."""
        self.n_dms = len(shifts)
        self.first, self.last = int(shifts.min()), int(shifts.max())
        self._plan = _shared_plan((shifts - self.first).astype(np.int64).tobytes(), self.n_dms)
        variance = np.rint(_WEIGHT_LEVELS * (weight / weight.max()) ** 2)
        self._variance = np.maximum(variance, 1).astype(np.float32)

    def __call__(
        self, block: np.ndarray, out: np.ndarray | None = None, threads: int = 1
    ) -> np.ndarray:
        """Dedisperse stored spectra, by channel and time.

        To get samples `a` to `b`, pass spectra from `a + self.first` to `b + self.last`.
        """
        length = block.shape[1] - (self.last - self.first)
        result = np.empty((self.n_dms, length), np.float32) if out is None else out
        block, plan = np.ascontiguousarray(block), self._plan
        gain = np.sqrt(self._variance) * np.float32(quantise.STEP)
        share = BLOCK_SAMPLES * -(-length // (BLOCK_SAMPLES * threads))

        def work(start: int) -> None:
            _dedisperse(
                block,
                quantise.MISSING,
                gain,
                self._variance,
                (plan.channels, plan.sums, plan.sources, plan.finals),
                np.empty(plan.size + BLOCK_SAMPLES + 16, np.float32),
                (start, min(start + share, length), BLOCK_SAMPLES),
                result,
            )

        list(ordered_map(work, range(0, length, max(share, 1)), threads))
        return result


@lru_cache(maxsize=16)
def _shared_plan(shifts: bytes, n_dms: int) -> Plan:
    """Stations usually have the same channels, and so the same plan."""
    return make_plan(np.frombuffer(shifts, np.int64).reshape(n_dms, -1))


_Arrays = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]


@kernel
def _dedisperse(
    block: np.ndarray,
    missing: int,
    gain: np.ndarray,
    variance: np.ndarray,
    plan: _Arrays,
    scratch: np.ndarray,
    span: tuple[int, int, int],
    out: np.ndarray,
) -> None:
    channels, sums, sources, finals = plan
    begin, end, block_samples = span
    buffer = scratch[-scratch.ctypes.data // 4 % 16 :]  # aligned to a cache line
    coverage = np.empty(block_samples, np.float32)
    floor = np.float32(MIN_COVERAGE * variance.sum())
    for start in range(begin, end, block_samples):
        n = min(block_samples, end - start)
        # Channels that are whole or absent give every sum of the block the same variance.
        steady, patchy = np.float32(0), False
        for c in range(len(channels)):
            at, first, extra = channels[c]
            row = block[c, start + np.int64(first) :][: n + np.int64(extra)]
            lost = _load(row, missing, gain[c], np.float32(0), buffer[at:])
            steady += variance[c] * (lost == 0)
            patchy |= 0 < lost < row.size
        _partial_sums(buffer, sums, sources, n)
        for dm in range(len(finals)):
            total = out[dm, start : start + n]
            _add(buffer, finals[dm], total)
            if not patchy:
                root = np.sqrt(steady) if steady >= floor else np.float32(np.nan)
                scale = np.float32(1) / root
                for i in range(n):
                    total[i] *= scale
        if not patchy:
            continue
        for c in range(len(channels)):
            at, first, extra = channels[c]
            row = block[c, start + np.int64(first) :][: n + np.int64(extra)]
            _load(row, missing, np.float32(0), variance[c], buffer[at:])
        _partial_sums(buffer, sums, sources, n)
        for dm in range(len(finals)):
            total = out[dm, start : start + n]
            _add(buffer, finals[dm], coverage[:n])
            for i in range(n):
                scale = np.float32(1) / np.sqrt(coverage[i])
                total[i] = total[i] * scale if coverage[i] >= floor else np.float32(np.nan)


@kernel
def _load(
    row: np.ndarray, missing: int, gain: np.float32, offset: np.float32, out: np.ndarray
) -> int:
    """Convert a row, with zero for missing samples, and count those."""
    lost = np.int32(0)
    for i in range(row.size):
        absent = row[i] == missing
        out[i] = np.float32(0) if absent else np.float32(row[i]) * gain + offset
        lost = np.int32(lost + absent)
    return int(lost)


@kernel
def _partial_sums(buffer: np.ndarray, sums: np.ndarray, sources: np.ndarray, n: int) -> None:
    for row in range(len(sums)):
        at, extra, first, stop = sums[row]
        _add(buffer, sources[first:stop], buffer[at:][: n + np.int64(extra)])


@kernel
def _add(x: np.ndarray, sources: np.ndarray, out: np.ndarray) -> None:
    """Set `out` to the sum of the runs of `x` that start at `sources`.

    Adding several at once saves stores. Unsigned indices let the loops be vectorised.
    """
    n = np.uint64(out.size)
    if sources.size >= 4:
        a, b, c, d = sources[0], sources[1], sources[2], sources[3]
        for i in range(n):
            out[i] = (x[a + i] + x[b + i]) + (x[c + i] + x[d + i])
        done = 4
    elif sources.size >= 2:
        a, b = sources[0], sources[1]
        for i in range(n):
            out[i] = x[a + i] + x[b + i]
        done = 2
    else:
        out[:] = 0
        done = 0
    while done + 4 <= sources.size:
        a, b, c, d = sources[done], sources[done + 1], sources[done + 2], sources[done + 3]
        for i in range(n):
            out[i] += (x[a + i] + x[b + i]) + (x[c + i] + x[d + i])
        done += 4
    for a in sources[done:]:
        for i in range(n):
            out[i] += x[a + i]
