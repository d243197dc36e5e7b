"""Settings as command-line flags: `dm_max: 500` in the config is `--dm-max 500` for a script."""

import argparse
import json
import shlex
from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Any

import yaml

from pulsequorum.config import limits, schema
from pulsequorum.config.check import check_ranges, checked


def add_to(parser: argparse.ArgumentParser, sections: Iterable[str]) -> None:
    """Give `parser` a flag for each setting of `sections`."""
    group = parser.add_argument_group("settings, as in config.yaml (values are YAML)")
    for section in sections:
        for key, rule in schema.keys(section).items():
            group.add_argument(
                _flag(key),
                type=yaml_value,
                default=rule["default"],
                metavar="X",
                help=f"{rule['description']} (default {json.dumps(rule['default'])})",
            )


def collect(arguments: argparse.Namespace, sections: Iterable[str]) -> schema.Settings:
    """The checked settings among parsed `arguments`, in one flat mapping."""
    given: dict[str, dict[str, Any]] = defaultdict(dict)
    for choice in sections:
        given[choice.partition(".")[0]] |= {
            key: vars(arguments)[key] for key in schema.keys(choice)
        }
    tidy = checked(given, "command line")
    settings = {key: value for section in tidy.values() for key, value in section.items()}
    check_ranges(settings, "command line")
    return settings


def render(settings: Mapping[str, Any]) -> str:
    """`settings` as flags, quoted for the shell."""
    return shlex.join(
        f"{_flag(key)}={json.dumps(value, sort_keys=True)}" for key, value in settings.items()
    )


def yaml_value(text: str) -> Any:
    """Parse the value of a flag."""
    try:
        return json.loads(text)
    except (ValueError, RecursionError):
        limits.check_text(text, "command line")
        try:
            return yaml.safe_load(text)
        except yaml.YAMLError:
            raise argparse.ArgumentTypeError(f"{text!r} is not valid YAML") from None


def _flag(key: str) -> str:
    return "--" + key.replace("_", "-")
