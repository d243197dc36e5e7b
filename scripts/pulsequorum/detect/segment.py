"""Search one segment of a scan, at one receiver. Segments can be searched in any order."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np
import pandas as pd

from pulsequorum.base.parallel import spans
from pulsequorum.clean import baseline, interference, modes, spells
from pulsequorum.clean.interference import Excision
from pulsequorum.clean.reduce import Reduced, reduce_further, reduce_stored
from pulsequorum.config.settings import Config
from pulsequorum.detect import plan
from pulsequorum.detect.plan import Octave, Receiver
from pulsequorum.detect.pursuit import FIELDS, Pursuit, Trees
from pulsequorum.detect.rivals import Rivals
from pulsequorum.detect.stations import Station
from pulsequorum.detect.streams import Block
from pulsequorum.rank.evidence import MIRROR, UNKNOWN

_TIMES = ("width", "before", "after", "offset", "second_offset")
_MOSTLY_LOST = 0.25  # of a pulse at DM 0; the noise falls with it, so S/N goes down by less


@dataclass(frozen=True)
class Setup:
    """One receiver of a scan, and how it is searched."""

    receiver: Receiver
    stations: Sequence[Station]
    octaves: Sequence[Octave]
    sample_s: float
    n_samples: int
    trees: dict[int, Trees] = field(default_factory=dict)  # by factor, as they are needed

    def with_stations(self, stations: Sequence[Station]) -> "Setup":
        """The same search, of other data."""
        return replace(self, stations=stations)

    @property
    def dm_range(self) -> tuple[float, float]:
        """All that is searched."""
        return self.octaves[-1].dm_range

    @property
    def widest_s(self) -> float:
        """The best boxcar of the widest burst that is searched for."""
        return 2.5 * self.octaves[-1].sample_s

    @property
    def sweep_s(self) -> float:
        """The longest that is searched."""
        return float(np.abs(self.dm_range).max() * self.receiver.sweep_s)

    def bins(self, octave: Octave) -> list[tuple[np.ndarray, np.ndarray]]:
        """By station: the bins in which it has channels, and each channel's row among them."""
        places = (np.searchsorted(self.receiver.centres_mhz, s.freq_mhz) for s in self.stations)
        return [np.unique(octave.bin_of[place], return_inverse=True) for place in places]


@dataclass(frozen=True, kw_only=True)
class Searched:
    """What the search of a segment found. Times count from the start of the scan."""

    events: pd.DataFrame  # at every octave, in the data and in the backgrounds
    excised: list[Excision]  # by station
    excised_cells: list[int]  # by station: the samples of channels with data that were cut
    live_s: float  # with data at any station
    background_s: float  # of the octave that has least
    is_apart: bool  # whether all slides kept the stations a sweep apart
    was_cut: bool
    drifting_s: dict[str, float]  # by station: the least width at which a drift costs most S/N


