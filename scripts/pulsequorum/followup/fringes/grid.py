"""One grid of narrow channels for all stations, whatever bands and sidebands they recorded."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pulsequorum.astro.dispersion import DISPERSION_CONSTANT
from pulsequorum.followup.fringes.model import Burst, Voltages
from pulsequorum.formats.voltage.frames import Baseband

_MAX_CHANNEL_HZ = 1e6  # a station's delay drifts by under a sample of this within any window
_CHANNELS_PER_BAND = 16  # at least, as a channel that overhangs the edge of a band is lost
_SWEEP_S = 8e-3  # across one channel at most, so that it adds little to a window
_SLAB_VALUES = 2**24  # complex voltages of all stations held at once: 150 MB


@dataclass(frozen=True)
class Grid:
    """Channel `i` runs from `i` to `i + 1` times `width_hz` above `origin_hz`.

    `held[station][band]` is the channels that a band contributes.
    """

    origin_hz: float
    width_hz: float
    held: list[dict[int, range]]

    def centres_hz(self, channels: range) -> np.ndarray:
        """The middle of each channel."""
        return self.origin_hz + self.width_hz * (np.array(channels) + 0.5)

    def slabs(self, n_samples: int) -> list[range]:
        """The channels in runs that fit in memory, cut between bands where that is possible."""
        spans = sorted(
            (own for bands in self.held for own in bands.values()), key=lambda r: r.start
        )
        runs: list[range] = []
        for span in spans:
            if runs and span.start < runs[-1].stop:
                runs[-1] = range(runs[-1].start, max(runs[-1].stop, span.stop))
            else:
                runs.append(span)
        slabs: list[range] = []
        for run in runs:
            values = n_samples * sum(len(overlap(run, span)) for span in spans)
            count = min(len(run), 2 ** max(0, math.ceil(math.log2(values / _SLAB_VALUES))))
            edges = [run.start + len(run) * i // count for i in range(count + 1)]
            slabs += map(range, edges, edges[1:])
        return slabs


def overlap(a: range, b: range) -> range:
    """The channels that are in both."""
    return range(max(a.start, b.start), min(a.stop, b.stop))


def common_grid(array: Sequence[Voltages], burst: Burst) -> Grid:
    """The grid, with only those bands that another station shares."""
    bands = [band for own in array for band in own.bands]
    low_mhz = min(band.low_mhz for band in bands)
    s_per_hz = 2e-6 * DISPERSION_CONSTANT * abs(burst.dm) / low_mhz**3
    widest_hz = min(
        _MAX_CHANNEL_HZ,
        1e6 * min(band.width_mhz for band in bands) / _CHANNELS_PER_BAND,
        max(_SWEEP_S, burst.window_s) / max(s_per_hz, 1e-18),
    )
    # A channel's sample must be a whole number of every station's samples.
    width_hz = float(math.gcd(*(own.rate_hz for own in array)))
    width_hz /= 2 ** max(0, math.ceil(math.log2(width_hz / widest_hz)))
    origin_hz = Counter(round(1e6 * band.low_mhz, 2) % width_hz for band in bands).most_common()[0][
        0
    ]
    held = [_held(own.bands, origin_hz, width_hz) for own in array]

    def is_shared(station: int, span: range) -> bool:
        others = (bands for i, bands in enumerate(held) if i != station)
        return any(overlap(span, other) for bands in others for other in bands.values())

    shared = [{b: r for b, r in own.items() if is_shared(i, r)} for i, own in enumerate(held)]
    return Grid(origin_hz, width_hz, shared)


def _held(bands: Sequence[Baseband], origin_hz: float, width_hz: float) -> dict[int, range]:
    """Where bands of one polarisation overlap, their noise is the same, and must count once."""
    held, reached = {}, dict[str, int]()
    for i, band in sorted(enumerate(bands), key=lambda item: item[1].low_mhz):
        low, high = ((1e6 * mhz - origin_hz) / width_hz for mhz in (band.low_mhz, band.high_mhz))
        start = max(math.ceil(low - 1e-4), reached.get(band.polarisation, 0))
        if span := range(start, math.floor(high + 1e-4)):
            held[i], reached[band.polarisation] = span, span.stop
    return held
