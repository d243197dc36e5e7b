"""Seeds: the events of the search that are bright and dispersed enough to time a clock with.

A burst at a station whose clock is wrong is an event of that station alone, which the search
rejects as unseen by the others. So rejected events count too.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import pandas as pd

from pulsequorum.astro.dispersion import DISPERSION_CONSTANT, delay_s
from pulsequorum.rank.columns import REFUTED
from pulsequorum.rank.shape import DISPERSED_SIGMA

ANCHOR_SNR = 4.5  # a station then times a burst to about a quarter of its width
_REAL_SNR = 6.8  # the search's noise gives such an event about once a day
_MAX_WIDTH_S = 0.128  # a few seconds hold too few wider boxcars to measure the chance of a match
_SAME_BURST_WIDTHS = 3  # tracks that come this close may draw on the same signal
_MAX_OF_SCAN = 100  # the brightest are kept; among more, no single burst's match is significant


@dataclass(frozen=True, kw_only=True, eq=False)
class Seed:
    """An event, timed at `ref_freq_mhz` from the start of its scan."""

    scan: str
    time_s: float
    ref_freq_mhz: float
    dm: float
    width_s: float
    band_mhz: tuple[float, float]
    snr: Mapping[str, float]  # of the stations that reach ANCHOR_SNR, loudest first

    @property
    def loudest(self) -> str:
        """The station with the highest S/N."""
        return next(iter(self.snr))

    @property
    def dm_tolerance(self) -> float:
        """The change of DM that tilts its track by one width, from end to end."""
        return self.width_s / float(delay_s(1, *self.band_mhz))

    def stands_without(self, station: str) -> bool:
        """Whether it is significant without `station`, whose noise could otherwise fake a match."""
        return sum(snr**2 for name, snr in self.snr.items() if name != station) >= _REAL_SNR**2

    def arrival_s(self, freq_mhz: float) -> float:
        """Its time at another frequency."""
        return self.time_s + DISPERSION_CONSTANT * self.dm * (freq_mhz**-2 - self.ref_freq_mhz**-2)


def seeds_of(events: pd.DataFrame) -> list[Seed]:
    """The seeds in one scan's table of events, brightest first."""
    snr = events.filter(regex="^snr_").rename(columns=lambda name: name.removeprefix("snr_"))
    snr = snr.where(snr >= ANCHOR_SNR, 0)
    low, high, width_s = events["freq_low_mhz"], events["freq_high_mhz"], events["width_ms"] / 1e3
    sweep_s = delay_s(events["dm"], low, high)
    wanted = (
        ((snr**2).sum(axis=1) >= _REAL_SNR**2)
        & events["rejected_as"].isin(["", REFUTED])
        & ~(events["dispersion_sigma"] < DISPERSED_SIGMA)  # the paper's search leaves it empty
        & (sweep_s > width_s)
        & (width_s <= _MAX_WIDTH_S)
    )
    seeds: list[Seed] = []
    for index in snr[wanted].max(axis=1).nlargest(_MAX_OF_SCAN).index:
        event = events.loc[index]
        seed = Seed(
            scan=event["scan"],
            time_s=event["time_s"],
            ref_freq_mhz=event["ref_freq_mhz"],
            dm=event["dm"],
            width_s=width_s[index],
            band_mhz=(low[index], high[index]),
            snr={str(k): v for k, v in snr.loc[index].nlargest(snr.shape[1]).items() if v},
        )
        if not any(_is_part(seed, brighter) for brighter in seeds):
            seeds.append(seed)
    return seeds


def in_turns(seeds: Iterable[Seed]) -> list[Seed]:
    """Stations and scans take turns, so that one station's interference cannot crowd out the sky.

    What several stations saw is from the sky, and takes its turns as if it were another station.
    """
    queues, taken = defaultdict(list), Counter[tuple[str, str]]()
    for seed in sorted(seeds, key=lambda seed: -seed.snr[seed.loudest]):
        owner = seed.loudest if len(seed.snr) == 1 else ""
        queues[owner].append((taken[owner, seed.scan], seed))
        taken[owner, seed.scan] += 1
    turns = [
        (turn, owner, seed)
        for owner, queue in queues.items()
        for turn, (_, seed) in enumerate(sorted(queue, key=lambda item: item[0]))
    ]
    return [seed for *_, seed in sorted(turns, key=lambda item: item[:2])]


def _is_part(seed: Seed, brighter: Seed) -> bool:
    """Whether its track meets that of a brighter seed at the same station."""
    slack_s = _SAME_BURST_WIDTHS * max(seed.width_s, brighter.width_s)
    apart_s = [seed.arrival_s(freq) - brighter.arrival_s(freq) for freq in seed.band_mhz]
    return seed.loudest in brighter.snr and min(apart_s) < slack_s and max(apart_s) > -slack_s
