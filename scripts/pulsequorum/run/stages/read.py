"""Read one scan of an index into clean spectra."""

from collections.abc import Sequence
from pathlib import Path

from pulsequorum.config.settings import Config
from pulsequorum.errors import InputError
from pulsequorum.prepare.spectra.cleaner import Masks
from pulsequorum.prepare.spectra.reading import read_part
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
    parts: Sequence[Path] = (),
) -> list[str]:
    """Write an HDF5 file for each station into the folder `output`. With `parts`, join those."""
    return read_scan(index_file.read_scan(index, scan), output, config, threads, mask_mhz, parts)


def run_part(
    index: Path,
    scan: str,
    output: Path,
    config: Config,
    part: tuple[int, int],
    threads: int = 1,
    *,
    mask_mhz: Masks | None = None,
) -> None:
    """Read the segments that fall to `part`: a number from 0, and the number of parts."""
    if not 0 <= part[0] < part[1]:
        cause = f"there is no part {part[0]} of {part[1]}"
        raise InputError("command line", cause, "count parts from 0, or leave out --part")
    read_part(index_file.read_scan(index, scan), output, config, part, threads, mask_mhz or {})
