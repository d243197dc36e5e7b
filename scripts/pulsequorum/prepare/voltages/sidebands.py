"""A wrong sideband, told by a pulse that is dispersed between bands but rises within them.

Dispersion brings lower frequencies later. A band that is read in the wrong sideband is turned
round, so there a pulse sweeps the other way, and the search takes it for interference.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

import numpy as np

from pulsequorum.astro.dispersion import delay_s
from pulsequorum.prepare.voltages.pulses import Pulse

_DM_RATIO = 1.5  # a sweep of a few samples gives the DM no better than this
_DECIDING_BANDS = 3  # any two pulses lie on some track; a third puts it to the test
_TRACK_SWEEPS = 0.25  # how far from the track a pulse may lie, in its own sweeps across a band


@dataclass
class Sweeps:
    """What one station's pulses say in one scan. Bands go by their lowest channel, in MHz."""

    rising: dict[float, Pulse] = field(default_factory=dict)  # the best of each suspect band
    falling: set[float] = field(default_factory=set)  # bands in which pulses sweep as they should
    decided: set[float] = field(default_factory=set)  # suspect bands, beyond doubt
    dm: float = 0.0


def weigh(pulses: Iterable[Pulse], sample_s: float) -> Sweeps:
    """Count a pulse only if another band has it when its own sweep, taken as a DM, predicts.

    That leaves out a rising chirp of interference, which also rises from band to band.
    """
    found, listed = Sweeps(), sorted(pulses, key=lambda pulse: pulse.sample)
    if not listed:
        return found
    _, sample, sweep, low_mhz, high_mhz = np.array(listed).T
    top, bottom = (delay_s(1.0, f, high_mhz.max()) / sample_s for f in (high_mhz, low_mhz))
    dm, lag = abs(sweep) / (bottom - top), (top + bottom) / 2
    votes, tracks = defaultdict[float, float](float), []
    for i, pulse in enumerate(listed):
        reach = _DM_RATIO * dm[i] * lag.max()
        near = np.arange(*np.searchsorted(sample, [sample[i] - reach, sample[i] + reach]))
        near = near[(low_mhz[near] >= pulse.high_mhz) | (high_mhz[near] <= pulse.low_mhz)]
        between = (sample[near] - sample[i]) / (lag[near] - lag[i])
        least, most = np.minimum(dm[near], dm[i]), np.maximum(dm[near], dm[i])
        if not (fits := (between > most / _DM_RATIO) & (between < least * _DM_RATIO)).any():
            continue
        votes[pulse.low_mhz] += np.sign(pulse.sweep) * pulse.snr**2
        if pulse.sweep < 0:
            near, own_dm = near[fits], float(np.median(between[fits]))
            off = abs(sample[near] - sample[i] - own_dm * (lag[near] - lag[i]))
            on_track = near[off <= 1 + _TRACK_SWEEPS * abs(sweep[near])]
            tracks.append((pulse, own_dm, _is_decisive(i, on_track, low_mhz, high_mhz)))
    found.falling = {band for band, vote in votes.items() if vote > 0}
    for pulse, own_dm, is_decisive in sorted(tracks):
        if pulse.low_mhz not in found.falling:
            found.rising[pulse.low_mhz], found.dm = pulse, own_dm
            found.decided |= {pulse.low_mhz} if is_decisive else set()
    return found


def _is_decisive(own: int, others: np.ndarray, low_mhz: np.ndarray, high_mhz: np.ndarray) -> bool:
    """Whether a track runs through enough bands, and skips none that has pulses.

    The passes of a transmitter that sweeps again and again can line up in every other band.
    """
    held = np.unique(low_mhz[np.append(others, own)])
    is_inside = (low_mhz >= held[0]) & (high_mhz < held[-1])
    return held.size >= _DECIDING_BANDS and bool(np.isin(low_mhz[is_inside], held).all())


def to_turn(by_scan: Mapping[str, Sweeps], scan: str) -> set[float]:
    """A station's bands that some scan shows to be turned, unless this one shows otherwise."""
    return {band for own in by_scan.values() for band in own.decided} - by_scan[scan].falling


def note(found: Sweeps, sample_s: float) -> str:
    """What the user is told of a station in a scan, or nothing."""
    if not found.rising:
        return ""

    def middles(bands: Iterable[float]) -> str:
        return ", ".join(f"{(low + found.rising[low].high_mhz) / 2:.0f}" for low in sorted(bands))

    outcome = "Bursts are weakened or lost"
    if found.decided:
        which = f"those at {middles(found.decided)} MHz" * (found.decided != set(found.rising))
        outcome = (
            f"The search turns {which or 'them'} round within the same frequencies, in all scans "
            "that do not contradict it, but cut-outs keep the sideband as given"
        )
    return (
        f"the sideband seems wrong in the band(s) at {middles(found.rising)} MHz: a pulse "
        f"{max(found.rising.values()).sample * sample_s:.2f} s into the scan has a DM of about "
        f"{found.dm:.0f} from band to band, but sweeps upwards within them. {outcome}; check U and "
        "L in the schedule or under bands"
    )
