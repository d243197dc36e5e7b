"""What a search covered in one scan, as the table of its events records it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from pulsequorum.astro.timeline import Timeline
from pulsequorum.base.record import Record
from pulsequorum.config.settings import QUORUM, VFASTR


@dataclass(frozen=True, kw_only=True)
class SearchSummary(Record):
    """The stations, trials and background of one scan's search."""

    timeline: Timeline
    stations: list[str]
    gains: Sequence[float]  # by station
    detector: str  # the name of the discriminant
    k: int
    dms: Sequence[float]
    widths: Sequence[int]  # in samples
    searched_s: float
    slid_hours: float
    unsearched_s: float  # the sweep of the highest DM
    is_complete: bool  # whether the table holds every event
    # Some scores of chance events, and how many chance events reached each.
    chance_scores: Sequence[float]
    chance_counts: Sequence[float]
    notes: list[str]
    method: str = ""  # `search.method`; earlier releases recorded none, and it is then inferred
    # The rest is empty for the paper's search, which gives each scan its own rates.
    setup: str = ""  # the same for scans whose backgrounds can be pooled
    # The best chance events, as (score, the number of events that each stands for in the searched
    # time, octave of width): those of the `mirror`, the `confirmed` ones of the slides, and the
    # other `slides`.
    chance: Mapping[str, Sequence[Sequence[float]]] = field(default_factory=dict)
    background: Sequence[Sequence[int]] = ()  # of interference, as rows of `background.COLUMNS`
    excised: Mapping[str, float] = field(default_factory=dict)  # by station, the share of its data
    sefd_jy: Mapping[str, float] = field(default_factory=dict)  # of the stations that have one
    are_sefds_given: bool = False  # in the config; otherwise they are the nominal ones

    def __post_init__(self) -> None:
        object.__setattr__(self, "method", self.method or (QUORUM if self.setup else VFASTR))

    @property
    def is_papers(self) -> bool:
        """Whether the paper's search made it."""
        return self.method == VFASTR

    @property
    def has_background(self) -> bool:
        """False for the paper's search and for earlier releases, which measured none."""
        return "confirmed" in self.chance
