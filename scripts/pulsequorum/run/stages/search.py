"""Search one scan over time, DM, width and band, in one job or in several."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pulsequorum.config.schema import SEARCH
from pulsequorum.config.settings import Config
from pulsequorum.detect import parts as part_files
from pulsequorum.detect.scan import BurstSearch
from pulsequorum.detect.table import tabulate
from pulsequorum.errors import InputError
from pulsequorum.products import hdf5
from pulsequorum.products.cuts import write_cuts
from pulsequorum.products.documents import read_document
from pulsequorum.products.tables import read_table, write_table
from pulsequorum.vfastr.discriminants.parameters import Fitted

if TYPE_CHECKING:
    from pulsequorum.vfastr.search.scan import ScanSearch


def run(
    spectra: Path,
    output: Path,
    config: Config,
    threads: int = 1,
    *,
    training: Path | None = None,
    injections: Path | None = None,
    sefd_jy: Mapping[str, float] | None = None,
    parts: Sequence[Path] = (),
    cutouts: Path | None = None,
    cuts: Path | None = None,
) -> list[str]:
    """Write the scan's events. With `parts`, only gather those.

    If asked, also write the events' `cutouts`, or the `cuts` that are needed to make them later.
    `training` gives the gains, and `injections` the paper's k and quadratic.
    """
    if config.search.discriminant == "quadratic" and not injections:
        remedy = "run inject.py, and give its output as --injections"
        raise InputError("command line", "the quadratic discriminant must be fitted", remedy)
    with hdf5.read_folder(spectra, hdf5.SPECTRA) as files:
        if config.search.is_papers:
            from pulsequorum.vfastr.search.scan import search_scan  # its kernels are slow to load

            fitted = Fitted.of(read_table(injections, "injections")[1] if injections else {})
            papers = _papers_search(files, config, training, sefd_jy, fitted)
            (table, summary), excised = search_scan(papers, threads), {}
        else:
            search = BurstSearch(files, config, sefd_jy, trained(training).gains)
            if parts:
                results = part_files.read_parts(parts, search.tasks())
            else:
                results = list(search.search(threads=threads))
            (table, summary), excised = tabulate(search, results, sefd_jy), search.cuts(results)
        if cutouts:
            from pulsequorum.run.stages import waterfalls  # SciPy is slow to load

            waterfalls.write(table, summary, files, excised, cutouts, config, threads)
    if cuts:
        write_cuts(cuts, excised, config.part(*SEARCH))
    write_table(output, table, "events", config.part(*SEARCH), **summary)
    return summary.notes


def run_part(
    spectra: Path,
    output: Path,
    config: Config,
    part: tuple[int, int],
    threads: int = 1,
    *,
    training: Path | None = None,
    sefd_jy: Mapping[str, float] | None = None,
) -> list[str]:
    """Search the segments that fall to `part`: a number from 0, and the number of parts."""
    if config.search.is_papers or not 0 <= part[0] < part[1]:
        cause = f"there is no part {part[0]} of {part[1]}, or the paper's search was asked for"
        raise InputError("command line", cause, "count parts from 0, or leave out --part")
    with hdf5.read_folder(spectra, hdf5.SPECTRA) as files:
        search = BurstSearch(files, config, sefd_jy, trained(training).gains)
        part_files.write_part(output, list(search.search(*part, threads)), config.part(*SEARCH))
    return []


def trained(training: Path | None) -> Fitted:
    """What a search takes from `training.json`."""
    fitted = Fitted.of(read_document(training, "training") if training else {})
    return Fitted(gains=fitted.gains, mask_thresholds=fitted.mask_thresholds)


@contextmanager
def opened(
    spectra: Path,
    config: Config,
    training: Path | None,
    sefd_jy: Mapping[str, float] | None,
    *fitted: Mapping[str, Any],
) -> Iterator["ScanSearch"]:
    """The paper's search of the scan in the folder `spectra`."""
    with hdf5.read_folder(spectra, hdf5.SPECTRA) as files:
        yield _papers_search(files, config, training, sefd_jy, *fitted)


def _papers_search(
    files: Sequence[hdf5.StationFile],
    config: Config,
    training: Path | None,
    sefd_jy: Mapping[str, float] | None,
    *fitted: Mapping[str, Any],
) -> "ScanSearch":
    from pulsequorum.vfastr.search.scan import ScanSearch

    return ScanSearch(files, config, sefd_jy, [*fitted, trained(training)])
