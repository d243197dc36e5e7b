"""The stations of one receiver, with what is known of their sensitivities."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from pulsequorum.astro import sites
from pulsequorum.astro.radiometer import sefd_gains
from pulsequorum.clean.reduce import Source
from pulsequorum.config.settings import Config
from pulsequorum.detect.plan import Receiver
from pulsequorum.products.hdf5 import StationFile
from pulsequorum.rank.evidence import GIVEN, NOMINAL, UNKNOWN

_TEMPER = 0.8  # nominal gains to this power lose least when they are off by a factor of two


@dataclass(frozen=True, kw_only=True)
class Station(Source):
    """One station's part of a receiver's band."""

    number: int  # among the stations of the scan
    gain: float  # S/N for a given flux in a given bandwidth, on a scale that the array shares
    gain_scatter: float


def stations_of(
    receiver: Receiver,
    files: Sequence[StationFile],
    sefd_jy: Mapping[str, float] | None,
    trained: Mapping[str, float] | None,
) -> list[Station]:
    """Those with data. Gains are from `sefd_jy`, else `trained`, else the built-in SEFDs."""
    weights = {
        number: weight
        for number, (file, rows) in enumerate(zip(files, receiver.rows, strict=True))
        if (weight := (file.weight * (file.column("usable_fraction") > 0))[rows]).any()
    }
    names = {number: files[number].station for number in weights}
    if sefd_jy:
        gains = sefd_gains(sefd_jy, dict.fromkeys(names.values(), 1.0))
        priors = {number: (gains[name], GIVEN) for number, name in names.items()}
    elif trained and trained.keys() >= set(names.values()):
        priors = {
            n: (trained[name] / np.linalg.norm(weights[n]), GIVEN) for n, name in names.items()
        }
    else:
        priors = _nominal({n: nominal_sefd_jy(files[n], receiver.freq_mhz[n]) for n in weights})
    return [
        Station(
            number=number,
            spectra=files[number],
            rows=receiver.rows[number],
            weight=weight,
            gain=float(priors[number][0]),
            gain_scatter=priors[number][1],
        )
        for number, weight in weights.items()
    ]


def coherent_dm(files: Sequence[StationFile], config: Config) -> float | None:
    """The DM that was taken out within channels: by the settings, or else by a file's header."""
    stated = [config.search.coherent_dm, *(file.attributes.get("coherent_dm") for file in files)]
    return next((dm for dm in stated if dm is not None), None)


def nominal_sefd_jy(file: StationFile, freq_mhz: np.ndarray) -> float | None:
    """The built-in SEFD of a station for these channels, if there is one."""
    site = sites.identify(file.attributes.get("site", file.station))
    return site.nominal_sefd_jy(float(np.median(freq_mhz))) if site else None


def _nominal(sefds: Mapping[int, float | None]) -> dict[int, tuple[float, float]]:
    """An unknown station is taken to be like the best known one, and is searched alone as well."""
    gains = {number: sefd**-_TEMPER for number, sefd in sefds.items() if sefd}
    unknown = max(gains.values(), default=1.0), UNKNOWN
    return {number: (gains[number], NOMINAL) if number in gains else unknown for number in sefds}
