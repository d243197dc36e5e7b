"""A scan's high-passed series at the pulsar's DM, and the responses in them at chosen times."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from pulsequorum.astro.dispersion import shifts
from pulsequorum.base.compat import renamed
from pulsequorum.base.parallel import spans
from pulsequorum.clean.zero_dm import Tracks, ZeroDM
from pulsequorum.dsp import boxcar
from pulsequorum.errors import InputError
from pulsequorum.products import hdf5
from pulsequorum.vfastr.discriminants.background import Background
from pulsequorum.vfastr.discriminants.evidence import Evidence
from pulsequorum.vfastr.discriminants.responses import Responses

SEGMENT_SAMPLES = 2**18  # noise and backgrounds are learnt over this much, which is a usual scan
_LEARNING_SAMPLES = 2**16  # enough to catch interference that fills 1 part in 10,000 of the time
_BURST_WIDTH_MS = 32  # the widest burst sought at DM 0; the high-pass filter removes longer ones


@dataclass(frozen=True)
class SeriesSegment:
    """The series of each station from sample `start` on, which cover `span` and some more."""

    span: tuple[int, int]
    start: int
    series: np.ndarray

    def holds(self, position: np.ndarray) -> np.ndarray:
        """Whether times, in samples, belong to this segment."""
        return (position >= self.span[0]) & (position < self.span[1])

    def boxcar_starts(self, position: np.ndarray, width: int) -> np.ndarray:
        """Where in `series` the boxcars start that are centred on these times."""
        return np.floor(position - width / 2 + 0.5).astype(np.int64) - self.start


@renamed(stretches="segments")
class PulsarSeries:
    """Reads from a folder of `highpass.py` on demand, so memory stays bounded."""

    def __init__(self, folder: Path, dm: float) -> None:
        self._folder, self.dm = folder, dm
        with hdf5.read_folder(folder, hdf5.HIGHPASSED) as files:
            self.timeline = timeline = files[0].timeline
            self.stations = [file.station for file in files]
            self.window: int = files[0].attributes["settings"]["window_samples"]
            self.bandwidth_mhz = {file.station: float((file.weight**2).sum()) for file in files}
            dms = files[0].column("dm").tolist()
            grid = timeline.ref_freq_mhz, timeline.sample_s
            delays = [shifts([dm], file.freq_mhz, *grid) for file in files]
            self.sweep = max(int(np.abs(own).max()) for own in delays)  # in samples
            self._tracks = Tracks(delays, [file.weight for file in files])
        if dm not in dms or 0 not in dms:
            cause = f"it lacks the series at DM 0 or at the pulsar's DM of {dm:g}"
            raise InputError(folder, cause, "run dedisperse.py with the same --par")
        self._row, self._zero_row = dms.index(dm), dms.index(0)

    def samples(self, time_ms: float) -> int:
        """A width in whole samples."""
        return max(1, round(time_ms / 1e3 / self.timeline.sample_s))

    def segments(self, margin: int, length: int | None = None) -> Iterator[SeriesSegment]:
        """The scan in segments, each with `margin` samples to spare at both ends."""
        for span in spans(self.timeline.n_samples, length or SEGMENT_SAMPLES):
            start = span[0] - margin
            yield SeriesSegment(span, start, self._read(self._row, start, span[1] + margin))

    def at_zero_dm(self, segment: SeriesSegment) -> np.ndarray:
        """The series at DM 0 over the same samples."""
        return self._read(self._zero_row, segment.start, segment.start + segment.series.shape[1])

    def evidence(
        self, time_s: np.ndarray, width: int
    ) -> Iterator[tuple[np.ndarray, Evidence, Background]]:
        """Segment by segment: which of the times lie in it, their evidence, and its background."""
        position, reach = time_s / self.timeline.sample_s, int(np.abs(self._tracks.shifts).max())
        widths = boxcar.doubling_widths(_BURST_WIDTH_MS, self.timeline.sample_s)
        for segment in self.segments((boxcar.FLANKS + 1) * width):
            series = segment.series[:, None]
            zero = self._read(
                self._zero_row, segment.start - reach, segment.start + series.shape[2] + reach
            )
            responses = Responses(
                series,
                ZeroDM(zero, reach, widths, self._tracks),
                {width: boxcar.noise(series, width)},
            )
            inside = segment.holds(position)
            starts = segment.boxcar_starts(position[inside], width)
            background = Background(responses.sample(np.zeros(1, int), width, _LEARNING_SAMPLES))
            yield inside, responses.at(np.zeros(starts.size, int), starts, width), background

    def _read(self, row: int, start: int, stop: int) -> np.ndarray:
        with hdf5.read_folder(self._folder, hdf5.HIGHPASSED) as files:
            return np.array([file.read(start, stop, slice(row, row + 1))[0] for file in files])


def open_scans(
    folders: Sequence[Path], dm: float, needed: Sequence[str] = ()
) -> dict[str, PulsarSeries]:
    """The series of several scans, by name, in order of time."""
    scans = [PulsarSeries(folder, dm) for folder in folders]
    scans.sort(key=lambda scan: float(scan.timeline.to_mjd(0)))
    by_name = {scan.timeline.scan: scan for scan in scans}
    if absent := [name for name in needed if name not in by_name]:
        raise InputError(
            absent[0], "this scan has labels but no series", "add its folder to --series"
        )
    return by_name
