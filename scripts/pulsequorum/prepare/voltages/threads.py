"""Which thread of which file holds which of a station's bands.

Frames say only their thread's number. Datastreams may use the same numbers, and a dead thread
leaves no frames at all.
"""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from pulsequorum.formats.voltage import vdif
from pulsequorum.formats.voltage.vex_setup import Datastream, Setup, natural_key
from pulsequorum.prepare.voltages.recording import NUMBER_BITS, Extent, Recording, series

Group = list[Recording]


class Misfit(Exception):
    """Why frames do not fit their bands."""


@dataclass
class Arrangement:
    """Threads in the order of the bands, renumbered where datastreams share numbers."""

    threads: list[int] = field(default_factory=list)
    files: dict[str, list[Extent]] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)


def arrange(recordings: Sequence[Recording], setup: Setup, per_thread: int) -> Arrangement:
    """Match the threads of one scan's files, each of `per_thread` channels, to a setup's bands."""
    found, n_bands = Arrangement(), len(setup.bands)
    parts = _datastreams(list(recordings), setup, per_thread, found.notes)
    for group, stated in parts:
        seen = _threads(group)
        threads = _completed(seen, stated, per_thread, found.notes)
        if threads is None:
            held = " and ".join(str(len(_threads(own))) for own, _ in parts)
            raise Misfit(
                f"it gives {n_bands} bands, and the frames hold {held} thread(s) "
                f"of {per_thread} channel(s)"
            )
        shift = max(found.threads) + 1 - min(threads) if {*found.threads} & {*threads} else 0
        if shift and (
            recordings[0].layout.format != vdif.NAME or max(threads) + shift >= vdif.MAX_THREADS
        ):
            raise Misfit(f"several datastreams must be VDIF, of {vdif.MAX_THREADS} threads in all")
        found.threads += [thread + shift for thread in threads]
        for recording in group:
            extents = [extent._replace(thread_shift=shift) for extent in recording.extents]
            found.files[str(recording.path)] = extents
    return found


def _threads(group: Group) -> list[int]:
    return sorted({thread for recording in group for thread in recording.threads})


def _completed(
    seen: list[int], stated: Datastream, per_thread: int, notes: list[str]
) -> list[int] | None:
    """A datastream's threads with any dead ones, or `None` if its frames do not fit."""
    count, spare = divmod(stated.n_bands, per_thread)
    if spare or len(seen) > count:
        return None
    guess = ""
    if len(stated.threads) == count and set(seen) <= set(stated.threads):
        threads = stated.threads
    elif len(seen) == count:  # a schedule's threads are often not those that were recorded
        return seen
    elif seen and seen[-1] - seen[0] + 1 == count:
        threads = list(range(seen[0], seen[-1] + 1))
    # With most threads absent, or just one of many channels, it is likelier the wrong schedule.
    elif 2 * len(seen) >= count >= seen[-1] and (per_thread == 1 or len(seen) > 1):
        lowest = int(seen[-1] == count)
        threads = list(range(lowest, lowest + count))
        guess = (
            f". That its threads run from {lowest} to {threads[-1]} is a guess, and if it is wrong "
            "so are its frequencies; then give just the recorded bands under bands"
        )
    else:
        return None
    if not set(seen) <= set(threads):
        return None
    if dead := [str(thread) for thread in threads if thread not in seen]:
        where = f" of datastream {stated.names[0]}" if stated.names else ""
        notes.append(
            f"thread(s) {', '.join(dead)}{where} have no frames in some or all scans, so their "
            f"bands are missing there{guess}"
        )
    return threads


