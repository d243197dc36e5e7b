"""The threads, memory, time and disk that jobs need, from the size of their scans.

The coefficients are measured by `benchmarks/width.py`, with a margin for slower machines.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from pulsequorum.astro.dispersion import delay_s
from pulsequorum.config.settings import AnyConfig, Config

MAX_THREADS = 8
_SECONDS_PER_THREAD = 1.5  # a job gets a thread for each so much work
_TIME_MARGIN, _STARTUP_MIN = 5, 5  # start-up includes compiling the kernels, on first use
_BASE_MB = 450
_LARGE_BYTES = 256e6


@dataclass(frozen=True)
class Needs:
    """What one job asks of the scheduler. `runtime` is in minutes."""

    threads: int
    mem_mb: int
    runtime: int


def needs(seconds: float, mb: float = 0, mb_per_thread: float = 0, most_threads: int = 1) -> Needs:
    """The needs of `seconds` of work on one core, which up to `most_threads` can share."""
    threads = max(1, min(MAX_THREADS, most_threads, round(seconds / _SECONDS_PER_THREAD)))
    minutes = _STARTUP_MIN + math.ceil(_TIME_MARGIN * seconds / 60)
    return Needs(threads, math.ceil(_BASE_MB + mb + threads * mb_per_thread), minutes)


class ScanSize:
    """One scan of `index.json`, under the settings of a run."""

    def __init__(self, size: Mapping[str, float], config: AnyConfig) -> None:
        self.size, self.config = size, Config.of(config)
        search = self.config.search
        sample_s = max(size["resolution_s"], (self.config.read.sample_ms or 0) / 1e3)
        self.samples = size["duration_s"] / sample_s
        self.stations, self.channels = int(size["stations"]), size["channels"]
        per_dm = float(delay_s(1, size["low_mhz"], size["high_mhz"])) / sample_s
        self.sweep = min(self.samples, per_dm * (search.dm_max - search.dm_min))
        # An upper estimate: smearing within channels only makes the grid coarser.
        step = 2 * math.sqrt(search.dm_tolerance**2 - 1)
        self.dms = search.dm_trials or min(20000, 1 + self.sweep / step)
        self.spectra_bytes = 2 * self.channels * self.samples
        self.grid_bytes = 4 * self.stations * self.dms * self.samples

    @property
    def keeps_spectra(self) -> bool:
        """Whether what `read` writes stays on disk after the run."""
        choice = self.config.storage.keep_spectra
        bulky = self.spectra_bytes > max(_LARGE_BYTES, 0.9 * self.size["input_bytes"])
        return not bulky if choice is None else bool(choice)

    def read(self) -> Needs:
        """For `read.py`."""
        raw = self.size["raw_channels"]
        span_mb = 9e-6 * raw * min(self.samples, 1.5 * max(1024, min(8192, 2**25 / raw)))
        seconds = 25e-9 * raw * self.size["duration_s"] / self.size["resolution_s"]
        return needs(seconds + self.size["input_bytes"] / 1e9, 0, span_mb, MAX_THREADS)

    def series(self) -> Needs:
        """For dedispersing and filtering at the pulsar's DM."""
        return needs(3e-9 * self.channels * self.samples, 0, self._station_mb(2), self.stations)

    def search(self, share: float = 1.0) -> Needs:
        """For searching `share` of the scan, or writing its DM grid."""
        work = 26e-9 * self.stations + 0.06e-9 * self.channels
        plane_mb = 6e-6 * min(
            60e6, self.stations * self.dms * min(self.samples, 16000 + 14 * self.sweep)
        )
        seconds = share * work * self.dms * self.samples
        return needs(seconds, plane_mb + 100, self._station_mb(self.dms), MAX_THREADS)

    def inject(self) -> Needs:
        """For `inject.py`, which searches one segment about twice over."""
        return self.search(2 * min(1, 16000 / self.samples))

    def _station_mb(self, dms: float) -> float:
        channels, length = self.channels / self.stations, min(self.samples, 24000)
        return 1e-6 * (
            channels * (4 * length + 12 * self.sweep) + 4 * dms * min(length, 60e6 / dms)
        )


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
