"""What the benchmarks share. Importing this puts the package on the path."""

import json
import runpy
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

ROOT = Path(__file__).resolve().parents[1]
sys.path.insert(0, str(ROOT / "scripts"))


def words(stage: str, *arguments: Any, **settings: Any) -> list[str]:
    """The command line of a stage script."""
    flags = [f"--{key.replace('_', '-')}={json.dumps(value)}" for key, value in settings.items()]
    return [str(ROOT / "scripts" / f"{stage}.py"), *map(str, arguments), *flags]


def stage(name: str, *arguments: Any, **settings: Any) -> None:
    """Run a stage script in this process."""
    own, sys.argv = sys.argv, words(name, *arguments, **settings)
    try:
        runpy.run_path(sys.argv[0])["main"]()
    finally:
        sys.argv = own


def simulate_and_read(folder: Path, number: int, settings: Mapping[str, Any]) -> Path:
    """Simulate one scan into `folder`, read it, and return its spectra. The dump is deleted."""
    dump, spectra = folder / "archive" / f"demo_{number}.sta", folder / f"spectra_{number}"
    stage("simulate", "--number", number, "--output", dump.parent, **settings)
    stage("index", "--data", dump, "--output", folder / "index.json")
    scan = f"demo_{number}_No0001"
    stage("read", "--index", folder / "index.json", "--scan", scan, "--output", spectra)
    dump.unlink()
    return spectra


def show(title: str, table: pd.DataFrame) -> None:
    """Print a result."""
    print(f"\n{title}\n{table.to_string(float_format=lambda value: f'{value:.3f}')}", flush=True)
