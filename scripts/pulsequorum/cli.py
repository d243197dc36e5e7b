"""Find fast radio transients by comparing distant stations.

usage: pulsequorum init [FILE]        write a commented config (default config.yaml)
       pulsequorum describe FILE...   say what data files hold, before any run
       pulsequorum path               print the folder of the bundled workflow
       pulsequorum --cores N ...      run the workflow here; all arguments go to Snakemake

A run reads config.yaml in its working directory, unless --configfile names another.
`snakemake --help` lists the arguments.
"""

import hashlib
import os
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import yaml

from pulsequorum import __version__
from pulsequorum.base.bundle import ROOT, SCRIPTS
from pulsequorum.base.text import read_text
from pulsequorum.config import limits
from pulsequorum.config.layers import read_config
from pulsequorum.config.schema import template
from pulsequorum.errors import InputError
from pulsequorum.products.files import atomic
from pulsequorum.run import stage

_CONFIG_FLAGS = ("--configfile", "--configfiles")


def main() -> None:
    """The `pulsequorum` command."""
    stage.run(lambda: _dispatch(sys.argv[1:]))


def _dispatch(arguments: list[str]) -> None:
    match arguments:
        case [] | ["-h" | "--help"] | ["init" | "path", "-h" | "--help"]:
            print(__doc__)
        case ["--version"]:
            print(__version__)
        case ["path"]:
            print(ROOT)
        case ["init"] | ["init", _]:
            _init(Path([*arguments, "config.yaml"][1]))
        case ["describe", *files]:
            _become(str(SCRIPTS / "describe.py"), *files)
        case _:
            _check_settings(arguments)
            _become("-m", "snakemake", "--snakefile", str(ROOT / "Snakefile"), *_in_utf8(arguments))


def _become(*arguments: str) -> None:
    os.execv(sys.executable, [sys.executable, *arguments])


def _init(path: Path) -> None:
    if path.exists():
        raise InputError(path, "it exists already", "move it away, or give another name")
    with atomic(path) as partial:
        partial.write_text(template(), encoding="utf-8")
    print(f"Wrote {path}. Add your observations to it, or leave it as it is to run the demo.")


def _check_settings(arguments: list[str]) -> None:
    """Snakemake expands the values of `--config key=value` before the workflow can look."""
    is_setting = False
    for argument in arguments:
        if argument.startswith("-"):
            is_setting = argument.partition("=")[0] in ("--config", "-C")
            argument = argument.partition("=")[2]
        if is_setting:
            with suppress(yaml.YAMLError):  # Snakemake takes what is not YAML for text
                limits.check_text(argument.partition("=")[2], "--config")


def _in_utf8(arguments: list[str]) -> Iterator[str]:
    """Check config files, and swap in a UTF-8 copy of any that Snakemake could not read."""
    is_config = False
    for argument in arguments:
        flag, _, value = argument.partition("=")
        if flag in _CONFIG_FLAGS and value:
            yield f"{flag}={_utf8_copy(Path(value))}"
        elif is_config and not argument.startswith("-"):
            yield str(_utf8_copy(Path(argument)))
            continue
        else:
            yield argument
        is_config = argument in _CONFIG_FLAGS


def _utf8_copy(path: Path) -> Path:
    read_config(path)
    content = read_text(path).encode()
    if content == path.read_bytes():
        return path
    copy = Path(".snakemake", "configs", f"{hashlib.sha256(content).hexdigest()[:12]}-{path.name}")
    with atomic(copy) as partial:
        partial.write_bytes(content)
    return copy
