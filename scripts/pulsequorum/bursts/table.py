"""A scan's table of events, and the summary of its search."""

import json
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from pulsequorum.astro.dispersion import delay_s
from pulsequorum.bursts import merge, plan
from pulsequorum.bursts.pursuit import LOUD_SNR
from pulsequorum.bursts.scan import BurstSearch, Judged, judge
from pulsequorum.bursts.segment import Searched, Setup
from pulsequorum.bursts.stations import nominal_sefd_jy
from pulsequorum.products import tables
from pulsequorum.search import columns, pooling
from pulsequorum.search.summary import SearchSummary

_EXACT_CHANCE, _GROUPED_CHANCE = 300, 100  # a scan's best chance events, and groups of the rest
_NOTED_SHARE = 0.1  # of a station's data: cutting it costs 5% of S/N


def tabulate(
    search: BurstSearch,
    results: Sequence[tuple[int, int, Searched]],
    sefd_jy: Mapping[str, float] | None = None,
) -> tuple[pd.DataFrame, SearchSummary]:
    """From (segment, receiver, result) of all the scan's segments, in order."""
    by_setup = [[r for _, j, r in results if j == i] for i in range(len(search.setups))]
    judged = [judge(setup, own) for setup, own in zip(search.setups, by_setup, strict=True)]
    summary = _summary(search, judged, by_setup, sefd_jy or {})
    parts = [_rows(search, each, summary) for each in judged]
    table = tables.stacked(parts, columns.NO_EVENTS)
    if len(parts) > 1 and len(table):  # a burst may be in the bands of several receivers
        tracks = np.concatenate(
            [merge.tracks(j.evidence.events, j.evidence.total_snr) for j in judged]
        )
        is_local, station = (
            table["rejected_as"] != "",
            np.arange(len(table)).repeat(2).reshape(-1, 2),
        )
        rank, snr = table[["score", "snr"]].to_numpy(float).T
        leader = merge.leaders(tracks, rank, snr, is_local.to_numpy(), station)
        table = table.iloc[np.unique(leader)]
    table = pooling.with_rates(table, [summary])
    table = table.sort_values(["score", "snr"], ascending=False, kind="stable", ignore_index=True)
    summary = replace(
        summary,
        is_complete=len(table) <= columns.MAX_EVENTS,
        notes=summary.notes + _rejection_notes(table, summary),
    )
    return table.head(columns.MAX_EVENTS), summary


