"""The hot loops of reading and searching, against the speed of the machine's memory.

Each runs on one core, on noise of the size that it has at 128 us and 1,024 channels. The bytes are
those that it must read and write. The tree of dedispersion works in the processor's cache, so it
can move more than the memory does.
"""

from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd

from harness import best_s, show
from pulsequorum.base.memory import reuse_freed_memory
from pulsequorum.clean import bandpass, reduce
from pulsequorum.config.settings import Config
from pulsequorum.detect import plan, tree
from pulsequorum.detect.pursuit import Trees
from pulsequorum.detect.stations import Station
from pulsequorum.detect.streams import Block
from pulsequorum.dsp import packing
from pulsequorum.formats.model import Band, Records
from pulsequorum.prepare.spectra.channel_map import ChannelMap
from pulsequorum.prepare.spectra.regrid import Regridded

SAMPLE_S, N_SAMPLES, FREQ_MHZ = 128e-6, 40_960, 1254.125 + 0.25 * np.arange(1024)
Loop = tuple[str, float, Callable[[], object]]  # its name, its bytes, and one run of it


def reading(noise: np.ndarray) -> Iterator[Loop]:
    """From a file's bytes to stored spectra, for one segment. `noise` is by time and channel."""
    raw, times_s = (128 + 16 * noise).astype(np.uint8), SAMPLE_S * (np.arange(N_SAMPLES + 1) + 0.3)
    batches = [
        Records(
            band=np.zeros(1024, int),
            start_s=times_s[i : i + 1024],
            stop_s=times_s[i + 1 : i + 1025],
            weight=np.ones(1024),
            power=raw[i : i + 1024, ::-1],
        )
        for i in range(0, N_SAMPLES, 1024)
    ]
    grid = [FREQ_MHZ.size], 0.0, SAMPLE_S, N_SAMPLES, SAMPLE_S
    yield "put on the time grid", 5 * raw.size, lambda: Regridded(batches, *grid)
    yield "flatten channels", 12 * raw.size, lambda: bandpass.subtract_baseline(noise, 4096, 0.25)
    band = Band(
        station="A", polarisation="total", first_mhz=1254.125, step_mhz=0.25, n_channels=1024
    )
    layout, given = (
        ChannelMap([band], "A"),
        ({0: noise}, {0: np.ones(1024)}, np.ones((1, N_SAMPLES))),
    )
    yield "scale and transpose", 6 * raw.size, lambda: layout.merge(*given)
    stored = layout.merge(*given)
    yield "pack into 7 bits", 2.875 * raw.size, lambda: packing.pack(stored)
    packed = packing.pack(stored)
    yield "unpack", 2.875 * raw.size, lambda: packing.unpack(packed)


def searching(noise: np.ndarray) -> Iterator[Loop]:
    """One block of the finest octave, at four stations."""
    rows, ones = np.ascontiguousarray((32 * noise.T).astype(np.int16)), np.ones(FREQ_MHZ.size)
    channels, halved = np.arange(FREQ_MHZ.size), np.empty((len(rows), N_SAMPLES // 2), np.int16)
    finer, span = reduce.Reduced(rows, 0, 1, channels, ones), (0, N_SAMPLES // 2)
    yield (
        "halve the samples",
        3 * rows.size,
        lambda: reduce.reduce_further(finer, channels, 2, span, halved),
    )
    (receiver,) = plan.receivers([FREQ_MHZ], [0.25 * ones])
    octave = plan.octaves(receiver, SAMPLE_S, 10**6, Config.of({}).search)[0]
    station = Station(number=0, gain=1, gain_scatter=0, rows=slice(None), weight=ones, spectra=None)  # type: ignore[arg-type]
    block = Block(np.tile(rows, (4, 1)), [station] * 4, [channels] * 4, [ones] * 4, octave)
    summed = block.gains, block.unslid(), octave.lag
    yield "add four stations", 10 * rows.size, lambda: block.stream(*summed)
    stream, schedule = block.stream(*summed), Trees(octave).upright
    span, sigma = (
        (octave.reach[0], N_SAMPLES - octave.reach[1]),
        np.full((len(schedule.bands), 3), 1e3),
    )
    moved = 6 * len(schedule.place) * (span[1] - span[0])
    yield (
        "dedisperse and trigger",
        moved,
        lambda: tree.triggers(schedule, stream.values, span, sigma, 6),
    )


def main() -> None:
    reuse_freed_memory()
    noise = np.random.default_rng(0).standard_normal((N_SAMPLES, FREQ_MHZ.size), np.float32)
    target = np.empty_like(noise)
    copy: Loop = "copy an array", 2 * noise.nbytes, lambda: np.copyto(target, noise)
    loops = copy, *reading(noise), *searching(noise)
    speed = pd.Series({name: size / best_s(work, 6) / 1e9 for name, size, work in loops})
    show("Hot loops", pd.DataFrame({"GB/s": speed, "of a copy's": speed / speed.iloc[0]}))


if __name__ == "__main__":
    main()
