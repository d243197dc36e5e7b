"""The config of a run, merged from the defaults, the checkout, a preset and the user."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import yaml

from pulsequorum.base.bundle import ROOT, WORKFLOW
from pulsequorum.base.text import read_text
from pulsequorum.config import limits
from pulsequorum.config.check import check_ranges, checked
from pulsequorum.config.schema import default_config
from pulsequorum.errors import InputError

MAX_CONFIG_BYTES = 16 * 2**20


def read_config(path: Path) -> dict[str, Any]:
    """Read and check one config file."""
    text = read_text(path, MAX_CONFIG_BYTES)
    try:
        limits.check_text(text, str(path))
        content = yaml.safe_load(text) or {}
    except ValueError as error:  # from a date such as 2024-13-01, or a number of 5,000 digits
        cause = f"a date or number in it is impossible ({str(error)[:60]})"
        raise InputError(path, cause, "put it in quotes") from None
    except yaml.reader.ReaderError:
        cause = "it holds control characters, or text in an unknown encoding"
        raise InputError(path, cause, "save it as UTF-8") from None
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        cause = f"line {mark.line + 1} is not valid YAML" if mark else "it is not valid YAML"
        raise InputError(path, cause, "indent with spaces, and quote text with : or *") from None
    if not isinstance(content, dict):
        raise InputError(path, "it has no `key: value` lines", "start from `pulsequorum init`")
    return checked(content, str(path))


def resolve(given: Mapping[str, Any], where: str, local: Path | None = None) -> dict[str, Any]:
    """The complete config, from what Snakemake was `given` and an optional `local` file.

    Later layers override single settings. Observations are replaced as a whole, so that those of
    one file never run beside those of another.
    """
    limits.check_values(given, where)
    layers = [read_config(path) for path in (ROOT / "config.yaml", local) if path and path.exists()]
    layers.append(checked(given, where))
    preset = next((layer["preset"] for layer in reversed(layers) if layer.get("preset")), None)
    if preset:
        layers.insert(-1, read_config(WORKFLOW / "presets" / f"{preset}.yaml"))
    config = default_config()
    for layer in layers:
        for name, value in layer.items():
            is_section = isinstance(value, dict) and name != "observations"
            config[name] = config[name] | value if is_section else value
    config["observations"] = config["observations"] or {}
    check_ranges(config["search"] | config["study"], where)
    return config
