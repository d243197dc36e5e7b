"""Read one scan of an index into clean spectra."""

from pathlib import Path

from pulsequorum.config.settings import Config
from pulsequorum.prepare.spectra.cleaner import Masks
from pulsequorum.prepare.spectra.scan import read_scan
from pulsequorum.products import index as index_file


def run(
    index: Path,
    scan: str,
    output: Path,
    config: Config,
    threads: int = 1,
    *,
    mask_mhz: Masks | None = None,
) -> list[str]:
    """Write an HDF5 file for each station into the folder `output`."""
    return read_scan(index_file.read_scan(index, scan), output, config, threads, mask_mhz)
