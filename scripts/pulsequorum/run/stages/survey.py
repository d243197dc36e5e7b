"""Match raw voltages to their schedule, and write `survey.json`."""

from dataclasses import asdict
from pathlib import Path

from pulsequorum.config.observation import Observation
from pulsequorum.config.settings import Config
from pulsequorum.prepare.voltages.survey import survey
from pulsequorum.prepare.voltages.survey_file import write_survey
from pulsequorum.run.planning.voltages import SURVEY_SETTINGS


def run(observation: Observation, output: Path, config: Config) -> list[str]:
    """Write the scans that can be searched, and the pieces into which they are cut."""
    result = survey(observation, config)
    write_survey(
        output,
        result.found,
        config.part(*SURVEY_SETTINGS),
        observation={key: value for key, value in observation.items() if value},
        streams={
            scan: {station: asdict(stream) for station, stream in own.items()}
            for scan, own in result.streams.items()
        },
        files=result.files,
    )
    return result.found.notes
