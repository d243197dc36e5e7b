"""Bands that do not hold what the schedule says: the other polarisation, sideband or frequency."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

from pulsequorum.followup.fringes.calibration.lags import REACH_S, LagSearch, Peak
from pulsequorum.followup.fringes.calibration.pairs import BAND_REACH_S, MIN_SNR, Node, Pair
from pulsequorum.followup.fringes.calibration.sight import Feed, Sight
from pulsequorum.followup.fringes.model import hand
from pulsequorum.formats.voltage.frames import Baseband

_OTHER_HAND = dict(zip("RLXYHVAB", "LRYXVHBA", strict=True))
_CLEAR_SHARE = 0.5  # crossed less parallel power, over both; linear against circular feeds give 0
_PATIENCE = 3  # bands of a station that may match nothing before it is taken to be dead or weak


@dataclass
class Rewiring:
    """What some bands of a station hold, and its clock against a `partner` if that was unknown."""

    bands: dict[int, Baseband] = field(default_factory=dict)
    power: float = 0.0
    clock: tuple[int, Peak] | None = None


def is_parallel(sight: Sight, pair: Pair) -> bool:
    """Whether two bands are believed to have the same hand."""
    return hand(sight.bands[pair.a[0]][pair.a[1]]) == hand(sight.bands[pair.b[0]][pair.b[1]])


def strengths(sight: Sight, pairs: Sequence[Pair]) -> dict[Node, float]:
    """The bands that have fringes, and their squared S/N on all baselines."""
    total: dict[Node, float] = defaultdict(float)
    for pair in pairs:
        if pair.snr > MIN_SNR and is_parallel(sight, pair):
            total[pair.a] += pair.snr**2
            total[pair.b] += pair.snr**2
    return dict(total)


def unswap(sight: Sight, pairs: Sequence[Pair]) -> None:
    """Exchange hands where the crossed ones have the fringes, at as few stations as will do."""
    groups = []
    for station in sight.clocks_s:
        by_freq = defaultdict(set)
        for feed in sight.feeds(station):
            if feed.band.polarisation in _OTHER_HAND:
                by_freq[feed.band.low_mhz].add(feed[:2])
        groups += [set[Node]().union(*by_freq.values()), *by_freq.values()]
    # Where a baseline clearly favours crossed or parallel hands at some frequency, it has a vote.
    products = defaultdict(list)
    for pair in (pair for pair in pairs if pair.snr > MIN_SNR):
        products[pair.a[0], pair.b[0], pair.freq_hz].append(pair)

    def lean(own: Sequence[Pair]) -> float:
        return sum(pair.snr**2 * (-1 if is_parallel(sight, pair) else 1) for pair in own)

    voting = [
        pair
        for own in products.values()
        if abs(lean(own)) > _CLEAR_SHARE * sum(pair.snr**2 for pair in own)
        for pair in own
    ]
    touching = [[pair for pair in voting if pair.a in own or pair.b in own] for own in groups]
    while max(gains := [lean(own) for own in touching], default=0) > 2 * MIN_SNR**2:
        for station, number in groups[gains.index(max(gains))]:
            band = sight.bands[station][number]
            other = _OTHER_HAND[band.polarisation]
            sight.bands[station][number] = replace(band, polarisation=other)


def rewire(
    sight: Sight,
    search: LagSearch,
    lacking: Sequence[Feed],
    partners: Mapping[Feed, float],
    share: float,
) -> Rewiring:
    """Try each band that is `lacking` fringes as each of them, either way up.

    `partners` are other stations' bands, of which the strongest that fits is used.
    """
    found, free, failures = Rewiring(), [feed.band for feed in lacking], 0
    ranked = sorted(partners, key=lambda feed: -partners[feed])
    for feed in lacking:
        reach_s = BAND_REACH_S if feed.station in sight.clocks_s else REACH_S
        for options in _options(feed.band, free):
            peaks = []
            for listed, band in options:
                own = feed._replace(band=band)
                fits = (p for p in ranked if hand(p.band) == hand(band) and search.span(p, own))
                partner = next(fits, None)
                if partner and (peak := search.find([(partner, own)], share, reach_s)):
                    peaks.append((peak, partner.station, listed, band))
            if peaks:
                # Both hands were tried, since a bright source leaks into the wrong one.
                peak, station, listed, band = max(peaks, key=lambda item: item[0].snr)
                free.remove(listed)
                found.bands[feed.number], found.power = band, found.power + peak.snr**2
                if feed.station not in sight.clocks_s:
                    found.clock = found.clock or (station, peak)
                break
        else:
            failures += 1
            if failures >= _PATIENCE and not found.bands:
                break
    # A dead band whose place another has taken must be one of those that are left.
    dead = [feed for feed in lacking if feed.number not in found.bands]
    left = [band for band in free if band not in [feed.band for feed in dead]]
    ousted = [feed.number for feed in dead if feed.band not in free]
    found.bands |= dict(zip(ousted, left, strict=False))
    return found


def _options(own: Baseband, free: list[Baseband]) -> Iterator[list[tuple[Baseband, Baseband]]]:
    """By frequency, its own first: each listed band, and what it would then be."""
    by_freq: dict[float, list[tuple[Baseband, Baseband]]] = defaultdict(list)
    for band in sorted(free, key=lambda band: band.low_mhz != own.low_mhz):
        mirrored = replace(band, is_lower=not band.is_lower)  # the other side of the same edge
        inverted = replace(mirrored, edge_mhz=band.low_mhz if band.is_lower else band.high_mhz)
        for option in (band, inverted, mirrored):
            known = by_freq[round(option.low_mhz, 6)]
            if option is band or (option not in free and option not in [b for _, b in known]):
                known.append((band, option))
    yield from by_freq.values()
