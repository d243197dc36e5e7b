"""What the headers of SIGPROC and PSRFITS files leave in doubt, and how it is settled or told."""

from collections.abc import Callable, Sequence

import numpy as np

from pulsequorum.formats.model import Filterbank

Reader = Callable[[Filterbank, int, int], np.ndarray]
# Another way to read the samples is chosen if it lowers their scatter by this factor. The first
# applies when it overrules the header, and the second when the header is ambiguous.
CLEARLY, SLIGHTLY = 0.7, 0.95
_PROBE_VALUES = 2**15  # enough to measure the scatter to 1%


def probe(file: Filterbank, read: Reader) -> np.ndarray:
    """Some spectra from three places in a file, since any one of them may be padding."""
    count = min(file.n_samples, max(16, _PROBE_VALUES // file.n_channels))
    firsts = sorted({(file.n_samples - count) * sixths // 6 for sixths in (1, 3, 5)})
    return np.concatenate([read(file, first, count) for first in firsts])


def smoothest(readings: Sequence[Filterbank], read: Reader, margin: float) -> Filterbank:
    """The first reading of a file, unless another has under `margin` times its scatter.

    With the wrong sign or byte order, noise jumps across the whole range of the integers.
    """
    best, least = readings[0], np.inf
    for reading in readings:
        with np.errstate(all="ignore"):
            scatter = float(np.nan_to_num(probe(reading, read).std(axis=0)).mean())
        if scatter < margin * least:
            best, least = reading, scatter
    return best


def dedispersed_note(path: object, evidence: str, dm: float) -> str:
    """The warning for a file whose channels may have been shifted already."""
    amount = f"{dm:g}" if dm else "that DM"
    return (
        f"{path}: its header has {evidence}, so it may be dedispersed already. If so, DMs are "
        f"relative: add {amount} to each. A burst at that DM then has no sweep, and can be lost "
        "as interference; give the file from before dedispersion"
    )
