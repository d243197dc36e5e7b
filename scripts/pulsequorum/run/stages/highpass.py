"""Subtract the moving average from dedispersed series, and scale them to unit noise."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from pulsequorum.base.parallel import progress, spans
from pulsequorum.config.settings import Config
from pulsequorum.dsp import highpass, robust
from pulsequorum.products import hdf5
from pulsequorum.vfastr.pulsar import wide

NOISE_SAMPLES = 16000  # a segment, over which the noise is measured to 0.6%


def run(series: Path, output: Path, config: Config) -> list[str]:
    """Filter each station in the folder `series`. A pulsar's wide pulses get a longer window."""
    with hdf5.read_folder(series, hdf5.DEDISPERSED) as stations:
        factor, window = wide.plan_filter(stations, config.highpass.window_samples)
        is_wide = (factor, window) != (1, config.highpass.window_samples)
        before, after = highpass.margins(window)
        settings = config.part("highpass") | {"window_samples": window}
        with hdf5.write_folder(output, hdf5.HIGHPASSED, settings) as folder:
            for station in progress(stations, "filtering"):
                if is_wide:
                    file, read = _averaged(folder, station, factor)
                else:
                    file, read = folder.create_like(station, station.column("dm")), station.read
                for start, stop in spans(file.timeline.n_samples, NOISE_SAMPLES):
                    filtered = highpass.highpass(read(start - before, stop + after), window)
                    file.write(start, filtered / robust.sigma(filtered)[:, None])
    return []


def _averaged(
    folder: hdf5.FolderWriter, station: hdf5.StationFile, factor: int
) -> tuple[hdf5.StationFile, Callable[[int, int], np.ndarray]]:
    """The file for samples `factor` times as long as the station's, and what reads such samples."""
    means, timeline = wide.averaged(station, factor), station.timeline
    coarse = replace(timeline, sample_s=factor * timeline.sample_s, n_samples=means.shape[1])
    columns: dict[str, Any] = {name: station.column(name) for name in ("dm", "freq_mhz", "weight")}

    def read(start: int, stop: int) -> np.ndarray:
        outside = max(0, -start), max(0, stop - coarse.n_samples)
        return np.pad(means[:, max(0, start) : stop], ((0, 0), outside), constant_values=np.nan)

    return folder.create(station.station, coarse, **columns), read
