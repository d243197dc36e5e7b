"""One observation of the config, frozen and typed."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from pulsequorum.base.record import Record
from pulsequorum.config.calibrators import Entries

Paths = str | list[str]


@dataclass(frozen=True, kw_only=True)
class Observation(Record):
    """The files of an observation, and what the user says about its stations."""

    data: Paths = field(default_factory=list)
    verdicts: str | None = None
    kurtosis: Paths = field(default_factory=list)
    stations: Mapping[str, Paths] = field(default_factory=dict)
    pulsar: str | None = None
    schedule: str | None = None
    # By station, each recorded channel: [edge in MHz, width in MHz, sideband, polarisation].
    bands: Mapping[str, Sequence[Sequence[float | str]]] = field(default_factory=dict)
    calibrators: Entries | None = None  # None finds them by their fringes
    positions: Mapping[str, Sequence[float]] = field(default_factory=dict)
    clock_offsets_ms: Mapping[str, float] = field(default_factory=dict)
    source_position: Sequence[str | float] | None = None
    sefd_jy: Mapping[str, float] = field(default_factory=dict)
    # By station or for all: the `bits`, `band_mhz` and `levels` of the voltages behind the power.
    samplers: Mapping[str, Mapping[str, float | str]] = field(default_factory=dict)
    mask_mhz: Mapping[str, Sequence[Sequence[float]]] = field(default_factory=dict)
