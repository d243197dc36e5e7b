"""The command line that the search and the injections have in common."""

import argparse
from collections.abc import Mapping
from contextlib import AbstractContextManager
from typing import TYPE_CHECKING, Any

from pulsequorum.config.settings import AnyConfig, Config
from pulsequorum.run.stage import StageParser
from pulsequorum.run.stages import search

if TYPE_CHECKING:
    from pulsequorum.vfastr.search.scan import ScanSearch


def add_arguments(parser: StageParser) -> None:
    """Add the flags that say what to search."""
    parser.path("--spectra", "a scan's folder from read.py")
    parser.path(
        "--training", "training.json, for station gains and mask thresholds", required=False
    )
    parser.sefds()


def open_search(
    arguments: argparse.Namespace, settings: AnyConfig, *fitted: Mapping[str, Any]
) -> AbstractContextManager["ScanSearch"]:
    """The paper's search that the arguments describe."""
    return search.opened(
        arguments.spectra, Config.of(settings), arguments.training, arguments.sefd_jy, *fitted
    )
