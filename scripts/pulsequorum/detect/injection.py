"""Bursts injected into a copy of a scan, before it is cleaned, and searched for blind."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from pulsequorum.astro.dispersion import delay_s
from pulsequorum.base.parallel import ordered_map, progress, spans
from pulsequorum.clean.reduce import blank
from pulsequorum.detect import shapes
from pulsequorum.detect.copies import with_bursts
from pulsequorum.detect.judge import judge
from pulsequorum.detect.scan import BurstSearch
from pulsequorum.detect.segment import Setup, search_segment
from pulsequorum.detect.shapes import Burst
from pulsequorum.detect.stations import Station
from pulsequorum.detect.table import event_rows
from pulsequorum.dsp import quantise
from pulsequorum.prepare.spectra.cleaner import Cleaner
from pulsequorum.products import tables
from pulsequorum.products.hdf5 import StationFile
from pulsequorum.rank.completeness import BRIGHT_SNR, EVENT, EVENT_COLUMNS

# Between bursts, so that they take under 3% off each other through the baseline.
_SPACING_WIDTHS, _LEAST_SPACING_S = 16, 0.15
_MAX_COPIES = 12  # of the scan for each DM; a very short scan gets fewer bursts
_READ_VALUES = 2**22  # at once
NO_INJECTIONS = tables.empty(
    scan=str,
    detector=str,
    injected_snr=float,
    dm=float,
    time_s=float,
    shape=str,
    width_ms=float,
    bandwidth_mhz=float,
    freq_low_mhz=float,
    freq_high_mhz=float,
    snr=float,
    noise_score=float,
    interference_per_hour=float,
    share_read=float,
    share_uncut=float,
)


def inject(
    search: BurstSearch,
    threads: int = 1,
    cleaners: Sequence[Cleaner] = (),
    scratch: Path | None = None,
) -> pd.DataFrame:
    """One row for each burst, with the event that it became, if any.

    `cleaners` read the scan's archive again with the bursts in it, into the folder `scratch`.
    """
    rng = np.random.default_rng([search.config.random.seed, 1])
    copies = [(setup, bursts) for setup in search.setups for bursts in _copies(search, setup, rng)]
    todo = progress(copies, f"injecting into {search.timeline.scan}")
    found = ordered_map(lambda copy: _search_copy(search, *copy, cleaners, scratch), todo, threads)
    return tables.stacked(list(found), NO_INJECTIONS)


def _copies(search: BurstSearch, setup: Setup, rng: np.random.Generator) -> Iterator[list[Burst]]:
    """The bursts of each copy. They have one DM, so their tracks never cross."""
    options, timeline, receiver = search.config.injection, search.timeline, setup.receiver
    low, high = setup.dm_range
    dms = np.unique(
        low + (np.arange(options.injected_dms) + 0.5) / options.injected_dms * (high - low)
    )
    width_s = max(options.injected_width_ms / 1e3, timeline.sample_s)
    first_s, last_s = _time_with_data(search, setup)
    longest_s, turn = timeline.sample_s * np.ptp(search.spans[0]), 0
    for dm in dms.tolist():
        todo: list[tuple[str, float]] = []
        for _ in range(options.injections_per_cell):
            shape = options.injected_shapes[turn % len(options.injected_shapes)]
            todo, turn = todo + [(shape, snr) for snr in options.injected_snrs], turn + 1
        todo = [todo[i] for i in rng.permutation(len(todo))]
        start_s, stop_s = (
            first_s - min(0, dm) * receiver.sweep_s,
            last_s - max(0, dm) * receiver.sweep_s,
        )
        for _ in range(_MAX_COPIES):
            room_s = np.maximum(
                _LEAST_SPACING_S, [_SPACING_WIDTHS * width_s * shapes.WIDTHS[s] for s, _ in todo]
            )
            room_s = np.minimum(room_s, stop_s - start_s)
            count = int(
                np.searchsorted(np.cumsum(room_s), min(stop_s - start_s, longest_s), "right")
            )
            if not count or stop_s <= start_s:
                break
            times_s = np.cumsum(room_s[:count]) - room_s[:count] * rng.uniform(0.45, 0.55, count)
            times_s += rng.uniform(start_s, max(start_s, stop_s - room_s[:count].sum()))
            times_s -= float(delay_s(dm, receiver.top_mhz, timeline.ref_freq_mhz))
            yield [
                Burst(
                    shape=shape,
                    snr=snr,
                    time_s=time_s,
                    dm=dm,
                    width_s=width_s,
                    band_mhz=(receiver.centres_mhz[0], receiver.top_mhz),
                    coherent_dm=receiver.coherent_dm or 0.0,
                    centre_mhz=float(
                        np.quantile(receiver.centres_mhz, rng.uniform(0.1, 0.9), method="nearest")
                    ),
                )
                for (shape, snr), time_s in zip(todo, times_s.tolist(), strict=False)
            ]
            todo = todo[count:]


def _time_with_data(search: BurstSearch, setup: Setup) -> tuple[float, float]:
    records = [search.files[station.number].attributes["quality"] for station in setup.stations]
    return min(record["first_s"] for record in records), max(record["last_s"] for record in records)


def _search_copy(
    search: BurstSearch,
    setup: Setup,
    bursts: list[Burst],
    cleaners: Sequence[Cleaner],
    scratch: Path | None,
) -> pd.DataFrame:
    timeline, files = search.timeline, [search.files[station.number] for station in setup.stations]
    scaled = {burst: own for burst in bursts if (own := _scaled(burst, files, setup.stations))}
    if not scaled:
        return NO_INJECTIONS
    added = {f.station: [p for own in scaled.values() for p in own[i]] for i, f in enumerate(files)}
    lead_s = float(delay_s(bursts[0].dm, setup.receiver.top_mhz, timeline.ref_freq_mhz))
    middles = [round((burst.time_s + lead_s) / timeline.sample_s) for burst in scaled]
    unit = setup.octaves[-1].factor  # wide boxcars need their baseline around the bursts
    first = max(0, min(middles) // unit - 16) * unit
    span = first, min(timeline.n_samples, (max(middles) // unit + 16) * unit)
    with with_bursts(files, added, cleaners, scratch) as spectra:
        stations = [replace(s, spectra=own) for s, own in zip(setup.stations, spectra, strict=True)]
        copy = setup.with_stations(stations)
        searched = search_segment(copy, span, search.config, backgrounds=False)
        cuts = [each.cuts for each in searched.excised]
        shares = [
            _shares_left(own, stations, cuts) if burst.snr >= BRIGHT_SNR else (np.nan, np.nan)
            for burst, own in scaled.items()
        ]
    events = event_rows(search, judge(copy, [searched], search.stations))
    table = pd.DataFrame([_row(search, burst, events) for burst in scaled])
    table[["share_read", "share_uncut"]] = shares
    return table


def _scaled(
    burst: Burst, files: Sequence[StationFile], stations: Sequence[Station]
) -> list[list[shapes.Part]]:
    """By station, a burst's parts at its S/N. None if it falls in a gap, which is not searched."""
    each = [shapes.parts(burst, file) for file in files]
    noise = np.array([_wide_noise(*own) for own in zip(files, stations, each, strict=True)])
    gains = np.array([station.gain for station in stations]) * (noise > 0)
    if not (energy := gains**2 @ [sum(part.energy for part in own) for own in each]) > 0:
        return []
    scales = burst.snr * gains * noise / np.sqrt(energy)
    return [
        [replace(part, height=part.height * scale) for part in own]
        for own, scale in zip(each, scales, strict=True)
    ]


