"""The HDF5 products: a folder for each scan and stage, with one file for each station."""

import json
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import asdict, fields
from functools import cached_property
from pathlib import Path
from typing import Any
from urllib.parse import quote

import h5py
import numpy as np

from pulsequorum.astro.timeline import Timeline
from pulsequorum.dsp import packing
from pulsequorum.dsp.quantise import LIMIT, MISSING, STEP
from pulsequorum.errors import InputError
from pulsequorum.products import extremes, joined, linearity
from pulsequorum.products.files import atomic_folder, check_product, provenance

SPECTRA, DEDISPERSED, HIGHPASSED = "spectra", "dedispersed", "highpassed"
_MAIN_DATASETS = ("power", "packed_power", "series")
_JSON_ATTRIBUTES = ("settings", "direction", "quality")
_LIT_SIGMA = 3.0  # of the channels that a burst is in. In a saturated band, the others dip.


class StationFile:
    """One station's product. `read` gives it by channel or DM, and by time."""

    def __init__(self, file: h5py.File) -> None:
        self.file = file
        self.station: str = file.attrs["station"]
        self.is_packed = "packed_power" in file
        self.data = file[next(name for name in _MAIN_DATASETS if name in file)]

    @cached_property
    def attributes(self) -> dict[str, Any]:
        """The file's attributes."""
        return {
            key: json.loads(value) if key in _JSON_ATTRIBUTES else np.asarray(value).item()
            for key, value in self.file.attrs.items()
        }

    @cached_property
    def timeline(self) -> Timeline:
        """The time grid of the scan."""
        return Timeline(**{field.name: self.attributes[field.name] for field in fields(Timeline)})

    @cached_property
    def freq_mhz(self) -> np.ndarray:
        """The centre of each channel."""
        return self.column("freq_mhz")

    @cached_property
    def channel_width_mhz(self) -> np.ndarray:
        """The width of each channel."""
        return self.column("channel_width_mhz")

    @cached_property
    def weight(self) -> np.ndarray:
        """The weight of each channel in a sum."""
        return self.column("weight")

    @cached_property
    def baseline(self) -> tuple[int, Any]:
        """The window in samples, and by window and channel how far the baseline has risen since
        the window before, in sigma. Reading took it off. Format 1 did not keep it: window 0."""
        rises = self.file.get("baseline_rises")
        return (0, None) if rises is None else (int(rises.attrs["window"]), rises)

    @cached_property
    def sampling(self) -> linearity.Sampling:
        """What the station's samplers do to a burst."""
        return linearity.Sampling.of(self.attributes.get("quality", {}))

    @cached_property
    def efficiency(self) -> np.ndarray:
        """By channel, a burst's S/N in `read_whole` over that of the radiometer equation."""
        is_known = "efficiency" in self.file
        return self.column("efficiency") if is_known else np.ones(self.freq_mhz.size)

    def column(self, name: str) -> np.ndarray:
        """A one-dimensional dataset."""
        return self.file[name][:]

    def read(self, start: int, stop: int, rows: slice = slice(None)) -> np.ndarray:
        """Samples `start` to `stop`. Those outside the scan are missing."""
        low, high = (min(max(edge, 0), self.timeline.n_samples) for edge in (start, stop))
        if self.is_packed:
            first, skip = divmod(low, packing.BLOCK_SAMPLES)
            blocks = self.data[first : -(-high // packing.BLOCK_SAMPLES), rows]
            block = packing.unpack(blocks)[:, skip : skip + high - low]
        else:
            block = np.asarray(self.data[rows, low:high])
        if (low, high) == (start, stop):
            return block
        missing = MISSING if block.dtype == np.int16 else np.nan
        padded = np.full((len(block), stop - start), missing, block.dtype)
        padded[:, max(0, low - start) :][:, : high - low] = block
        return padded

    def read_whole(self, start: int, stop: int, rows: slice = slice(None)) -> np.ndarray:
        """Spectra in the steps of `read`, but linear in flux however bright. They may be floats."""
        block = self.read(start, stop, rows)
        block = extremes.with_excess(self.file, block, start, range(self.freq_mhz.size)[rows])
        if self.sampling.is_linearised:
            return linearity.applied(self.file, block, start, rows)
        return block

    def read_clipped(self, start: int, stop: int, rows: slice = slice(None)) -> np.ndarray | None:
        """Where those spectra are lower than the truth, or None if they are nowhere."""
        marks = extremes.clipped(self.file, start, stop, rows)
        if not extremes.are_recorded(self.file):
            marks = self.read(start, stop, rows) == LIMIT
        own = self.sampling.is_linearised and linearity.saturated(self.file, start, stop, rows)
        if isinstance(own, np.ndarray):
            own &= self.read(start, stop, rows) > _LIT_SIGMA / STEP
            marks = own if marks is None else marks | own
        return marks if marks is not None and marks.any() else None

    def write(self, start: int, block: np.ndarray) -> None:
        """Store `block` from sample `start` on, which if packed must start a whole block."""
        if self.is_packed:
            packed, first = packing.pack(block), start // packing.BLOCK_SAMPLES
            self.data[first : first + len(packed)] = packed
        else:
            self.data[:, start : start + block.shape[1]] = block

    def write_baseline(self, start: int, window: int, rises: np.ndarray) -> None:
        """Store the `baseline` of the windows from sample `start` on."""
        shape = (-(-self.timeline.n_samples // window), self.freq_mhz.size)
        if (dataset := self.file.get("baseline_rises")) is None:
            dataset = self.file.create_dataset("baseline_rises", shape, np.float32)
            dataset.attrs.update(window=window, units="noise sigma")
        dataset[start // window : start // window + len(rises)] = rises

    def write_extremes(self, start: int, excess: np.ndarray, clipped: np.ndarray | None) -> None:
        """Store what `read_whole` and `read_clipped` need, for each segment in order of time."""
        extremes.append_excess(self.file, start, excess)
        if clipped is not None:
            extremes.write_clipped(self.file, start, clipped, self.timeline.n_samples)

    def write_linearity(self, start: int, series: np.ndarray) -> None:
        """Store the gains and offsets that undo the samplers, from sample `start` on."""
        linearity.write(self.file, start, series, self.timeline.n_samples)


class FolderWriter:
    """Makes the station files of one scan."""

    def __init__(self, folder: Path, stack: ExitStack, record: Mapping[str, Any]) -> None:
        self._folder, self._stack, self._record = folder, stack, record

    def create(
        self, station: str, timeline: Timeline, packed: bool = False, **columns: np.ndarray
    ) -> StationFile:
        """Start a station's file, with `freq_mhz`, `weight` and any other 1-D datasets."""
        file = self._start(station, timeline, columns)
        if packed:
            n_blocks = -(-timeline.n_samples // packing.BLOCK_SAMPLES)
            layout = (n_blocks, columns["freq_mhz"].size, packing.BLOCK_BYTES)
            data = file.create_dataset("packed_power", layout, np.uint8, fill_time="never")
            data.attrs.update(levels=packing.LEVELS, scale=STEP, missing=MISSING)
        elif "dm" not in columns:
            rows = columns["freq_mhz"].size
            data = file.create_dataset(
                "power",
                (rows, timeline.n_samples),
                np.int16,
                chunks=(min(rows, 512), min(timeline.n_samples, 512)),
                fill_time="never",
            )
            data.attrs.update(scale=STEP, missing=MISSING, units="noise sigma, after scale")
        else:
            shape = (columns["dm"].size, timeline.n_samples)
            data = file.create_dataset("series", shape, np.float32, fill_time="never")
            data.attrs["units"] = "noise sigma; NaN is missing"
        return StationFile(file)

    def join(
        self, parts: Sequence[StationFile], timeline: Timeline, **columns: np.ndarray
    ) -> StationFile:
        """Like `create`, with the spectra of `parts`, which are in order of time."""
        file = self._start(parts[0].station, timeline, columns)
        joined.join(file, [part.data for part in parts], axis=0 if parts[0].is_packed else 1)
        return StationFile(file)

    def _start(self, station: str, timeline: Timeline, columns: Mapping[str, Any]) -> h5py.File:
        path = self._folder / f"{quote(station, safe='')}.h5"
        file = self._stack.enter_context(_closing(_open(path, "w")))
        annotate(file, {**self._record, **asdict(timeline), "station": station}, columns)
        return file

    def create_like(self, source: StationFile, dms: np.ndarray) -> StationFile:
        """Start a file of series at `dms`, for the station and times of `source`."""
        return self.create(
            source.station, source.timeline, dm=dms, freq_mhz=source.freq_mhz, weight=source.weight
        )


def annotate(file: h5py.File, attributes: Mapping[str, Any], columns: Mapping[str, Any]) -> None:
    """Add attributes and one-dimensional datasets to a file being written."""
    for key, value in attributes.items():
        text = json.dumps(value) if key in _JSON_ATTRIBUTES else value
        file.attrs[key] = text.replace("\0", "") if isinstance(text, str) else text
    for name, values in columns.items():
        dataset = file.create_dataset(name, data=values)
        if name == "dm" or name.endswith("_mhz"):
            dataset.attrs["units"] = "pc cm^-3" if name == "dm" else "MHz"


@contextmanager
def write_folder(path: Path, product: str, settings: Mapping[str, Any]) -> Iterator[FolderWriter]:
    """Write a scan's folder, which appears at `path` once all its files are complete."""
    with atomic_folder(path) as partial, ExitStack() as stack:
        yield FolderWriter(partial, stack, provenance(product, settings))


@contextmanager
def read_folder(path: Path, *products: str) -> Iterator[list[StationFile]]:
    """Open the files in a scan's folder, in order of station."""
    with ExitStack() as stack:
        stations = []
        for name in sorted(path.glob("*.h5")):
            if not h5py.is_hdf5(name):
                raise InputError(name, "it is not an HDF5 file", "delete its folder and run again")
            file = stack.enter_context(_open(name, "r"))
            check_product(name, file.attrs, *products)
            stations.append(StationFile(file))
            joined.check(stations[-1].data)
        if not stations:
            remedy = f"give a folder of {products[0]} files (see --help)"
            raise InputError(path, "it is not a folder of HDF5 files", remedy)
        yield sorted(stations, key=lambda station: station.station)


def _open(path: Path, mode: str) -> h5py.File:
    # Each file has one writer and is renamed when complete, so locks add nothing, and cluster
    # file systems often lack them.
    return h5py.File(path, mode, locking=False, rdcc_nbytes=2**20)


@contextmanager
def _closing(file: h5py.File) -> Iterator[h5py.File]:
    """Close `file`. On a full disk that fails too, which must not hide the first error."""
    try:
        yield file
    except BaseException:
        with suppress(OSError, RuntimeError):
            file.close()
        raise
    try:
        file.close()
    except RuntimeError as error:
        raise OSError("HDF5 could not finish the file") from error
