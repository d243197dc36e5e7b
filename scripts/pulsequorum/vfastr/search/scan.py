"""The paper's search of one scan: the whole band, at the full resolution."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from statistics import NormalDist
from typing import Any

import numpy as np
import pandas as pd

from pulsequorum.astro.radiometer import sefd_gains
from pulsequorum.base.parallel import ordered_map, progress, spans
from pulsequorum.config.settings import VFASTR, AnyConfig, Config
from pulsequorum.products.hdf5 import StationFile
from pulsequorum.rank import offsets as slides
from pulsequorum.rank.columns import DETECTION_SNR, MAX_EVENTS
from pulsequorum.rank.columns import NO_EVENTS as ALL_COLUMNS
from pulsequorum.rank.summary import SearchSummary
from pulsequorum.vfastr.discriminants.evidence import combined_snr
from pulsequorum.vfastr.discriminants.parameters import Parameters, first_given
from pulsequorum.vfastr.discriminants.table import DISCRIMINANTS, Discriminant
from pulsequorum.vfastr.search import events, limits, rates
from pulsequorum.vfastr.search.first_pass import Gate
from pulsequorum.vfastr.search.refine import refine
from pulsequorum.vfastr.search.segment import Segment, Streams
from pulsequorum.vfastr.search.trials import plan_trials

_MAX_CHANCE_EVENTS = 200_000  # 20 slides, each with as many events as a scan may keep
_WANTED_CHANCE_TRIGGERS = 200  # so that at least 30 events remain, to fit their tail
# Refining reads the spectra again, so only events that users may look at get it.
_REFINED_PER_HOUR, _MAX_REFINED = 10.0, 100
NO_EVENTS = ALL_COLUMNS.loc[:, :"last_sample"]


class ScanSearch:
    """The stations, trials and segments of a scan, which the search and injections share."""

    def __init__(
        self,
        files: Sequence[StationFile],
        settings: AnyConfig,
        sefd_jy: Mapping[str, float] | None = None,
        fitted: Sequence[Mapping[str, Any]] = (),
    ) -> None:
        """`fitted` holds parameters from training or injection, for those that are not set."""
        self.settings, self.timeline = settings, files[0].timeline
        self.config = Config.of(settings)
        self.stations = [f for f in files if f.column("usable_fraction").any()] or list(files[:1])
        self.names = [file.station for file in self.stations]
        self.trials = plan_trials(self.stations, settings)
        bandwidths = {file.station: float((file.weight**2).sum()) for file in self.stations}
        known = first_given(*fitted).overridden(self.config.discriminants)
        known = replace(known, gains=sefd_gains(sefd_jy, bandwidths) or known.gains)
        self.parameters = Parameters.from_fitted(self.names, known)
        self.is_single = len(self.stations) == 1
        self.separation = self.trials.longest_sweep + 2 * int(self.trials.widths[-1])
        wanted = max(limits.SEGMENT_SAMPLES, 3 * len(self.stations) * self.separation // 2)
        affordable = limits.SEGMENT_VALUES // (len(self.stations) * max(1, self.trials.dms.size))
        length = max(min(wanted, affordable), 32 * int(self.trials.widths[-1]), 2000)
        self.spans = spans(self.timeline.n_samples, length // 200 * 200)
        hours, most = self.config.search.background_hours, self.config.search.max_slides
        self.n_slides = slides.slide_count(self.timeline.duration_s, hours, most)

    def streams(self) -> Streams:
        """The series at every trial DM."""
        return Streams(self.stations, self.trials, np.arange(self.trials.dms.size))

    def gate(self, discriminant: Discriminant) -> Gate:
        """The first pass's threshold, lowered if the slides would otherwise find too little."""
        trials = self.timeline.n_samples * self.trials.dms.size * self.n_slides
        enough = NormalDist().inv_cdf(1 - min(0.02, _WANTED_CHANCE_TRIGGERS / trials))
        level = min(self.config.search.first_pass_sigma, enough)
        return Gate(self.parameters.gains, level, discriminant.needs_quorum)

    def offsets(self, segment: Segment, n_slides: int) -> tuple[np.ndarray, int]:
        """The slides of a segment, and the separation of stations in them."""
        if self.is_single:
            return np.zeros((1, 1), np.int64), self.separation
        lengths = np.ptp(segment.bounds, axis=1)
        rng = np.random.default_rng([self.config.random.seed, segment.span[0]])
        length = int(max(lengths.min(), lengths.max() // 2))
        return slides.draw_offsets(n_slides, len(self.stations), length, self.separation, rng)

    def searchable_hours(self, segment: Segment) -> float:
        """The time in a segment that can give events, at the DM with the shortest sweep."""
        return self.slid_hours(segment, np.zeros((1, len(self.stations)), np.int64))

    def slid_hours(self, segment: Segment, offsets: np.ndarray) -> float:
        """The same for these slides together. A slide counts where it has enough stations."""
        row = int(np.argmax(np.ptp(segment.bounds, axis=1)))
        present = np.isfinite(segment.responses.series[:, row, slice(*segment.bounds[row])])
        counts = (sum(map(np.roll, present.astype(np.int8), -slide)) for slide in offsets)
        samples = sum(np.count_nonzero(count >= min(2, len(self.stations))) for count in counts)
        return float(samples * self.timeline.sample_s / 3600)

    def rates(
        self,
        name: str,
        scores: np.ndarray,
        quorum_snr: np.ndarray,
        chance: np.ndarray,
        hours: float,
    ) -> rates.Rates:
        """The false-alarm rates of events, given the `chance` scores in `hours` of slides."""
        boxcars = self.trials.dms.size * self.trials.widths.size * 3600 / self.timeline.sample_s
        gaussian = rates.from_gaussian_noise(quorum_snr, boxcars)
        if self.is_single:
            return rates.Rates(gaussian, np.ones(scores.size, bool), gaussian)
        return rates.from_slides(
            scores, chance, max(hours, 1e-9), DISCRIMINANTS[name].tail_scale, gaussian
        )


def search_scan(search: ScanSearch, threads: int = 1) -> tuple[pd.DataFrame, SearchSummary]:
    """The strongest events of a scan with their false-alarm rates, and what was searched."""
    timeline, trials = search.timeline, search.trials
    name = "single" if search.is_single else search.config.search.discriminant
    rule = DISCRIMINANTS[name], search.parameters
    parts, chance = [], np.empty(0)
    hours = slid_hours = 0.0
    separation, was_cut = search.separation, False
    streams = search.streams() if trials.dms.size else None
    for span in progress(search.spans, f"searching {timeline.scan}"):
        if streams is None or not search.searchable_hours(
            segment := Segment(streams, span, threads)
        ):
            continue
        offsets, reached = search.offsets(segment, search.n_slides)
        scored = segment.score(search.gate(rule[0]), offsets, {name: rule})
        found, slid = events.find_events(segment, scored, name, rule)
        parts.append(found)
        if sum(part.score.size for part in parts) > 20 * MAX_EVENTS:
            merged = events.merge(parts, trials.sweeps)
            parts = [merged.take(np.argsort(-merged.score, kind="stable")[: 10 * MAX_EVENTS])]
        chance = np.sort(np.r_[chance, slid])[-_MAX_CHANCE_EVENTS:]
        hours += search.searchable_hours(segment)
        slid_hours += search.slid_hours(segment, offsets[1:])
        separation, was_cut = min(separation, reached), was_cut or scored.was_cut
        del segment
    table, is_complete = NO_EVENTS, True
    if parts:
        found = events.merge(parts, trials.sweeps)
        floor = chance[0] if chance.size == _MAX_CHANCE_EVENTS else -np.inf
        best = np.argsort(-found.score, kind="stable")[:MAX_EVENTS]
        kept = found.take(best[found.score[best] >= floor])
        is_complete = kept.score.size == found.score.size
        rate = search.rates(name, kept.score, kept.quorum_snr, chance, slid_hours)
        table = _table(search, name, kept, rate, threads)
    counts = np.unique(np.geomspace(1, max(chance.size, 1), 60).astype(int))[: chance.size]
    return table, SearchSummary(
        timeline=timeline,
        stations=search.names,
        gains=search.parameters.gains.tolist(),
        method=VFASTR,
        detector=name,
        k=search.parameters.k,
        dms=trials.dms.tolist(),
        widths=trials.widths.tolist(),
        searched_s=3600 * hours,
        slid_hours=slid_hours,
        unsearched_s=float(np.abs(trials.sweeps).max(initial=0) * timeline.sample_s),
        is_complete=is_complete,
        chance_scores=chance[chance.size - counts].tolist(),
        chance_counts=counts.tolist(),
        notes=trials.notes + _notes(search, 3600 * hours, separation, was_cut),
    )


def _table(
    search: ScanSearch, name: str, found: events.Events, rate: rates.Rates, threads: int
) -> pd.DataFrame:
    timeline, dms = search.timeline, search.trials.dms
    centre, dm = found.start + found.width / 2, dms[found.row]

    def refined(i: int) -> tuple[float, float]:
        gains = search.parameters.gains
        return refine(search.stations, gains, centre[i], found.width[i], dms, found.row[i])

    best = np.flatnonzero(rate.estimated <= _REFINED_PER_HOUR)[:_MAX_REFINED]
    for i, place in zip(best, list(ordered_map(refined, best, threads)), strict=True):
        centre[i], dm[i] = place
    time_s = centre * timeline.sample_s
    columns = {
        "scan": timeline.scan,
        "mjd": timeline.to_mjd(time_s),
        "ref_freq_mhz": timeline.ref_freq_mhz,
        "dm": dm,
        "width_ms": 1e3 * timeline.sample_s * found.width,
        "snr": combined_snr(found.snr, search.parameters.gains),
        "score": found.score,
        "n_stations": np.isfinite(found.snr).sum(axis=1),
        "false_alarms_per_hour": rate.measured,
        "is_upper_limit": rate.is_upper_limit,
        "estimated_false_alarms_per_hour": rate.estimated,
        "detector": name,
        "n_detecting": (found.snr >= DETECTION_SNR).sum(axis=1),
        "time_s": time_s,
        "dm_index": found.row,
        "members": found.members,
        "first_sample": found.first,
        "last_sample": found.last,
    }
    by_station = {f"snr_{s}": found.snr[:, i].astype(float) for i, s in enumerate(search.names)}
    return pd.DataFrame(columns | by_station).astype(NO_EVENTS.dtypes.to_dict())


def _notes(search: ScanSearch, searched_s: float, separation: int, was_cut: bool) -> list[str]:
    timeline, notes = search.timeline, []
    if search.is_single:
        notes.append(
            "only one station has data, so the single-station discriminant is used: it cannot "
            "reject interference, and its false-alarm rates assume Gaussian noise"
        )
    if search.trials.dms.size and searched_s < 0.9 * (
        timeline.duration_s - np.abs(search.trials.sweeps).min() * timeline.sample_s
    ):
        notes.append(f"only {searched_s:.3g} s of {timeline.duration_s:.3g} s have data to search")
    if separation < search.separation:
        notes.append(
            "the scan is so short that its time slides keep stations only "
            f"{separation * timeline.sample_s:.2g} s apart, less than the longest dispersion "
            "sweep, so false-alarm rates are rough; a lower search.dm_max shortens the sweep"
        )
    if was_cut:
        notes.append(
            "some segments trigger so often that only their strongest triggers were kept, so weak "
            "bursts there may be lost; mask channels with interference with mask_mhz"
        )
    return [f"{timeline.scan}: {note}" for note in notes]
