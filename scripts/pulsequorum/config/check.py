"""Undo what YAML does to users' values, then check them against the schema."""

import difflib
import math
import re
from collections.abc import Mapping
from typing import Any

import jsonschema

from pulsequorum.astro.sky import parse_direction
from pulsequorum.config.calibrators import BURST_KEYS
from pulsequorum.config.schema import schema
from pulsequorum.config.settings import Config
from pulsequorum.errors import InputError

STATION_TABLES = (
    "stations",
    "bands",
    "positions",
    "clock_offsets_ms",
    "sefd_jy",
    "mask_thresholds",
    "mask_mhz",
    "samplers",
)
_NAME = re.compile(r"\w[\w+.-]*(?: [\w+.-]+)*")
_BOUNDS = {
    "minimum": "at least",
    "exclusiveMinimum": "above",
    "maximum": "at most",
    "minItems": "of length at least",
    "maxItems": "of length at most",
    "minLength": "of length at least",
    "minProperties": "of length at least",
}
_TYPES = {"array": "a list", "object": "a mapping", "string": "text", "boolean": "true or false"}


def checked(config: Mapping[str, Any], where: str) -> dict[str, Any]:
    """Return a tidied copy of a whole or partial config, or raise an `InputError`."""
    tidy = dict(_tidy(config, schema(), "", where))
    error = next(jsonschema.Draft202012Validator(schema()).iter_errors(tidy), None)
    if error is not None:
        path = ".".join(map(str, error.absolute_path))
        rule = dict(error.schema) if isinstance(error.schema, Mapping) else {}
        raise InputError(where, f"{path} is {error.instance!r}", f"make it {_allowed(rule)}")
    for name, observation in (tidy.get("observations") or {}).items():
        _check_consistent(name, observation, where)
    return tidy


def check_observation(
    observation: Mapping[str, Any], where: str = "command line"
) -> dict[str, Any]:
    """Like `checked`, for one observation that is given outside a config file."""
    config = checked({"observations": {"given": observation}}, where)
    return dict(config["observations"]["given"])


def check_ranges(settings: Mapping[str, Any], where: str) -> None:
    """Check the settings that depend on each other, in a flat mapping of complete sections."""
    if settings.get("dm_min", 0) > settings.get("dm_max", 0):
        cause = f"search.dm_min ({settings['dm_min']}) is above dm_max ({settings['dm_max']})"
        raise InputError(where, cause, "make dm_min the smaller")
    for key, default in (("dm_trials", None), ("discriminant", "likelihood")):
        if settings.get("method") == "quorum" and settings.get(key, default) != default:
            cause = f"search.{key} is for the paper's search, but search.method is quorum"
            raise InputError(where, cause, f"set method to vfastr, or leave out {key}")
    for key in ("transient_amplitude", "rfi_amplitude"):
        if key in settings and settings[key][0] > settings[key][1]:
            cause = f"study.{key} has its higher value first"
            raise InputError(where, cause, "give it as [low, high]")


def station_code(key: Any) -> str:
    """A station's code in capitals. YAML reads NO (Noto) as false and ON (Onsala) as true."""
    if isinstance(key, bool):
        return "ON" if key else "NO"
    return str(key).strip().upper()


def _tidy(value: Any, rule: Mapping[str, Any], path: str, where: str) -> Any:
    if "$ref" in rule:
        rule = schema()["$defs"][rule["$ref"].rsplit("/", 1)[1]]
    kinds = rule.get("type", ())
    if value is None and "properties" in rule and "string" not in kinds:
        return {}
    if isinstance(value, Mapping):
        return _tidy_mapping(value, rule, path, where)
    if isinstance(value, list | tuple):
        return [_tidy(item, rule.get("items", {}), path, where) for item in value]
    if path.endswith("single_station") and value is not None:
        return station_code(value)
    if isinstance(value, str):
        value = _from_text(value, rule)
    if isinstance(value, float) and not math.isfinite(value):
        raise InputError(where, f"{path} is {value}", "give a finite number")
    if isinstance(value, float) and value.is_integer() and abs(value) < 2**53:
        value = int(value)
    if type(value) is int and "string" in kinds and "number" not in kinds:
        return str(value)
    return value


def _from_text(text: str, rule: Mapping[str, Any]) -> Any:
    """YAML 1.1 leaves 1e3 as text, and `snakemake --config` leaves every nested value so."""
    kinds, choices = rule.get("type", ()), rule.get("enum", ())
    word = text.strip().lower()
    if word in ("null", "~") and ("null" in kinds or None in choices):
        return None
    if word in ("true", "false") and "boolean" in kinds:
        return word == "true"
    if "number" in kinds or "integer" in kinds:
        try:
            return float(text)
        except ValueError:
            return text
    return next((choice for choice in choices if str(choice) == word), text)


