"""Labels from an ephemeris: a positive at every pulse, whatever its strength, and negatives."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TypedDict

import numpy as np
import pandas as pd

from pulsequorum.base.notes import fact
from pulsequorum.base.parallel import ordered_map, progress
from pulsequorum.base.record import Record
from pulsequorum.config.settings import AnyConfig, Config, Label
from pulsequorum.formats.ephemeris.par import Ephemeris
from pulsequorum.products import tables
from pulsequorum.vfastr.pulsar import phase, sparse
from pulsequorum.vfastr.pulsar.ephemeris import PhaseModel, is_on_pulsar, predict
from pulsequorum.vfastr.pulsar.series import PulsarSeries

LABELS_PER_PERIOD = 10  # the paper's: one positive and nine negatives
_SESSION_DAYS = 1 / 24  # scans that start within this of each other share a phase solution
NO_LABELS = tables.empty(
    scan=str, mjd=float, ref_freq_mhz=float, is_pulse=bool, time_s=float, phase=float
)


class FoldedScan(TypedDict):
    """The phase solution of one scan, and its profile from phase -0.5 to 0.5."""

    predicted_period_s: float
    period_s: float
    fold_snr: float
    fwhm_ms: float
    profile: Sequence[float]


@dataclass(frozen=True, kw_only=True)
class LabelSummary(Record):
    """The pulsar, and the solution of each scan that has labels."""

    dm: float
    names: list[str]
    solutions: dict[str, FoldedScan]
    notes: list[str]


def label_scans(
    scans: Sequence[PulsarSeries], ephemeris: Ephemeris, settings: AnyConfig, threads: int = 1
) -> tuple[pd.DataFrame, LabelSummary]:
    """The labels of `scans`, which are in order of time, and how they were found."""
    options, notes, usable = Config.of(settings).label, [], []
    for series in scans:
        timeline = series.timeline
        if not is_on_pulsar(ephemeris, timeline, options.match_radius_deg):
            where = f"{timeline.scan} is on {timeline.source}, not on the pulsar"
            notes.append(fact(f"{where}, so it has no labels"))
        elif 1 / ephemeris.spin[0] < LABELS_PER_PERIOD * timeline.sample_s:
            notes.append(
                f"{timeline.scan} has no labels: the pulsar's period is under 10 of its samples, "
                "too short to tell on-pulse from off-pulse"
            )
        else:
            usable.append((series, predict(ephemeris, timeline)))
    parts, solutions = [], dict[str, FoldedScan]()
    for session in sessions(usable):
        for (series, model), solution in zip(
            session, _solve(session, options, threads), strict=True
        ):
            name = series.timeline.scan
            if solution.snr < options.min_fold_snr:
                notes.append(
                    f"{name}: no phase was found for the pulsar, so the scan has no labels: the "
                    f"best fold has S/N {solution.snr:.1f}, under label.min_fold_snr, and no "
                    "single pulses share a phase; check the .par file"
                )
                continue
            if solution.single_pulses:
                notes.append(
                    f"{name}: the pulsar does not show in a fold, so its phase comes from "
                    f"{solution.single_pulses} single pulses. Every rotation is labelled as a "
                    "pulse although most are empty, so the ROC curves are low"
                )
            fitted = solution.apply(model)
            parts.append(_labels(series, fitted))
            solutions[name] = {
                "predicted_period_s": model.period_s,
                "period_s": fitted.period_s,
                "fold_snr": solution.snr,
                "fwhm_ms": 1e3 * solution.width * fitted.period_s,
                "profile": phase.fold(series, fitted, clip=not solution.single_pulses)
                .round(4)
                .tolist(),
            }
    summary = LabelSummary(dm=ephemeris.dm, names=ephemeris.names, solutions=solutions, notes=notes)
    return tables.stacked(parts, NO_LABELS), summary


def sessions(scans: list[phase.Scan]) -> Iterator[list[phase.Scan]]:
    """Scans, which are in order of time, in groups that can share a phase."""
    while scans:
        end = scans[0][0].timeline.to_mjd(0) + _SESSION_DAYS
        count = sum(bool(series.timeline.to_mjd(0) <= end) for series, _ in scans)
        yield scans[:count]
        scans = scans[count:]


def _solve(session: list[phase.Scan], options: Label, threads: int) -> Iterator[phase.Solution]:
    """Each scan's phase solution: that of all scans together, unless its own clearly differs.

    Sharing one lets scans be labelled in which the pulsar is too weak to fold.
    """
    tolerance, least_snr = options.period_tolerance, options.min_fold_snr

    def solve(scans: list[phase.Scan]) -> phase.Solution:
        found = phase.search(scans, tolerance)
        if found.snr >= least_snr:
            return phase.refine(scans, found, tolerance)
        return sparse.search(scans, tolerance) or found

    groups = [session, *([scan] for scan in session if len(session) > 1)]
    shared, *apiece = ordered_map(solve, progress(groups, "folding"), threads)
    for (series, model), own in zip(session, apiece or [shared], strict=True):
        middle_s = series.timeline.duration_s / 2
        apart = own.apply(model).phase(middle_s) - shared.apply(model).phase(middle_s)
        disagrees = abs((apart + 0.5) % 1 - 0.5) > own.width * max(0.1, 3 / max(own.snr, 1))
        yield own if own.snr >= least_snr and (disagrees or shared.snr < least_snr) else shared


def _labels(series: PulsarSeries, model: PhaseModel) -> pd.DataFrame:
    timeline = series.timeline
    first, last = model.phase(np.array([0, timeline.duration_s])) * LABELS_PER_PERIOD
    tenths = np.arange(np.ceil(first), np.ceil(last))
    time_s = model.time_s(tenths / LABELS_PER_PERIOD)
    position, has_data = time_s / timeline.sample_s, np.zeros(tenths.size, bool)
    for segment in series.segments(0):
        inside = segment.holds(position)
        values = segment.series[:, position[inside].astype(int) - segment.start]
        has_data[inside] = np.isfinite(values).any(axis=0)
    columns = {
        "scan": timeline.scan,
        "mjd": timeline.to_mjd(time_s),
        "ref_freq_mhz": timeline.ref_freq_mhz,
        "is_pulse": tenths % LABELS_PER_PERIOD == 0,
        "time_s": time_s,
        "phase": tenths % LABELS_PER_PERIOD / LABELS_PER_PERIOD,
    }
    return pd.DataFrame(columns)[has_data]
