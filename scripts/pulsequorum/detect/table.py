"""A scan's table of events, and the summary of its search."""

import itertools
import json
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from pulsequorum.astro.dispersion import delay_s
from pulsequorum.config.settings import QUORUM
from pulsequorum.detect import merge
from pulsequorum.detect.judge import Judged, judge
from pulsequorum.detect.notes import limit_notes, rejection_notes, search_notes
from pulsequorum.detect.scan import BurstSearch
from pulsequorum.detect.segment import Searched
from pulsequorum.detect.stations import nominal_sefd_jy
from pulsequorum.products import tables
from pulsequorum.rank import background, columns, rates
from pulsequorum.rank.shape import DISPERSED_SIGMA
from pulsequorum.rank.summary import SearchSummary

_EXACT_CHANCE, _GROUPED_CHANCE = 30, 12  # an octave's best chance events, and groups of the rest
_REJECTING_WEIGHT = 0.7  # from a test of shape: it halves the squared S/N
_CLEAR_SNR = 6.0  # after the tests of shape, for the other stations to be the reason
_SHAPE_REASONS = {
    "patchy": columns.NARROW,
    "step": columns.NARROW,
    "long": columns.NARROW,
    "bent": columns.BENT,
    "noisy": columns.NOISY,
}


def tabulate(
    search: BurstSearch,
    results: Sequence[tuple[int, int, Searched]],
    sefd_jy: Mapping[str, float] | None = None,
) -> tuple[pd.DataFrame, SearchSummary]:
    """From (segment, receiver, result) of all the scan's segments, in order."""
    by_setup = [[r for _, j, r in results if j == i] for i in range(len(search.setups))]
    judged = [
        judge(setup, own, search.stations)
        for setup, own in zip(search.setups, by_setup, strict=True)
    ]
    summary = _summary(search, judged, by_setup, sefd_jy or {})
    parts = [event_rows(search, each) for each in judged]
    table = tables.stacked(parts, columns.NO_EVENTS)
    if len(parts) > 1 and len(table):  # a burst may be in the bands of several receivers
        tracks = np.concatenate(
            [merge.tracks(j.evidence.events, j.evidence.total_snr) for j in judged]
        )
        is_own = (table["rejected_as"] != "").to_numpy()  # these claim only each other
        rank, without = table["noise_score"].to_numpy(), np.where(is_own, 0, np.inf)[:, None]
        table = table.iloc[np.unique(merge.claimants(tracks, rank, is_own - 1, without))]
    table = rates.with_rates(table, [summary])
    table = table.sort_values(["score", "snr"], ascending=False, kind="stable", ignore_index=True)
    summary = replace(
        summary,
        is_complete=len(table) <= columns.MAX_EVENTS,
        notes=summary.notes + rejection_notes(table, summary),
    )
    return table.head(columns.MAX_EVENTS), summary


def event_rows(search: BurstSearch, judged: Judged) -> pd.DataFrame:
    """The table of one receiver's events, without their rates."""
    timeline, evidence = search.timeline, judged.evidence
    dm, width_s = evidence.column("dm"), evidence.column("width_s")
    time_s = evidence.column("time_s") - delay_s(
        dm, evidence.column("top_mhz"), timeline.ref_freq_mhz
    )
    ends_s = time_s - evidence.column("before_s"), time_s + evidence.column("after_s")
    is_flat = background.is_flat(evidence) & ~evidence.is_confirmed
    is_known = evidence.is_refuted | is_flat
    weights = evidence.shape_weights
    is_outvoted = evidence.is_confirmed & ~evidence.is_shared & (judged.scores < 0)
    is_unseen = evidence.is_refuted | (is_outvoted & (evidence.dispersion_sigma > DISPERSED_SIGMA))
    reasons = {
        columns.UNDISPERSED: is_flat,
        columns.REFUTED: is_unseen & (evidence.trust * evidence.loudest_snr > _CLEAR_SNR),
    }
    misshapen = weights.idxmin(axis=1).map(_SHAPE_REASONS).to_numpy(str)
    misshapen[(evidence.trust >= _REJECTING_WEIGHT) | ((judged.scores > 0) & ~is_known)] = ""
    values = {
        "scan": timeline.scan,
        "mjd": timeline.to_mjd(time_s),
        "ref_freq_mhz": timeline.ref_freq_mhz,
        "dm": dm,
        "width_ms": 1e3 * width_s,
        "snr": evidence.total_snr,
        "score": judged.scores,
        "n_stations": np.isfinite(evidence.snr).sum(axis=1),
        "detector": search.detector,
        "n_detecting": (evidence.snr >= columns.DETECTION_SNR).sum(axis=1),
        "time_s": time_s,
        "dm_index": np.rint(np.interp(dm, search.dms, np.arange(search.dms.size))),
        "members": judged.members,
        "first_sample": np.floor(ends_s[0] / timeline.sample_s),
        "last_sample": np.floor(ends_s[1] / timeline.sample_s),
        "freq_low_mhz": evidence.column("freq_low_mhz"),
        "freq_high_mhz": evidence.column("freq_high_mhz"),
        "is_confirmed": evidence.is_confirmed,
        "support_snr": np.where(evidence.others_ratio > 0, evidence.support, np.nan),
        "dispersion_sigma": evidence.dispersion_sigma,
        "noise_score": judged.scores,
        "interference_per_hour": is_known * is_known.sum() / judged.hours,
        "rejected_as": np.select(list(reasons.values()), list(reasons), misshapen),
    }
    names = [station.spectra.station for station in judged.setup.stations]
    by_station = {f"snr_{name}": evidence.snr[:, i] for i, name in enumerate(names)}
    table = pd.DataFrame(values | by_station)
    return table.astype({k: v for k, v in columns.NO_EVENTS.dtypes.items() if k in table})


