"""Pulsar ephemerides in the `.par` format of TEMPO, TEMPO2, PINT and PSRCAT."""

from dataclasses import dataclass
from pathlib import Path

from pulsequorum.astro.orbit import Orbit
from pulsequorum.astro.sky import Direction, parse_direction
from pulsequorum.errors import InputError
from pulsequorum.formats.ephemeris import par_values
from pulsequorum.formats.ephemeris.par_orbit import read_orbits

MAX_PAR_BYTES = par_values.MAX_PAR_BYTES


@dataclass(frozen=True, kw_only=True)
class Ephemeris:
    """A pulsar. `spin` holds its frequency in Hz and the derivatives, in TDB."""

    names: list[str]
    direction: Direction
    dm: float
    epoch_mjd: float
    spin: list[float]
    orbits: tuple[Orbit, ...] = ()  # the innermost first


def read_par(path: Path) -> Ephemeris:
    """Read an ephemeris. Fit flags, uncertainties and terms that do not matter are ignored."""
    par = _Par(path)
    spin = par.spin()
    if any(spin[1:]) and "PEPOCH" not in par.values:
        raise InputError(path, "it has a spin-down but no PEPOCH", "add PEPOCH, as an MJD")
    return Ephemeris(
        names=[par.values[key] for key in ("PSRB", "PSR", "PSRJ", "NAME") if key in par.values],
        direction=par.direction(),
        dm=par.number("DM", -1e5, 1e5),
        epoch_mjd=par.epoch_mjd("PEPOCH") if "PEPOCH" in par.values else 51544.5,
        spin=par.in_tdb(spin),
        orbits=read_orbits(par),
    )


class _Par(par_values.ParValues):
    def spin(self) -> list[float]:
        if key := self.first_of("F0", "F"):
            frequency = self.number(key, 1e-5, 1e4)
        elif key := self.first_of("P0", "P"):
            frequency = 1 / self.number(key, 1e-4, 1e5)
        else:
            raise InputError(self.path, "it has neither F0 nor P0", "give a pulsar's .par file")
        spin = [frequency, 0.0]
        if "F1" in self.values:
            spin[1] = self.number("F1", -1e-6, 1e-6)
        elif key := self.first_of("P1", "PDOT"):
            period_rate = self.number(key, -1e9, 1e9)
            # TEMPO gives it in units of 1e-15, and no pulsar's true rate comes near 1e-7.
            spin[1] = -period_rate * (1e-15 if abs(period_rate) > 1e-7 else 1) * frequency**2
        return spin + (self.derivatives("F", 2, 1e-12) or [0.0])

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
