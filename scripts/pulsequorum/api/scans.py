"""Describe and read an archive, or a user's own arrays."""

import os
import shutil
import tempfile
import weakref
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pulsequorum.api import arrays, values
from pulsequorum.astro.timeline import Timeline
from pulsequorum.base.parallel import ordered_map, usable_threads
from pulsequorum.config.check import check_observation, check_settings
from pulsequorum.config.observation import Observation
from pulsequorum.config.settings import Config
from pulsequorum.dsp.quantise import from_stored
from pulsequorum.errors import InputError
from pulsequorum.prepare.scans import archive
from pulsequorum.prepare.voltages import survey_file as voltages
from pulsequorum.products import hdf5
from pulsequorum.products.documents import read_document
from pulsequorum.products.index import write_index
from pulsequorum.products.tables import read_table
from pulsequorum.run.stage import warn
from pulsequorum.run.stages import describe as describe_stage
from pulsequorum.run.stages import index, quality, read

if TYPE_CHECKING:
    from astropy.time import Time, TimeDelta
    from astropy.units import Quantity
    from matplotlib.figure import Figure

PathLike = str | os.PathLike[str]


class Workspace:
    """Where products go: the user's folder, or one that lasts as long as this object."""

    def __init__(self, folder: PathLike | None) -> None:
        self.path = Path(folder or tempfile.mkdtemp(prefix="pulsequorum-"))
        if not folder:
            weakref.finalize(self, shutil.rmtree, self.path, ignore_errors=True)

    @property
    def survey(self) -> Path:
        """The survey of raw voltages, if those are what was read."""
        return self.path / "voltages" / "survey.json"

    def fresh(self, purpose: str) -> Path:
        """A new folder inside, so that a later call leaves an earlier result as it is."""
        return Path(tempfile.mkdtemp(prefix=f"{purpose}-", dir=self.path))


