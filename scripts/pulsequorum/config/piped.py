"""An observation as JSON, from a file or a pipe: how rules hand one to a script."""

import json
import sys
from pathlib import Path
from typing import Any

from pulsequorum.base.text import read_text
from pulsequorum.errors import InputError

HELP = "a JSON file with the keys of one observation of the config, or - for standard input"


def observation_keys(where: str | None) -> dict[str, Any]:
    """The keys that `where` holds, not yet checked. `None` holds none."""
    if where is None:
        return {}
    try:
        keys = json.loads(sys.stdin.read() if where == "-" else read_text(Path(where)))
    except (ValueError, RecursionError):
        keys = None
    if not isinstance(keys, dict):
        remedy = 'write one observation, as {"stations": {"BR": "br.vdif"}}'
        raise InputError(where, "it is not a JSON object", remedy)
    return keys
