"""Copies of a scan's spectra with simulated bursts in them. No file of the scan is touched."""

import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from pulsequorum.clean.reduce import StoredSpectra
from pulsequorum.detect.shapes import Part, added_to, drawn
from pulsequorum.prepare.spectra.cleaner import Cleaner
from pulsequorum.products import hdf5
from pulsequorum.products.hdf5 import StationFile


class _Copy:
    """Reads as its `file` does."""

    def __init__(self, file: StationFile) -> None:
        self.station, self.freq_mhz, self.weight = file.station, file.freq_mhz, file.weight
        self.channel_width_mhz, self._file = file.channel_width_mhz, file
        self.baseline: tuple[int, Any] = file.baseline


class _Reread(_Copy):
    """Samples `span` come from `patch`, which was read from the archive again."""

    def __init__(self, file: StationFile, patch: StationFile, span: tuple[int, int]) -> None:
        super().__init__(file)
        self._patch, self._span = patch, span
        window, rises = patch.baseline
        if window == file.baseline[0]:
            own, self.baseline = (
                slice(span[0] // window, -(-span[1] // window)),
                (window, file.baseline[1][:]),
            )
            self.baseline[1][own] = rises[own]

    def read(self, start: int, stop: int, rows: slice = slice(None)) -> np.ndarray:
        first, last = (min(max(edge, start), stop) for edge in self._span)
        pieces = (self._file, start, first), (self._patch, first, last), (self._file, last, stop)
        return np.concatenate([file.read(a, b, rows) for file, a, b in pieces if a < b], axis=1)


class _Added(_Copy):
    """The bursts are added to the spectra as they are read, after reading's own cleaning."""

    def __init__(self, file: StationFile, added: Sequence[Part]) -> None:
        super().__init__(file)
        is_normalised = file.attributes["quality"].get("is_normalised")
        self._parts, self._bands = added, file.column("band") if is_normalised else np.empty(0)

    def read(self, start: int, stop: int, rows: slice = slice(None)) -> np.ndarray:
        signal = drawn(self._parts, self.freq_mhz.size, start, stop)
        for band in np.unique(self._bands):  # the correlator divided each spectrum by its mean
            signal[self._bands == band] -= signal[self._bands == band].mean(axis=0)
        return added_to(self._file.read(start, stop, rows), signal[rows], start)


@contextmanager
def with_bursts(
    files: Sequence[StationFile],
    added: Mapping[str, Sequence[Part]],
    cleaners: Sequence[Cleaner],
    scratch: Path | None,
) -> Iterator[list[StoredSpectra]]:
    """With `cleaners`, the bursts go into the archive's own power, which is read again."""
    if not cleaners:
        yield [_Added(file, added[file.station]) for file in files]
        return
    spans = np.array([part.span for parts in added.values() for part in parts])
    with (
        tempfile.TemporaryDirectory(prefix=".injecting-", dir=scratch) as place,
        hdf5.write_folder(Path(place) / "spectra", hdf5.SPECTRA, {}) as folder,
    ):
        patches = {
            f.station: folder.create(f.station, f.timeline, f.is_packed, freq_mhz=f.freq_mhz)
            for f in files
        }
        read = dict[str, tuple[int, int]]()
        for cleaner in (each for each in cleaners if each.maps.keys() & patches.keys()):
            own = _reread(cleaner, added, (spans.min(), spans.max()), patches)
            read |= dict.fromkeys(cleaner.maps, own)
        yield [_Reread(file, patches[file.station], read[file.station]) for file in files]


def _reread(
    cleaner: Cleaner,
    added: Mapping[str, Sequence[Part]],
    span: tuple[int, int],
    patches: Mapping[str, StationFile],
) -> tuple[int, int]:
    """Write the segments that `span` touches into `patches`, and return what they cover."""

    def signal(station: str, start: int, stop: int) -> np.ndarray:
        return drawn(added.get(station, ()), cleaner.maps[station].freq_mhz.size, start, stop).T

    touched = [(start, stop) for start, stop in cleaner.spans if start < span[1] and stop > span[0]]
    for segment in touched:
        for station, (spectra, quality) in cleaner.clean(segment, signal).items():
            if patch := patches.get(station):
                patch.write(segment[0], spectra)
                patch.write_baseline(segment[0], cleaner.window, quality.baseline_rises)
    return touched[0][0], touched[-1][1]
