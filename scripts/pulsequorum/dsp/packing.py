"""Stored spectra in 7 bits a sample, so that they are smaller than an 8-bit input.

Codes are 5 stored steps (0.16 sigma) apart from -5 to 6.25 sigma, which adds 0.2% to the noise
variance. Beyond that they lie 12% apart up to 1024 sigma, and 22% apart down to -25 sigma.
"""

import numpy as np

from pulsequorum.base.jit import kernel

BLOCK_SAMPLES = 512
BLOCK_BYTES = 448
_LANE = 64  # a block is 8 lanes; the last is spread over the top bits of the other 7
_MISSING, _STEP, _ZERO, _BELOW, _ABOVE = -32768, 5, 41, 32, 40
# The stored value of each code. Code 0 is missing.
LEVELS = np.rint(
    np.r_[
        _MISSING,
        -np.geomspace(800, _STEP * _BELOW, 9)[:-1],
        _STEP * np.arange(-_BELOW, _ABOVE + 1),
        np.geomspace(_STEP * _ABOVE, 32767, 47)[1:],
    ]
).astype(np.int16)
_EDGES = (LEVELS[:-1].astype(np.int32) + LEVELS[1:]) // 2
_EDGES[0] = _MISSING
_CODES = np.searchsorted(_EDGES, np.arange(-32768, 32768)).astype(np.uint8)


def pack(stored: np.ndarray) -> np.ndarray:
    """Spectra by channel and time, as bytes by block, channel and place in the block."""
    n_blocks = -(-stored.shape[1] // BLOCK_SAMPLES)
    packed = np.empty((n_blocks, len(stored), BLOCK_BYTES), np.uint8)
    _pack(np.ascontiguousarray(stored), _CODES, packed)
    return packed


def unpack(packed: np.ndarray) -> np.ndarray:
    """The inverse of `pack`, in whole blocks. What `pack` was not given is missing."""
    stored = np.empty((packed.shape[1], len(packed) * BLOCK_SAMPLES), np.int16)
    _unpack(packed, LEVELS, stored)
    return stored


@kernel
def _pack(stored: np.ndarray, table: np.ndarray, packed: np.ndarray) -> None:
    codes = np.empty(BLOCK_SAMPLES, np.uint8)
    for block in range(len(packed)):
        for channel in range(len(stored)):
            values = stored[channel, block * BLOCK_SAMPLES :][:BLOCK_SAMPLES]
            lowest = highest = np.int16(0)
            for i in range(values.size):
                lowest, highest = min(lowest, values[i]), max(highest, values[i])
                codes[i] = np.int32(
                    np.float32(values[i]) / np.float32(_STEP) + np.float32(_ZERO + 0.5)
                )
            if lowest < -_STEP * _BELOW or highest > _STEP * _ABOVE:
                for i in range(values.size):
                    codes[i] = table[np.uint64(values[i] - _MISSING)]
            codes[values.size :] = 0
            last = codes[7 * _LANE :]
            for lane in range(7):
                own, out = codes[lane * _LANE :], packed[block, channel, lane * _LANE :]
                for i in range(_LANE):
                    out[i] = own[i] | np.uint8((last[i] >> lane & 1) << 7)


@kernel
def _unpack(packed: np.ndarray, levels: np.ndarray, stored: np.ndarray) -> None:
    codes = np.empty(BLOCK_SAMPLES, np.uint8)
    for channel in range(len(stored)):
        for block in range(len(packed)):
            raw, out = packed[block, channel], stored[channel, block * BLOCK_SAMPLES :]
            for i in range(BLOCK_BYTES):
                codes[i] = raw[i] & 127
            for i in range(_LANE):
                code = np.uint8(0)
                for lane in range(7):
                    code |= np.uint8(raw[lane * _LANE + i] >> 7 << lane)
                codes[BLOCK_BYTES + i] = code
            lowest = highest = np.uint8(_ZERO)
            for i in range(BLOCK_SAMPLES):
                lowest, highest = min(lowest, codes[i]), max(highest, codes[i])
                out[i] = np.int16((np.int16(codes[i]) - _ZERO) * _STEP)
            if lowest < _ZERO - _BELOW or highest > _ZERO + _ABOVE:
                for i in range(BLOCK_SAMPLES):
                    out[i] = levels[codes[i]]
