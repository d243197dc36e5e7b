"""Survey an observation's files: its scans, stations and bands, and where their records lie."""

from pulsequorum.config import piped
from pulsequorum.config.check import check_observation
from pulsequorum.config.flags import yaml_value
from pulsequorum.config.observation import Observation
from pulsequorum.run import stage
from pulsequorum.run.stages import index

STATION_OPTIONS = {
    "stations": "files of each station, as '{KP: kp.fil, XX: xx.fits}'",
    "positions": "ITRF metres, as '{XX: [x, y, z]}'",
    "clock_offsets_ms": "station clock minus UTC, as '{XX: 1.5}'",
    "source_position": """overrides the headers, as '["03:32:59.4", "+54:34:43"]'""",
}


def main(argv: stage.Argv = None) -> None:
    parser = stage.StageParser(__doc__, threads=True)
    for flag, what in {"--data": "correlator output", "--kurtosis": "DiFX kurtosis dumps"}.items():
        parser.add_argument(flag, nargs="+", action="extend", help=f"{what}: paths or globs")
    for key, description in STATION_OPTIONS.items():
        parser.add_argument("--" + key.replace("_", "-"), type=yaml_value, help=description)
    parser.add_argument("--observation", help=piped.HELP)
    parser.path("--survey", "for raw voltages: survey.json, from survey.py", required=False)
    args = parser.parse_args(argv)
    if args.survey:
        stage.warn(index.run_on_voltages(args.survey, args.output))
        return
    given = {key: vars(args)[key] for key in ("data", "kurtosis", *STATION_OPTIONS)}
    given = {key: value for key, value in given.items() if value is not None}
    observation = check_observation(piped.observation_keys(args.observation) | given)
    stage.warn(index.run(Observation.of(observation), args.output, args.threads))


if __name__ == "__main__":
    stage.run(main)
