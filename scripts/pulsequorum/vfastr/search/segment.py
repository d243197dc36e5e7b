"""One segment of a scan, dedispersed at every station and ready to be scored.

A segment is the unit over which noise and backgrounds are learnt, and within which stations are
slid. Its length follows from the scan and the trials alone.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from pulsequorum.astro.dispersion import shifts
from pulsequorum.base.parallel import ordered_map
from pulsequorum.clean.zero_dm import Tracks, ZeroDM
from pulsequorum.dsp import boxcar
from pulsequorum.dsp.streams import SeriesStream, Spectra
from pulsequorum.vfastr.discriminants import evidence as summaries
from pulsequorum.vfastr.discriminants.background import Background
from pulsequorum.vfastr.discriminants.parameters import Parameters
from pulsequorum.vfastr.discriminants.responses import Responses
from pulsequorum.vfastr.discriminants.table import Discriminant
from pulsequorum.vfastr.search import first_pass
from pulsequorum.vfastr.search.first_pass import ROW, SLIDE, START, WIDTH, Gate
from pulsequorum.vfastr.search.trials import Trials

# Interference looks alike at DMs whose sweeps, in samples, lie between two of these.
_ZONE_EDGES = (4, 32, 256)
_LEARNING_ROWS, _LEARNING_SAMPLES = 8, 16000  # a background sees each sample of a segment once
_ROWS_PER_TASK = 8  # small enough to share evenly among threads
_MAX_UNSHIFTED_RUNS = 512  # for each DM and width
_MAX_TRIGGERS = 1_500_000  # their scores then take about 100 MB

Rule = tuple[Discriminant, Parameters]


@dataclass(frozen=True)
class Scored:
    """Triggers, as `first_pass` gives them, with what was measured at each."""

    triggers: np.ndarray
    scores: dict[str, np.ndarray]
    quorum_snr: np.ndarray
    paired_snr: np.ndarray
    loudest_start: np.ndarray  # where the strongest station was read
    was_cut: bool


class Streams:
    """The dedispersed series of all stations at some of the trial DMs, and at DM 0."""

    def __init__(self, stations: Sequence[Spectra], trials: Trials, rows: np.ndarray) -> None:
        self.trials, self.rows = trials, rows
        dms, timeline = trials.dms[rows], stations[0].timeline
        self._trial = [SeriesStream(station, dms) for station in stations]
        self._zero = [SeriesStream(station, np.zeros(1)) for station in stations]
        self._tracks = Tracks(
            [shifts(dms, s.freq_mhz, timeline.ref_freq_mhz, timeline.sample_s) for s in stations],
            [station.weight for station in stations],
        )
        self._buffer = np.empty(0, np.float32)

    def load(self, span: tuple[int, int], threads: int) -> tuple[np.ndarray, ZeroDM | None]:
        """The series by station, DM and time, valid until the next call, and the DM 0 bursts."""
        trials = self.trials
        start, stop = span[0], span[1] + int(trials.widths[-1])
        lead, lag = max(0, -int(trials.sweeps.min())), max(0, int(trials.sweeps.max()))
        shape = (len(self._trial), self.rows.size, stop - start)
        if self._buffer.size < np.prod(shape):
            self._buffer = np.empty(0, np.float32)  # free the old one first
            self._buffer = np.empty(np.prod(shape), np.float32)
        series = self._buffer[: np.prod(shape)].reshape(shape)

        def load_station(i: int) -> np.ndarray:
            inner_threads = threads if len(series) == 1 else 1
            self._trial[i].highpassed(start, stop, trials.window, series[i], inner_threads)
            return self._zero[i].highpassed(start - lead, stop + lag, trials.window)

        zero = np.concatenate(list(ordered_map(load_station, range(len(series)), threads)))
        return series, ZeroDM(zero, lead, trials.widths, self._tracks) if len(series) > 1 else None


class Segment:
    """Samples `span[0]` to `span[1]` of a scan."""

    def __init__(
        self, streams: Streams, span: tuple[int, int], threads: int, like: "Segment | None" = None
    ) -> None:
        """With `like`, use the noise and backgrounds of that segment instead of measuring them."""
        self.span, self._threads, self._like = span, threads, like
        series, zero_dm = streams.load(span, threads)
        widths = streams.trials.widths.tolist()
        if like is None:
            noises = list(ordered_map(lambda width: boxcar.noise(series, width), widths, threads))
        else:
            noises = [like.responses.noise[width][:, streams.rows] for width in widths]
        self.responses: Responses = Responses(
            series, zero_dm, dict(zip(widths, noises, strict=True))
        )
        self.sweeps = streams.trials.sweeps[streams.rows]
        self.bounds = first_pass.valid_bounds(series, span[1] - span[0])
        self._zones = np.searchsorted(_ZONE_EDGES, np.abs(self.sweeps), "right")
        self._backgrounds: dict[tuple[int, int], Background] = {}

    @property
    def n_stations(self) -> int:
        """The stations that have data."""
        return int(np.isfinite(self.responses.noise[1]).any(axis=1).sum())

    def background(self, zone: int, width: int) -> Background:
        """The background at one width, in one zone of DM."""
        if self._like is not None:
            return self._like.background(zone, width)
        if (zone, width) not in self._backgrounds:
            rows = np.flatnonzero(self._zones == zone)
            rows = rows[:: -(-rows.size // _LEARNING_ROWS)]
            # Wide boxcars overlap, so fewer of them see as much.
            sample = self.responses.sample(
                rows, width, max(2000, 2 * _LEARNING_SAMPLES // max(2, width))
            )
            self._backgrounds[zone, width] = Background(sample)
        return self._backgrounds[zone, width]

    def score(self, gate: Gate, offsets: np.ndarray, rules: Mapping[str, Rule]) -> Scored:
        """Score with each of `rules` what passes `gate` in each slide."""
        triggers, was_cut = self._first_pass(gate, offsets)
        scored = Scored(
            triggers,
            {name: np.empty(len(triggers)) for name in rules},
            np.empty(len(triggers)),
            np.empty(len(triggers)),
            np.empty(len(triggers), np.int64),
            was_cut,
        )
        group = self._zones[triggers[:, ROW]] << 16 | triggers[:, WIDTH]

        def score_group(key: int) -> None:
            members, width = np.flatnonzero(group == key), key & 0xFFFF
            background = self.background(key >> 16, width)
            for part in np.array_split(members, -(-members.size // 65536)):
                rows = triggers[part, ROW]
                first, stop = self.bounds[rows, :1], self.bounds[rows, 1:]
                slid = triggers[part, START, None] - first + offsets[triggers[part, SLIDE]]
                starts = first + slid % (stop - first)
                evidence = self.responses.at(rows, starts, width)
                for name, (discriminant, parameters) in rules.items():
                    scored.scores[name][part] = discriminant.score(evidence, background, parameters)
                scored.quorum_snr[part] = summaries.quorum_snr(evidence.snr, gate.gains)
                scored.paired_snr[part] = summaries.paired_snr(evidence.snr, gate.gains)
                loudest = summaries.strongest(evidence.snr)
                scored.loudest_start[part] = starts[np.arange(part.size), loudest]

        list(ordered_map(score_group, np.unique(group)[::-1].tolist(), self._threads))
        return scored

    def snr(self, triggers: np.ndarray) -> np.ndarray:
        """The response of each station at unshifted triggers."""
        series, noise = self.responses.series, self.responses.noise
        snr = np.empty((len(triggers), len(series)), np.float32)
        for width in noise:
            rows, starts = triggers[triggers[:, WIDTH] == width][:, [ROW, START]].T
            sums = boxcar.boxcar(series, rows, starts, width)
            snr[triggers[:, WIDTH] == width] = sums / noise[width].T[rows]
        return snr

    def _first_pass(self, gate: Gate, offsets: np.ndarray) -> tuple[np.ndarray, bool]:
        series, noise = self.responses.series, self.responses.noise
        share = _MAX_TRIGGERS // (series.shape[1] * len(noise))
        most = np.full(len(offsets), max(8, share // len(offsets)))
        most[0] = np.clip(share, 32, _MAX_UNSHIFTED_RUNS)

        def search_rows(first: int) -> tuple[np.ndarray, bool]:
            rows = np.arange(first, min(first + _ROWS_PER_TASK, series.shape[1]))
            return first_pass.first_pass(series, rows, self.bounds, noise, gate, offsets, most)

        tasks = range(0, series.shape[1], _ROWS_PER_TASK)
        parts = list(ordered_map(search_rows, tasks, self._threads))
        return np.concatenate([part for part, _ in parts]), any(cut for _, cut in parts)
