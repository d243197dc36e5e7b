"""The free parameters of the discriminants, for the stations of one scan."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self, TypedDict

import numpy as np

from pulsequorum.astro.radiometer import sefd_gains
from pulsequorum.base.record import Record
from pulsequorum.config.settings import Discriminants

DEFAULT_MASK_THRESHOLD = 3.0  # in sigma: noise alone passes at one station in 740


class Gaussian(TypedDict):
    """The distribution of one class of responses."""

    mean: list[float]
    covariance: list[list[float]]


class QuadraticModel(TypedDict):
    """The quadratic discriminant's two classes, over the stations that it was fitted to."""

    stations: list[str]
    pulse: Gaussian
    other: Gaussian


@dataclass(frozen=True, kw_only=True)
class Fitted(Record):
    """Parameters fitted by training or to injections. `None` means that one was not fitted."""

    gains: Mapping[str, float] | None = None
    k: int | None = None
    mask_rule: str | None = None
    mask_thresholds: float | Mapping[str, float] | None = None
    quadratic: QuadraticModel | None = None
    single_station: str | None = None

    def overridden(self, by: Discriminants) -> Self:
        """These parameters, but for those that the user's settings fix."""
        return replace(self, **{key: value for key, value in vars(by).items() if value is not None})


@dataclass(frozen=True, kw_only=True)
class Parameters:
    """Arrays are by station. `gains` are relative sensitivities whose squares sum to one."""

    stations: list[str]
    gains: np.ndarray
    k: int
    mask_rule: str
    mask_thresholds: np.ndarray
    quadratic: QuadraticModel | None
    single_station: str

    @classmethod
    def from_fitted(cls, stations: Sequence[str], fitted: Fitted) -> "Parameters":
        """The parameters of `stations`, with a neutral value for each that is open."""
        known = fitted.gains or {}
        typical = float(np.mean(list(known.values()))) if known else 1.0
        gains = np.array([known.get(station, typical) for station in stations])
        thresholds = np.full(len(stations), DEFAULT_MASK_THRESHOLD)
        if isinstance(given := fitted.mask_thresholds, Mapping):
            thresholds[:] = [given.get(station, DEFAULT_MASK_THRESHOLD) for station in stations]
        elif given is not None:
            thresholds[:] = given
        return cls(
            stations=list(stations),
            gains=gains / np.linalg.norm(gains),
            k=1 if fitted.k is None else fitted.k,
            mask_rule=fitted.mask_rule or "coincidence",
            mask_thresholds=thresholds,
            quadratic=fitted.quadratic,
            single_station=fitted.single_station or stations[0],
        )

    @classmethod
    def of(cls, stations: Sequence[str], *sources: Mapping[str, Any]) -> "Parameters":
        """Like `from_fitted`, for plain mappings."""
        return cls.from_fitted(stations, first_given(*sources))


def first_given(*sources: Mapping[str, Any]) -> Fitted:
    """Each parameter from the first of `sources` that sets it."""
    return Fitted.of({k: v for s in reversed(sources) for k, v in s.items() if v is not None})


def gains_from_sefds(
    sefd_jy: Mapping[str, float] | None, bandwidth_mhz: Mapping[str, float]
) -> dict[str, dict[str, float]]:
    """`{"gains": sefd_gains(...)}`, or nothing, as a source for `Parameters.of`."""
    return {"gains": gains} if (gains := sefd_gains(sefd_jy, bandwidth_mhz)) else {}
