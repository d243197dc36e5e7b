"""What is lost where the files of one station overlap, in time or in frequency."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from pulsequorum.formats.model import Band
from pulsequorum.prepare.scans.files import Recording, covered

_MAX_NAMED = 4


@dataclass(frozen=True)
class Overlap:
    """The first `n_samples` of a file are at times that `earlier` holds too."""

    earlier: Recording
    n_samples: int
    is_repeat: bool


def in_time(group: Sequence[Recording], numbers: Sequence[list[int]]) -> dict[Recording, Overlap]:
    """The overlaps of files in order of time, given the scan's numbers for each file's bands."""
    latest: dict[tuple[int, ...], Recording] = {}
    overlaps = {}
    for new, own in zip(group, numbers, strict=True):
        old = latest.setdefault(tuple(own), new)
        count = 0 if old is new else min(new.file.n_samples, round(new.lead(old)))
        is_repeat = count > 0 and new.repeats(old)
        # Start times are rounded, so neighbours may seem to share one sample.
        if count > 1 or is_repeat:
            overlaps[new] = Overlap(old, count, is_repeat)
        if count <= 0 or count < new.n_unpadded:
            latest[tuple(own)] = new
    return overlaps


def notes(
    scan: str,
    group: Sequence[Recording],
    numbers: Sequence[list[int]],
    bands: Sequence[Band],
    overlaps: dict[Recording, Overlap],
) -> Iterator[str]:
    """For each station that loses data, the files and the share of its values that is unused."""
    hidden = _hidden_channels(bands)
    for station in sorted({recording.station for recording in group}):
        own = [(r, n) for r, n in zip(group, numbers, strict=True) if r.station == station]
        total = sum(r.file.n_samples * _n_values(r) for r, _ in own)
        lost = {r: overlaps[r] for r, _ in own if r in overlaps and not overlaps[r].is_repeat}
        if lost:
            share = sum(overlap.n_samples * _n_values(r) for r, overlap in lost.items()) / total
            yield (
                f"{scan}: {station}: {len(lost)} of {len(own)} files ({_named(list(lost))}) "
                f"overlap {_named([overlap.earlier for overlap in lost.values()])} in time, with "
                f"different data, so {_percent(share)} of the station's data are unused; mend "
                "their start times, or give each as an observation of its own"
            )
        shadowed = {
            r: count * (r.file.n_samples - (overlaps[r].n_samples if r in overlaps else 0))
            for r, n in own
            if (count := sum(hidden[i] for i in n) + _doubled(n, bands))
        }
        if values := sum(shadowed.values()):
            yield (
                f"{scan}: {station}: channels of {_named(list(shadowed))} overlap those of another "
                f"band, so {_percent(values / total)} of the station's data are unused; to search "
                "them, give such files as an observation of their own"
            )
        elif pair := _twice_in_other_forms(own):
            shared_s = min(r.stop_s for r in pair) - max(r.start_s for r in pair)
            share = min(shared_s / r.file.sample_s * _n_values(r) for r in pair) / total
            yield (
                f"{scan}: {station}: {_named(pair)} hold the same times and frequencies in "
                "different forms (such as separate and summed polarisations), so up to "
                f"{_percent(share)} of the station's data are unused or counted twice; give only "
                "one of them"
            )


def _twice_in_other_forms(own: list[tuple[Recording, list[int]]]) -> list[Recording]:
    """Two files with the same data in different bands, such as Stokes I and two polarisations."""
    latest: dict[tuple[int, ...], Recording] = {}
    for new, numbers in own:
        for key, old in latest.items():
            if key != tuple(numbers) and new.lead(old) > 1:
                pairs = product(new.bands, old.bands)
                if any(covered(a, replace(b, polarisation=a.polarisation)).any() for a, b in pairs):
                    return [old, new]
        latest[tuple(numbers)] = new
    return []


def _hidden_channels(bands: Sequence[Band]) -> list[int]:
    """By band, the channels that reading drops because a wider band has their frequencies."""
    order = sorted(range(len(bands)), key=lambda i: -bands[i].step_mhz * bands[i].n_channels)
    counts = [0] * len(bands)
    for rank, i in enumerate(order):
        wider = [covered(bands[i], bands[j]) for j in order[:rank]]
        counts[i] = int(np.any(wider, axis=0).sum())
    return counts


def _doubled(numbers: list[int], bands: Sequence[Band]) -> int:
    """The channels of the bands that one spliced file holds twice."""
    every, once = (sum(bands[i].n_channels for i in own) for own in (numbers, set(numbers)))
    return every - once


def _n_values(recording: Recording) -> int:
    return recording.file.n_channels * recording.file.n_polarisations


def _percent(share: float) -> str:
    return f"{share:.0%}" if share >= 0.095 else f"{100 * share:.2g}%"


def _named(recordings: list[Recording]) -> str:
    paths = list(dict.fromkeys(recording.file.path for recording in recordings))
    spare = len(paths) - _MAX_NAMED
    return ", ".join(paths[:_MAX_NAMED]) + f" and {spare} more" * (spare > 0)
