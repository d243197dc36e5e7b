"""The DMs and widths that a scan is searched at."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pulsequorum.astro.dispersion import delay_s, smear_s
from pulsequorum.config.settings import AnyConfig, Config, Search
from pulsequorum.dsp.boxcar import doubling_widths
from pulsequorum.dsp.streams import Spectra, sweeps
from pulsequorum.errors import InputError
from pulsequorum.vfastr.search.limits import MAX_TRIALS

MAX_WIDTH_SAMPLES = 2048  # a segment holds 32 of the widest, and must fit in memory
PAPERS_WIDTH_MS = 32  # a third of the paper's high-pass window
_MIN_SEARCHABLE = 16  # samples that must remain once a DM's sweep is taken off the scan


@dataclass(frozen=True, kw_only=True)
class Trials:
    """`sweeps`, `widths` and the high-pass `window` are in samples."""

    dms: np.ndarray
    sweeps: np.ndarray
    widths: np.ndarray
    window: int
    notes: list[str]

    @property
    def longest_sweep(self) -> int:
        """The most by which an event can be smeared at a wrong trial DM."""
        return int(np.ptp(np.r_[0, self.sweeps]))


def dm_grid(
    dm_min: float,
    dm_max: float,
    freq_mhz: np.ndarray,
    channel_mhz: float,
    sample_s: float,
    tolerance: float,
) -> np.ndarray:
    """Trial DMs such that a pulse halfway between two is broadened by at most `tolerance`.

    The narrowest pulse considered is one sample wide, and is smeared by sampling and within a
    channel. Widths add in quadrature. The grid stops after `MAX_TRIALS` + 1 trials.
    """
    # The length of a boxcar with the same spread as the channels' delays, so gaps are allowed for.
    spread_s = np.sqrt(12) * delay_s(1, freq_mhz, freq_mhz.max()).std()
    within_s = smear_s(1, channel_mhz, freq_mhz).mean()
    start = float(np.clip(0, dm_min, dm_max))
    dms = [start]
    for end in (dm_min, dm_max) if spread_s > 0 else ():
        dm = start
        while dm != end and len(dms) <= MAX_TRIALS:
            step = (
                2
                * np.sqrt((tolerance**2 - 1) * (2 * sample_s**2 + (within_s * dm) ** 2))
                / spread_s
            )
            dm = min(dm + step, end) if end > dm else max(dm - step, end)
            dms.append(dm)
    return np.sort(dms)


def plan_dms(stations: Sequence[Spectra], settings: AnyConfig) -> tuple[np.ndarray, list[str]]:
    """The trial DMs that the settings ask for and that fit the scan, and notes on the rest."""
    timeline = stations[0].timeline
    name, notes = timeline.scan, []
    search = Config.of(settings).search
    low, high = search.dm_min, search.dm_max
    if per_dm := float(delay_s(1, timeline.low_freq_mhz, timeline.ref_freq_mhz)):
        limit = max(0, timeline.n_samples - _MIN_SEARCHABLE) * timeline.sample_s / per_dm
        left_out = [(low, min(-limit, high))] * (low < -limit)
        left_out += [(max(limit, low), high)] * (high > limit)
        notes += [
            f"{name}: DM {a:.6g} to {b:.6g} is not searched, as its sweep is longer than the "
            f"{timeline.duration_s:.3g} s of data"
            for a, b in left_out
        ]
        low, high = max(low, -limit), min(high, limit)
    else:
        low = high = float(np.clip(0, low, high))
        notes.append(f"{name}: one channel cannot measure a DM, so the DM of {low:g} is nominal")
    dms = _grid(stations, low, high, search) if low <= high else np.empty(0)
    if dms.size > MAX_TRIALS:
        cause = f"at {1e3 * timeline.sample_s:.3g} ms the search needs over {MAX_TRIALS} DMs"
        raise InputError(name, cause, "raise read.sample_ms, or narrow the range of DM")
    return dms, notes


def plan_trials(stations: Sequence[Spectra], settings: AnyConfig) -> Trials:
    """The DMs and widths at which to search a scan."""
    timeline = stations[0].timeline
    name, sample_ms = timeline.scan, 1e3 * timeline.sample_s
    config = Config.of(settings)
    max_width_ms = config.search.max_width_ms or PAPERS_WIDTH_MS
    dms, notes = plan_dms(stations, config)
    widths = doubling_widths(max_width_ms, timeline.sample_s)
    if widths[-1] > MAX_WIDTH_SAMPLES:
        cause = (
            f"at {sample_ms:.3g} ms the search needs boxcars of over {MAX_WIDTH_SAMPLES} samples"
        )
        raise InputError(name, cause, "raise read.sample_ms, or lower search.max_width_ms")
    if sample_ms > max_width_ms:
        notes.append(
            f"{name}: samples of {sample_ms:.3g} ms are too coarse for pulses of up to "
            f"{max_width_ms:g} ms, whose S/N falls as the square root of width over sample time"
        )
    widths = widths[widths <= max(1, timeline.n_samples // 16)]  # leave enough to measure noise
    window = max(config.highpass.window_samples, 3 * int(widths[-1]))
    return Trials(dms=dms, sweeps=sweeps(timeline, dms), widths=widths, window=window, notes=notes)


def _grid(stations: Sequence[Spectra], low: float, high: float, search: Search) -> np.ndarray:
    if search.dm_trials:
        even = np.unique(np.linspace(search.dm_min, search.dm_max, search.dm_trials))
        fitting = even[(even >= low) & (even <= high)]
        return fitting if fitting.size else np.array([low])
    freq_mhz = np.concatenate([station.freq_mhz for station in stations])
    steps = np.concatenate([np.diff(station.freq_mhz) for station in stations])
    channel_mhz = float(np.median(steps)) if steps.size else 0.0
    sample_s = stations[0].timeline.sample_s
    return dm_grid(low, high, freq_mhz, channel_mhz, sample_s, search.dm_tolerance)
