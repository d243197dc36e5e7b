"""Completeness of each discriminant, from pulses injected into one segment of a scan.

Each discriminant's threshold comes from time slides of the untouched segment. Injected pulses
then go through the search's own dedispersion, first pass and scoring, at the trials near their DM.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pulsequorum.products import tables
from pulsequorum.rank import offsets as slides
from pulsequorum.vfastr.discriminants import quadratic, trimmed
from pulsequorum.vfastr.discriminants.parameters import QuadraticModel
from pulsequorum.vfastr.discriminants.table import DISCRIMINANTS
from pulsequorum.vfastr.search import events
from pulsequorum.vfastr.search.first_pass import START, WIDTH
from pulsequorum.vfastr.search.pulses import Pulses, WithPulses
from pulsequorum.vfastr.search.scan import ScanSearch
from pulsequorum.vfastr.search.segment import Rule, Scored, Segment, Streams

_NEAR_TRIALS = 2  # on each side of a pulse's DM; further trials score lower
_BACKGROUND_HOURS = 0.03  # less than the search has, since every discriminant needs its own
_MAX_PASSES = 8  # copies of the segment for each DM; a very short scan gets fewer pulses
NO_INJECTIONS = tables.empty(
    scan=str, detector=str, injected_snr=float, dm=float, time_s=float, found=bool
)


def inject_scan(search: ScanSearch, threads: int = 1) -> tuple[pd.DataFrame, dict[str, Any]]:
    """One row for each pulse and discriminant, and the parameters fitted to the pulses."""
    clean = _best_segment(search, threads)
    if clean is None:
        return NO_INJECTIONS, {}
    injector = _Injector(search, clean, threads)
    model = None if search.is_single else injector.fit_quadratic()
    rules = _rules(search, model)
    duration_s = 3600 * search.searchable_hours(clean)
    n_slides = slides.slide_count(duration_s, _BACKGROUND_HOURS, search.config.search.max_slides)
    offsets, _ = search.offsets(clean, n_slides)
    hours = search.slid_hours(clean, offsets[1:])
    chance = {
        name: events.find_events(clean, scored, name, rules[name])[1]
        for scored in _score(search, clean, offsets, rules)
        for name in scored.scores
    }
    rows = []
    for pulses, segment in injector.passes(search.config.injection.injections_per_cell):
        centre = pulses.centre - clean.span[0]
        for scored in _score(search, segment, offsets[:1], rules):
            width = scored.triggers[:, WIDTH]
            miss = np.abs(scored.triggers[:, START] + width / 2 - centre[:, None])
            near = miss <= width + pulses.fwhm + 2
            for name, scores in scored.scores.items():
                score = np.nan_to_num(scores, nan=-np.inf)
                rate = search.rates(
                    name.partition(" ")[0], score, scored.quorum_snr, chance[name], hours
                )
                passes = rate.estimated <= search.config.candidates.false_alarms_per_hour
                columns = {
                    "scan": search.timeline.scan,
                    "detector": name,
                    "injected_snr": pulses.snr.astype(float),
                    "dm": pulses.dm,
                    "time_s": pulses.centre * search.timeline.sample_s,
                    "found": (near & passes & np.isfinite(scores)).any(axis=1),
                }
                rows.append(pd.DataFrame(columns))
    return _with_best_k(tables.stacked(rows, NO_INJECTIONS), model)


def _best_segment(search: ScanSearch, threads: int) -> Segment | None:
    """The segment nearest the middle of the scan that has enough stations."""
    if not search.trials.dms.size:
        return None
    streams, middle = search.streams(), search.timeline.n_samples / 2
    for span in sorted(search.spans, key=lambda span: abs(sum(span) / 2 - middle)):
        if search.searchable_hours(segment := Segment(streams, span, threads)):
            return segment
    return None


def _rules(search: ScanSearch, model: QuadraticModel | None) -> dict[str, Rule]:
    if search.is_single:
        return {"single": (DISCRIMINANTS["single"], search.parameters)}
    parameters = replace(search.parameters, quadratic=model)
    rules = {
        name: (discriminant, parameters)
        for name, discriminant in DISCRIMINANTS.items()
        if name not in ("single", "robust")
    }
    fixed_k = search.config.discriminants.k
    for k in trimmed.choices(len(search.stations)) if fixed_k is None else [fixed_k]:
        rules[f"robust {k}"] = DISCRIMINANTS["robust"], replace(parameters, k=k)
    return rules


def _score(
    search: ScanSearch, segment: Segment, offsets: np.ndarray, rules: dict[str, Rule]
) -> Iterator[Scored]:
    """Score with all rules, sharing a first pass among those that have the same."""
    for needs_quorum in (True, False):
        if group := {
            name: rule for name, rule in rules.items() if rule[0].needs_quorum == needs_quorum
        }:
            yield segment.score(search.gate(next(iter(group.values()))[0]), offsets, group)


def _with_best_k(
    table: pd.DataFrame, model: QuadraticModel | None
) -> tuple[pd.DataFrame, dict[str, Any]]:
    """Keep the robust rule with the k that finds the most pulses; the smallest, if they tie."""
    robust = table["detector"].str.startswith("robust ")
    if not robust.any():
        return table, {"quadratic": model}
    found = table[robust].groupby("detector", sort=False)["found"].mean()
    best = str(found.idxmax())
    table = table[~robust | (table["detector"] == best)].replace({"detector": {best: "robust"}})
    by_k = {str(name).split()[1]: float(value) for name, value in found.items()}
    fitted = {"k": int(best.split()[1]), "quadratic": model, "completeness_by_k": by_k}
    return table.reset_index(drop=True), fitted


class _Injector:
    """Makes copies of a clean segment with pulses in them."""

    def __init__(self, search: ScanSearch, clean: Segment, threads: int) -> None:
        self.search, self.clean, self.threads = search, clean, threads
        self.rng = np.random.default_rng([search.config.random.seed, 1])
        self.fwhm = max(
            1.0, search.config.injection.injected_width_ms / 1e3 / search.timeline.sample_s
        )
        widths = search.trials.widths
        self.width = int(widths[np.argmin(np.abs(np.log(widths / (1.2 * self.fwhm))))])

    def passes(self, per_cell: int) -> Iterator[tuple[Pulses, Segment]]:
        """Segments that hold, in all, `per_cell` pulses of each S/N at each DM."""
        search, trials = self.search, self.search.trials
        count = search.config.injection.injected_dms
        places = trials.dms[0] + (np.arange(count) + 0.5) / count * np.ptp(trials.dms)
        for dm in np.unique(places).tolist():
            row = int(np.argmin(np.abs(trials.dms - dm)))
            rows = np.arange(
                max(0, row - _NEAR_TRIALS), min(trials.dms.size, row + _NEAR_TRIALS + 1)
            )
            slots = self._slots(row)
            snrs = np.tile(search.config.injection.injected_snrs, per_cell)[
                : _MAX_PASSES * slots.size
            ]
            for first in range(0, snrs.size, max(1, slots.size)):
                snr = snrs[first : first + slots.size]
                centre = self.rng.choice(slots, snr.size, replace=False)
                pulses = Pulses(centre + 8 * self.rng.random(snr.size), snr, dm, self.fwhm)
                yield pulses, self._segment(pulses, row, rows)

    def fit_quadratic(self) -> QuadraticModel | None:
        """Fit to a draw of pulses of its own, against the segment as it is."""
        positives = []
        for pulses, segment in self.passes(per_cell=2):
            starts = np.rint(pulses.centre - self.clean.span[0] - self.width / 2).astype(np.int64)
            middle = np.full(starts.size, segment.sweeps.size // 2)
            positives.append(segment.responses.at(middle, starts, self.width).snr)
        if not positives:
            return None
        rows = np.arange(self.search.trials.dms.size)
        others = self.clean.responses.sample(rows, self.width, 16000).snr
        return quadratic.fit(self.search.names, np.concatenate(positives), others)

    def _slots(self, row: int) -> np.ndarray:
        """Times far enough apart that no pulse sits in the high-pass trough of another."""
        spacing = int(self.search.trials.window + 8 * self.fwhm + 8)
        first, stop = self.clean.bounds[row] + self.clean.span[0]
        return np.arange(first + spacing // 2, stop - spacing // 2, spacing)

    def _segment(self, pulses: Pulses, row: int, rows: np.ndarray) -> Segment:
        # Regridded noise is not white, so S/N is reckoned against the noise at the pulse's width.
        noise = np.nan_to_num(self.clean.responses.noise[self.width][:, row])
        gains = self.search.parameters.gains * (noise > 0)
        gains *= noise / max(float(np.linalg.norm(gains)), 1e-9)
        stations = [
            WithPulses(station, pulses, gain, int(self.rng.integers(2**32)))
            for station, gain in zip(self.search.stations, gains, strict=True)
        ]
        streams = Streams(stations, self.search.trials, rows)
        return Segment(streams, self.clean.span, self.threads, like=self.clean)
