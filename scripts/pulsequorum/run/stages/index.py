"""Survey an observation's files, and write `index.json`."""

import json
import textwrap
from pathlib import Path

from pulsequorum.config.observation import Observation
from pulsequorum.errors import InputError
from pulsequorum.prepare.scans import archive
from pulsequorum.prepare.voltages import survey_file as voltages
from pulsequorum.products.index import write_index


def run(observation: Observation, output: Path, threads: int = 1) -> list[str]:
    """Write the scans that can be searched."""
    if observation.schedule or observation.bands:
        cause = "raw voltages must be channelised before they are indexed"
        raise InputError("schedule, bands", cause, "run survey.py and channelise.py, then --survey")
    where = textwrap.shorten(json.dumps(observation.data or observation.stations), 300)
    found = archive.searchable(archive.survey(observation, threads), where)
    write_index(output, found, {key: value for key, value in observation.items() if value})
    return found.notes


def run_on_voltages(survey: Path, output: Path) -> list[str]:
    """Write the scans of a survey of raw voltages, once all its pieces are channelised."""
    stored = voltages.read_survey(survey)
    found, damage = voltages.gather(survey, stored)
    write_index(output, found, stored["observation"])
    return damage
