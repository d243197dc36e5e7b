"""What the user is told of the clocks."""

import json
import math
from collections.abc import Mapping, Sequence

from pulsequorum.followup.clocks.delay import PULSAR, REACH_S, Delay, PulsarDelays, wrapped
from pulsequorum.followup.clocks.network import Offset


def mended_ms(
    offsets: Mapping[str, Offset], sample_s: float, configured_ms: Mapping[str, float]
) -> dict[str, float]:
    """The whole of `clock_offsets_ms`, once the wrong clocks are mended."""
    return dict(configured_ms) | {
        name: round(configured_ms.get(name, 0) + 1e3 * each.offset_s, 3)
        for name, each in offsets.items()
        if each.is_wrong(sample_s)
    }


def config_line(clock_offsets_ms: Mapping[str, float]) -> str:
    """Names are quoted, as YAML reads some station codes as numbers or as false."""
    return f"clock_offsets_ms: {json.dumps(clock_offsets_ms, sort_keys=True)}"


def offset_notes(
    offsets: Mapping[str, Offset], sample_s: float, configured_ms: Mapping[str, float] | None
) -> list[str]:
    """The wrong clocks, and how to mend them. Correlator output has no `configured_ms`."""
    is_settable = configured_ms is not None
    line = config_line(mended_ms(offsets, sample_s, configured_ms or {}))
    wrong = {name: each for name, each in sorted(offsets.items()) if each.is_wrong(sample_s)}
    right = sorted(offsets.keys() - wrong.keys())
    notes = []
    if wrong:
        amounts = " and ".join(f"{_amount(o.offset_s, o.error_s)} at {s}" for s, o in wrong.items())
        doubts = ["no majority shows which clock is right"] * (len(right) == 1)
        if alone := [name for name, each in wrong.items() if each.n_pulses == 1]:
            doubts.append(f"the offset of {', '.join(alone)} rests on one burst")
        remedy = (
            f"check the stations' positions, then give the observation this line: {line}"
            if is_settable
            else "mend the correlator's clock model, and correlate again"
        )
        notes.append(
            f"clocks disagree, which loses bursts: against {', '.join(right)}, pulses come "
            f"{amounts}{''.join(f'; {doubt}' for doubt in doubts)}; {remedy}"
        )
    # Clocks most often slip by whole seconds, and some periods would hide that.
    unsure = {
        name: each.ambiguity_s
        for name, each in sorted(offsets.items())
        if math.isfinite(each.ambiguity_s)
        and (name in wrong or (is_settable and _hides_seconds(each)))
    }
    if unsure:
        notes.append(
            f"the offset of {', '.join(unsure)} is known only up to whole periods of "
            f"{1e3 * min(unsure.values()):.6g} ms, as single pulses are too weak or too alike to "
            "tell them apart; the smallest is given, so check it against the station's log"
        )
    return notes


def conflict_notes(
    conflicts: Sequence[Delay], changes: Sequence[tuple[list[str], Delay]]
) -> list[str]:
    """Measurements that no single offset for each station explains. The best stands for all."""
    notes = []
    if conflicts:
        worst = min(conflicts, key=lambda each: each.error_s)
        origin = "the pulsar" if worst.source == PULSAR else "bursts"
        notes.append(
            f"the table of clocks does not explain all: by {origin}, {_between(worst)}; check "
            "whether a clock changes during the observation, and the DM if their bands differ"
        )
    if changes:
        scans, worst = min(changes, key=lambda change: change[1].error_s)
        notes.append(
            f"a clock changes during the observation: in {', '.join(scans)}, unlike other scans, "
            f"{_between(worst)}; make those scans an observation of their own"
        )
    return notes


def blind_notes(pulsar: PulsarDelays, offsets: Mapping[str, Offset]) -> list[str]:
    """The stations that do not see a pulsar that another does."""
    if not pulsar.seeing:
        return []
    best = max(sorted(pulsar.seeing), key=pulsar.fold_snr.__getitem__)
    return [
        f"{name} does not see the pulsar: it folds to S/N {snr:.1f}, and {best} to "
        f"{pulsar.fold_snr[best]:.1f}; check its pointing, its frequencies and its sensitivity"
        for name, snr in sorted(pulsar.fold_snr.items())
        if name not in pulsar.seeing | offsets.keys()
    ]


def unseen_note(station: str, n_bursts: int) -> str:
    """For a station that should have shown bursts that others share."""
    return (
        f"{station} shows nothing within {REACH_S:g} s of {n_bursts} bright burst"
        f"{'s' * (n_bursts != 1)} that other stations share; its clock is further off, or it is "
        "off source or less sensitive than sefd_jy or its nominal SEFD says"
    )


def _hides_seconds(offset: Offset) -> bool:
    return any(
        abs(wrapped(seconds, offset.ambiguity_s)) < 4 * offset.error_s
        for seconds in range(1, int(REACH_S) + 1)
    )


def _between(delay: Delay) -> str:
    amount = _amount(delay.delay_s, delay.error_s)
    return f"pulses come {amount} at {delay.other} against {delay.anchor}"


def _amount(offset_s: float, error_s: float) -> str:
    digits = max(0, 1 - math.floor(math.log10(1e3 * error_s)))
    size, error = (f"{1e3 * value:.{digits}f}" for value in (abs(offset_s), error_s))
    return f"{size} +- {error} ms {'late' if offset_s > 0 else 'early'}"
