"""The orbits in a `.par` file. The binary models differ in their keys, more than in Kepler."""

import math
import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import count, takewhile

from pulsequorum.astro.orbit import DAY_S, SUN_S, Orbit
from pulsequorum.errors import InputError
from pulsequorum.formats.ephemeris.par_values import ParValues

_MODELS = re.compile(r"BT[X+]?|BT[12]P|DD(S|H|K|GR|FWHE|\+)?|ELL1[HK+]?|T2|MSS|EH|H88")
_DEG_PER_YEAR = math.radians(1) / (365.25 * DAY_S)
_MAX_SPEED = 0.05  # of light: twenty times that of the fastest known pulsar orbit


def read_orbits(par: ParValues) -> tuple[Orbit, ...]:
    """The pulsar's orbit, if it has one, and those of any further companions."""
    model = par.values.get("BINARY", "").upper()
    if not model and not (par.first_of("A1") and par.first_of("PB", "FB0")):
        return ()
    if model and not _MODELS.fullmatch(model):
        cause = f"the BINARY model {par.values['BINARY']} is not supported"
        raise InputError(par.path, cause, "convert it to BT, DD, ELL1 or T2")
    suffixes = ["", *(f"_{n}" for n in range(2, 10) if f"A1_{n}" in par.values)]
    if model in ("BT1P", "BT2P") and len(suffixes) == 1:
        cause = f"the BINARY model {model} has further companions, but A1_2 is missing"
        raise InputError(par.path, cause, "name their keys A1_2, PB_2, T0_2, E_2 and OM_2")
    return tuple(_Keys(par, suffix).orbit(model) for suffix in suffixes)


