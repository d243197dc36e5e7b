"""Find fast radio transients by comparing distant stations. docs/api.md shows these names."""

import importlib
import sys
from typing import TYPE_CHECKING, Any

from pulsequorum.first_release import Finder

if TYPE_CHECKING:
    from pulsequorum.api.bursts import SearchResult, find_bursts
    from pulsequorum.api.catalogue import (
        BurstResult,
        CompletenessResult,
        measure_bursts,
        measure_completeness,
    )
    from pulsequorum.api.clocks import ClockResult, measure_clocks
    from pulsequorum.api.fringes import FringeResult, FringeTestResult, find_fringes, fringe_test
    from pulsequorum.api.pulsar import PulsarResult, analyse_pulsar
    from pulsequorum.api.scans import Scans, describe, read_archive, read_arrays
    from pulsequorum.errors import InputError

__version__ = "0.2.0"
__all__ = [
    "BurstResult",
    "ClockResult",
    "CompletenessResult",
    "FringeResult",
    "FringeTestResult",
    "InputError",
    "PulsarResult",
    "Scans",
    "SearchResult",
    "analyse_pulsar",
    "describe",
    "find_bursts",
    "find_fringes",
    "fringe_test",
    "measure_bursts",
    "measure_clocks",
    "measure_completeness",
    "read_archive",
    "read_arrays",
]
_APIS = ("scans", "bursts", "pulsar", "clocks", "catalogue", "fringes")
_HOMES = ("errors", *(f"api.{name}" for name in _APIS))

sys.meta_path.append(Finder())


def __getattr__(name: str) -> Any:
    # Every job of a run imports this package, so pandas and Numba load only with the first name.
    for home in _HOMES if name in __all__ else ():
        if name in vars(module := importlib.import_module(f"{__name__}.{home}")):
            return vars(module)[name]
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
