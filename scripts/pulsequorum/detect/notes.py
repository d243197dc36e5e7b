"""What the user must be told about the search of a scan."""

from collections import Counter
from collections.abc import Sequence

import pandas as pd

from pulsequorum.base.notes import fact
from pulsequorum.detect import plan
from pulsequorum.detect.scan import BurstSearch
from pulsequorum.detect.segment import Searched
from pulsequorum.rank import columns
from pulsequorum.rank.evidence import LOUD_SNR
from pulsequorum.rank.summary import SearchSummary

_NOTED_SHARE = 0.1  # of a station's data: cutting it costs 5% of S/N
_MINOR_WEIGHT = 0.5  # of the array: without such stations a burst still keeps 70% of its S/N


def limit_notes(search: BurstSearch) -> list[str]:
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
        finest = next((o.factor for o in octaves if o.dm_range[1] == high), 1)
        if receiver.coherent_dm is None and finest > plan.DOUBTFUL_SMEAR:
            notes.append(
                f"at DM {high:.6g}{where}, bursts are taken to be smeared within a channel to "
                f"{finest * sample_ms:.3g} ms or more; if the backend dedispersed the channels "
                "coherently, narrower ones lose S/N, so give its DM as search.coherent_dm"
            )
        if octaves and (reached_ms := 4e3 * octaves[-1].sample_s) < widest_ms:
            notes.append(f"it is too short for bursts wider than {reached_ms:.3g} ms")
    if sample_ms > min(widest_ms, 32):
        notes.append(
            f"samples of {sample_ms:.3g} ms are too coarse for pulses of up to "
            f"{min(widest_ms, 32):g} ms, which lose S/N as the root of the ratio"
        )
    return list(dict.fromkeys(notes))


def search_notes(summary: SearchSummary, results: Sequence[Searched]) -> list[str]:
    """What the data took from the search."""
    notes, duration_s = [], summary.timeline.duration_s
    if len(summary.stations) == 1:
        notes.append(
            "only one station has data, so this is a single-station search: it rejects what is "
            "undispersed or misshapen, but cannot tell dispersed interference from the sky; "
            "look at its candidates on the review page"
        )
    elif unknown := [name for name in summary.stations if name not in summary.sefd_jy]:
        notes.append(
            f"the sensitivity of {', '.join(unknown)} is not known, so dispersed interference "
            "there may pass as unconfirmed candidates; give sefd_jy"
        )
    if results and summary.searched_s < 0.9 * duration_s:
        notes.append(f"only {summary.searched_s:.3g} s of {duration_s:.3g} s have data to search")
    notes += [
        f"{share:.0%} of the data of {name} were cut as interference; if that is in known "
        "channels, leave them out with mask_mhz"
        for name, share in summary.excised.items()
        if share > _NOTED_SHARE
    ]
    if drifting := sorted({name for result in results for name in result.drifting_s}):
        width_ms = 1e3 * min(width for result in results for width in result.drifting_s.values())
        note = (
            f"the whole band of {', '.join(drifting)} flickers or drifts, so bursts that are "
            f"{width_ms:.3g} ms or wider and have little sweep lose S/N there"
        )
        gains = dict(zip(summary.stations, summary.gains, strict=True))
        is_minor = sum(gains[name] ** 2 for name in drifting) < _MINOR_WEIGHT
        remedy = "to measure the loss, add wide bursts with injection.injected_width_ms"
        notes.append(fact(note) if is_minor else f"{note}; {remedy}")
    if not all(result.is_apart for result in results):
        notes.append(
            "it is too short for time slides to keep the stations a whole sweep apart, so "
            "false-alarm rates are rough; longer scans or a lower search.dm_max mend that"
        )
    if any(result.was_cut for result in results):
        notes.append(
            "some segments trigger so often that only their strongest triggers were kept, so weak "
            "bursts may be lost; leave out bad channels with mask_mhz"
        )
    return notes


def rejection_notes(table: pd.DataFrame, summary: SearchSummary) -> list[str]:
    """Rejecting a burst from the sky is the worst mistake, so say what looked like one."""
    is_clear = (table["rejected_as"] == columns.REFUTED) & (table["dispersion_sigma"] > 4)
    snr = table[is_clear].reindex(columns=[f"snr_{name}" for name in summary.stations]).fillna(0)
    loudest = [summary.stations[own.argmax()] for own in snr.to_numpy() if own.max() > LOUD_SNR]
    if not loudest:
        return []
    counts = ", ".join(f"{count} at {name}" for name, count in sorted(Counter(loudest).items()))
    passed = table[(table["score"] > 0) & ~table["is_confirmed"]]
    doubt = "; if not, unconfirmed candidates may be such interference too" * bool(len(passed))
    return [
        f"{summary.timeline.scan}: dispersed events were rejected because the other stations "
        f"should have seen them ({counts}); look at them on the review page, and if they are from "
        f"the sky, check the clocks and {'' if summary.are_sefds_given else 'give '}sefd_jy{doubt}"
    ]
