"""Bursts injected into a copy of a scan, before interference is cut, and searched for blind."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from pulsequorum.astro.dispersion import delay_s
from pulsequorum.bursts import shapes
from pulsequorum.bursts.scan import BurstSearch, Judged, judge
from pulsequorum.bursts.segment import Setup, search_segment
from pulsequorum.bursts.shapes import Burst, WithBursts
from pulsequorum.bursts.stations import Station
from pulsequorum.dsp import quantise
from pulsequorum.parallel import ordered_map, progress
from pulsequorum.products import tables
from pulsequorum.products.hdf5 import StationFile

# Between bursts, so that they take under 3% off each other through the baseline.
_SPACING_WIDTHS, _LEAST_SPACING_S = 16, 0.15
_MAX_COPIES = 12  # of the scan for each DM; a very short scan gets fewer bursts
NO_INJECTIONS = tables.empty(
    scan=str,
    detector=str,
    injected_snr=float,
    dm=float,
    time_s=float,
    shape=str,
    width_ms=float,
    freq_low_mhz=float,
    freq_high_mhz=float,
    snr=float,
    noise_score=float,
    interference_per_hour=float,
)


def inject(search: BurstSearch, threads: int = 1) -> pd.DataFrame:
    """One row for each burst, with the S/N and score of the event that it became, if any."""
    rng = np.random.default_rng([search.config.random.seed, 1])
    copies = [(setup, bursts) for setup in search.setups for bursts in _copies(search, setup, rng)]
    todo = progress(copies, f"injecting into {search.timeline.scan}")
    found = ordered_map(lambda copy: _search_copy(search, *copy), todo, threads)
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


def _search_copy(search: BurstSearch, setup: Setup, bursts: list[Burst]) -> pd.DataFrame:
    timeline, files = search.timeline, [search.files[station.number] for station in setup.stations]
    middles = [round(burst.time_s / timeline.sample_s) for burst in bursts]
    added: list[list[shapes.Part]] = [[] for _ in files]
    kept = []
    for burst in bursts:
        each = [shapes.parts(burst, file) for file in files]
        noise = np.array(
            [_wide_noise(f, s, own) for f, s, own in zip(files, setup.stations, each, strict=True)]
        )
        gains = np.array([station.gain for station in setup.stations]) * (noise > 0)
        energy = gains**2 @ [sum(part.energy for part in own) for own in each]
        if energy > 0:  # or it fell into a gap, which is not searched time
            kept.append(burst)
            for i, own in enumerate(each):
                scale = burst.snr * gains[i] * noise[i] / np.sqrt(energy)
                added[i] += [replace(part, height=part.height * scale) for part in own]
    if not kept:
        return NO_INJECTIONS
    stations = [
        replace(station, spectra=WithBursts(file, own))
        for station, file, own in zip(setup.stations, files, added, strict=True)
    ]
    lead = round(
        float(delay_s(kept[0].dm, setup.receiver.top_mhz, timeline.ref_freq_mhz))
        / timeline.sample_s
    )
    unit = setup.octaves[-1].factor  # wide boxcars need their baseline around the bursts
    first = max(0, (min(middles) + lead) // unit - 16) * unit
    span = first, min(timeline.n_samples, ((max(middles) + lead) // unit + 16) * unit)
    copy = setup.with_stations(stations)
    judged = judge(copy, [search_segment(copy, span, search.config, backgrounds=False)])
    return pd.DataFrame([_row(search, burst, judged) for burst in kept])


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


def _row(search: BurstSearch, burst: Burst, judged: Judged) -> dict[str, str | float]:
    """A burst is found if an event follows its track within its width, across the event's band."""
    evidence, timeline = judged.evidence, search.timeline
    band_mhz = evidence.events[["freq_low_mhz", "freq_high_mhz"]].to_numpy().T
    apart_s = evidence.column("time_s") + delay_s(
        evidence.column("dm"), band_mhz, judged.setup.receiver.top_mhz
    )
    apart_s -= burst.time_s + delay_s(burst.dm, band_mhz, timeline.ref_freq_mhz)
    width_s = burst.width_s * shapes.WIDTHS[burst.shape]
    slack_s = 3 * max(width_s, burst.width_s) + np.minimum(evidence.column("width_s"), 10 * width_s)
    is_near = np.abs(apart_s).max(axis=0) < slack_s + 2 * timeline.sample_s
    # A real burst nearby must not stand in for it. Noise adds up to 5 to an injected S/N.
    is_near &= (evidence.column("width_s") > width_s / 8) & (
        evidence.total_snr < 1.2 * burst.snr + 5
    )
    near = np.flatnonzero(is_near)
    best = near[np.argmax(judged.scores.total[near])] if near.size else None
    return {
        "scan": timeline.scan,
        "detector": "likelihood" if len(judged.setup.stations) > 1 else "single",
        "injected_snr": float(burst.snr),
        "dm": burst.dm,
        "time_s": burst.time_s,
        "shape": burst.shape,
        "width_ms": 1e3 * width_s,
        "freq_low_mhz": burst.band_mhz[0],
        "freq_high_mhz": burst.band_mhz[1],
        "snr": np.nan if best is None else evidence.total_snr[best],
        "noise_score": -np.inf if best is None else judged.scores.noise[best],
        "interference_per_hour": 0.0 if best is None else judged.scores.interference_per_hour[best],
    }
