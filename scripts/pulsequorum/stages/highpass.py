"""Subtract the moving average from dedispersed series, and scale them to unit noise."""

from pathlib import Path

from pulsequorum.config.settings import Config
from pulsequorum.dsp import highpass, robust
from pulsequorum.parallel import progress, spans
from pulsequorum.products import hdf5

NOISE_SAMPLES = 16000  # a segment, over which the noise is measured to 0.6%


def run(series: Path, output: Path, config: Config) -> list[str]:
    """Filter each station in the folder `series`."""
    window = config.highpass.window_samples
    before, after = highpass.margins(window)
    with (
        hdf5.read_folder(series, hdf5.DEDISPERSED) as stations,
        hdf5.write_folder(output, hdf5.HIGHPASSED, config.part("highpass")) as folder,
    ):
        for station in progress(stations, "filtering"):
            file = folder.create_like(station, station.column("dm"))
            for start, stop in spans(station.timeline.n_samples, NOISE_SAMPLES):
                filtered = highpass.highpass(station.read(start - before, stop + after), window)
                file.write(start, filtered / robust.sigma(filtered)[:, None])
    return []
