"""The warnings about clocks, and the config line that corrects them."""

import json
import math
from collections.abc import Mapping, Sequence

from pulsequorum.followup.clocks.delay import PULSAR, REACH_S, Delay, PulsarDelays, wrapped
from pulsequorum.followup.clocks.network import Offset


def mended_ms(
    offsets: Mapping[str, Offset], sample_s: float, configured_ms: Mapping[str, float]
) -> dict[str, float]:
    """The new `clock_offsets_ms`: the configured offsets, plus those measured for wrong clocks."""
    return dict(configured_ms) | {
        name: round(configured_ms.get(name, 0) + 1e3 * each.offset_s, 3)
        for name, each in offsets.items()
        if each.is_wrong(sample_s)
    }


def config_line(clock_offsets_ms: Mapping[str, float]) -> str:
    """The line for the config. It quotes station codes, since YAML reads some (NO) as false."""
    return f"clock_offsets_ms: {json.dumps(clock_offsets_ms, sort_keys=True)}"


def offset_notes(
    offsets: Mapping[str, Offset], sample_s: float, configured_ms: Mapping[str, float] | None
) -> list[str]:
    """Warnings that name the wrong clocks and say how to correct them.

    `configured_ms` is None for correlator output, whose clocks the config cannot change.
    """
    is_settable = configured_ms is not None
    line = config_line(mended_ms(offsets, sample_s, configured_ms or {}))
    wrong = {name: each for name, each in sorted(offsets.items()) if each.is_wrong(sample_s)}
    right = sorted(offsets.keys() - wrong.keys())
    notes = []
    if wrong:
        amounts = " and ".join(f"{_amount(o.offset_s, o.error_s)} at {s}" for s, o in wrong.items())
        doubts = ["no majority of stations agrees, so either side may be right"] * (len(right) == 1)
        if alone := [name for name, each in wrong.items() if each.n_pulses == 1]:
            doubts.append(
                f"the offset of {', '.join(alone)} rests on one burst, so look at that burst's plot"
            )
        remedy = (
            "a wrong station position has the same effect, so check the positions first, then put "
            f"this line under the observation in the config and run again: {line}"
            if is_settable
            else "correct the correlator's clock model, and correlate again"
        )
        notes.append(
            f"the stations' clocks disagree, so bursts can be lost: compared with "
            f"{', '.join(right)}, pulses arrive {amounts}"
            f"{''.join(f'; {doubt}' for doubt in doubts)}; {remedy}"
        )
    # Clocks most often slip by whole seconds. If a whole number of pulse periods fits into such a
    # slip, the folded profiles still line up, so the user is warned even of a clock that agrees.
    unsure = {
        name: each.ambiguity_s
        for name, each in sorted(offsets.items())
        if math.isfinite(each.ambiguity_s)
        and (name in wrong or (is_settable and _hides_seconds(each)))
    }
    if unsure:
        notes.append(
            f"the clock offset of {', '.join(unsure)} is known only up to whole periods of "
            f"{1e3 * min(unsure.values()):.6g} ms, because the single pulses are too weak or too "
            "alike to be matched between stations; the table gives the smallest offset that fits, "
            "so check it against the station's log"
        )
    return notes


def conflict_notes(
    conflicts: Sequence[Delay], changes: Sequence[tuple[list[str], Delay]]
) -> list[str]:
    """Warnings for delays that one constant offset for each station cannot explain.

    Each warning quotes only the most precisely measured of its delays.
    """
    notes = []
    if conflicts:
        worst = min(conflicts, key=lambda each: each.error_s)
        origin = "the pulsar" if worst.source == PULSAR else "bursts"
        notes.append(
            f"the offsets in clocks.parquet do not explain every delay: measured from {origin}, "
            f"{_between(worst)}; check whether a clock changes during the observation, and if "
            "the two stations have different bands, check the DM"
        )
    if changes:
        scans, worst = min(changes, key=lambda change: change[1].error_s)
        notes.append(
            f"a clock changes during the observation: in {', '.join(scans)}, {_between(worst)}, "
            "which the other scans do not show; make those scans an observation of their own, "
            "so that they can have their own clock offsets"
        )
    return notes


def blind_notes(pulsar: PulsarDelays, offsets: Mapping[str, Offset]) -> list[str]:
    """A warning for each station whose fold lacks the pulsar, if another station's shows it."""
    if not pulsar.seeing:
        return []
    best = max(sorted(pulsar.seeing), key=pulsar.fold_snr.__getitem__)
    return [
        f"{name} does not see the pulsar: its folded profile has S/N {snr:.1f}, while that of "
        f"{best} has {pulsar.fold_snr[best]:.1f}; check the pointing, frequencies and sensitivity "
        f"of {name}"
        for name, snr in sorted(pulsar.fold_snr.items())
        if name not in pulsar.seeing | offsets.keys()
    ]


def unseen_note(station: str, n_bursts: int) -> str:
    """The warning for a station that is sensitive enough for bursts that it does not show."""
    return (
        f"{station} shows nothing within {REACH_S:g} s of {n_bursts} bright burst"
        f"{'s' * (n_bursts != 1)} that other stations saw; check whether its clock is off by more "
        "than that, whether it was on source, and whether it is as sensitive as its SEFD says "
        "(from sefd_jy, or else built in)"
    )


def _hides_seconds(offset: Offset) -> bool:
    return any(
        abs(wrapped(seconds, offset.ambiguity_s)) < 4 * offset.error_s
        for seconds in range(1, int(REACH_S) + 1)
    )


def _between(delay: Delay) -> str:
    amount = _amount(delay.delay_s, delay.error_s)
    return f"pulses arrive {amount} at {delay.other} compared with {delay.anchor}"


def _amount(offset_s: float, error_s: float) -> str:
    digits = max(0, 1 - math.floor(math.log10(1e3 * error_s)))
    size, error = (f"{1e3 * value:.{digits}f}" for value in (abs(offset_s), error_s))
    return f"{size} +- {error} ms {'late' if offset_s > 0 else 'early'}"
