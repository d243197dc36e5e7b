"""What a scan is searched at: its receivers, their octaves of width, and its segments.

Each octave has samples twice as long as the one before, and searches boxcars of 2 to 3 of them.
So a wide burst needs few samples and few DMs, and all the octaves together cost about twice as
much as the first. An octave stops at the DM whose smearing within a channel is too wide for it.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from pulsequorum.astro.bursts import NARROWEST_MHZ
from pulsequorum.astro.dispersion import delay_s
from pulsequorum.config.settings import Search
from pulsequorum.detect.tree_plan import DmGrid
from pulsequorum.rank.offsets import slide_count

MAX_WIDTH_MS = 256  # the default: all but about 1% of known fast radio bursts are narrower
MAX_TRIALS = 20_000  # DMs in one octave; their partial sums then take 500 MB
# A burst's band is made up of slices: equal parts of the receiver's, of at most this width.
_SLICE_MHZ, _MIN_SLICES = 4.0, 32
# The first pass has sub-bands down to this width, in which a burst of 10 MHz keeps half its S/N.
_SUB_BAND_MHZ, _MIN_SUB_BANDS = 48.0, 8
_RECEIVER_GAP = 1.4  # channels this far apart, as a ratio, are of different receivers
_MAX_SMEAR = 2.5  # samples; past this the next octave keeps over 93% of the S/N of any burst
# A backend may have dedispersed within channels without saying so. Where smearing would exceed so
# many samples, octaves allow for that too, as far as it takes under 1% of real time.
DOUBTFUL_SMEAR, _UNSMEARED_CELLS_PER_S = 8.0, 3e6
_BIN_SMEAR = 0.5  # samples across channels that are merged: under 1% of the S/N of a boxcar of 2
_MIN_BINS = 128  # so that interference in a few channels spoils only a small part of the band
_MIN_SAMPLES = 16  # in a scan, for an octave to have a baseline and a noise level
_SEGMENT_S = 64.0  # sweeps and wide boxcars then add only a few per cent to what is read
_SEGMENT_SAMPLES = 7 * 2**15  # so that 15 minutes at 128 us have work for 32 cores
_SEGMENT_WIDTHS = 64  # of the widest boxcar, at least
_BLOCK_SAMPLES = 2**15  # in which an octave is searched: ten sweeps of 1,024 channels
_BLOCK_VALUES = 3 * 2**27  # of all stations in memory at once: 800 MB
KEPT_VALUES = 2**27  # an octave of a whole segment that is this small stays in memory: 270 MB
_SLIDE_CELLS_PER_S = 6e6  # DMs times samples that an octave's slides may take: 1% of real time
_SHORT_SCAN_S = 30.0  # a shorter scan may take as long over its slides: a fraction of start-up
_COSTLY_CELLS_PER_S = 5e6  # 1,024 channels pass it at samples under 0.4 ms
MIN_SLIDES = 2  # then five hours of like scans count the default threshold
MARGIN = 12  # samples on each side of a block, for a boxcar and its flanks


@dataclass(frozen=True, eq=False)
class Receiver:
    """A range of frequency without wide gaps. Arrays are by station, and may be empty."""

    rows: list[slice]  # of the station's spectra
    freq_mhz: list[np.ndarray]
    channel_mhz: list[np.ndarray]
    coherent_dm: float | None = None  # the backend took it out within each channel

    @cached_property
    def centres_mhz(self) -> np.ndarray:
        """The distinct channel centres of all stations."""
        return np.unique(np.concatenate(self.freq_mhz))

    @property
    def top_mhz(self) -> float:
        """The frequency at which times are given."""
        return float(self.centres_mhz[-1])

    def lag_s(self, freq_mhz: np.ndarray | float) -> np.ndarray:
        """The delay after `top_mhz`, for each unit of DM."""
        return delay_s(1, freq_mhz, self.top_mhz)

    @property
    def sweep_s(self) -> float:
        """The delay across the band, for each unit of DM."""
        return float(self.lag_s(self.centres_mhz[0]))

    @cached_property
    def smear_s(self) -> float:
        """The smearing in a channel for each unit of DM, at the station that has least."""
        return min(
            float(np.quantile(2 * width / freq * delay_s(1, freq, np.inf), 0.35))
            for freq, width in zip(self.freq_mhz, self.channel_mhz, strict=True)
            if freq.size
        )

    @cached_property
    def _covered_mhz(self) -> np.ndarray:
        """The bandwidth up to the top of each of `centres_mhz`, without the gaps."""
        widest = max(width.max(initial=0) for width in self.channel_mhz)
        return np.cumsum(np.minimum(np.diff(self.centres_mhz, prepend=-np.inf), widest))

    @property
    def bandwidth_mhz(self) -> float:
        """All that some station covers."""
        return float(self._covered_mhz[-1])

    @cached_property
    def slice_of(self) -> np.ndarray:
        """The slice of each of `centres_mhz`. Gaps in the band take up none of them."""
        most, covered = max(freq.size for freq in self.freq_mhz), self._covered_mhz
        count = min(most, max(_MIN_SLICES, round(covered[-1] / _SLICE_MHZ)))
        number = np.floor(count * (covered - covered[0] / 2) / covered[-1]).astype(np.int64)
        return np.unique(number, return_inverse=True)[1]

    @property
    def least_slices(self) -> int:
        """The fewest that a burst can fill."""
        share = min(NARROWEST_MHZ / self.bandwidth_mhz, 1 / _MIN_SUB_BANDS)
        return math.ceil(share * (self.slice_of[-1] + 1) - 1e-6)

    @property
    def n_sub_bands(self) -> int:
        """How many of the first pass's narrowest sub-bands fill the band."""
        return 2 ** math.ceil(math.log2(max(_MIN_SUB_BANDS, self.bandwidth_mhz / _SUB_BAND_MHZ)))

    @cached_property
    def slice_edges_mhz(self) -> np.ndarray:
        """The lowest and the highest frequency of each slice."""
        freq, half = np.concatenate(self.freq_mhz), np.concatenate(self.channel_mhz) / 2
        number = self.slice_of[np.searchsorted(self.centres_mhz, freq)]
        edges = np.tile([np.inf, -np.inf], (number.max() + 1, 1))
        np.minimum.at(edges[:, 0], number, freq - half)
        np.maximum.at(edges[:, 1], number, freq + half)
        return edges


