"""What all stage scripts share: flags, logging, and errors told in one line."""

import argparse
import gc
import logging
import os
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from pulsequorum.base.memory import reuse_freed_memory
from pulsequorum.base.notes import FACT, WARNING, is_fact
from pulsequorum.base.parallel import usable_threads
from pulsequorum.config import flags
from pulsequorum.config.check import check_observation
from pulsequorum.config.schema import Settings
from pulsequorum.config.settings import Config
from pulsequorum.errors import InputError

Argv = Sequence[str] | None  # the words of a command line; `None` takes the process's own


class StageParser(argparse.ArgumentParser):
    """The arguments of a stage: its own, `--output`, and a flag for each of its settings."""

    def __init__(self, doc: str | None, *sections: str, threads: bool = False) -> None:
        super().__init__(
            description=doc,
            formatter_class=argparse.RawDescriptionHelpFormatter,
            allow_abbrev=False,
        )
        self.sections = sections
        self.add_argument("--output", type=Path, required=True, help="where the result goes")
        if threads:
            self.add_argument(
                "--threads",
                type=lambda text: usable_threads(int(text)),
                default=1,
                help="threads to use, clamped to the CPUs allowed (default 1)",
            )
        flags.add_to(self, sections)

    def path(self, flag: str, what: str, *, many: bool = False, required: bool = True) -> None:
        """Add a flag that takes one input path, or several."""
        if many:
            self.add_argument(flag, type=Path, nargs="+", required=required, default=[], help=what)
        else:
            self.add_argument(flag, type=Path, required=required, help=what)

    def parts(self, verb: str) -> None:
        """Add the flags with which several jobs share a scan, and one more gathers their parts."""
        one = f"{verb} only part I of N, from 0"
        self.add_argument("--part", type=int, nargs=2, metavar=("I", "N"), help=one)
        self.path("--parts", f"gather these parts instead of {verb}ing", many=True, required=False)

    def observation_key(self, key: str, what: str) -> None:
        """Add a flag for a mapping that an observation has in the config."""

        def parse(text: str) -> Any:
            return check_observation({"data": "-", key: flags.yaml_value(text) or {}})[key]

        self.add_argument("--" + key.replace("_", "-"), type=parse, help=what)

    def sefds(self) -> None:
        """Add the flag for an observation's `sefd_jy`."""
        self.observation_key("sefd_jy", "station SEFDs, as '{KP: 310, LA: 290}'")

    def parse(self, argv: Argv = None) -> tuple[argparse.Namespace, Settings]:
        """Return the arguments, and the checked settings of the stage's sections."""
        arguments = self.parse_args(argv)
        return arguments, flags.collect(arguments, self.sections)

    def configure(self, argv: Argv = None) -> tuple[argparse.Namespace, Config]:
        """Like `parse`, with the settings typed."""
        arguments, settings = self.parse(argv)
        return arguments, Config.of(settings)


class _Formatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        prefix = WARNING if record.levelno >= logging.WARNING else ""
        return prefix + record.getMessage()


def run(main: Callable[[], None]) -> None:
    """Run a script's `main`, and turn bad input and system errors into one line."""
    handler = logging.StreamHandler()
    handler.setFormatter(_Formatter())
    logger = logging.getLogger("pulsequorum")
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    reuse_freed_memory()
    gc.freeze()  # what was imported stays, so the collector need not go through it again and again
    try:
        main()
    except InputError as error:
        sys.exit(f"error: {error}")
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else str(error)
        remedy = "check the path, its permissions and the free disk space, then run again"
        sys.exit(f"error: {InputError(error.filename or sys.argv[0], cause, remedy)}")
    gc.freeze()  # nor through what was loaded since, as it would at the exit


def warn(notes: Sequence[str]) -> None:
    """Log each note as a warning, unless it is a fact."""
    for note in notes:
        if is_fact(note):
            logging.getLogger(__name__).info("%s%s", FACT, note)
        else:
            logging.getLogger(__name__).warning("%s", note)