def _summary(
    search: BurstSearch,
    judged: Sequence[Judged],
    results: Sequence[Sequence[Searched]],
    sefd_jy: Mapping[str, float],
) -> SearchSummary:
    timeline, setups = search.timeline, search.setups
    gains, excised, sefds = dict[str, float](), Counter[str](), dict(sefd_jy)
    for each, own in reversed(list(zip(judged, results, strict=True))):
        for i, station in enumerate(each.setup.stations):
            file = search.files[station.number]
            gains[file.station] = each.evidence.gains[i] * float(np.linalg.norm(station.weight))
            excised[file.station] += sum(result.excised_cells[i] for result in own)
            if not sefd_jy and (nominal := nominal_sefd_jy(file, station.freq_mhz)):
                sefds.setdefault(file.station, nominal)
    names = search.stations
    total = np.linalg.norm(list(gains.values()))
    widths = sorted({w * o.factor for s in setups for o in s.octaves for w in (1, 2, 3)})
    chance = {
        kind: _thinned(np.concatenate([np.empty((0, 3)), *(each.chance[kind] for each in judged)]))
        for kind in rates.KINDS
    }
    searched_s = max((sum(result.live_s for result in own) for own in results), default=0.0)
    slid_hours = min((sum(r.background_s for r in own) for own in results), default=0.0) / 3600
    ordered = np.reshape(sorted(itertools.chain(*chance.values()), reverse=True), (-1, 3))
    sizes = {file.station: file.freq_mhz.size * timeline.n_samples for file in search.files}
    bands = [[round(f, 1) for f in r.centres_mhz[[0, -1]].tolist()] for r in search.receivers]
    summary = SearchSummary(
        timeline=timeline,
        stations=names,
        gains=[gains[name] / total for name in names] if gains else [1.0],
        method=QUORUM,
        detector=search.detector,
        k=1 if search.config.discriminants.k is None else search.config.discriminants.k,
        dms=search.dms.tolist(),
        widths=widths or [1],
        searched_s=searched_s,
        slid_hours=slid_hours,
        unsearched_s=max((setup.sweep_s for setup in setups), default=0),
        is_complete=True,
        chance_scores=ordered[:, 0].tolist(),
        chance_counts=(
            np.cumsum(ordered[:, 1]) * 3600 * slid_hours / max(searched_s, 1e-9)
        ).tolist(),
        notes=[],
        setup=json.dumps([names, bands, f"{timeline.sample_s:.3g}", [s.dm_range for s in setups]]),
        chance=chance,
        background=background.tally(
            np.array([row for each in judged for row in each.background])
        ).tolist(),
        excised={name: cells / sizes[name] for name, cells in excised.items()},
        sefd_jy={name: sefds[name] for name in names if name in sefds},
        are_sefds_given=bool(sefd_jy),
    )
    notes = limit_notes(search) + [note for each in judged for note in each.notes]
    notes += search_notes(summary, [result for own in results for result in own])
    return replace(summary, notes=[f"{timeline.scan}: {note}" for note in notes])


def _thinned(chance: np.ndarray) -> list[list[float]]:
    rows = []
    for octave in np.unique(chance[:, 2]).tolist():
        own = chance[chance[:, 2] == octave]
        own = own[np.argsort(-own[:, 0], kind="stable")]
        rest = (g for g in np.array_split(own[_EXACT_CHANCE:], _GROUPED_CHANCE) if len(g))
        rows += own[:_EXACT_CHANCE].tolist()
        rows += [[float(np.median(g[:, 0])), float(g[:, 1].sum()), octave] for g in rest]
    return rows
