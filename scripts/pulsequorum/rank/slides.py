"""Take the significant events out of their own background, one at a time."""

import numpy as np


def without_significant(real: np.ndarray, chance: np.ndarray, owner: np.ndarray) -> np.ndarray:
    """Which `chance` events stay in the background. Both are rows of (score, octave of width).

    Each chance event has as a row of `owner` the `real` events to which it owes S/N, or -1.
    From the best down, a real event is significant if it beats the chance events of like width,
    and then takes its own with it. Any other stays in, however loud, as it may be interference.
    """
    # Chance gives a score of 0 about once an hour, though a short background may hold none.
    hopeful = np.flatnonzero(real[:, 0] > 0)
    is_out = np.isin(owner, hopeful)
    for event in hopeful[np.argsort(-real[hopeful, 0], kind="stable")].tolist():
        score, octave = real[event]
        better = (
            ~is_out.any(axis=1) & (chance[:, 0] >= score) & (np.abs(chance[:, 1] - octave) <= 1)
        )
        if np.count_nonzero(better) > 1:  # no single event may decide
            is_out &= owner != event
    return np.asarray(~is_out.any(axis=1))
