"""The source files of a stage. Their digest is a param of its rule, so editing one reruns it."""

import hashlib
import re
from functools import cache
from pathlib import Path

from pulsequorum.base.bundle import SCRIPTS

# Every job on a cluster plans anew, and this is ten times faster than parsing the files.
_IMPORT = re.compile(r"^\s*from (pulsequorum[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)


@cache
def source_files(stage: str) -> tuple[str, ...]:
    """The script of `stage`, and then every module of the package that it can import."""
    script = SCRIPTS / f"{stage}.py"
    found = {SCRIPTS / "pulsequorum" / "first_release.py"}  # which the package itself imports
    pending = [script]
    while pending:
        new = _imports(pending.pop()) - found
        found |= new
        pending += new
    return (str(script), *sorted(map(str, found)))


@cache
def digest(stage: str, *others: Path) -> str:
    """A short hash of the source files of `stage`, and of any `others` that it reads."""
    hashes = [_hash(path) for path in (*map(Path, source_files(stage)), *others)]
    return hashlib.sha256(b"".join(hashes)).hexdigest()[:12]


@cache
def _hash(path: Path) -> bytes:
    return hashlib.sha256(path.read_bytes()).digest()


@cache
def _imports(path: Path) -> frozenset[Path]:
    files = set()
    for module, names in _IMPORT.findall(path.read_text(encoding="utf-8")):
        base = SCRIPTS.joinpath(*module.split("."))
        files |= {base.with_suffix(".py"), *(base / f"{n}.py" for n in re.findall(r"\w+", names))}
    return frozenset(file for file in files if file.is_file())