class _Keys:
    """The keys of one orbit, which end in `suffix`."""

    def __init__(self, par: ParValues, suffix: str) -> None:
        self.par, self.suffix = par, suffix

    def has(self, *names: str) -> str | None:
        return self.par.first_of(*(name + self.suffix for name in names))

    def optional(self, *names: str, low: float = -1e9, high: float = 1e9) -> float:
        return self.par.number(key, low, high) if (key := self.has(*names)) else 0.0

    def rate(self, *names: str) -> float:
        """TEMPO gives these in units of 1e-12, and like TEMPO2 we tell by the size."""
        value = self.optional(*names)
        return value * 1e-12 if abs(value) > 1e-7 else value

    def orbit(self, model: str) -> Orbit:
        par = self.par
        is_ell1 = model.startswith("ELL1") or (self.has("EPS1", "EPS2") and not self.has("OM"))
        from_node = bool(self.has("TASC") and (is_ell1 or not self.has("T0")))
        if not self.has("T0", "TASC"):
            cause = f"its orbit has neither T0{self.suffix} nor TASC{self.suffix}"
            raise InputError(par.path, cause, "add one, as an MJD")
        e, periastron = self._shape()
        orbit = Orbit(
            epoch_mjd=par.epoch_mjd(("TASC" if from_node else "T0") + self.suffix),
            frequency=tuple(par.in_tdb(self._frequency())),
            axis_s=par.number("A1" + self.suffix, 0, 1e6) * par.second,
            axis_rate=self.rate("A1DOT", "XDOT"),
            eccentricity=e,
            eccentricity_rate=self.rate("EDOT", "ECCDOT"),
            periastron=periastron,
            periastron_rate=self.optional("OMDOT") * _DEG_PER_YEAR / par.second,
            advances_evenly=model.startswith("BT"),
            from_node=from_node,
            vector_rate=complex(self.rate("EPS2DOT"), self.rate("EPS1DOT")),
            gamma_s=self.optional("GAMMA", low=-1, high=1) * par.second,
            companion_s=self.optional("M2", low=-1e3, high=1e3) * SUN_S,
            sin_inclination=self._sin_inclination(),
        )
        if self.has("H3") and (ratio := self._harmonic_ratio()) and not from_node:
            range_s = self.optional("H3", low=-1, high=1) / ratio**3
            orbit = replace(orbit, companion_s=range_s, sin_inclination=2 * ratio / (1 + ratio**2))
        if self.has("ORBWAVEC0"):
            orbit = replace(orbit, waves=tuple(self._waves(orbit.epoch_mjd)))
        speed = 2 * math.pi * orbit.frequency[0] * orbit.axis_s * math.sqrt((1 + e) / (1 - e))
        if speed > _MAX_SPEED:
            cause = f"its orbit would move the pulsar at {speed:.2g} of the speed of light"
            raise InputError(par.path, cause, "give PB in days, and A1 in light seconds")
        return self._by_relativity(orbit) if model == "DDGR" else orbit

    def _frequency(self) -> list[float]:
        change = self.rate("PBDOT") + self.rate("XPBDOT")
        if not self.suffix and self.has("FB0"):
            frequency = self.par.number("FB0", 1e-12, 0.1)
        else:
            frequency = 1 / (DAY_S * self.par.number("PB" + self.suffix, 1e-4, 1e7))
        series = [] if self.suffix else self.par.derivatives("FB", 1, 1e-9)
        return [frequency, *(series or [-change * frequency**2])]

    def _waves(self, epoch_mjd: float) -> Iterator[tuple[float, float, float]]:
        """The harmonics of PINT's model for the wandering orbits of redbacks."""
        lead_s = (epoch_mjd - self.par.epoch_mjd("ORBWAVE_EPOCH")) * DAY_S
        for n in takewhile(lambda n: self.has(f"ORBWAVEC{n}"), count()):
            cosine, sine = (self.optional(f"ORBWAVE{part}{n}") for part in "CS")
            rate = (n + 1) * self.par.number("ORBWAVE_OM", 0, 1e-3)
            yield math.hypot(cosine, sine), rate, rate * lead_s - math.atan2(sine, cosine)

    def _shape(self) -> tuple[float, float]:
        """The eccentricity, and the longitude of periastron."""
        if self.has("EPS1", "EPS2") and not self.has("OM"):
            sine, cosine = (self.optional(key, low=-0.7, high=0.7) for key in ("EPS1", "EPS2"))
            return math.hypot(sine, cosine), math.atan2(sine, cosine)
        e = self.optional("ECC", "E", low=0, high=0.9999)
        degrees = self.par.number("OM" + self.suffix) if e else self.optional("OM")
        return e, math.radians(degrees)

    def _sin_inclination(self) -> float:
        if self.has("KIN"):
            return abs(math.sin(math.radians(self.optional("KIN"))))
        if self.has("SHAPMAX"):
            return 1 - math.exp(-self.optional("SHAPMAX", low=-1, high=100))
        return min(1.0, self.optional("SINI", low=0, high=2))

    def _harmonic_ratio(self) -> float:
        ratio = self.optional("STIGMA", "STIG", "VARSIGMA")
        return ratio if 0.01 < ratio <= 1 else 0.0

    def _by_relativity(self, orbit: Orbit) -> Orbit:
        """DDGR gives only the two masses, from which general relativity sets the other terms."""
        total = self.par.number("MTOT", 0.1, 1e3) * SUN_S
        companion = self.par.number("M2", 1e-6, total / SUN_S) * SUN_S
        n, e = 2 * math.pi * orbit.frequency[0], orbit.eccentricity
        speed_squared = (total * n) ** (2 / 3)
        shape = (1 + 73 / 24 * e**2 + 37 / 96 * e**4) / (1 - e**2) ** 3.5
        masses = (total - companion) * companion / total**2
        decay = -192 * math.pi / 5 * speed_squared**2.5 * masses * shape
        frequency = orbit.frequency[0]
        extra = self.optional("XOMDOT") * _DEG_PER_YEAR
        return replace(
            orbit,
            frequency=(frequency, -(decay + self.rate("XPBDOT")) * frequency**2),
            periastron_rate=3 * n * speed_squared / (1 - e**2) + extra,
            gamma_s=e / n * speed_squared * companion * (total + companion) / total**2,
            sin_inclination=min(1, orbit.axis_s * n * total / companion / math.sqrt(speed_squared)),
        )
