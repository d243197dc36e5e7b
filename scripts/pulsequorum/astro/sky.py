"""Directions on the sky, as (right ascension, declination) in J2000 radians."""

import math
from collections.abc import Sequence

import numpy as np

from pulsequorum.errors import InputError

Direction = tuple[float, float]


def unit_vector(direction: Sequence[float]) -> np.ndarray:
    """The Cartesian unit vector towards `direction`."""
    ra, dec = direction
    return np.array([math.cos(dec) * math.cos(ra), math.cos(dec) * math.sin(ra), math.sin(dec)])


def separation_deg(a: Sequence[float], b: Sequence[float]) -> float:
    """The angle between two directions."""
    chord = float(np.linalg.norm(unit_vector(a) - unit_vector(b)))
    return math.degrees(2 * math.asin(min(1.0, chord / 2)))


def parse_direction(ra: str | float, dec: str | float) -> Direction:
    """Read "hh:mm:ss" and "dd:mm:ss", or two numbers in degrees. Raises `ValueError`."""
    if isinstance(ra, str) != isinstance(dec, str):  # YAML reads 0:05:00.0 as the number 300
        raise ValueError(f"{ra} {dec} mixes a number with text")
    ra_deg = 15 * _sexagesimal(ra) if isinstance(ra, str) else ra
    dec_deg = _sexagesimal(dec) if isinstance(dec, str) else dec
    if not (0 <= ra_deg <= 360 and -90 <= dec_deg <= 90):
        raise ValueError(f"{ra} {dec} is not on the sky")
    return math.radians(ra_deg), math.radians(dec_deg)


def _sexagesimal(text: str) -> float:
    parts = [abs(float(part)) for part in text.replace(":", " ").split()]
    if not 1 <= len(parts) <= 3 or any(part > 60 for part in parts[1:]):
        raise ValueError(f"{text} is not a sexagesimal angle")
    size = sum(part / 60**place for place, part in enumerate(parts))
    return -size if text.strip().startswith("-") else size


def configured_direction(position: Sequence[str | float] | None) -> tuple[float, float] | None:
    """That of an observation's `source_position`, if it has one."""
    try:
        return parse_direction(*position) if position else None
    except ValueError as error:
        remedy = 'give ["hh:mm:ss", "dd:mm:ss"] in quotes, or two numbers in degrees'
        raise InputError("source_position", str(error), remedy) from None