def _rows(search: BurstSearch, judged: Judged, summary: SearchSummary) -> pd.DataFrame:
    timeline, evidence = search.timeline, judged.evidence
    dm, width_s = evidence.column("dm"), evidence.column("width_s")
    time_s = evidence.column("time_s") - delay_s(
        dm, evidence.column("top_mhz"), timeline.ref_freq_mhz
    )
    ends_s = time_s - evidence.column("before_s"), time_s + evidence.column("after_s")
    is_undispersed = (evidence.dispersion_sigma < 3) & ~evidence.is_confirmed
    reasons = {
        columns.NARROW: evidence.trust < 0.7,
        columns.UNDISPERSED: is_undispersed & (judged.scores.interference_per_hour > 1),
        columns.REFUTED: evidence.is_refuted,
    }
    rejected_as = np.select(list(reasons.values()), list(reasons), "")
    values = {
        "scan": timeline.scan,
        "mjd": timeline.to_mjd(time_s),
        "ref_freq_mhz": timeline.ref_freq_mhz,
        "dm": dm,
        "width_ms": 1e3 * width_s,
        "snr": evidence.total_snr,
        "score": judged.scores.total,
        "n_stations": np.isfinite(evidence.snr).sum(axis=1),
        "detector": summary.detector,
        "n_detecting": (evidence.snr >= columns.DETECTION_SNR).sum(axis=1),
        "time_s": time_s,
        "dm_index": np.rint(np.interp(dm, summary.dms, np.arange(len(summary.dms)))),
        "members": judged.members,
        "first_sample": np.floor(ends_s[0] / timeline.sample_s),
        "last_sample": np.floor(ends_s[1] / timeline.sample_s),
        "freq_low_mhz": evidence.column("freq_low_mhz"),
        "freq_high_mhz": evidence.column("freq_high_mhz"),
        "is_confirmed": evidence.is_confirmed,
        "support_snr": np.where(evidence.others_ratio > 0, evidence.support, np.nan),
        "dispersion_sigma": evidence.dispersion_sigma,
        "noise_score": judged.scores.noise,
        "interference_per_hour": judged.scores.interference_per_hour,
        "rejected_as": np.where(judged.scores.total < 0, rejected_as, ""),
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
    names = sorted(gains) or [search.files[0].station]
    total = np.linalg.norm(list(gains.values()))
    dms = np.unique(np.concatenate([[], *map(_trial_dms, setups)]))
    widths = sorted({w * o.factor for s in setups for o in s.octaves for w in (1, 2, 3)})
    chance = {
        kind: _thinned(np.concatenate([np.empty((0, 2)), *(each.chance[kind] for each in judged)]))
        for kind in ("mirror", "slides")
    }
    searched_s = max((sum(result.live_s for result in own) for own in results), default=0.0)
    slid_hours = min((sum(r.background_s for r in own) for own in results), default=0.0) / 3600
    ordered = np.reshape(sorted(chance["mirror"] + chance["slides"], reverse=True), (-1, 2))
    sizes = {file.station: file.freq_mhz.size * timeline.n_samples for file in search.files}
    bands = [[round(f, 1) for f in r.centres_mhz[[0, -1]].tolist()] for r in search.receivers]
    summary = SearchSummary(
        timeline=timeline,
        stations=names,
        gains=[gains[name] / total for name in names] if gains else [1.0],
        detector="likelihood" if len(names) > 1 else "single",
        k=1 if search.config.discriminants.k is None else search.config.discriminants.k,
        dms=dms.tolist(),
        widths=widths or [1],
        searched_s=searched_s,
        slid_hours=slid_hours,
        unsearched_s=max(
            (np.abs(s.dm_range).max() * s.receiver.sweep_s for s in setups), default=0
        ),
        is_complete=True,
        chance_scores=ordered[:, 0].tolist(),
        chance_counts=(
            np.cumsum(ordered[:, 1]) * 3600 * slid_hours / max(searched_s, 1e-9)
        ).tolist(),
        notes=[],
        setup=json.dumps([names, bands, f"{timeline.sample_s:.3g}", [s.dm_range for s in setups]]),
        chance=chance,
        excised={name: cells / sizes[name] for name, cells in excised.items()},
        sefd_jy={name: sefds[name] for name in names if name in sefds},
        are_sefds_given=bool(sefd_jy),
    )
    notes = _limit_notes(search) + [note for each in judged for note in each.notes]
    notes += _search_notes(summary, [result for own in results for result in own])
    return replace(summary, notes=[f"{timeline.scan}: {note}" for note in notes])


def _trial_dms(setup: Setup) -> np.ndarray:
    """At each DM, those of the finest octave that reaches it."""
    return np.concatenate([o.dms[np.abs(o.dms) > o.finer_dm] for o in setup.octaves])


def _thinned(chance: np.ndarray) -> list[list[float]]:
    ordered = chance[np.argsort(-chance[:, 0], kind="stable")]
    rest = np.array_split(ordered[_EXACT_CHANCE:], _GROUPED_CHANCE)
    groups = [[float(np.median(g[:, 0])), float(g[:, 1].sum())] for g in rest if len(g)]
    return [*ordered[:_EXACT_CHANCE].tolist(), *groups]


def _limit_notes(search: BurstSearch) -> list[str]:
    """What the settings ask for and the data do not allow."""
    options, timeline, notes = search.config.search, search.timeline, []
    widest_ms, sample_ms = options.max_width_ms or plan.MAX_WIDTH_MS, 1e3 * timeline.sample_s
    for receiver in search.receivers:
        where = f" at {receiver.top_mhz:.0f} MHz" * (len(search.receivers) > 1)
        octaves = plan.octaves(receiver, timeline.sample_s, timeline.n_samples, options)
        low, high = octaves[-1].dm_range if octaves else (options.dm_max, options.dm_max)
        if not receiver.sweep_s:
            notes.append(f"one channel{where} cannot measure a DM, so the DM of {low:g} is nominal")
            continue
        notes += [
            f"DM {a:.6g} to {b:.6g} is not searched{where}, as its sweep is longer than the "
            f"{timeline.duration_s:.3g} s of data"
            for a, b in ((options.dm_min, low), (high, options.dm_max))
            if a < b
        ]
        if octaves and (reached_ms := 4e3 * octaves[-1].sample_s) < widest_ms:
            notes.append(f"it is too short for bursts wider than {reached_ms:.3g} ms")
    if sample_ms > min(widest_ms, 32):
        notes.append(
            f"samples of {sample_ms:.3g} ms are too coarse for pulses of up to "
            f"{min(widest_ms, 32):g} ms, which lose S/N as the root of the ratio"
        )
    return list(dict.fromkeys(notes))


def _search_notes(summary: SearchSummary, results: Sequence[Searched]) -> list[str]:
    notes, duration_s = [], summary.timeline.duration_s
    if len(summary.stations) == 1:
        notes.append(
            "only one station has data, so this is a single-station search: it rejects what is "
            "undispersed or narrow, but cannot tell dispersed interference from the sky"
        )
    elif unknown := [name for name in summary.stations if name not in summary.sefd_jy]:
        notes.append(
            f"the sensitivity of {', '.join(unknown)} is not known, so dispersed interference "
            "there may pass as unconfirmed candidates; give sefd_jy"
        )
    if results and summary.searched_s < 0.9 * duration_s:
        notes.append(f"only {summary.searched_s:.3g} s of {duration_s:.3g} s have data to search")
    notes += [
        f"{share:.0%} of the data of {name} were cut as interference"
        for name, share in summary.excised.items()
        if share > _NOTED_SHARE
    ]
    if drifting := sorted({name for result in results for name in result.drifting_s}):
        width_ms = 1e3 * min(width for result in results for width in result.drifting_s.values())
        notes.append(
            f"the whole band of {', '.join(drifting)} flickers or drifts, so from a width of "
            f"{width_ms:.3g} ms, bursts with little sweep lose S/N there"
        )
    if not all(result.is_apart for result in results):
        notes.append(
            "its time slides cannot keep the stations a whole sweep apart, so false-alarm rates "
            "are rough"
        )
    if any(result.was_cut for result in results):
        notes.append("some segments trigger so often that only their strongest triggers were kept")
    return notes


def _rejection_notes(table: pd.DataFrame, summary: SearchSummary) -> list[str]:
    """Rejecting a burst from the sky is the worst mistake, so say what looked like one."""
    is_clear = (table["rejected_as"] == columns.REFUTED) & (table["dispersion_sigma"] > 4)
    snr = table[is_clear].reindex(columns=[f"snr_{name}" for name in summary.stations]).fillna(0)
    loudest = [summary.stations[own.argmax()] for own in snr.to_numpy() if own.max() > LOUD_SNR]
    if not loudest:
        return []
    counts = ", ".join(f"{count} at {name}" for name, count in sorted(Counter(loudest).items()))
    passed = table[(table["score"] > 0) & ~table["is_confirmed"]]
    doubt = "; if not, unconfirmed candidates may be such interference too" * bool(len(passed))
    if len(summary.stations) > 2 and len(set(loudest)) > 1:
        doubt += "; events at only two stations may be ten times commoner by chance than stated"
    return [
        f"{summary.timeline.scan}: dispersed events were rejected because the other stations "
        f"should have seen them ({counts}); if they are from the sky, check the clocks and "
        f"give sefd_jy{doubt}"
    ]
