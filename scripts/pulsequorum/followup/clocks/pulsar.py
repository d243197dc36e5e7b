"""The delays between stations that a known pulsar shows."""

import math
from collections.abc import Iterator, Mapping, Sequence
from itertools import combinations

import numpy as np

from pulsequorum.config.settings import Label
from pulsequorum.dsp.gaussian import upper_tail
from pulsequorum.followup.clocks import delay, folding
from pulsequorum.followup.clocks.delay import FALSE_DELAY, REACH_S, Delay, PulsarDelays, Sighting
from pulsequorum.followup.clocks.folding import Folded
from pulsequorum.formats.ephemeris.par import Ephemeris
from pulsequorum.vfastr.pulsar.ephemeris import is_on_pulsar, predict
from pulsequorum.vfastr.pulsar.labels import sessions
from pulsequorum.vfastr.pulsar.series import PulsarSeries

# A catalogue's DM is good to about this, in pc/cm3 and as a share, with the slow change of the
# interstellar medium and of the profile with frequency.
_DM_ERROR, _DM_ERROR_SHARE = 0.1, 0.002
_MAX_TURNS = 200  # whole periods tried each way; a faster pulsar shows no single pulses to match


def pulsar_delays(
    scans: Sequence[PulsarSeries],
    ephemeris: Ephemeris,
    options: Label,
    lag_s: Mapping[str, float],
) -> PulsarDelays:
    """`lag_s` is each station's mean dispersion delay for a unit of DM."""
    usable = [
        (series, predict(ephemeris, series.timeline))
        for series in scans
        if is_on_pulsar(ephemeris, series.timeline, options.match_radius_deg)
        and 1 / ephemeris.spin[0] >= folding.MIN_BINS * series.timeline.sample_s
    ]
    dm_error = math.hypot(_DM_ERROR, _DM_ERROR_SHARE * ephemeris.dm)
    dm_lag_s = {station: dm_error * lag for station, lag in lag_s.items()}
    result, parts = PulsarDelays(), list[tuple[list[str], Delay]]()
    for session in sessions(usable):
        data = folding.rotations(session)
        names = list(dict.fromkeys(data.scans.tolist()))
        for own in [names, *([name] for name in names if len(names) > 1)]:
            part = data if own is names else data.of_scan(own[0])
            folded = folding.fold(part, options.period_tolerance)
            seeing = _seeing(folded, options.min_fold_snr)
            found = list(_delays(folded, data.stations, seeing, dm_lag_s))
            parts += [(own, each) for each in found]
            result.seeing |= {data.stations[i] for i in seeing}
            for name, snr, values in zip(data.stations, folded.clipped, part.series, strict=True):
                if np.isfinite(values).any():
                    result.fold_snr[name] = max(result.fold_snr.get(name, 0.0), float(snr.max()))
    for pair in dict.fromkeys(frozenset((each.anchor, each.other)) for _, each in parts):
        same = [(own, each) for own, each in parts if {each.anchor, each.other} == pair]
        best = min((each for _, each in same), key=_merit)
        result.delays.append(best)
        for own, each in same:
            sign = 1 if each.anchor == best.anchor else -1
            if not best.agrees(sign * each.delay_s, each.error_s, each.ambiguity_s):
                result.changes.append((own, each))
    return result


def _merit(each: Delay) -> tuple[bool, float]:
    return math.isfinite(each.ambiguity_s), each.error_s


def _seeing(folded: Folded, least_snr: float) -> list[int]:
    """The stations that show the pulsar, best first. Once one does, the others' threshold falls."""
    snr = folded.clipped.max(axis=1)
    order = np.argsort(-snr).tolist()
    # Stations that each fall just short still show together that the width and period are right.
    is_there = snr.max() >= least_snr or np.sum(snr >= 0.8 * least_snr) > 1
    trials = folded.clipped.size
    return [i for i in order if is_there and upper_tail(snr[i]) * trials < FALSE_DELAY]


def _delays(
    folded: Folded, stations: Sequence[str], seeing: Sequence[int], dm_lag_s: Mapping[str, float]
) -> Iterator[Delay]:
    period_s = folded.period_s
    profiles = {i: folded.profile(i) for i in seeing}
    peaks_s = {}
    for i, profile in profiles.items():
        # The clipped fold says where the pulse is, but has a flat top if the pulse is bright.
        is_pulse = folded.clipped[i] > folded.clipped[i].max() / 2
        top = int(np.argmax(np.split(profile.snr, 3)[0] * is_pulse))
        peaks_s[i] = profile.peak_s((top + 0.5) * profile.step_s, 2 * profile.sigma_s)
    for a, b in combinations([i for i in seeing if math.isfinite(peaks_s[i])], 2):
        band_error_s = abs(dm_lag_s[stations[a]] - dm_lag_s[stations[b]])
        sighting = Sighting(profiles[a], profiles[b], peaks_s[a], band_error_s)
        delay_s, error_s, count = delay.refine([sighting], _best_lag_s(sighting, period_s))
        if not count:
            continue
        resolved_s = _whole_periods(folded, (a, b), peaks_s[a], delay_s)
        yield Delay(
            anchor=stations[a],
            other=stations[b],
            delay_s=delay_s if resolved_s is None else resolved_s,
            error_s=math.hypot(error_s, (resolved_s or 0) * folded.period_error),
            width_s=sighting.width_s,
            source=delay.PULSAR,
            n_pulses=int(np.isfinite(folded.snr[a] + folded.snr[b]).any(axis=1).sum()),
            ambiguity_s=period_s if resolved_s is None else math.inf,
        )


def _best_lag_s(sighting: Sighting, period_s: float) -> float:
    """The lag by cross-correlation, since a double profile may peak on either component."""
    own, theirs = (np.split(trace.snr, 3)[0] for trace in (sighting.anchor, sighting.other))
    template = np.maximum(own - own.max() / 3, 0)  # the pulse without the noise around it
    correlation = np.fft.irfft(np.fft.rfft(theirs) * np.fft.rfft(template).conj())
    return delay.wrapped(int(correlation.argmax()) * sighting.anchor.step_s, period_s)


def _whole_periods(
    folded: Folded, pair: tuple[int, int], peak_s: float, delay_s: float
) -> float | None:
    """The delay including whole periods, or None if the single pulses cannot decide how many."""
    period_s, n_bins = folded.period_s, folded.snr.shape[2]
    most = math.ceil(REACH_S / period_s)
    if most > _MAX_TURNS:
        return None
    turns = np.array([n for n in range(-most, most + 1) if abs(delay_s + n * period_s) <= REACH_S])
    if turns.size < 2:
        return delay_s

    def heights(station: int, time_s: np.ndarray) -> np.ndarray:
        """By time and rotation: the S/N so long after the rotation began."""
        later, place = np.divmod(np.floor(time_s / period_s * n_bins).astype(int), n_bins)
        wanted = folded.cycles + later[:, None]
        row = np.searchsorted(folded.cycles, wanted).clip(max=folded.cycles.size - 1)
        snr = folded.snr[station, row, place[:, None]]
        return np.where(folded.cycles[row] == wanted, snr, np.nan)

    own = heights(pair[0], np.array([peak_s]))[0]
    chosen = delay.by_brightness(own, heights(pair[1], peak_s + delay_s + turns * period_s))
    return None if chosen is None else delay_s + int(turns[chosen]) * period_s
