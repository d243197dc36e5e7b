"""What measuring must know of a scan's stations: where they are, and what a Jy is to them."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from pulsequorum.astro import sites
from pulsequorum.rank.summary import SearchSummary

GIVEN, BUILT_IN = "given", "built in"


def summed_stations(scan: Mapping[str, Any]) -> frozenset[str]:
    """Those of a scan in `index.json` whose filterbank has one product, usually Stokes I."""
    return frozenset(band["station"] for band in scan["bands"] if band["polarisation"] == "total")


@dataclass(frozen=True, kw_only=True)
class Array:
    """The stations of one scan."""

    positions_m: Mapping[str, list[float]]  # of those for which the archive or config has one
    given_sefd_jy: Mapping[str, float]
    summed: frozenset[str]  # stations whose one stored polarisation is the sum of two

    @classmethod
    def of(
        cls, summary: SearchSummary, scan: Mapping[str, Any], sefd_jy: Mapping[str, float] | None
    ) -> "Array":
        """From the scan's search, its entry in `index.json`, and the observation's `sefd_jy`."""
        return cls(
            positions_m=scan.get("positions_m", {}),
            given_sefd_jy=sefd_jy or (summary.sefd_jy if summary.are_sefds_given else {}),
            summed=summed_stations(scan),
        )

    def position_m(self, station: str) -> list[float] | None:
        """A station's ITRF position, if it is known."""
        site = sites.identify(station)
        return self.positions_m.get(station) or (list(site.position_m) if site else None)

    def stored_sefd_jy(self, stations: Iterable[str], freq_mhz: float) -> dict[str, float]:
        """For those that have an SEFD, the one to use with the polarisations that were stored.

        An SEFD is that of one polarisation, so Stokes I has a noise of SEFD / sqrt(2 B t). Spectra
        count a sum of two polarisations as one, so there the root of 2 goes into the SEFD.
        """
        found = {name: self.sefd_jy(name, freq_mhz) for name in stations}
        return {n: sefd / (2**0.5 if n in self.summed else 1) for n, sefd in found.items() if sefd}

    def origin(self, stations: Iterable[str], freq_mhz: float) -> str:
        """Where the SEFDs of these stations come from, or nothing if none has one."""
        names = list(stations)
        known = self.stored_sefd_jy(names, freq_mhz)
        kind = GIVEN if self.given_sefd_jy else BUILT_IN
        return kind if len(known) == len(names) else f"{kind} for {' '.join(known)}" * bool(known)

    def sefd_jy(self, station: str, freq_mhz: float) -> float | None:
        """As the config gives it, or else the nominal one."""
        if self.given_sefd_jy:
            return self.given_sefd_jy.get(station)
        site = sites.identify(station, self.positions_m.get(station))
        return site.nominal_sefd_jy(freq_mhz) if site else None
