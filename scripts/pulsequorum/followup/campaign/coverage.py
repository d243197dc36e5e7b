"""When each source was searched, in which band, and how deeply."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from pulsequorum.astro.dispersion import delay_s
from pulsequorum.base.record import Record
from pulsequorum.detect.plan import receivers
from pulsequorum.followup.measure.array import Array
from pulsequorum.products.linearity import Sampling
from pulsequorum.rank.summary import SearchSummary


@dataclass(frozen=True, kw_only=True)
class Cover(Record):
    """A stretch of one scan in one receiver's band, during which the same stations had data."""

    observation: str
    scan: str
    source: str
    direction: Sequence[float] | None
    low_mhz: float
    high_mhz: float
    start_mjd: float
    stop_mjd: float
    live_share: float  # of the stretch: the rest fell into gaps of the data
    dm_range: Sequence[float]
    detector: str  # the name of the discriminant
    snr_per_jy: float  # of a steady source over the whole band in 1 s; 0 without SEFDs
    sefd_origin: str
    sample_s: float
    smear_s: float  # within a channel, for each unit of DM
    # For each station with an SEFD, its share of the squared S/N and its `Sampling`.
    sampling: Sequence[tuple[float, Mapping[str, Any]]] = field(default_factory=list)

    def kept(self, dm: float, width_s: float) -> float:
        """The share of its S/N that the samplers leave to a faint burst."""
        middle_mhz = (self.low_mhz + self.high_mhz) / 2
        kept = [s * Sampling.of(own).kept(dm, width_s, middle_mhz) ** 2 for s, own in self.sampling]
        return float(np.sqrt(sum(kept))) if kept else 1.0


def covers(
    observation: str, summary: SearchSummary, array: Array, quality: pd.DataFrame
) -> Iterator[Cover]:
    """Those of one scan, from its rows of the quality table."""
    timeline = summary.timeline
    rows = quality[quality["first_s"].notna() & quality["station"].isin(summary.stations)]
    if not (len(rows) and summary.dms and summary.searched_s):
        return
    stations = rows.to_dict("records")
    widths = [
        np.full(len(s["freq_mhz"]), s["bandwidth_mhz"] / len(s["freq_mhz"])) for s in stations
    ]
    sampling = {s["station"]: _sampling(s) for s in stations}
    edges = np.unique(rows[["first_s", "last_s"]].to_numpy())
    spans = [(a, b) for a, b in pairwise(edges) if any(_is_on(s, a, b) for s in stations)]
    live_share = min(1.0, summary.searched_s / sum(b - a for a, b in spans))
    for receiver in receivers([np.asarray(s["freq_mhz"]) for s in stations], widths):
        middle_mhz = float(np.median(receiver.centres_mhz))
        band_mhz = {
            s["station"]: width.sum() * s["n_polarisations"] * _counted_share(s, summary)
            for s, width in zip(stations, receiver.channel_mhz, strict=True)
            if width.size
        }
        channel_mhz = float(np.median(np.concatenate(receiver.channel_mhz)))
        for start_s, stop_s in spans:
            on = [s["station"] for s in stations if _is_on(s, start_s, stop_s)]
            if not (names := [name for name in on if name in band_mhz]):
                continue
            sefds = array.stored_sefd_jy(names, middle_mhz)
            squares = {name: 1e6 * band_mhz[name] / sefd**2 for name, sefd in sefds.items()}
            total = sum(squares.values())
            yield Cover(
                observation=observation,
                scan=timeline.scan,
                source=timeline.source,
                direction=timeline.direction,
                low_mhz=float(receiver.centres_mhz[0]) - channel_mhz / 2,
                high_mhz=receiver.top_mhz + channel_mhz / 2,
                start_mjd=float(timeline.to_mjd(start_s)),
                stop_mjd=float(timeline.to_mjd(stop_s)),
                live_share=live_share,
                dm_range=[min(summary.dms), max(summary.dms)],
                detector=summary.detector,
                snr_per_jy=total**0.5,
                sefd_origin=array.origin(names, middle_mhz),
                sample_s=timeline.sample_s,
                smear_s=2 * channel_mhz / middle_mhz * float(delay_s(1, middle_mhz, np.inf)),
                sampling=[(own / (total or 1), sampling[name]) for name, own in squares.items()],
            )


def _sampling(station: dict[Any, Any]) -> dict[str, Any]:
    own = Sampling.of({key: value for key, value in station.items() if pd.isna(value) is False})
    # Injections into normalised spectra lose their band's mean already.
    return dict(
        replace(own, band_efficiency=own.efficiency) if station.get("is_normalised") else own
    )


def _is_on(station: dict[Any, Any], start_s: float, stop_s: float) -> bool:
    return bool(station["first_s"] <= start_s and stop_s <= station["last_s"])


def _counted_share(station: dict[Any, Any], summary: SearchSummary) -> float:
    """An injection's S/N counts flagged channels too, but in the paper's search it does not."""
    return 1 - float(np.mean(station["flagged_fraction"])) if summary.is_papers else 1.0


def hours_of(covered: Sequence[Cover], depths: Sequence[float]) -> np.ndarray:
    """The hours that each adds, with overlaps counted once: for the one of least `depths` first."""
    spans = np.reshape([(each.start_mjd, each.stop_mjd) for each in covered], (-1, 2))
    edges, hours = np.unique(spans), np.zeros(len(covered))
    lengths, counted = 24 * np.diff(edges), np.zeros(max(0, edges.size - 1))
    for i in np.argsort(depths, kind="stable"):
        inside = slice(*np.searchsorted(edges, spans[i]))
        added = np.maximum(covered[i].live_share - counted[inside], 0)
        hours[i] = added @ lengths[inside]
        counted[inside] += added
    return hours
