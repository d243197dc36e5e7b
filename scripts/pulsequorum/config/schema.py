"""The schema of the config, and the defaults and commented template that follow from it."""

import json
from functools import cache
from typing import Any

import yaml

from pulsequorum.base.bundle import WORKFLOW

Settings = dict[str, Any]
# The settings on which a scan's search depends, and those of them that set its trial DMs.
SEARCH = ("search", "highpass", "discriminants", "random")
DM_GRID = ("search.dm_min", "search.dm_max", "search.dm_tolerance", "search.dm_trials")

_EXAMPLE = """\
# observations:
#   my_job:                       # results go to results/my_job/
#     data: archive/job_1.sta     # DiFX dumps, job.difx folders or FITS-IDI: path, glob or list
#     verdicts: verdicts.csv                    # optional; as the review page saves it
#     kurtosis: archive/job_1.kurtosis          # optional
#     pulsar: B0329+54.par                      # optional; turns on labels and evaluation
#     sefd_jy: {KP: 310, LA: 290}               # optional; for every station or none
#     mask_mhz: {KP: [[1330, 1334]], all: [[1525, 1559]]}  # optional; frequencies to leave out
#   my_filterbanks:
#     stations: {KP: kp.fil, XX: xx_*.fits}     # SIGPROC or PSRFITS, on each station's clock
#     positions: {XX: [883772.8, -4924385.6, 3944042.5]}  # ITRF metres, if not built in
#     clock_offsets_ms: {XX: 0.0}               # optional; station clock minus UTC
#     source_position: ["03:32:59.41", "+54:34:43.3"]     # optional; overrides the headers
#     samplers: {XX: {bits: 2, band_mhz: 16, levels: fixed}}  # optional; if made from few bits
#   my_voltages:
#     stations: {BR: br.vdif, MK: mk.m5b}       # VDIF or Mark5B
#     schedule: experiment.vex                  # bands, sources, scans, positions, clocks
#     calibrators: [3C84]                       # optional; by default, any scan with fringes
"""


@cache
def schema() -> dict[str, Any]:
    """The JSON schema of the whole config."""
    text = (WORKFLOW / "schemas" / "config.schema.yaml").read_text(encoding="utf-8")
    return dict(yaml.load(text, getattr(yaml, "CSafeLoader", yaml.SafeLoader)))


def keys(choice: str) -> dict[str, dict[str, Any]]:
    """The schema of each setting of a `section`, or of one `section.key`."""
    section, _, only = choice.partition(".")
    rules = schema()["properties"][section]["properties"]
    return {only: rules[only]} if only else rules


def defaults(*sections: str) -> Settings:
    """The default settings of `sections`, in one flat mapping."""
    return {key: rule["default"] for name in sections for key, rule in keys(name).items()}


def default_config() -> dict[str, Any]:
    """The config of a user who sets nothing."""
    return {
        name: defaults(name) if "properties" in rule else rule["default"]
        for name, rule in schema()["properties"].items()
    }


def template() -> str:
    """A config file with every setting, its default and its description."""
    lines = ["# pulsequorum settings, at their defaults. Any of them may be left out."]
    for name, rule in schema()["properties"].items():
        lines += ["", f"# {rule['description']}"]
        if name == "observations":
            lines.append(_EXAMPLE.rstrip())
        elif "properties" not in rule:
            lines.append(f"{name}: {_as_yaml(rule['default'])}")
        else:
            lines.append(f"{name}:")
            for key, item in rule["properties"].items():
                setting = f"  {key}: {_as_yaml(item['default'])}"
                lines.append(f"{setting:<30}  # {item['description']}")
    return "\n".join(lines) + "\n"


def _as_yaml(value: Any) -> str:
    return json.dumps(value).replace('"', "")
