"""The account of a segment's samples: each is usable, or lost for one cause."""

import numpy as np

from pulsequorum.base.jit import kernel
from pulsequorum.clean.flagging import GOOD, REASONS
from pulsequorum.prepare.spectra.channel_map import ChannelMap
from pulsequorum.prepare.spectra.regrid import MIN_EXPOSURE, Regridded

USABLE, OVERLAPPING = "usable", "overlapping"
# In the order in which reading applies them. A sample counts under the first that takes it.
CAUSES = ("absent", "archive_flags", "kurtosis", *REASONS.values(), "dropouts")


class Losses:
    """Counts, after each step of cleaning, the samples that it has left in each channel."""

    def __init__(self, grid: Regridded, core: slice) -> None:
        self._power = [power[core] for power in grid.power]
        self._left = [np.full(power.shape[1], len(power)) for power in self._power]
        self._lost: dict[str, list[np.ndarray]] = {}
        if grid.is_whole:
            present = np.count_nonzero(grid.exposure[:, core] >= np.float64(MIN_EXPOSURE), axis=1)
            self._note("absent", [0 * own + n for own, n in zip(self._left, present, strict=True)])
        else:
            self.count("absent")

    def count(self, cause: str) -> None:
        """Put down to `cause` what has gone missing since the last count."""
        self._note(cause, [_present(power) for power in self._power])

    def _note(self, cause: str, left: list[np.ndarray]) -> None:
        self._lost[cause] = [before - now for before, now in zip(self._left, left, strict=True)]
        self._left = left

    def shares(
        self, layout: ChannelMap, verdicts: list[np.ndarray], used: np.ndarray
    ) -> dict[str, float]:
        """A station's shares by cause, of its bandwidth and time. They add up to one.

        `used` is what reached each row of its spectra. The rest was filler, or far too low.
        """

        def total(counts: list[np.ndarray]) -> np.ndarray:
            return layout.total({band: counts[band] for band in layout.rows})

        def left_with(verdict: int) -> np.ndarray:
            return total([n * (v == verdict) for n, v in zip(self._left, verdicts, strict=True)])

        by_row = {cause: total(counts) for cause, counts in self._lost.items()}
        by_row |= {name: left_with(code) for code, name in REASONS.items()}
        by_row |= {"dropouts": left_with(GOOD) - used, USABLE: used}
        whole = len(self._power[0]) * layout.n_polarisations @ layout.width_mhz
        return {cause: float(n @ layout.width_mhz / whole) for cause, n in by_row.items()}


@kernel
def _present(power: np.ndarray) -> np.ndarray:
    count = np.zeros(power.shape[1], np.int32)
    for sample in range(len(power)):
        values = power[sample]
        for channel in range(values.size):
            count[channel] += np.int32(values[channel] == values[channel])
    return count
