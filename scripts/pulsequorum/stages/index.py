"""Survey an observation's files, and write `index.json`."""

import json
from pathlib import Path

from pulsequorum.config.observation import Observation
from pulsequorum.formats import archive
from pulsequorum.products.index import write_index


def run(observation: Observation, output: Path, threads: int = 1) -> list[str]:
    """Write the scans that can be searched."""
    where = json.dumps(observation.data or observation.stations)
    found = archive.searchable(archive.survey(observation, threads), where)
    write_index(output, found, {key: value for key, value in observation.items() if value})
    return found.notes