@dataclass(frozen=True, eq=False, kw_only=True)
class Octave:
    """The samples, channels and DMs at which a receiver is searched for one octave of width."""

    factor: int  # samples of the scan in one of its own
    sample_s: float
    grid: DmGrid
    finer_dm: float  # the finer octave stops so far from the sharp DM; negative if there is none
    is_last: bool
    bin_of: np.ndarray  # for each of the receiver's `centres_mhz`, the bin that it is merged into
    lag: np.ndarray  # by bin, in samples for each unit of DM
    slice_bins: np.ndarray  # the first bin of each slice, and then the number of bins
    least_slices: int
    n_sub_bands: int

    @property
    def dm_range(self) -> tuple[float, float]:
        """The lowest and the highest DM searched."""
        return self.grid.dm_range

    def is_finest_at(self, dm: np.ndarray) -> np.ndarray:
        """Whether no finer octave reaches each DM."""
        return np.abs(dm - self.grid.sharp_dm) > self.finer_dm

    @property
    def reach(self) -> tuple[int, int]:
        """The samples that a block needs before and after itself."""
        low, high = np.array(self.dm_range) * self.lag.max()
        return MARGIN + math.ceil(max(0, -low)), MARGIN + math.ceil(max(0, high))

    @property
    def sweep(self) -> int:
        """The most by which a burst can be smeared at a wrong DM, in samples."""
        return sum(self.reach) - 2 * MARGIN

    @cached_property
    def dms(self) -> np.ndarray:
        """The trial DMs of the whole band."""
        return self.grid.trials(float(np.ptp(self.lag)))

    @property
    def cells_per_s(self) -> float:
        """The work of one pass over one second."""
        return (self.dms.size + self.lag.size) / self.sample_s

    @property
    def is_costly(self) -> bool:
        """Whether known stations are searched only together. The next octaves still search each."""
        return self.cells_per_s > _COSTLY_CELLS_PER_S


def receivers(
    freq_mhz: Sequence[np.ndarray],
    channel_mhz: Sequence[np.ndarray],
    coherent_dm: float | None = None,
) -> list[Receiver]:
    """Part the stations' ascending channels where no station has any for a wide range."""
    centres = np.unique(np.concatenate(freq_mhz))
    # A few coarse channels at low frequency are far apart, and still one band.
    is_gap = (centres[1:] > _RECEIVER_GAP * centres[:-1]) & (
        np.diff(centres) > 2 * max(width.max() for width in channel_mhz)
    )
    edges = np.r_[0, centres[1:][is_gap], np.inf]
    found = []
    for low, high in pairwise(edges):
        rows = [slice(*np.searchsorted(freq, [low, high]).tolist()) for freq in freq_mhz]
        own = [[a[r] for a, r in zip(x, rows, strict=True)] for x in (freq_mhz, channel_mhz)]
        found.append(Receiver(rows, own[0], own[1], coherent_dm))
    return found


def searchable_dms(receiver: Receiver, duration_s: float, search: Search) -> tuple[float, float]:
    """The part of the DM range whose sweep fits the scan. It runs downwards if there is none."""
    if not receiver.sweep_s:
        return (nominal := float(np.clip(0, search.dm_min, search.dm_max))), nominal
    limit = max(0.0, duration_s) / receiver.sweep_s
    return max(search.dm_min, -limit), min(search.dm_max, limit)


