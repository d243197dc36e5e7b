"""The import paths of version 0.1.0, kept working. Nothing in the package uses them."""

import importlib
import importlib.util
from collections.abc import Sequence
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

# Where each module is now. The row of a folder covers those of its modules that have none.
MODULES = {
    "bundle": "base.bundle",
    "discriminants": "vfastr.discriminants",
    "dsp.responses": "vfastr.discriminants.responses",
    "dsp.zero_dm": "clean.zero_dm",
    "evaluation": "vfastr.evaluation",
    "formats.archive": "prepare.scans.archive",
    "formats.bits": "formats.filterbank.bits",
    "formats.description": "run.stages.describe",
    "formats.difx_dump": "formats.difx.dump",
    "formats.difx_job": "formats.difx.job",
    "formats.difx_output": "formats.difx.output",
    "formats.exports": "formats.export.candidates",
    "formats.fitsidi": "formats.idi.fitsidi",
    "formats.framing": "formats.difx.framing",
    "formats.par": "formats.ephemeris.par",
    "formats.psrfits": "formats.filterbank.psrfits",
    "formats.sigproc": "formats.filterbank.sigproc",
    "formats.stations": "prepare.scans.stations",
    "formats.swin": "formats.difx.swin",
    "jit": "base.jit",
    "parallel": "base.parallel",
    "planning": "run.planning",
    "plots": "present.plots",
    "products.timeline": "astro.timeline",
    "pulsar": "vfastr.pulsar",
    "reading": "prepare.spectra",
    "reading.bandpass": "clean.bandpass",
    "reading.calibration": "clean.diode",
    "reading.flagging": "clean.flagging",
    "reading.kurtosis": "clean.kurtosis",
    "report": "present.pages",
    "search": "vfastr.search",
    "search.candidates": "rank.candidates",
    "search.inputs": "run.search_flags",
    "search.slides": "rank.offsets",
    "stage": "run.stage",
    "study": "vfastr.study",
    "text": "base.text",
}
# Names that have changed, by the module that had them.
NAMES = {
    "discriminants.background": {"LEAK_SCATTER": "ZERO_DM_SCATTER"},
    "discriminants.likelihood": {"LEAK_PROBABILITY": "ZERO_DM_PROBABILITY"},
    "pulsar.series": {"Stretch": "SeriesSegment", "SPAN_SAMPLES": "SEGMENT_SAMPLES"},
}
_PREFIX = "pulsequorum."


class Finder:
    """Python asks this for a module that it has not found among the files."""

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        old = name.removeprefix(_PREFIX)
        if old == name or not (new := _new_path(old)):
            return None
        if not (found := importlib.util.find_spec(new)):
            return None
        is_folder = found.submodule_search_locations is not None
        return ModuleSpec(name, self, loader_state=new, is_package=is_folder)  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> ModuleType:
        module = _Moved(spec.name)
        vars(module)["_new"] = importlib.import_module(spec.loader_state)
        return module

    def exec_module(self, module: ModuleType) -> None:
        """A moved module has no code of its own."""


class _Moved(ModuleType):
    """Reads and sets the names of the module that took its place."""

    def __getattr__(self, name: str) -> Any:
        if name == "__all__":
            return [each for each in vars(self._new) if not each.startswith("_")]
        if name.startswith("__") or hasattr(self._new, "__path__"):
            raise AttributeError(f"module {self.__name__!r} has no attribute {name!r}")
        return getattr(self._new, self._today(name))

    def __setattr__(self, name: str, value: Any) -> None:
        if name.startswith("__") or hasattr(self._new, "__path__"):
            super().__setattr__(name, value)
        else:
            setattr(self._new, self._today(name), value)

    def _today(self, name: str) -> str:
        return NAMES.get(self.__name__.removeprefix(_PREFIX), {}).get(name, name)


def _new_path(old: str) -> str | None:
    folder, _, module = old.partition(".")
    if old in MODULES:
        return _PREFIX + MODULES[old]
    return f"{_PREFIX}{MODULES[folder]}.{module}" if folder in MODULES else None
