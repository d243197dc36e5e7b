"""What the benchmarks share. Importing this puts the package on the path."""

import importlib
import json
import sys
import time
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

ROOT = Path(__file__).resolve().parents[1]
sys.path.insert(0, str(ROOT / "scripts"))

import pulsequorum  # noqa: E402
from pulsequorum.config.settings import Config  # noqa: E402
from pulsequorum.run.stages import simulate  # noqa: E402


def words(stage: str, *arguments: Any, **settings: Any) -> list[str]:
    """The command line of a stage script."""
    flags = [f"--{key.replace('_', '-')}={json.dumps(value)}" for key, value in settings.items()]
    return [str(ROOT / "scripts" / f"{stage}.py"), *map(str, arguments), *flags]


def simulate_and_read(
    folder: Path, numbers: Iterable[int], settings: Mapping[str, Any]
) -> pulsequorum.Scans:
    """Simulate some scans of the demo into `folder`, and read them. The dumps are deleted."""
    for number in numbers:
        simulate.run(number, folder / f"job{number}", Config.of(settings))
    scans = pulsequorum.read_archive(dumps := sorted(folder.glob("job*/*.sta")), folder=folder)
    for dump in dumps:
        dump.unlink()
    return scans


def simulator(name: str) -> Any:
    """A generator of campaigns in `simulators/`. They share no code with the package."""
    if (folder := str(ROOT / "benchmarks" / "simulators")) not in sys.path:
        sys.path.append(folder)
    return importlib.import_module(name)


def best_s(
    work: Callable[[], object], repeats: int, clock: Callable[[], float] = time.perf_counter
) -> float:
    """The shortest time of several runs."""
    times = []
    for _ in range(repeats):
        start = clock()
        work()
        times.append(clock() - start)
    return min(times)


def show(title: str, table: pd.DataFrame) -> None:
    """Print a result."""
    print(f"\n{title}\n{table.to_string(float_format=lambda value: f'{value:.3f}')}", flush=True)