def octaves(receiver: Receiver, sample_s: float, n_samples: int, search: Search) -> list[Octave]:
    """From the scan's own samples to those whose boxcars reach the widest burst."""
    low, high = searchable_dms(receiver, (n_samples - _MIN_SAMPLES) * sample_s, search)
    widest_s = (search.max_width_ms or MAX_WIDTH_MS) / 1e3
    sharp_dm = receiver.coherent_dm or 0.0
    most_smear_s = receiver.smear_s * max(sharp_dm - low, high - sharp_dm)
    widest_s = max(widest_s, most_smear_s)  # it widens every burst, whatever the user expects
    wanted = math.ceil(math.log2(widest_s / sample_s / 2) - 0.1)
    last = max(0, min(wanted, int(math.log2(n_samples / _MIN_SAMPLES))))
    # The tolerance is the factor by which a pulse between two trials is broadened. The first pass
    # may be that coarse for a boxcar of 2 samples, since events are then fitted freely.
    step = 2.67 * math.sqrt(search.dm_tolerance**2 - 1)
    is_doubtful = receiver.coherent_dm is None and most_smear_s > DOUBTFUL_SMEAR * sample_s
    budget = _UNSMEARED_CELLS_PER_S * max(1, _SHORT_SCAN_S / (n_samples * sample_s))
    found, finer_dm = list[Octave](), -1.0
    for doublings in range(last + 1) if low <= high else ():
        own_s = sample_s * 2**doublings
        cells = (high - low) * receiver.sweep_s / own_s / step + receiver.centres_mhz.size
        smear = 0.0 if is_doubtful and cells / own_s < budget else receiver.smear_s / own_s
        limit = _MAX_SMEAR / smear if smear and doublings < last else math.inf
        if receiver.sweep_s:
            limit = min(limit, MAX_TRIALS * step / 2 * own_s / receiver.sweep_s)
        dm_range = float(max(low, sharp_dm - limit)), float(min(high, sharp_dm + limit))
        if not receiver.sweep_s:
            dm_range = low, high
        elif dm_range[0] > dm_range[1]:
            continue
        lag = receiver.lag_s(receiver.centres_mhz) / own_s
        bin_of = _bins(receiver.slice_of, lag, max(-dm_range[0], dm_range[1]))
        firsts = np.flatnonzero(np.diff(receiver.slice_of, prepend=-1))
        own_step = step if found else 0.75 * step  # the first also has boxcars of one sample
        octave = Octave(
            factor=2**doublings,
            sample_s=own_s,
            grid=DmGrid(dm_range, own_step, smear, sharp_dm),
            finer_dm=finer_dm,
            is_last=doublings == last,
            bin_of=bin_of,
            lag=np.bincount(bin_of, lag) / np.bincount(bin_of),
            slice_bins=np.r_[bin_of[firsts], bin_of[-1] + 1],
            least_slices=receiver.least_slices,
            n_sub_bands=receiver.n_sub_bands,
        )
        found.append(octave)
        finer_dm = limit
    return found


def _bins(slice_of: np.ndarray, lag: np.ndarray, dm: float) -> np.ndarray:
    """Merge channels within a slice as far as the highest DM allows.

    Widths are powers of two, so that the bins of one octave lie within those of the next.
    """
    if not lag.max():
        return np.zeros(lag.size, np.int64)
    count = 2 ** math.ceil(math.log2(max(_MIN_BINS, dm * lag.max() / _BIN_SMEAR)))
    place = np.floor(count * (1 - lag / lag.max()))
    return np.cumsum((np.diff(place, prepend=0) != 0) | (np.diff(slice_of, prepend=0) != 0))


def segment_samples(planned: Sequence[Octave], n_stations: int) -> int:
    """A segment's length, with room to slide all stations a whole sweep apart."""
    if not planned:
        return 2**31
    sample_s, unit = planned[0].sample_s / planned[0].factor, max(o.factor for o in planned)
    sweep = max(octave.sweep * octave.factor for octave in planned)
    usual = min(_SEGMENT_S / sample_s, _SEGMENT_SAMPLES)
    wanted = max(usual, 2 * _SEGMENT_WIDTHS * unit, 1.25 * max(2, n_stations) * sweep)
    return unit * math.ceil(wanted / unit)


def block_samples(octave: Octave, n_stations: int, n_rows: int) -> int:
    """How many of an octave's samples are searched at once, where the stations have `n_rows`."""
    wanted = max(_BLOCK_SAMPLES, math.ceil(1.25 * max(2, n_stations) * octave.sweep))
    affordable = _BLOCK_VALUES // n_rows - sum(octave.reach)
    return max(min(wanted, affordable), octave.sweep // 2, 4 * MARGIN)


def affordable_slides(octave: Octave, duration_s: float, search: Search) -> int:
    """The slides that give the background asked for, as far as the octave's cost allows."""
    wanted = slide_count(duration_s, search.background_hours, search.max_slides)
    effort = search.slide_effort * max(1, _SHORT_SCAN_S / duration_s)
    affordable = int(effort * _SLIDE_CELLS_PER_S / octave.cells_per_s)
    return min(wanted, max(MIN_SLIDES, affordable))
