"""Measure the clocks of an observation, from its pulsar and its bursts."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd

from pulsequorum.base.record import Record
from pulsequorum.followup.clocks import advice, network, seeds
from pulsequorum.followup.clocks.bursts import BurstDelays
from pulsequorum.followup.clocks.delay import Delay, PulsarDelays
from pulsequorum.followup.clocks.network import Offset
from pulsequorum.rank.summary import SearchSummary

# Seeds are followed in rounds, until every clock is known. The last round can measure a station
# that sees each burst at an S/N of 1.2, and bounds the work whatever the length of the data.
_ROUNDS = (4, 8, 16, 24, 32, 48)
# Any observation may follow 16 seeds, and a long one a seed for each 4 s, which bounds the cost.
_SURE_SEEDS, _SECONDS_PER_SEED = 16, 4.0
_ENOUGH_BURSTS = 3  # a clock counts as known after so many, whose scatter checks the error
# A station has missed the bursts if together they should give it the first S/N, and give it less
# than the second. Even at a third of the expected S/N, their delay would have been found.
_MISSED_SNR, _SHOWN_SNR = 20.0, 3.0


@dataclass(frozen=True, kw_only=True)
class ClockSummary(Record):
    """What the table of clocks records beside its rows."""

    mended_ms: dict[str, float]  # the `clock_offsets_ms` to read station files with
    config_line: str  # `mended_ms` as a line for the config; empty if nothing needs to change
    notes: list[str]


def measure(
    spectra: Mapping[str, Path],
    searches: Sequence[tuple[pd.DataFrame, SearchSummary]],
    pulsar: PulsarDelays,
    stations: Sequence[str],
    configured_ms: Mapping[str, float] | None,
) -> tuple[pd.DataFrame, ClockSummary]:
    """The table of clocks, and what follows from it. Correlator output has no `configured_ms`."""
    summaries = [summary for _, summary in searches]
    sample_s = min(summary.timeline.sample_s for summary in summaries)
    with_data = {name for summary in summaries for name in summary.stations}
    shared = [(events, summary) for events, summary in searches if len(summary.stations) > 1]
    queue = seeds.in_turns(seed for events, _ in shared for seed in seeds.seeds_of(events))
    searched_s = sum(summary.searched_s for _, summary in shared)
    bursts = BurstDelays(spectra, queue, searched_s, len(with_data))
    from_bursts = _follow(bursts, queue, pulsar.delays, with_data, searched_s)
    offsets = network.solve(pulsar.delays + from_bursts, sample_s, configured_ms or {})
    changes = pulsar.changes + bursts.changes(network.as_solved(offsets, from_bursts))
    conflicts = [] if changes else network.conflicts(offsets, pulsar.delays + from_bursts)
    notes = advice.offset_notes(offsets, sample_s, configured_ms)
    notes += advice.conflict_notes(conflicts, changes)
    unmeasured = with_data - offsets.keys()
    notes += advice.blind_notes(pulsar, offsets) or _unseen_notes(bursts, unmeasured, summaries)
    mended_ms = {} if configured_ms is None else advice.mended_ms(offsets, sample_s, configured_ms)
    summary = ClockSummary(
        mended_ms=mended_ms,
        config_line=advice.config_line(mended_ms) if mended_ms != (configured_ms or {}) else "",
        notes=notes,
    )
    return _table(stations, offsets, pulsar, sample_s), summary


def _follow(
    bursts: BurstDelays,
    queue: Sequence[seeds.Seed],
    from_pulsar: list[Delay],
    stations: set[str],
    searched_s: float,
) -> list[Delay]:
    """The delays from bursts, following more seeds until every clock is known."""
    # With several scans each gets its turn, since a clock may be wrong in that one alone.
    n_scans = len({seed.scan for seed in queue})
    least, most = 2 * n_scans * (n_scans > 1), max(_SURE_SEEDS, searched_s / _SECONDS_PER_SEED)
    found = list[Delay]()
    for done, count in pairwise((0, *_ROUNDS)):
        known = {
            name
            for name, each in network.solve(from_pulsar + found, 0.0, ()).items()
            if each.n_pulses >= _ENOUGH_BURSTS
            and (math.isinf(each.ambiguity_s) or done >= _SURE_SEEDS / 2)
        }
        wanted = stations if done < least else stations - known
        if done >= len(queue) or count > most or not wanted:
            break
        for seed in queue[done:count]:
            bursts.add(seed, wanted)
        # A delay that is ambiguous by whole periods comes from the pulsar, whose fold is better.
        found = [d for d in bursts.delays() if math.isinf(d.ambiguity_s) or not from_pulsar]
    return found


def _unseen_notes(
    bursts: BurstDelays, unmeasured: set[str], summaries: Sequence[SearchSummary]
) -> list[str]:
    """The stations that lack bursts which two others share, and should have shown them."""
    gains = {s.timeline.scan: dict(zip(s.stations, s.gains, strict=True)) for s in summaries}
    found: dict[str, dict[seeds.Seed, tuple[float, float]]] = defaultdict(dict)
    for (_, other), looks in bursts.looks.items():
        for look in looks if other in unmeasured else ():
            seed, seen = look.seed, float(look.sighting.other_snr(0.0))
            if len(seed.snr) > 1 and math.isfinite(seen) and not look.sighting.band_error_s:
                # The loudest station may owe its S/N to interference, so the weaker of two counts.
                own = gains[seed.scan]
                flux = min(seed.snr[name] / own[name] for name in list(seed.snr)[:2])
                found[other][seed] = flux * own.get(other, 0), seen
    notes = []
    for name, pairs in sorted(found.items()):
        expected, shown = np.array(list(pairs.values())).T
        total = math.hypot(*expected)
        if total > _MISSED_SNR and expected @ shown / total < _SHOWN_SNR:
            notes.append(advice.unseen_note(name, len(pairs)))
    return notes


def _table(
    stations: Sequence[str], offsets: Mapping[str, Offset], pulsar: PulsarDelays, sample_s: float
) -> pd.DataFrame:
    rows = [
        {
            "station": name,
            "offset_ms": 1e3 * each.offset_s if each else math.nan,
            "error_ms": 1e3 * each.error_s if each else math.nan,
            "is_wrong": bool(each and each.is_wrong(sample_s)),
            "ambiguity_ms": 1e3 * each.ambiguity_s if each else math.nan,
            "measured_from": each.source if each else "",
            "n_pulses": each.n_pulses if each else 0,
            "fold_snr": pulsar.fold_snr.get(name, math.nan),
        }
        for name in stations
        for each in [offsets.get(name)]
    ]
    return pd.DataFrame(rows).replace({"ambiguity_ms": {math.inf: math.nan}})
