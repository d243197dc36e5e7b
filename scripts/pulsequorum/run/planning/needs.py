"""The threads, memory, time and disk that jobs need, from the size of their scans.

Sizes come from the plans of the algorithms themselves. The costs of their steps were measured with
`benchmarks/workflow.py`, and have a margin for slower machines.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pulsequorum.astro.dispersion import delay_s
from pulsequorum.config.settings import AnyConfig, Config
from pulsequorum.detect import plan
from pulsequorum.prepare.spectra import segments
from pulsequorum.vfastr.search import limits

MAX_THREADS = 8  # beyond it, separate jobs use cores better
_JOB_MB = 1900  # threads are limited so that a job stays under 2 GB
_JOB_S = 12.0  # reading and searching are split only into jobs with at least this much work each
_SECONDS_PER_THREAD = 1.5  # a job gets one thread for every 1.5 s of work
_TIME_MARGIN, _STARTUP_MIN = 5, 5  # start-up includes compiling the kernels, on first use
_BASE_MB = 450  # Python with Numba and pandas
_LARGE_BYTES = 256e6  # spectra smaller than this are kept on disk by default


@dataclass(frozen=True)
class Needs:
    """What one job asks of the scheduler. `runtime` is in minutes."""

    threads: int
    mem_mb: int
    runtime: int


def needs(seconds: float, mb: float = 0, mb_per_thread: float = 0, most_threads: int = 1) -> Needs:
    """The needs of `seconds` of work on one core, which up to `most_threads` can share."""
    threads = max(1, min(MAX_THREADS, most_threads, round(seconds / _SECONDS_PER_THREAD)))
    threads = max(1, min(threads, int((_JOB_MB - _BASE_MB - mb) / max(mb_per_thread, 1))))
    minutes = _STARTUP_MIN + math.ceil(_TIME_MARGIN * seconds / 60)
    return Needs(threads, math.ceil(_BASE_MB + mb + threads * mb_per_thread), minutes)


class ScanSize:
    """One scan of `index.json`, under the settings of a run."""

    def __init__(self, size: Mapping[str, float], config: AnyConfig) -> None:
        self.size, self.config = size, Config.of(config)
        search = self.config.search
        sample_s = max(size["resolution_s"], (self.config.read.sample_ms or 0) / 1e3)
        self.sample_s = sample_s
        self.samples = size["duration_s"] / sample_s
        self.stations, self.channels = int(size["stations"]), size["channels"]
        per_dm = float(delay_s(1, size["low_mhz"], size["high_mhz"])) / sample_s
        self.sweep = min(self.samples, per_dm * (search.dm_max - search.dm_min))
        # An upper estimate: smearing within channels only makes the grid coarser.
        step = 2 * math.sqrt(search.dm_tolerance**2 - 1)
        self.dms = search.dm_trials or min(limits.MAX_TRIALS, 1 + self.sweep / step)
        values = self.channels * self.samples
        is_packed = segments.is_packed(values, size["input_bytes"])
        self.spectra_bytes = values * (segments.PACKED_BYTES if is_packed else 2)
        self.grid_bytes = 4 * self.stations * self.dms * self.samples

    @property
    def keeps_spectra(self) -> bool:
        """Whether what `read` writes stays on disk after the run."""
        choice = self.config.storage.keep_spectra
        bulky = self.spectra_bytes > max(_LARGE_BYTES, self.size["input_bytes"])
        return not bulky if choice is None else bool(choice)

    @property
    def _read_s(self) -> float:
        values = self.size["raw_channels"] * self.size["duration_s"] / self.size["resolution_s"]
        return 12e-9 * values + self.size["input_bytes"] / 1e9

    @property
    def n_read_parts(self) -> int:
        """The jobs over which the scan's reading is spread."""
        return self.config.jobs.read_parts or max(1, int(self._read_s / _JOB_S))

    def read_part(self) -> Needs:
        """For reading one of `n_read_parts`."""
        return self.read(1 / self.n_read_parts)

    def join(self) -> Needs:
        """For the job that writes the scan's spectra: all the reading, if that is in one part."""
        return self.read() if self.n_read_parts == 1 else needs(self._read_s / 50)

    def read(self, share: float = 1.0) -> Needs:
        """For reading `share` of the scan."""
        raw = self.size["raw_channels"]
        planned = segments.plan_segments(self.sample_s, math.ceil(raw / self.stations))
        values = min(
            raw * min(self.samples, planned.length + 2 * planned.window),
            2 * segments.SEGMENT_VALUES,
        )
        return needs(share * self._read_s, 0, 7e-6 * values, MAX_THREADS)

    def series(self) -> Needs:
        """For dedispersing and filtering at the pulsar's DM."""
        return needs(3e-9 * self.channels * self.samples, 0, self._station_mb(2), self.stations)

    @cached_property
    def _octaves(self) -> list[plan.Octave]:
        """The search's octaves, estimated for one gapless band and an average station."""
        low, high, count = (
            self.size["low_mhz"],
            self.size["high_mhz"],
            self.channels / self.stations,
        )
        freq_mhz = np.unique(np.linspace(low, high, math.ceil(count)))
        widths = np.full(freq_mhz.size, self.size["channel_mhz"])
        receiver = plan.Receiver([slice(None)], [freq_mhz], [widths])
        return plan.octaves(
            receiver, self.sample_s, max(32, round(self.samples)), self.config.search
        )

    @cached_property
    def _n_segments(self) -> int:
        return max(1, round(self.samples / plan.segment_samples(self._octaves, self.stations)))

    @cached_property
    def _search_s(self) -> float:
        duration_s, search = self.size["duration_s"], self.config.search
        passes = (
            self.stations + 3 + plan.affordable_slides(o, duration_s, search) for o in self._octaves
        )
        cells = sum(n * o.cells_per_s for n, o in zip(passes, self._octaves, strict=True))
        return 4e-9 * cells * duration_s + 10e-9 * self.channels * self.samples

    @property
    def n_parts(self) -> int:
        """The jobs over which the scan's search is spread."""
        if self.config.search.is_papers:
            return 1
        if per_job := self.config.jobs.segments_per_job:
            return math.ceil(self._n_segments / per_job)
        return max(1, min(self._n_segments, int(self._search_s / _JOB_S)))

    def search(self, share: float = 1.0) -> Needs:
        """For searching `share` of the scan."""
        if self.config.search.is_papers:
            return self.dm_grid(share)
        most = math.ceil(share * self._n_segments)
        return needs(share * self._search_s, 0, self._segment_mb(), most)

    def part(self) -> Needs:
        """For searching one of `n_parts`."""
        return self.search(1 / self.n_parts)

    def gather(self) -> Needs:
        """For the job that writes the scan's events: the whole search, if that is in one part."""
        return self.search() if self.n_parts == 1 else needs(self._search_s / 50, 500)

    def waterfalls(self) -> Needs:
        """For cutting out the scan's events, if they come as often as a bright pulsar's."""
        return needs(self.size["duration_s"] * (0.02 + 2e-5 * self.channels), 100, 150, 4)

    def dm_grid(self, share: float = 1.0) -> Needs:
        """For the paper's search of `share` of the scan, or for writing its DM grid."""
        work = 26e-9 * self.stations + 0.06e-9 * self.channels
        length = min(self.samples, limits.SEGMENT_SAMPLES + 1.5 * self.stations * self.sweep)
        plane_mb = 6e-6 * min(limits.SEGMENT_VALUES, self.stations * self.dms * length)
        seconds = share * work * self.dms * self.samples
        return needs(seconds, plane_mb + 100, self._station_mb(self.dms), MAX_THREADS)

    def inject(self) -> Needs:
        """For `inject.py`, which searches about two segments."""
        if self.config.search.is_papers:
            return self.dm_grid(2 * min(1, limits.SEGMENT_SAMPLES / self.samples))
        seconds = self._search_s * 120 / max(self.size["duration_s"], 10)
        return needs(seconds, 0, self._segment_mb(), self.config.injection.injected_dms)

    def _segment_mb(self) -> float:
        """The largest block of all stations with their sum, its partial sums, and what is kept."""
        rows, largest = round(self.channels), 0.0
        for octave in self._octaves:
            length = min(
                self.samples / octave.factor, plan.block_samples(octave, self.stations, rows)
            )
            values = octave.lag.size * (self.stations + 1) * (length + sum(octave.reach))
            largest = max(largest, 2e-6 * values + 0.02 * octave.dms.size)
        return 1.2 * largest + 2e-6 * min(plan.KEPT_VALUES, self.channels * self.samples) + 100

    def _station_mb(self, dms: float) -> float:
        channels = self.channels / self.stations
        length = min(self.samples, 1.5 * limits.SEGMENT_SAMPLES)
        series = dms * min(length, limits.SEGMENT_VALUES / dms)
        return 1e-6 * (channels * (4 * length + 12 * self.sweep) + 4 * series)


