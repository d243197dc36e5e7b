"""Pulsar ephemerides in the `.par` format of TEMPO, TEMPO2, PINT and PSRCAT."""

import math
from dataclasses import dataclass
from pathlib import Path

from pulsequorum.astro.sky import Direction, parse_direction
from pulsequorum.errors import InputError
from pulsequorum.text import read_text

MAX_PAR_BYTES = 16 * 2**20
# IAU 2006 Resolution B3: TDB runs slower than TCB by this fraction, and they agreed in 1977.
_L_B = 1.550519768e-8
_TCB_ORIGIN_MJD = 43144.0003725


@dataclass(frozen=True, kw_only=True)
class Ephemeris:
    """An isolated pulsar. `spin` holds its frequency in Hz and the derivatives, in TDB."""

    names: list[str]
    direction: Direction
    dm: float
    epoch_mjd: float
    spin: list[float]


def read_par(path: Path) -> Ephemeris:
    """Read an ephemeris. Fit flags, uncertainties and terms that do not matter are ignored."""
    par = _Par(path)
    if "BINARY" in par.values:
        cause = f"the BINARY model {par.values['BINARY']} is not supported"
        raise InputError(path, cause, "use an isolated pulsar, or search without `pulsar`")
    spin = par.spin()
    if any(spin[1:]) and "PEPOCH" not in par.values:
        raise InputError(path, "it has a spin-down but no PEPOCH", "add PEPOCH, as an MJD")
    epoch_mjd = par.number("PEPOCH") if "PEPOCH" in par.values else 51544.5
    units = par.values.get("UNITS", "TCB" if par.values.get("EPHVER") == "5" else "TDB").upper()
    if units in ("TCB", "SI"):
        spin = [term / (1 - _L_B) ** (order + 1) for order, term in enumerate(spin)]
        epoch_mjd -= _L_B * (epoch_mjd - _TCB_ORIGIN_MJD)
    elif units != "TDB":
        raise InputError(path, f"UNITS is {units}", "use TDB or TCB")
    return Ephemeris(
        names=[par.values[key] for key in ("PSRB", "PSR", "PSRJ", "NAME") if key in par.values],
        direction=par.direction(),
        dm=par.number("DM", -1e5, 1e5),
        epoch_mjd=epoch_mjd,
        spin=spin,
    )


class _Par:
    def __init__(self, path: Path) -> None:
        self.path = path
        lines = (
            line.partition("#")[0].split() for line in read_text(path, MAX_PAR_BYTES).split("\n")
        )
        self.values = {words[0].upper(): words[1] for words in lines if len(words) > 1}

    def number(self, key: str, low: float = -1e30, high: float = 1e30) -> float:
        if key not in self.values:
            raise InputError(self.path, f"it has no {key}", f"add a line with {key} and its value")
        try:
            value = float(self.values[key].upper().replace("D", "E").replace("\u2212", "-"))
        except ValueError:
            value = math.nan
        if not low <= value <= high:
            cause = f"{key} is {self.values[key]!r}"
            raise InputError(self.path, cause, f"give a number from {low:g} to {high:g}")
        return value

    def first_of(self, *keys: str) -> str | None:
        return next((key for key in keys if key in self.values), None)

    def spin(self) -> list[float]:
        if key := self.first_of("F0", "F"):
            frequency = self.number(key, 1e-5, 1e4)
        elif key := self.first_of("P0", "P"):
            frequency = 1 / self.number(key, 1e-4, 1e5)
        else:
            raise InputError(self.path, "it has neither F0 nor P0", "give a pulsar's .par file")
        spin = [frequency, 0.0, 0.0]
        if "F1" in self.values:
            spin[1] = self.number("F1", -1e-6, 1e-6)
        elif key := self.first_of("P1", "PDOT"):
            period_rate = self.number(key, -1e9, 1e9)
            # TEMPO gives it in units of 1e-15, and no pulsar's true rate comes near 1e-7.
            spin[1] = -period_rate * (1e-15 if abs(period_rate) > 1e-7 else 1) * frequency**2
        if "F2" in self.values:
            spin[2] = self.number("F2", -1e-12, 1e-12)
        return spin

    def direction(self) -> Direction:
        ra, dec = self.first_of("RAJ", "RA"), self.first_of("DECJ", "DEC")
        if ra and dec:
            try:
                return parse_direction(self.values[ra], self.values[dec].replace("\u2212", "-"))
            except ValueError:
                cause = f"its position {self.values[ra]} {self.values[dec]} cannot be read"
                raise InputError(self.path, cause, "write it as hh:mm:ss and dd:mm:ss") from None
        longitude, latitude = self.first_of("ELONG", "LAMBDA"), self.first_of("ELAT", "BETA")
        if not (longitude and latitude):
            raise InputError(self.path, "it has no position", "add RAJ and DECJ, or ELONG and ELAT")
        from pulsequorum.astro.earth import from_ecliptic  # slow to import, and seldom needed

        return from_ecliptic(self.number(longitude, -360, 360), self.number(latitude, -90, 90))
