"""What a search covered in one scan, as the table of its events records it."""

from collections.abc import Sequence
from dataclasses import dataclass

from pulsequorum.astro.timeline import Timeline
from pulsequorum.record import Record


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
    chance_counts: Sequence[int]
    notes: list[str]
