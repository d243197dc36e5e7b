"""Which files of an observation make one scan."""

import math
from dataclasses import dataclass, field
from itertools import pairwise

from pulsequorum.astro import sky
from pulsequorum.errors import InputError
from pulsequorum.prepare.scans.files import Recording, covered

SAME_SOURCE_DEG = 0.1  # moves a geometric delay by at most 40 microseconds
_SCAN_GAP_S = 1.0  # longer than a backend's pause between files, and shorter than a slew
_OPEN_SCANS = 4  # earlier scans that a file may still join, where stations slew at different speeds
_SKY_DEG_PER_S = 360 / 86164
_DRIFT_SLACK_DEG = 1.0  # headers of a drift scan give the pointing at any time within their piece


@dataclass
class _Group:
    members: list[Recording] = field(default_factory=list)
    # By station and first channel, the file that ends last.
    latest: dict[tuple[str, float], Recording] = field(default_factory=dict)
    stop_s: float = -math.inf

    def add(self, new: Recording) -> None:
        self.members.append(new)
        self.stop_s = max(self.stop_s, new.stop_s)
        key = new.station, new.file.first_mhz
        if key not in self.latest or self.latest[key].stop_s < new.stop_s:
            self.latest[key] = new

    def takes(self, new: Recording) -> bool:
        if new.start_s >= self.stop_s + _SCAN_GAP_S:
            return False
        own = [old for old in self.latest.values() if old.station == new.station]
        # A scan has one set of channels at each frequency, so another set starts another scan.
        if new.start_s > self.stop_s - _SCAN_GAP_S and any(_retunes(new, old) for old in own):
            return False
        pointed = [old for old in (self.members[0], *self.latest.values()) if old.direction]
        if not (new.direction and pointed):
            return True
        return any(is_same_source(new.direction, old.direction) for old in pointed) or any(
            _continues(new, old) for old in own
        )


def into_scans(recordings: list[Recording]) -> list[list[Recording]]:
    """Group files that overlap or follow each other, on one source or in one drift scan."""
    groups: list[_Group] = []
    for new in sorted(recordings, key=lambda recording: (recording.start_s, -recording.stop_s)):
        group = next((group for group in groups[-_OPEN_SCANS:][::-1] if group.takes(new)), None)
        if group is None:
            groups.append(group := _Group())
        group.add(new)
    for earlier, later in pairwise(groups):
        _check_apart(earlier, later)
    return [group.members for group in groups]


def is_same_source(a: sky.Direction | None, b: sky.Direction | None) -> bool:
    """Whether two pointings agree, as far as they are known."""
    return not (a and b) or sky.separation_deg(a, b) < SAME_SOURCE_DEG


def _retunes(new: Recording, old: Recording) -> bool:
    if new.has_channels_of(old) or new.start_s < (old.start_s + old.stop_s) / 2:
        return False
    ends_before = old.stop_s - new.start_s < min(_SCAN_GAP_S, (new.stop_s - new.start_s) / 2)
    return ends_before and any(covered(a, b).mean() > 0.5 for a in new.bands for b in old.bands)


def _continues(new: Recording, old: Recording) -> bool:
    """Whether `new` is the next piece of one recording, although it points elsewhere."""
    late = -new.lead(old)
    if late < -1:
        return new.resembles(old)
    if late > 1 or not (new.direction and old.direction and new.has_channels_of(old)):
        return False
    east_deg = math.degrees(new.direction[0] - old.direction[0]) % 360
    north_deg = math.degrees(new.direction[1] - old.direction[1])
    drift_deg = _SKY_DEG_PER_S * (new.stop_s - old.start_s)
    return abs(north_deg) < SAME_SOURCE_DEG and east_deg < drift_deg + _DRIFT_SLACK_DEG


def _check_apart(earlier: _Group, later: _Group) -> None:
    """Refuse scans that mostly overlap. Unequal slew speeds explain only a small overlap."""
    first, second = earlier.members[0], later.members[0]
    overlap_s = min(earlier.stop_s, later.stop_s) - second.start_s
    if overlap_s > 0.8 * min(earlier.stop_s - first.start_s, later.stop_s - second.start_s):
        cause = f"it points elsewhere than {first.file.path}, recorded at the same time"
        raise InputError(second.file.path, cause, "set source_position, or remove one of them")
