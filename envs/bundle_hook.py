"""Build hook: put a copy of the workflow, laid out as in the checkout, inside the wheel."""

from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

PATTERNS = ("Snakefile", "config.yaml", "envs/*.yaml", "workflow/**/*.*", "scripts/**/*.py")


class BundleHook(BuildHookInterface):  # type: ignore[misc]
    """The scripts keep the package beside them, so they also run in a conda environment."""

    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        root = Path(self.root)
        for pattern in () if version == "editable" else PATTERNS:
            for path in root.glob(pattern):
                build_data["force_include"][str(path)] = (
                    f"pulsequorum/bundled/{path.relative_to(root)}"
                )
