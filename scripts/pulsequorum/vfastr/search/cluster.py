"""From triggers to events.

One pulse triggers at many times, DMs and widths, but every such trigger has a dispersion track
that crosses or touches the pulse's own. So the best trigger claims all whose tracks meet its
track, then the best that is left does the same, and so on.
"""

import numpy as np

from pulsequorum.base.jit import kernel


def tracks(start: np.ndarray, width: np.ndarray, sweep: np.ndarray) -> np.ndarray:
    """Rows of (time at the top of the band, time at the bottom, width), in samples."""
    centre = start + width / 2
    return np.column_stack([centre, centre + sweep, width]).astype(float)


def leaders(
    slide: np.ndarray, track: np.ndarray, rank: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The triggers that lead an event, best first in each slide, and the leader of each trigger."""
    order = np.lexsort((-rank, slide))
    leader = np.empty(order.size, np.int64)
    if order.size:
        leader[order] = order[_claim(slide[order].astype(np.int64), track[order])]
    return order[leader[order] == order], leader


def meet_any(track: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Whether each track meets any of `others`."""
    return _meet_any(track, others)


@kernel
def _meet(track: np.ndarray, i: int, others: np.ndarray, j: int) -> bool:
    top, bottom = track[i, 0] - others[j, 0], track[i, 1] - others[j, 1]
    slack = track[i, 2] + others[j, 2] + 2
    return bool(min(top, bottom) <= slack and max(top, bottom) >= -slack)


@kernel
def _meet_any(track: np.ndarray, others: np.ndarray) -> np.ndarray:
    met = np.zeros(len(track), np.bool_)
    for i in range(len(track)):
        for j in range(len(others)):
            if _meet(track, i, others, j):
                met[i] = True
                break
    return met


@kernel
def _claim(slide: np.ndarray, track: np.ndarray) -> np.ndarray:
    """Leaders are filed in buckets of time so wide that only neighbouring buckets can meet."""
    size = np.ptp(track[:, 1] - track[:, 0]) + 2 * track[:, 2].max() + 3
    bucket = ((track[:, 0] - track[:, 0].min()) / size).astype(np.int64) + 1
    newest, older = np.empty(bucket.max() + 2, np.int64), np.empty(len(track), np.int64)
    leader = np.arange(len(track))
    for i in range(len(track)):
        if i == 0 or slide[i] != slide[i - 1]:
            newest[:] = -1
        for near in range(bucket[i] - 1, bucket[i] + 2):
            j = newest[near]
            while j >= 0:
                if j < leader[i] and _meet(track, i, track, j):
                    leader[i] = j
                j = older[j]
        if leader[i] == i:
            older[i], newest[bucket[i]] = newest[bucket[i]], i
    return leader
