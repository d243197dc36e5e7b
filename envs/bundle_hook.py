"""Build hook: put a copy of the workflow, laid out as in the checkout, inside the wheel."""

import shutil
import tempfile
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

PATTERNS = (
    "Snakefile",
    "config.yaml",
    "envs/*.yaml",
    "profiles/**/*.yaml",
    "workflow/**/*.*",
    "scripts/**/*.py",
    "scripts/**/*.csv",
)


class BundleHook(BuildHookInterface):  # type: ignore[misc]
    """The scripts keep the package beside them, so they also run in a conda environment."""

    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        # From a copy, because Hatch puts each source file in only one place.
        self._copy = tempfile.TemporaryDirectory()
        for path in (path for pattern in PATTERNS for path in Path(self.root).glob(pattern)):
            target = self._copy.name / path.relative_to(self.root)
            target.parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(path, target)
        if version != "editable":
            build_data["force_include"][self._copy.name] = "pulsequorum/bundled"

    def finalize(self, version: str, build_data: dict[str, Any], artifact_path: str) -> None:
        self._copy.cleanup()
