"""Survey an observation's files: its scans, stations and bands, and where their records lie."""

from pulsequorum import stage
from pulsequorum.config.check import check_observation
from pulsequorum.config.flags import yaml_value
from pulsequorum.config.observation import Observation
from pulsequorum.stages import index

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
    args = parser.parse_args(argv)
    given = {key: vars(args)[key] for key in ("data", "kurtosis", *STATION_OPTIONS)}
    observation = check_observation({k: v for k, v in given.items() if v is not None})
    stage.warn(index.run(Observation.of(observation), args.output, args.threads))


if __name__ == "__main__":
    stage.run(main)
