"""The first pass: dedisperse by a tree of partial sums, and trigger in each sub-band.

Sums are 16-bit integers that saturate, so that a processor adds 16 or 32 at once.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba.extending import intrinsic

from pulsequorum.base.jit import inner_kernel
from pulsequorum.detect.tree_plan import BLOCK_SAMPLES, Schedule

POOL_SAMPLES = 16  # a sub-band gives at most one trigger, its best, in so many samples
_OUT, _LEFT, _RIGHT, _EXTRA, _BAND, _CHECKED_AT = range(6)
SNR, TIME, DM, WIDTH, BAND = range(5)


def triggers(
    plan: Schedule, stream: np.ndarray, span: tuple[int, int], noise: np.ndarray, threshold: float
) -> np.ndarray:
    """Rows of (S/N, time of the centre, DM, width, sub-band), best first.

    `stream` is by bin and time, and `noise` by sub-band and width from 1 to 3. Tracks start within
    `span`, and the stream must reach a sweep and a few samples beyond it.
    """
    is_bin, starts = plan.source_bins >= 0, span[0] + plan.sources
    ends = span[1] + plan.sources + plan.extra[:, None]
    if starts[is_bin].min() < 0 or ends[is_bin].max() > stream.shape[1]:
        raise ValueError("the stream does not cover the sweeps")
    # The kernel takes a negative source for a place in the stream.
    sources = np.where(is_bin, -1 - plan.source_bins * stream.shape[1] - starts, plan.sources)
    rows = np.column_stack([plan.place, sources, plan.extra, plan.band, plan.checked_at])
    limits = np.minimum(threshold * noise, 32766 + np.isinf(noise)).astype(np.int16)
    best = np.zeros((len(plan.bands), -(-(span[1] - span[0]) // POOL_SAMPLES), 4), np.float32)
    scratch, lengths = np.empty(plan.size + 64, np.int16), (span[1] - span[0], BLOCK_SAMPLES)
    _run(stream.ravel(), rows, *lengths, scratch, limits, noise, best)
    band, pool = np.nonzero(best[..., 0])
    snr, row, start, width = best[band, pool].T.astype(float)
    row = row.astype(int)
    time = span[0] + pool * POOL_SAMPLES + start + width / 2 + plan.time_error[row]
    return np.column_stack([snr, time, plan.dm[row], width, band])[np.argsort(-snr, kind="stable")]


@intrinsic  # type: ignore[untyped-decorator]
def _add(_: Any, a: Any, b: Any) -> Any:
    """The sum of two 16-bit integers, which stays at the limit where it would overflow."""

    def generate(_: Any, builder: Any, __: Any, values: Any) -> Any:
        kind = values[0].type
        signature = ir.FunctionType(kind, [kind, kind])
        return builder.call(
            builder.module.declare_intrinsic("llvm.sadd.sat", [kind], signature), values
        )

    return a(a, b), generate


@inner_kernel
def _run(
    stream: np.ndarray,
    rows: np.ndarray,
    length: int,
    block: int,
    buffer: np.ndarray,
    limits: np.ndarray,
    noise: np.ndarray,
    best: np.ndarray,
) -> None:
    scratch = buffer[-buffer.ctypes.data // 2 % 32 :]  # aligned to a cache line
    for start in range(0, length, block):
        n = min(block, length - start)
        for row in range(len(rows)):
            left, right, band = rows[row, _LEFT], rows[row, _RIGHT], rows[row, _BAND]
            a = scratch[left:] if left >= 0 else stream[start - 1 - left :]
            b = scratch[right:] if right >= 0 else stream[start - 1 - right :]
            out = scratch[rows[row, _OUT] :]
            for i in range(n + rows[row, _EXTRA]):
                out[i] = _add(a[i], b[i])
            if band >= 0:
                series = out[rows[row, _CHECKED_AT] :]
                if _passes(series, n, limits[band]):
                    pools = best[band, start // POOL_SAMPLES :]
                    _keep_best(series, n, limits[band], noise[band], row, pools)


@inner_kernel
def _highest(series: np.ndarray, n: int) -> tuple[np.int16, np.int16, np.int16]:
    """Of the boxcars of 1, 2 and 3 samples that start in the first `n`."""
    second, third = series[1:], series[2:]
    one = two = three = np.int16(0)
    for i in range(n):
        pair = _add(series[i], second[i])
        one, two, three = max(one, series[i]), max(two, pair), max(three, _add(pair, third[i]))
    return one, two, three


@inner_kernel
def _passes(series: np.ndarray, n: int, limits: np.ndarray) -> bool:
    one, two, three = _highest(series, n)
    return bool((one > limits[0]) | (two > limits[1]) | (three > limits[2]))


@inner_kernel
def _keep_best(
    series: np.ndarray, n: int, limits: np.ndarray, noise: np.ndarray, row: int, pools: np.ndarray
) -> None:
    for some in range(0, n, 8 * POOL_SAMPLES):
        if not _passes(series[some:], min(8 * POOL_SAMPLES, n - some), limits):
            continue
        for first in range(some, min(some + 8 * POOL_SAMPLES, n), POOL_SAMPLES):
            own, pool, count = series[first:], pools[first // POOL_SAMPLES], n - first
            is_better = False
            for extra, most in enumerate(_highest(own, min(count, POOL_SAMPLES))):
                # A sum that has saturated may be better than it looks.
                is_higher = (most > pool[0] * noise[extra]) | (most == 32767)
                is_better |= (most > limits[extra]) & is_higher
            for i in range(min(count, POOL_SAMPLES) if is_better else 0):
                total = 0
                for extra in range(limits.size):
                    total += own[i + extra]
                    if total > limits[extra] and total > pool[0] * noise[extra]:
                        pool[0], pool[1], pool[2], pool[3] = total / noise[extra], row, i, extra + 1
