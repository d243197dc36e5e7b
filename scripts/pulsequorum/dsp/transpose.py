"""Turn spectra by time and channel into rows by channel and time, eight by eight."""

import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba.extending import intrinsic

from pulsequorum.base.jit import inner_kernel

_TILE = 8  # 16-bit values fill a vector register of any processor


def swapped(values: np.ndarray) -> np.ndarray:
    """A contiguous copy with the last two axes swapped, several times faster than NumPy's."""
    if values.dtype != np.float32:
        return np.ascontiguousarray(values.swapaxes(-1, -2))
    out = np.empty((*values.shape[:-2], values.shape[-1], values.shape[-2]), np.float32)
    count = math.prod(values.shape[:-2])
    blocks = np.ascontiguousarray(values).reshape(count, *values.shape[-2:])
    _transpose_each(blocks, out.reshape(count, *out.shape[-2:]))
    return out


def transpose_into(block: np.ndarray, start: int, out: np.ndarray) -> None:
    """`out[:, start:] = block.T`, as far as both reach. Both are contiguous, of 16-bit integers."""
    if not all(each.dtype == np.int16 and each.flags.c_contiguous for each in (block, out)):
        raise ValueError("the arrays must be contiguous, and of int16")
    if block.shape[1] < len(out) or start < 0:
        raise ValueError("the block does not fit")
    _transpose(block, start, out)


@intrinsic  # type: ignore[untyped-decorator]
def _tile(_: Any, source: Any, source_step: Any, target: Any, target_step: Any, like: Any) -> Any:
    """Transpose one tile between two addresses, whose rows are so many bytes apart.

    Its values have the type of those of the array `like`.
    """

    def generate(_: Any, builder: Any, __: Any, values: Any) -> Any:
        kind, half = ir.VectorType(ir.IntType(like.dtype.bitwidth), _TILE), _TILE // 2

        def row(address: Any, step: Any, i: int) -> Any:
            return builder.inttoptr(
                builder.add(address, builder.mul(step, step.type(i))), kind.as_pointer()
            )

        order = [i // 2 + _TILE * (i % 2) for i in range(_TILE)]
        masks = [
            ir.Constant(ir.VectorType(ir.IntType(32), _TILE), [i + shift for i in order])
            for shift in (0, half)
        ]
        rows = [builder.load(row(values[0], values[1], i), align=2) for i in range(_TILE)]
        for _round in range(3):  # each interleaves the upper half of the rows with the lower
            pairs = zip(rows[:half], rows[half:], strict=True)
            rows = [builder.shuffle_vector(a, b, mask) for a, b in pairs for mask in masks]
        for i, each in enumerate(rows):
            builder.store(each, row(values[2], values[3], i), align=2)
        return values[0]

    return source(source, source_step, target, target_step, like), generate


@inner_kernel
def _transpose(block: np.ndarray, start: int, out: np.ndarray) -> None:
    n_rows, n_samples = len(out), max(0, min(len(block), out.shape[1] - start))
    tiled_rows, tiled_samples = n_rows // _TILE * _TILE, n_samples // _TILE * _TILE
    size = block.itemsize
    source, target = np.int64(block.ctypes.data), np.int64(out.ctypes.data) + size * start
    source_step, target_step = size * block.shape[1], size * out.shape[1]
    for row in range(0, tiled_rows, _TILE):
        for sample in range(0, tiled_samples, _TILE):
            at, to = sample * source_step + size * row, row * target_step + size * sample
            _tile(source + at, source_step, target + to, target_step, block)
    for row in range(n_rows):
        for sample in range(tiled_samples if row < tiled_rows else 0, n_samples):
            out[row, start + sample] = block[sample, row]


@inner_kernel
def _transpose_each(blocks: np.ndarray, out: np.ndarray) -> None:
    for i in range(len(blocks)):
        _transpose(blocks[i], 0, out[i])
