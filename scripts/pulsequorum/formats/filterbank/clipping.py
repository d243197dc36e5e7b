"""Which samples of a station's own file lie at the top of the range that it can hold."""

import numpy as np

_PILE_UP = 8  # so many samples at the highest value mean clipping; unclipped noise has fewer
_PROBE = 64  # samples of a channel, which show whether it takes only a few values


def top_code(n_bits: int, signed: bool) -> int:
    """The highest value of an integer sample."""
    return (1 << n_bits - (signed and n_bits > 1)) - 1


def clipped(values: np.ndarray, top: int | None = None) -> np.ndarray | None:
    """Which `values`, by time and then channel, are clipped, or None if none is.

    They are those at the `top` code. A file that was converted or rescaled after it clipped no
    longer says where that was, but its samples pile up there.
    """
    if not values.size:
        return None
    highest = np.fmax.reduce(values, axis=0)
    if (most := np.fmax.reduce(highest, axis=None)) == top:
        return np.asarray(values == most)
    own = values[:, highest == most]
    if _PILE_UP <= (count := np.count_nonzero(own == most)) < own.size:
        below = values[values < most].max()
        if count >= _PILE_UP + 2 * np.count_nonzero(values == below):
            return np.asarray(values == most)
    if top is not None or len(values) < _PROBE:
        return None
    # Each channel may have a ceiling of its own. Floats that take any value reach it only once.
    is_top = values == highest
    if np.count_nonzero(is_top) <= highest.size:
        return None
    is_smooth = (np.diff(np.sort(values[:_PROBE], axis=0), axis=0) > 0).mean(axis=0) > 0.95
    is_top &= is_smooth & (is_top.sum(axis=0) > 1)
    return is_top if is_top.any() else None


def is_scaled_to_fit(values: np.ndarray, top: int, n_bits: int) -> bool:
    """Whether a writer mapped each channel's least and greatest sample to the ends of the range.

    Every channel then has the top code, most of them once, and nothing was lost.
    """
    low, high = values.min(axis=0), values.max(axis=0)
    is_live = high > low
    fills = (high >= top - 1) & (low <= top + 2 - (1 << n_bits))
    if not is_live.any() or fills[is_live].mean() < 0.9:
        return False
    return bool(np.median((values == top).sum(axis=0)[is_live]) <= 1)
