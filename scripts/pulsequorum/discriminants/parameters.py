"""The free parameters of the discriminants, for the stations of one scan."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pulsequorum.errors import InputError

DEFAULT_MASK_THRESHOLD = 3.0


@dataclass(frozen=True, kw_only=True)
class Parameters:
    """Arrays are by station. `gains` are relative sensitivities whose squares sum to one."""

    stations: list[str]
    gains: np.ndarray
    k: int
    mask_rule: str
    mask_thresholds: np.ndarray
    quadratic: Mapping[str, Any] | None
    single_station: str

    @classmethod
    def of(cls, stations: Sequence[str], *sources: Mapping[str, Any]) -> "Parameters":
        """Take each parameter from the first of `sources` that sets it, or else its default."""

        def pick(key: str, default: Any) -> Any:
            return next((s[key] for s in sources if s.get(key) is not None), default)

        known = pick("gains", {})
        typical = float(np.mean(list(known.values()))) if known else 1.0
        gains = np.array([known.get(station, typical) for station in stations])
        thresholds = pick("mask_thresholds", DEFAULT_MASK_THRESHOLD)
        if isinstance(thresholds, Mapping):
            thresholds = [thresholds.get(station, DEFAULT_MASK_THRESHOLD) for station in stations]
        return cls(
            stations=list(stations),
            gains=gains / np.linalg.norm(gains),
            k=pick("k", 1),
            mask_rule=pick("mask_rule", "coincidence"),
            mask_thresholds=np.broadcast_to(np.asarray(thresholds, float), len(stations)),
            quadratic=pick("quadratic", None),
            single_station=pick("single_station", stations[0]),
        )


def gains_from_sefds(
    sefd_jy: Mapping[str, float] | None, bandwidth_mhz: Mapping[str, float]
) -> dict[str, Any]:
    """A source for `Parameters.of`, given each station's bandwidth times polarisations."""
    if not sefd_jy:
        return {}
    if absent := sorted(bandwidth_mhz.keys() - sefd_jy.keys()):
        cause = f"there is no SEFD for {', '.join(absent)}"
        raise InputError("sefd_jy", cause, "give one for every station, or for none")
    return {"gains": {name: width**0.5 / sefd_jy[name] for name, width in bandwidth_mhz.items()}}