@dataclass(frozen=True, kw_only=True)
class Scans:
    """An observation as clean spectra on disk, ready to be searched."""

    folders: dict[str, Path]  # of the HDF5 files, by scan
    quality: pd.DataFrame = field(repr=False)
    notes: list[str]
    observation: Observation = field(repr=False)
    workspace: Workspace = field(repr=False)

    def timeline(self, scan: str | None = None) -> Timeline:
        """The time grid of a scan, by default the first."""
        with hdf5.read_folder(self._folder(scan), hdf5.SPECTRA) as files:
            return files[0].timeline

    def spectra(
        self, station: str, scan: str | None = None, start: int = 0, stop: int | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """A station's channel centres in MHz, and its power in sigma by channel and sample."""
        with hdf5.read_folder(self._folder(scan), hdf5.SPECTRA) as files:
            by_name = {file.station: file for file in files}
            file = _named(by_name, station.upper(), "station")
            last = file.timeline.n_samples if stop is None else values.whole("stop", stop)
            return file.freq_mhz, from_stored(file.read(values.whole("start", start), last))

    def plot_bandpasses(self) -> "Figure":
        """Each station's bandpass, with the channels that were flagged."""
        from pulsequorum.present.plots.quality import bandpasses

        return bandpasses(self.quality)

    def sefds(self, given: Mapping[str, float] | None = None) -> Mapping[str, float]:
        """The SEFDs that are `given`, once checked, or else the observation's."""
        sefd_jy = {} if given is None else values.plain("sefd_jy", given)
        checked = check_observation({"data": "-", "sefd_jy": sefd_jy}, "sefd_jy")
        return checked["sefd_jy"] or self.observation.sefd_jy

    def _folder(self, scan: str | None) -> Path:
        return Path(_named(self.folders, scan or next(iter(self.folders)), "scan"))


def describe(*files: PathLike) -> str:
    """What data files hold, in words, and a config block for them."""
    return "".join(describe_stage.paragraphs([os.fspath(file) for file in files]))


def read_archive(
    data: PathLike | Sequence[PathLike] | None = None,
    *,
    folder: PathLike | None = None,
    threads: int = 1,
    **options: Any,
) -> Scans:
    """Read correlator output from `data`, or each station's own files from `stations`.

    `options` are the keys of an observation in the config, and the settings of `read`. Raw
    voltages also take those of `voltages`, and `dm_max`, from which their resolution follows.
    """
    data = values.plain("data", data)
    observation, config = split_options(options | ({"data": data} if data else {}), "read_archive")
    workspace, threads = Workspace(folder), checked_threads(threads)
    if observation.schedule or observation.bands:
        notes = _index_voltages(workspace, observation, config, threads)
    else:
        notes = index.run(observation, workspace.path / "index.json", threads)
    return _read_all(workspace, observation, config, notes, threads)


def read_arrays(
    power: Mapping[str, ArrayLike],
    freq_mhz: ArrayLike | Mapping[str, ArrayLike],
    sample_s: "float | Quantity | TimeDelta",
    *,
    start_mjd: "float | Time" = 60000.0,
    source: str = "unknown",
    aligned: bool | None = None,
    folder: PathLike | None = None,
    threads: int = 1,
    **options: Any,
) -> Scans:
    """Read each station's power, by time and channel, with NaN or a mask for missing samples.

    The arrays are taken as aligned to the geocentre already. With `source_position` they are on
    their stations' own clocks, and are shifted as filterbank files are, unless `aligned` is true.
    """
    if not isinstance(power, Mapping):
        raise InputError("power", "it does not name its stations", 'give it as {"KP": array}')
    if isinstance(freq_mhz, Mapping) and (lacking := [n for n in power if n not in freq_mhz]):
        raise InputError("freq_mhz", f"it lacks {lacking[0]}", "give every station of power")
    if not isinstance(source, str):
        remedy = "give a name, and the position as source_position"
        raise InputError("source", f"it is a {type(source).__name__}", remedy)
    times = arrays.Times(
        values.mjd("start_mjd", start_mjd), values.number("sample_s", sample_s), source
    )
    named = {"stations": dict.fromkeys(power, "-")}
    observation, config = split_options(options | named, "read_arrays")
    workspace, threads = Workspace(folder), checked_threads(threads)
    files = {
        station: arrays.save(
            workspace.path / "arrays" / f"{number}.npy",
            station,
            power[name],
            freq_mhz[name] if isinstance(freq_mhz, Mapping) else freq_mhz,
            times,
        )
        for number, (station, name) in enumerate(zip(observation.stations, power, strict=True))
    }
    found = archive.searchable(arrays.survey(files, observation, aligned), "read_arrays")
    write_index(workspace.path / "index.json", found, {k: v for k, v in observation.items() if v})
    return _read_all(workspace, observation, config, found.notes, threads)


def _index_voltages(
    workspace: Workspace, observation: Observation, config: Config, threads: int
) -> list[str]:
    from pulsequorum.run.stages import (
        channelise,
        survey,  # slow to import, and often unused
    )

    path = workspace.survey
    notes = survey.run(observation, path, config)

    def make(piece: str) -> list[str]:
        return channelise.run(path, piece, voltages.piece_path(path, piece))

    list(ordered_map(make, voltages.read_survey(path)["pieces"], threads))
    return notes + index.run_on_voltages(path, workspace.path / "index.json")


def split_options(options: Mapping[str, Any], where: str) -> tuple[Observation, Config]:
    """The keyword arguments of an API call, as an observation and a config."""
    own = _plain({key: value for key, value in options.items() if key in Observation()})
    settings = {key: value for key, value in options.items() if key not in own}
    return Observation.of(check_observation(own, where)), checked_settings(settings, where)


def _plain(arguments: Mapping[str, Any]) -> dict[str, Any]:
    return {name: values.plain(name, value) for name, value in arguments.items()}


def checked_threads(threads: int) -> int:
    """The argument `threads`, clamped to the CPUs allowed."""
    return usable_threads(values.whole("threads", threads))


def checked_settings(settings: Mapping[str, Any], where: str) -> Config:
    """The keyword arguments of an API call, as a config."""
    return check_settings(_plain(settings), where)


def _read_all(
    workspace: Workspace, observation: Observation, config: Config, notes: list[str], threads: int
) -> Scans:
    index_path, quality_path = workspace.path / "index.json", workspace.path / "quality.parquet"
    names = read_document(index_path, "index")["sizes"]
    folders = {name: workspace.path / "scans" / name / "spectra" for name in names}
    for name, spectra in folders.items():
        notes = notes + read.run(
            index_path,
            name,
            spectra,
            config,
            threads,
            mask_mhz=observation.mask_mhz,
        )
    quality.run(list(folders.values()), quality_path)
    warn(notes)
    return Scans(
        folders=folders,
        quality=read_table(quality_path, "quality")[0],
        notes=notes,
        observation=observation,
        workspace=workspace,
    )


def _named(choices: Mapping[str, Any], name: str, kind: str) -> Any:
    if name not in choices:
        raise InputError(name, f"there is no such {kind}", f"use one of {', '.join(choices)}")
    return choices[name]