def per_observation(scans: Sequence[ScanSize], seconds_per_million: float, threaded: bool) -> Needs:
    """For a stage that goes through all scans, given its time per million samples of a station."""
    millions = sum(scan.samples * scan.stations for scan in scans) / 1e6
    segment_mb = max(40e-6 * scan.stations * min(scan.samples, 2**19) for scan in scans)
    most_threads = len(scans) if threaded else 1
    return needs(seconds_per_million * millions, 200 + 5 * millions, segment_mb, most_threads)


def index(archive_bytes: float) -> Needs:
    """For `index.py`, which reads the whole archive, perhaps from a slow disk."""
    return needs(archive_bytes / 300e6, archive_bytes / 4e9, 30, MAX_THREADS)


def simulated_bytes(settings: AnyConfig) -> float:
    """The size of the dump of one simulated scan."""
    simulated = Config.of(settings).simulate
    records = 4 * 1050 * simulated.n_stations * simulated.scan_s
    return float(records * (40 + 4 * simulated.channels_per_band))


def simulate(settings: AnyConfig) -> Needs:
    """For `simulate.py`."""
    return needs(simulated_bytes(settings) / 100e6, 0, 60, MAX_THREADS)


def study(settings: AnyConfig) -> Needs:
    """For `study.py`."""
    model = Config.of(settings).study
    counts, events = model.station_counts, model.events
    return needs(2e-6 * events * sum(counts), 0, 150e-6 * events * max(counts), len(counts))