def _tidy_mapping(
    value: Mapping[Any, Any], rule: Mapping[str, Any], path: str, where: str
) -> dict[str, Any]:
    known, others = rule.get("properties"), rule.get("additionalProperties") or {}
    by_station = known is None and path.endswith(STATION_TABLES) and path.count(".") > 0
    result: dict[str, Any] = {}
    for raw_key, item in value.items():
        key = station_code(raw_key) if by_station else str(raw_key)
        full = f"{path}.{key}".lstrip(".")
        if known is not None and key not in known:
            raise InputError(where, f"{full} is not a setting", _suggestion(key, known))
        if key in result:
            raise InputError(where, f"{full} is given twice", "keep one of them")
        result[key] = _tidy(item, known[key] if known else others, full, where)
    return result


def _suggestion(key: str, known: Mapping[str, Any]) -> str:
    for section, rule in schema()["properties"].items():
        if key in rule.get("properties", ()):
            return f"did you mean {section}.{key}?"
    near = difflib.get_close_matches(key.lower(), known, n=1)
    return f"did you mean {near[0]}?" if near else f"use one of {', '.join(known)}"


def _allowed(rule: Mapping[str, Any]) -> str:
    if "enum" in rule:
        return "one of " + ", ".join("null" if c is None else str(c) for c in rule["enum"])
    kinds = [rule["type"]] if isinstance(rule["type"], str) else rule["type"]
    names = {**_TYPES, "number": "a number", "integer": "a whole number"}
    bounds = dict.fromkeys(f"{words} {rule[key]}" for key, words in _BOUNDS.items() if key in rule)
    kind = " or ".join(names[kind] for kind in kinds if kind != "null")
    return f"{kind} {' and '.join(bounds)}".strip()


def _check_consistent(name: str, observation: Mapping[str, Any], where: str) -> None:
    if not _NAME.fullmatch(name) or name == "simulation":
        remedy = "use letters, digits, spaces and _ + . - and any name but 'simulation'"
        raise InputError(where, f"{name!r} cannot name an observation", remedy)
    if ("data" in observation) == ("stations" in observation):
        cause = f"observations.{name} needs exactly one of data and stations"
        raise InputError(where, cause, "use data for correlator output, stations for filterbanks")
    if any(brace in str(path) for brace in "{}" for path in _paths(observation)):
        cause = f"a path of observations.{name} holds a brace, which Snakemake takes for a wildcard"
        raise InputError(where, cause, "use a list, a glob with * or [], or a link of another name")
    unused = (
        ["kurtosis"]
        if "stations" in observation
        else ["positions", "clock_offsets_ms", "schedule", "bands"]
    )
    if not (observation.get("schedule") or observation.get("bands")):
        unused.append("calibrators")
    else:
        unused.append("samplers")  # raw voltages say it themselves
    for key in unused:
        if key in observation:
            cause = f"observations.{name}.{key} does not apply to this kind of data"
            raise InputError(where, cause, "remove it")
    for key in ("positions", "clock_offsets_ms", "bands"):
        for station in observation.get(key, {}).keys() - observation.get("stations", {}).keys():
            cause = f"observations.{name}.{key} names {station}, which is not under stations"
            raise InputError(where, cause, f"use one of {', '.join(observation['stations'])}")
    for entry in observation.get("calibrators") or []:
        if isinstance(entry, Mapping):
            _check_calibrator(entry, f"observations.{name}.calibrators", where)


def _check_calibrator(entry: Mapping[str, Any], path: str, where: str) -> None:
    lacking = [key for key in BURST_KEYS if key not in entry]
    is_burst = len(lacking) < len(BURST_KEYS)
    if lacking if is_burst else "source" not in entry:
        cause = f"an entry of {path} has no {', '.join(lacking) if is_burst else 'source'}"
        remedy = f"give a source, or a burst's {', '.join(BURST_KEYS)} as in candidates.parquet"
        raise InputError(where, cause, remedy)
    try:
        parse_direction(*entry.get("position", (0, 0)))
    except ValueError as error:
        remedy = 'give ["hh:mm:ss", "dd:mm:ss"] in quotes, or two numbers in degrees'
        raise InputError(where, f"a position in {path} is wrong: {error}", remedy) from None


def _paths(observation: Mapping[str, Any]) -> list[Any]:
    named = [
        observation.get(key, "") for key in ("data", "kurtosis", "pulsar", "schedule", "verdicts")
    ]
    return [*named, *observation.get("stations", {}).values()]


def check_settings(given: Mapping[str, Any], where: str) -> Config:
    """The defaults, changed by settings that are named without their sections."""
    sections = {
        key: section
        for section, rule in schema()["properties"].items()
        for key in rule.get("properties", ())
    }
    nested: dict[str, dict[str, Any]] = {}
    for key, value in given.items():
        if key not in sections:
            raise InputError(where, f"{key} is not a setting", _suggestion(key, sections))
        nested.setdefault(sections[key], {})[key] = value
    config = Config.of(checked(nested, where))
    check_ranges(config, where)
    return config
