"""From delays between pairs of stations to an offset for each, against the majority."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

from pulsequorum.followup.clocks.delay import Delay, wrapped

_SIGNIFICANT = 4.0  # in sigma; with 20 stations, chance exceeds it in one observation of 800
_COSTLY_SAMPLES = 0.5  # a smaller offset costs a station under 10% of the narrowest burst's S/N


@dataclass(frozen=True, kw_only=True)
class Offset:
    """How much later pulses appear at a station than at the reference station."""

    offset_s: float
    error_s: float
    ambiguity_s: float  # whole multiples of this could be added
    source: str  # PULSAR or BURSTS: what measured the delay that links it to the others
    n_pulses: int = 0  # the most pulses that it has in common with any other station

    def is_wrong(self, sample_s: float) -> bool:
        """Whether it is significant, and large enough to cost S/N."""
        return abs(self.offset_s) > max(_SIGNIFICANT * self.error_s, _COSTLY_SAMPLES * sample_s)


def solve(
    delays: Sequence[Delay], sample_s: float, corrected: Collection[str]
) -> dict[str, Offset]:
    """The offsets of the largest group of linked stations, from one that most others agree with.

    Where there is no majority, a station is taken as right that has not been `corrected` before.
    """

    def merit(reference: str) -> tuple[int, int, bool, float]:
        offsets = _from(reference, delays).values()
        n_right = sum(not offset.is_wrong(sample_s) for offset in offsets)
        # Rounded, so that the first of two stations stays the reference from run to run.
        variance = round(sum(offset.error_s**2 for offset in offsets), 15)
        return len(offsets), n_right, reference not in corrected, -variance

    stations = sorted({name for each in delays for name in (each.anchor, each.other)})
    return _from(max(stations, key=merit), delays) if stations else {}


def as_solved(offsets: dict[str, Offset], delays: Sequence[Delay]) -> list[Delay]:
    """`delays` with the values of the offsets. Where a clock slips, pairs may have taken either."""
    return [
        replace(each, delay_s=offsets[each.other].offset_s - offsets[each.anchor].offset_s)
        for each in delays
        if each.anchor in offsets and each.other in offsets
    ]


def conflicts(offsets: dict[str, Offset], delays: Sequence[Delay]) -> list[Delay]:
    """The delays that the offsets do not explain."""
    found = []
    for each in delays:
        a, b = offsets.get(each.anchor), offsets.get(each.other)
        if a and b:
            error_s, ambiguity_s = (
                math.hypot(a.error_s, b.error_s),
                min(a.ambiguity_s, b.ambiguity_s),
            )
            is_explained = each.agrees(b.offset_s - a.offset_s, error_s, ambiguity_s)
        else:
            is_explained = each.agrees(0)
        found += [] if is_explained else [each]
    return found


def _from(reference: str, delays: Sequence[Delay]) -> dict[str, Offset]:
    """Each station's offset from `reference`, along its least ambiguous and most precise path.

    Paths are not averaged: delays that share a station share its noise, so the errors would come
    out too small.
    """
    best = min(_of(reference, delays), key=lambda each: each.error_s)
    known = {reference: Offset(offset_s=0.0, error_s=0.0, ambiguity_s=math.inf, source=best.source)}
    while steps := [
        (end, _step(known[start], each, sign))
        for each in delays
        for start, end, sign in ((each.anchor, each.other, 1), (each.other, each.anchor, -1))
        if start in known and end not in known
    ]:
        station, offset = min(steps, key=lambda step: _rank(step[1]))
        known[station] = offset
    # The reference is as uncertain as any station: it takes half of its best link's variance.
    known[reference] = replace(known[reference], error_s=best.error_s / math.sqrt(2))
    return {
        name: replace(offset, n_pulses=max(d.n_pulses for d in _of(name, delays, offset.source)))
        for name, offset in known.items()
    }


def _of(station: str, delays: Sequence[Delay], source: str = "") -> list[Delay]:
    return [d for d in delays if station in (d.anchor, d.other) and source in ("", d.source)]


def _rank(offset: Offset) -> tuple[bool, float]:
    return math.isfinite(offset.ambiguity_s), offset.error_s


def _step(start: Offset, link: Delay, sign: int) -> Offset:
    ambiguity_s = min(start.ambiguity_s, link.ambiguity_s)
    return Offset(
        offset_s=wrapped(start.offset_s + sign * link.delay_s, ambiguity_s),
        error_s=math.hypot(start.error_s, link.error_s),
        ambiguity_s=ambiguity_s,
        source=link.source,
    )