def _shares_left(
    parts: list[list[shapes.Part]], stations: Sequence[Station], cuts: list[np.ndarray]
) -> tuple[float, float]:
    """Of a burst's S/N in its ideal filter, what reading left, and what the cuts then left."""
    sums = np.zeros(3)
    for own, station, own_cuts in zip(parts, stations, cuts, strict=True):
        n_channels = station.spectra.freq_mhz.size
        first, last = min(part.span[0] for part in own), max(part.span[1] for part in own)
        for start, stop in np.add(spans(last - first, _READ_VALUES // n_channels), first).tolist():
            ideal = shapes.drawn(own, n_channels, start, stop)[station.rows]
            block = station.spectra.read(start, stop, station.rows)
            read = np.vdot(ideal, np.where(block == quantise.MISSING, 0, block).astype(np.float32))
            blank(block, own_cuts, start)
            uncut = np.vdot(ideal, np.where(block == quantise.MISSING, 0, block).astype(np.float32))
            sums += np.vdot(ideal, ideal) / quantise.STEP, read, uncut
    return float(sums[1] / sums[0]), float(sums[2] / sums[0])


def _wide_noise(file: StationFile, station: Station, parts: list[shapes.Part]) -> float:
    """The noise that a wide boxcar sees, where regridding has smoothed it; 0 without data."""
    rows = np.flatnonzero(station.weight) + station.rows.start
    row = int(rows[rows.size // 2])
    at = int(parts[0].arrival[row])
    values = quantise.from_stored(file.read(at - 256, at + 256, slice(max(0, row - 16), row + 16)))
    if not np.isfinite(values[:, 254:258]).any():
        return 0.0
    values = np.clip(np.nan_to_num(values), -4, 4)
    correlation = (values[:, 1:] * values[:, :-1]).sum() / max((values**2).sum(), 1e-9)
    return float(np.sqrt(1 + 2 * np.clip(correlation, 0, 0.5)))


def _row(search: BurstSearch, burst: Burst, events: pd.DataFrame) -> dict[str, str | float]:
    """A burst is found if an event follows its track within its width, across the event's band."""
    timeline = search.timeline
    time_s, dm, width_ms, snr = events[["time_s", "dm", "width_ms", "snr"]].to_numpy().T
    band_mhz = events[["freq_low_mhz", "freq_high_mhz"]].to_numpy().T
    apart_s = time_s - burst.time_s + delay_s(dm - burst.dm, band_mhz, timeline.ref_freq_mhz)
    width_s = burst.width_s * shapes.WIDTHS[burst.shape]
    slack_s = 3 * max(width_s, burst.width_s) + np.minimum(width_ms / 1e3, 10 * width_s)
    is_near = np.abs(apart_s).max(axis=0, initial=0) < slack_s + 2 * timeline.sample_s
    # A real burst nearby must not stand in for it. Noise adds up to 5 to an injected S/N.
    near = events[is_near & (width_ms / 1e3 > width_s / 8) & (snr < 1.2 * burst.snr + 5)]
    best = near.nlargest(1, "noise_score").to_dict("records")
    event = best[0] if best else {"noise_score": -np.inf, "interference_per_hour": 0.0}
    described = [*EVENT_COLUMNS, *events.filter(regex="^snr_")]
    return {
        "scan": timeline.scan,
        "detector": search.detector,
        "injected_snr": float(burst.snr),
        "dm": burst.dm,
        "time_s": burst.time_s,
        "shape": burst.shape,
        "width_ms": 1e3 * width_s,
        "bandwidth_mhz": min(
            shapes.BANDWIDTHS_MHZ.get(burst.shape, np.inf), np.ptp(burst.band_mhz)
        ),
        "freq_low_mhz": burst.band_mhz[0],
        "freq_high_mhz": burst.band_mhz[1],
        **{
            name: event.get(name, np.nan)
            for name in ("snr", "noise_score", "interference_per_hour")
        },
        **{EVENT + name: event.get(name, EVENT_COLUMNS.get(name, np.nan)) for name in described},
    }
