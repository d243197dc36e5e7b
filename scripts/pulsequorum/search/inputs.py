"""The arguments that the search and the injections have in common."""

import argparse
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from pulsequorum.config.schema import Settings
from pulsequorum.products import hdf5
from pulsequorum.products.documents import read_document
from pulsequorum.search.scan import ScanSearch
from pulsequorum.stage import StageParser


def add_arguments(parser: StageParser) -> None:
    """Add the flags that say what to search."""
    parser.path("--spectra", "a scan's folder from read.py")
    parser.path(
        "--training", "training.json, for station gains and mask thresholds", required=False
    )
    parser.sefds()


@contextmanager
def open_search(
    arguments: argparse.Namespace, settings: Settings, *fitted: Mapping[str, Any]
) -> Iterator[ScanSearch]:
    """The search that the arguments describe."""
    trained = read_document(arguments.training, "training") if arguments.training else {}
    usable = {key: trained.get(key) for key in ("gains", "mask_thresholds")}
    with hdf5.read_folder(arguments.spectra, hdf5.SPECTRA) as files:
        yield ScanSearch(files, settings, arguments.sefd_jy, [*fitted, usable])
