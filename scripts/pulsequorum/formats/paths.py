"""From the paths in a config to the files on disk."""

import glob
import os
import re
from collections.abc import Iterable
from pathlib import Path

JOB_SUFFIXES = (".input", ".calc", ".im", ".flag")
_CHUNK = re.compile(r"(.+)\.0\d{7}")  # a FlexBuff writes a scan as NAME/NAME.00000000, and so on


def as_list(paths: str | Iterable[str]) -> list[str]:
    """A path or a list of them, as a list."""
    return [paths] if isinstance(paths, str) else list(paths)


def matches(pattern: str) -> list[Path]:
    """What `named` finds, with each FlexBuff scan folder replaced by its chunks."""
    return [file for path in named(pattern) for file in chunks(path) or [path]]


def chunks(folder: Path) -> list[Path]:
    """The chunks of a FlexBuff scan folder, but for empty ones. Any other path has none."""
    files = filter(chunked_scan, folder.glob("*.0*")) if folder.is_dir() else []
    return sorted(path for path in files if path.is_file() and path.stat().st_size)


def chunked_scan(path: Path) -> str | None:
    """The name of the FlexBuff scan of which a file is a chunk, if it is one."""
    return found[1] if (found := _CHUNK.fullmatch(path.name)) else None


def named(pattern: str) -> list[Path]:
    """The file of that name if there is one, else the files that match it as a glob."""
    expanded = os.path.expanduser(pattern)
    if os.path.exists(expanded):
        return [Path(expanded)]
    return [Path(path) for path in sorted(glob.glob(expanded, recursive=True))]


def job_input(data: Path) -> Path | None:
    """The `.input` of a DiFX dump or output folder: named like it, or alone in its folder."""
    stem = data.name
    while stem:
        if (candidate := data.with_name(stem + ".input")).is_file():
            return candidate
        stem = stem.rpartition(".")[0]
    beside = list(data.parent.glob("*.input"))
    return beside[0] if len(beside) == 1 else None


def visibility_files(folder: Path) -> list[Path]:
    """The files of a SWIN folder with autocorrelations: those of phase centre 0 and bin 0."""
    return sorted(
        path
        for path in folder.glob("DIFX_*")
        if path.name.endswith(".s0000.b0000") or "." not in path.name
    )


def dependencies(data: Path) -> list[Path]:
    """The existing files on which the reading of correlator output depends."""
    files = visibility_files(data) if data.is_dir() else [data]
    if job := job_input(data):
        files += [job.with_suffix(suffix) for suffix in JOB_SUFFIXES]
    return [path for path in files if path.is_file()]
