"""The rules by which a DiFX job gives each scan one of its configurations."""

import math
import re
from dataclasses import dataclass

from pulsequorum.formats.difx.keys import Keys

_ROUNDING_DAYS = 1e-5  # MJDs in rules are printed to about a second


@dataclass(frozen=True)
class Target:
    """What rules can ask of a scan. Its sources are the pointing and all phase centres."""

    scan: str
    sources: tuple[str, ...]
    calcodes: tuple[str, ...] = ()
    qualifiers: tuple[str, ...] = ()
    start_mjd: float = math.nan
    stop_mjd: float = math.nan


def target(calc: Keys, scan: int, start_mjd: float, stop_mjd: float) -> Target:
    """One scan of a `.calc` file."""
    centres = range(calc.count(f"SCAN {scan} NUM PHS CTRS", default=0))
    places = ["POINTING SRC", *(f"PHS CTR {centre}" for centre in centres)]
    numbers = [calc.get(f"SCAN {scan} {place}") for place in places]
    names, calcodes, qualifiers = (
        tuple(calc.get(f"SOURCE {number} {key}") for number in numbers)
        for key in ("NAME", "CALCODE", "QUAL")
    )
    name = calc.text(f"SCAN {scan} IDENTIFIER")
    return Target(name, names, calcodes, qualifiers, start_mjd, stop_mjd)


def chosen(setup: Keys, scan: Target) -> list[str]:
    """The configuration that each matching rule of a `.input` file names."""

    def matches(rule: int) -> bool:
        def allows(key: str, *values: str) -> bool:
            listed = setup.get(f"RULE {rule} {key}")
            return listed in ("", "-1") or bool({*values} & {*re.split(r"[,\s]+", listed)})

        start, stop = (
            setup.number(f"RULE {rule} MJD {end}", -1e9, 1e9, default=0)
            for end in ("START", "STOP")
        )
        return (
            allows("SCAN ID", scan.scan)
            and allows("SOURCE", *scan.sources)
            and allows("CALCODE", *scan.calcodes)
            and allows("QUAL", *scan.qualifiers)
            and not scan.start_mjd < start - _ROUNDING_DAYS
            and not (stop > 0 and scan.stop_mjd > stop + _ROUNDING_DAYS)
        )

    rules = range(setup.count("NUM RULES", default=0))
    return [setup.text(f"RULE {rule} CONFIG NAME") for rule in rules if matches(rule)]
