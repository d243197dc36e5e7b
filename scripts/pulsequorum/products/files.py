"""What every product shares: it appears only when complete, and says what made it."""

import os
import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from pulsequorum import __version__
from pulsequorum.errors import InputError

FORMAT_VERSION = 2
_OUR_MARK = ".pulsequorum"


def provenance(product: str, settings: Mapping[str, Any]) -> dict[str, Any]:
    """The record that a product carries."""
    return {
        "product": product,
        "format_version": FORMAT_VERSION,
        "software_version": __version__,
        "settings": dict(settings),
    }


def check_product(path: Path, record: Mapping[str, Any], *products: str) -> None:
    """Refuse a file that is none of `products`, or that a later release wrote."""
    if record.get("product") not in products:
        cause = f"it is not a pulsequorum {' or '.join(products)} file"
        raise InputError(path, cause, "give the output of the stage before (see --help)")
    if record["format_version"] > FORMAT_VERSION:
        cause = f"its format version {record['format_version']} is newer than this software"
        raise InputError(path, cause, "upgrade pulsequorum")


@contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """Yield a hidden name for a file, and rename it to `path` on success."""
    with _staged(path) as partial:
        yield partial
        partial.replace(path)


@contextmanager
def atomic_folder(path: Path) -> Iterator[Path]:
    """Like `atomic`, for a folder. It replaces an earlier output, but no other folder."""
    if path.exists() and any(path.iterdir()) and not (path / _OUR_MARK).exists():
        cause = "this folder holds files that are not an earlier output, and they would be lost"
        raise InputError(path, cause, "give a new folder as the output")
    with _staged(path) as partial:
        partial.mkdir()
        (partial / _OUR_MARK).touch()
        yield partial
        _remove(path)
        partial.rename(path)


@contextmanager
def _staged(path: Path) -> Iterator[Path]:
    # The name is fixed, so that a rerun clears what a killed job left behind.
    partial = Path(os.path.abspath(path)).with_name(f".partial.{path.name}")
    partial.parent.mkdir(parents=True, exist_ok=True)
    _remove(partial)
    try:
        yield partial
    except OSError as error:
        error.filename = error.filename or str(path)
        raise
    finally:
        _remove(partial)


def _remove(path: Path) -> None:
    if path.is_dir():
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)