def search_segment(
    setup: Setup, span: tuple[int, int], config: Config, *, backgrounds: bool = True
) -> Searched:
    """Search the tracks that start within samples `span`, and at the scan's ends those they cut."""
    search, n_stations = config.search, len(setup.stations)
    own_spans = [_own_span(setup, octave, span) for octave in setup.octaves]
    unit = setup.octaves[-1].factor
    reaches = [
        np.array([own[0] - octave.reach[0], own[1] + octave.reach[1]]) * octave.factor
        for octave, own in zip(setup.octaves, own_spans, strict=True)
    ]
    window = int(np.min(reaches)) // unit * unit, -(-int(np.max(reaches)) // unit) * unit
    excised = [interference.NOTHING] * n_stations
    if search.excise:
        inside = max(window[0], 0), min(window[1], setup.n_samples)
        excised = [
            interference.excise(station, inside, setup.sample_s, setup.dm_range)
            for station in setup.stations
        ]
    loader = _Loader(setup, window, [each.cuts for each in excised])
    is_unknown = np.array([station.gain_scatter >= UNKNOWN for station in setup.stations])
    tables, live_s, covers, is_apart, was_cut = [], 0.0, [1.0] * (n_stations == 1), True, False
    for octave, own in zip(setup.octaves, own_spans, strict=True):
        trees = setup.trees.setdefault(octave.factor, Trees(octave))
        n_slides = plan.affordable_slides(octave, setup.n_samples * setup.sample_s, search)
        for start, block, core in loader.blocks(octave, own):
            pursuit = Pursuit(block, trees, core, search.first_pass_sigma)
            found = pursuit.foreground(is_unknown)
            if backgrounds:
                found += pursuit.mirror(is_unknown)
                rng = np.random.default_rng([config.random.seed, octave.factor, abs(start)])
                slid, cover, apart = pursuit.slides(n_slides, rng)
                found, is_apart = found + slid, is_apart and apart
                covers.append(cover)
            if octave is setup.octaves[0]:
                live_s += block.shared_samples(block.unslid(), core, 1) * octave.sample_s
            was_cut |= pursuit.was_cut
            tables.append(_table(setup, octave, start, found))
    excised = [_within(each, span) for each in excised]
    live_s = min(live_s, (span[1] - span[0]) * setup.sample_s)
    return Searched(
        events=pd.concat(tables or [_table(setup, setup.octaves[0], 0, [])], ignore_index=True),
        excised=excised,
        excised_cells=[
            _cells(s, each.cuts) for s, each in zip(setup.stations, excised, strict=True)
        ],
        live_s=live_s,
        background_s=live_s * min((c for c in covers if c < np.inf), default=1.0),
        is_apart=is_apart,
        was_cut=was_cut,
        drifting_s=loader.drifting_s,
    )


def _own_span(setup: Setup, octave: Octave, span: tuple[int, int]) -> tuple[int, int]:
    """A burst may start at the top of the band before the scan does, or after it at negative DM."""
    before, after = (reach - plan.MARGIN for reach in octave.reach)
    start, stop = span[0] // octave.factor, -(-span[1] // octave.factor)
    return start - after * (span[0] == 0), stop + before * (span[1] == setup.n_samples)


def _within(excised: Excision, span: tuple[int, int]) -> Excision:
    cuts, centres = excised.cuts.copy(), excised.pulses[:, 0]
    cuts[:, 2:] = np.clip(cuts[:, 2:], *span)
    inside = (centres >= span[0]) & (centres < span[1])
    return Excision(cuts[cuts[:, 2] < cuts[:, 3]], excised.pulses[inside])


def _cells(station: Station, cuts: np.ndarray) -> int:
    """How many samples of channels with data `cuts` cover, with overlaps counted once."""
    total, edges = 0, np.unique(cuts[:, :2])
    for low, high in pairwise(edges.tolist()):
        start, stop = cuts[(cuts[:, 0] <= low) & (cuts[:, 1] >= high), 2:].T
        start, stop = start[order := np.argsort(start)], stop[order]
        reached = np.r_[0, np.maximum.accumulate(stop)[:-1]][: start.size]
        length = np.maximum(stop - np.maximum(start, reached), 0).sum()
        total += int(length * np.count_nonzero(station.weight[low:high]))
    return total


