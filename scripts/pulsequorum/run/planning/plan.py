"""A run's config as the rules see it: observations, their files, and the flags of each stage."""

import json
import os
import shlex
from collections.abc import Mapping
from functools import lru_cache
from pathlib import Path
from typing import Any

from pulsequorum.config import flags
from pulsequorum.config.settings import Config
from pulsequorum.formats import paths
from pulsequorum.run.planning.needs import ScanSize

DEMO = "demo"
_INDEX_KEYS = ("stations", "positions", "clock_offsets_ms", "source_position")
_LATER_KEYS = ("pulsar", "sefd_jy", "mask_mhz", "verdicts")  # these need no new index


class Plan:
    """With no observations in the config, there is one: the simulated demo."""

    def __init__(self, config: Mapping[str, Any]) -> None:
        self.config, self.settings = config, Config.of(config)
        self.is_demo = not config["observations"]
        numbers = range(self.settings.simulate.n_scans)
        self.demo_jobs = [f"results/{DEMO}/archive/demo_{i}" for i in numbers]
        dumps = [f"{job}/{Path(job).name}.sta" for job in self.demo_jobs]
        demo = {"data": dumps, "pulsar": f"{self.demo_jobs[0]}/demo_0.par"}
        self.observations: Mapping[str, Any] = config["observations"] or {DEMO: demo}

    def flags(self, *choices: str) -> str:
        """Some sections, or single settings as `section.key`, as flags.

        One string for all: Snakemake compares params without their names, and ignores some types.
        """
        return flags.render(self.settings.part(*choices))

    @property
    def search_fits_injections(self) -> bool:
        """Whether the search's discriminant has parameters that injected pulses must give."""
        return self.settings.fits_injections

    def has_pulsar(self, name: str) -> bool:
        """Whether an observation gets the pulsar analysis."""
        return "pulsar" in self.observations[name]

    def par(self, name: str) -> str:
        """The path of an observation's ephemeris."""
        return os.path.expanduser(str(self.observations[name]["pulsar"]))

    def par_input(self, name: str) -> list[str]:
        """What a rule that reads the ephemeris depends on. As in `archive`, it may be missing."""
        if self.is_demo:
            return self.demo_jobs[:1]
        return [self.par(name)] if os.path.exists(self.par(name)) else []

    @property
    def known_sources_input(self) -> list[str]:
        """The user's own list of sources. A missing one is left for the job to report."""
        path = os.path.expanduser(self.settings.catalogue.known_sources or "")
        return [path] if os.path.exists(path) else []

    def sefd_flags(self, name: str) -> str:
        """The flag with an observation's SEFDs, if it has any."""
        sefds = self.observations[name].get("sefd_jy")
        return flags.render({"sefd_jy": sefds}) if sefds else ""

    def index_flags(self, name: str) -> str:
        """The flags that tell `index.py` about an observation."""
        observation = self.observations[name]
        files = [
            f"--{key}={path}"
            for key in ("data", "kurtosis")
            for path in paths.as_list(observation.get(key, []))
        ]
        options = {key: observation[key] for key in _INDEX_KEYS if key in observation}
        return f"{shlex.join(files)} {flags.render(options)}"

    def index_json(self, name: str) -> str:
        """What `index.py` needs to know of an observation. For voltages, it is in their survey."""
        keys = () if self.has_voltages(name) else self.observations[name].keys() - set(_LATER_KEYS)
        return self.keys_json(name, *keys)

    def keys_json(self, name: str, *keys: str) -> str:
        """Those of `keys` that an observation has, as JSON."""
        given = self.observations[name]
        return json.dumps({key: given[key] for key in keys if key in given}, sort_keys=True)

    def has_voltages(self, name: str) -> bool:
        """Whether an observation is of raw voltages, which cannot be read without one of these."""
        return bool(self.observations[name].get("schedule") or self.observations[name].get("bands"))

    @property
    def with_voltages(self) -> list[str]:
        """The observations of raw voltages."""
        return [name for name in self.observations if self.has_voltages(name)]

    def schedule(self, name: str) -> list[str]:
        """An observation's schedule, if it has one and that exists."""
        path = os.path.expanduser(self.observations[name].get("schedule", ""))
        return [path] * os.path.exists(path)

    def voltages(self, name: str) -> list[str]:
        """The raw voltages of an observation that exist, and their schedule."""
        return self._existing(name) + self.schedule(name)

    def archive(self, name: str) -> list[str]:
        """The files of an observation that exist.

        A missing one is left for the job to report, so that it stops no other observation. Raw
        voltages are not among them: only their spectra are indexed and read.
        """
        if self.is_demo:
            return self.demo_jobs
        return [] if self.has_voltages(name) else self._existing(name)

    def _existing(self, name: str) -> list[str]:
        observation = self.observations[name]
        given = [observation.get(key, []) for key in ("data", "kurtosis")]
        patterns = [
            p
            for entry in [*given, *observation.get("stations", {}).values()]
            for p in paths.as_list(entry)
        ]
        found = [path for pattern in patterns for path in paths.matches(pattern)]
        if "stations" not in observation:
            found = [file for path in found for file in paths.dependencies(path)]
        return list(dict.fromkeys(map(str, found)))

    def scans(self, index: str) -> dict[str, ScanSize]:
        """The scans in an observation's `index.json`."""
        sizes = _sizes(str(index), Path(index).stat().st_mtime_ns)
        return {name: ScanSize(size, self.settings) for name, size in sizes.items()}


@lru_cache(maxsize=4096)
def _sizes(index: str, _modified: int) -> dict[str, dict[str, float]]:
    return dict(json.loads(Path(index).read_bytes())["sizes"])
