"""Where the workflow's own files are, in a checkout or an installed wheel."""

from pathlib import Path

_PACKAGE = Path(__file__).resolve().parents[1]
ROOT = _PACKAGE / "bundled" if (_PACKAGE / "bundled").is_dir() else _PACKAGE.parents[1]
SCRIPTS = ROOT / "scripts"
WORKFLOW = ROOT / "workflow"
