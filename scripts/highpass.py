"""Subtract the moving average from dedispersed series, and scale them to unit noise."""

from pulsequorum import stage
from pulsequorum.dsp import highpass, robust
from pulsequorum.parallel import progress, spans
from pulsequorum.products import hdf5

NOISE_SAMPLES = 16000  # the noise is measured anew in each stretch of this length


def main() -> None:
    parser = stage.StageParser(__doc__, "highpass")
    parser.path("--series", "a scan's folder from dedisperse.py")
    arguments, settings = parser.parse()
    window = settings["window_samples"]
    before, after = highpass.margins(window)
    with (
        hdf5.read_folder(arguments.series, hdf5.DEDISPERSED) as stations,
        hdf5.write_folder(arguments.output, hdf5.HIGHPASSED, settings) as folder,
    ):
        for station in progress(stations, "filtering"):
            output = folder.create_like(station, station.column("dm"))
            for start, stop in spans(station.timeline.n_samples, NOISE_SAMPLES):
                series = highpass.highpass(station.read(start - before, stop + after), window)
                output.write(start, series / robust.sigma(series)[:, None])


if __name__ == "__main__":
    stage.run(main)
