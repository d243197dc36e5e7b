"""Samples of fewer than 8 bits, packed into bytes."""

import numpy as np


def unpack(packed: np.ndarray, n_bits: int, *, high_first: bool, signed: bool) -> np.ndarray:
    """Expand the last axis of an array of bytes into samples of 1, 2 or 4 bits."""
    places = np.arange(0, 8, n_bits)[:: -1 if high_first else 1]
    table = np.arange(256)[:, None] >> places & (1 << n_bits) - 1
    if signed and n_bits > 1:
        table -= (table >> n_bits - 1) << n_bits
    return np.take(table.astype(np.int8), packed, axis=0).reshape(*packed.shape[:-1], -1)