class _Loader:
    """Gives the blocks of each octave in turn, from the files or from a finer octave."""

    def __init__(self, setup: Setup, window: tuple[int, int], cuts: list[np.ndarray]) -> None:
        self._setup, self._window, self._cuts = setup, window, cuts
        self._kept: list[Reduced] = []
        self.drifting_s: dict[str, float] = {}

    def blocks(
        self, octave: Octave, span: tuple[int, int]
    ) -> Iterator[tuple[int, Block, tuple[int, int]]]:
        """Each block with data: its first sample, itself, and the part of it that is its own."""
        bins, (before, after) = self._setup.bins(octave), octave.reach
        n_rows, whole = sum(own.size for own, _ in bins), np.array(self._window) // octave.factor
        if n_rows * np.ptp(whole) <= plan.KEPT_VALUES:
            self._kept = self._reduce(octave, bins, (int(whole[0]), int(whole[1])))[1]
        length = span[1] - span[0]
        count = -(-length // plan.block_samples(octave, len(bins), n_rows))
        for first, stop in spans(length, -(-length // count)):
            start = span[0] + first - before
            values, reduced = self._reduce(octave, bins, (start, span[0] + stop + after))
            for each, station in zip(reduced, self._setup.stations, strict=True):
                baseline.flatten(each, station)
                if modes.whiten(each.values, each.weight, octave.sample_s) < _MOSTLY_LOST:
                    self.drifting_s.setdefault(station.spectra.station, 2 * octave.sample_s)
                row_mhz = station.bandwidth_mhz / each.weight.size
                spells.damp(each.values, each.weight, row_mhz, octave.sample_s)
            weights = [each.weight for each in reduced]
            block = Block(values, self._setup.stations, [own for own, _ in bins], weights, octave)
            del values, reduced, each
            if block.has_data.any():
                yield start, block, (before, before + stop - first)
            block.release()

    def _reduce(
        self, octave: Octave, bins: list[tuple[np.ndarray, np.ndarray]], span: tuple[int, int]
    ) -> tuple[np.ndarray, list[Reduced]]:
        edges = np.cumsum([0, *(own.size for own, _ in bins)])
        values, reduced = np.empty((edges[-1], span[1] - span[0]), np.int16), []
        for i, (station, (_, row_of)) in enumerate(zip(self._setup.stations, bins, strict=True)):
            where = row_of, octave.factor, span, values[edges[i] : edges[i + 1]]
            if self._kept and _nests(self._kept[i].row_of, row_of):
                reduced.append(reduce_further(self._kept[i], *where))
            else:
                reduced.append(reduce_stored(station, self._cuts[i], *where))
        return values, reduced


def _nests(finer: np.ndarray, coarser: np.ndarray) -> bool:
    return not np.any((np.diff(finer) == 0) & (np.diff(coarser) != 0))


def _table(setup: Setup, octave: Octave, start: int, found: list[np.ndarray]) -> pd.DataFrame:
    """Events in seconds and MHz, timed at the top of the receiver's band."""
    names = [station.spectra.station for station in setup.stations]
    by_station = [f"{what}_{name}" for what in ("snr", "response") for name in names]
    values = np.reshape(found, (-1, len(FIELDS) + len(by_station)))
    raw, edges = dict(zip(FIELDS, values.T, strict=False)), setup.receiver.slice_edges_mhz
    is_mirror, width = raw["slide"] == MIRROR, raw["width"]
    time = start + raw["time"] + np.where(is_mirror, raw["dm"] * octave.lag.max(), 0)
    # Neighbouring octaves find the same events. The mirror's are merged as the real ones are;
    # slides differ between octaves, so there each width counts in only one.
    is_own = (width < 3.2) | octave.is_last
    is_own &= (width > 1.65) | octave.is_finest_at(raw["dm"])
    columns = {
        "slide": raw["slide"].astype(int),
        "weight": raw["weight"] * (is_own | is_mirror),
        "time_s": time * octave.sample_s,
        "dm": np.where(is_mirror, -raw["dm"], raw["dm"]),
        "top_mhz": np.full(len(values), setup.receiver.top_mhz),
        "freq_low_mhz": edges[raw["first_slice"].astype(int), 0],
        "freq_high_mhz": edges[raw["stop_slice"].astype(int) - 1, 1],
        **{f"{name}_s": raw[name] * octave.sample_s for name in _TIMES},
        **{name: raw[name] for name in ("fitted_snr", *Rivals._fields)},
    }
    return pd.DataFrame(columns | dict(zip(by_station, values.T[len(FIELDS) :], strict=True)))