def _datastreams(
    recordings: Group, setup: Setup, per_thread: int, notes: list[str]
) -> list[tuple[Group, Datastream]]:
    """The files of each datastream, in the order of the bands."""
    stated, n_bands, seen = setup.datastreams, len(setup.bands), _threads(recordings)
    numbers = [thread for datastream in stated for thread in datastream.threads]
    is_unique = len(set(numbers)) == len(numbers)
    whole = [(recordings, Datastream(names=[], threads=numbers * is_unique, n_bands=n_bands))]
    if len(seen) * per_thread >= n_bands:
        if len(stated) > 1 and sorted(numbers) != seen:
            notes.append(
                "its threads are not those of the schedule's datastreams, so it is a guess that "
                "they hold those in turn; if not, give its bands under bands"
            )
        return whole
    files = series(recording for recording in recordings if recording.extents)
    rivals = _rivals(list(files.values())) if len(files) > 1 else []
    if is_unique and not rivals:
        return whole
    if len(stated) > 1 and (labelled := _by_label(files, stated, rivals)):
        return list(zip(labelled, stated, strict=True))
    groups = _by_name(files, rivals)
    if len(stated) > 1 and len(groups) != len(stated):
        names = ", ".join(datastream.names[-1] or datastream.names[0] for datastream in stated)
        raise Misfit(
            f"it gives {len(stated)} datastreams, the files hold {len(groups)}, and their names "
            f"do not say which ({names})"
        )
    if len(stated) < 2:
        sizes = [len(_threads(group)) * per_thread for group in groups.values()]
        if sum(sizes) != n_bands:
            sizes = [n_bands // len(groups)] * len(groups)
        if sum(sizes) != n_bands:
            raise Misfit(f"it gives {n_bands} bands, which {len(groups)} datastreams cannot share")
        stated = [
            Datastream(names=[name], threads=[], n_bands=size)
            for name, size in zip(groups, sizes, strict=True)
        ]
    notes.append(
        f"its files are {len(groups)} datastreams, and it is a guess that its bands run through "
        f"them in the order {', '.join(groups)}; if not, list the files in the order of the bands"
    )
    return list(zip(groups.values(), stated, strict=True))


def _rivals(files: list[Group]) -> list[tuple[int, int]]:
    """The pairs that hold the same thread for over half the time of the shorter."""
    rate = 1 + max(recording.top_number for group in files for recording in group)
    stamps = [[s for r in group for e in r.extents for s in (e.first, e.last)] for group in files]
    seconds, numbers = np.divmod([(min(own), max(own)) for own in stamps], 2**NUMBER_BITS)
    starts, stops = ((seconds - seconds.min()) * rate + numbers).T
    threads, pairs = [set(_threads(group)) for group in files], []
    for i, (start, stop) in enumerate(zip(starts, stops, strict=True)):
        shared = np.minimum(stop, stops[:i]) - np.maximum(start, starts[:i])
        shorter = np.minimum(stop - start, stops[:i] - starts[:i])
        others = np.flatnonzero(2 * shared > shorter).tolist()
        pairs += [(j, i) for j in others if threads[i] & threads[j]]
    return pairs


def _by_label(
    files: dict[str, Group], stated: list[Datastream], rivals: list[tuple[int, int]]
) -> list[Group] | None:
    """By datastream, if every file's name has the label of just one, or else its link."""
    for kind in (-1, 0):
        # A FlexBuff adds _ds and the label to a scan's name.
        labels = [rf"(?<![a-z0-9])(ds)?{re.escape(d.names[kind])}(?![a-z0-9])" for d in stated]
        hits = [
            [i for i, label in enumerate(labels) if re.search(label, Path(name).name, re.I)]
            for name in files
        ]
        if all(len(own) == 1 for own in hits) and all(hits[a] != hits[b] for a, b in rivals):
            pairs = list(zip(files.values(), hits, strict=True))
            return [
                [r for group, own in pairs if own == [i] for r in group] for i in range(len(stated))
            ]
    return None


def _by_name(files: dict[str, Group], rivals: list[tuple[int, int]]) -> dict[str, Group]:
    """By the word of the paths that parts all rivals into the fewest groups, as they are listed."""
    words = [re.findall(r"[^\W\d_]+|\d+", name)[::-1] for name in files]
    places = range(max(map(len, words)))
    choices = [["".join(own[at : at + 1]) for own in words] for at in places] + [list(files)]
    parting = (keys for keys in choices if all(keys[a] != keys[b] for a, b in rivals))
    groups: dict[str, Group] = defaultdict(list)
    keys = min(parting, key=lambda keys: len(set(keys)))
    for key, group in zip(keys, files.values(), strict=True):
        groups[key] += group
    order = sorted(groups, key=lambda k: (min(r.listed for r in groups[k]), natural_key(k)))
    return {key: groups[key] for key in order}
