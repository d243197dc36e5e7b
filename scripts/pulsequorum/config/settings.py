"""The settings of a run, frozen and typed. Their defaults and meanings are in the schema."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any, Self

from pulsequorum.base.record import Record
from pulsequorum.config import schema

QUORUM, VFASTR = "quorum", "vfastr"  # the methods of the search: our own, and the paper's


@dataclass(frozen=True)
class Read:
    """Reading and cleaning."""

    sample_ms: float | None
    calibration_hz: float
    noisy_channel_ratio: float
    kurtosis_sigma: float


@dataclass(frozen=True)
class Voltages:
    """Raw voltages into spectra."""

    voltage_channel_mhz: float | None
    voltage_sample_ms: float | None


@dataclass(frozen=True)
class Fringes:
    """Correlating the voltages of candidates."""

    chance_probability: float
    field_radius_arcsec: float | None
    clock_error_ns: float | None
    max_correlated: int
    calibrator_s: float


@dataclass(frozen=True)
class Highpass:
    """The high-pass filter."""

    window_samples: int


@dataclass(frozen=True)
class Label:
    """Labelling a known pulsar."""

    period_tolerance: float
    min_fold_snr: float
    match_radius_deg: float


@dataclass(frozen=True)
class Train:
    """What training would fit, where the user fixes it."""

    training_scan: str | None
    width_ms: float | None
    single_station: str | None
    quadratic: str | None  # the path of an earlier training.json


@dataclass(frozen=True)
class Discriminants:
    """Parameters that the pulsar analysis and the search share."""

    k: int | None
    mask_rule: str
    mask_thresholds: float | Mapping[str, float] | None


@dataclass(frozen=True)
class Evaluate:
    """ROC curves."""

    max_fpr: float
    confidence: float
    resamples: int


@dataclass(frozen=True)
class Search:
    """The blind search."""

    method: str | None
    dm_min: float
    dm_max: float
    dm_tolerance: float
    dm_trials: int | None
    max_width_ms: float | None
    discriminant: str
    first_pass_sigma: float
    background_hours: float
    max_slides: int
    slide_effort: float
    excise: bool
    coherent_dm: float | None

    @property
    def is_papers(self) -> bool:
        """Whether these ask for the paper's search: the whole band, at the full resolution."""
        if self.method:
            return self.method == VFASTR
        return self.discriminant != "likelihood" or self.dm_trials is not None


@dataclass(frozen=True)
class Candidates:
    """What becomes a candidate."""

    false_alarms_per_hour: float
    time_budget: float | None
    window_margin_ms: float


@dataclass(frozen=True)
class Injection:
    """The bursts that measure completeness."""

    injected_snrs: Sequence[float]
    injected_dms: int
    injected_width_ms: float
    injected_shapes: Sequence[str]
    injections_per_cell: int


@dataclass(frozen=True)
class Catalogue:
    """Saying what a candidate is."""

    known_sources: str | None  # the path of the user's CSV


@dataclass(frozen=True)
class Plots:
    """The report's figures."""

    top_candidates: int
    max_reviewed: int


@dataclass(frozen=True)
class Storage:
    """What stays on disk."""

    keep_spectra: bool | None
    keep_dm_grid: bool


@dataclass(frozen=True)
class Jobs:
    """How work is shared out."""

    segments_per_job: int | None
    read_parts: int | None = None


@dataclass(frozen=True)
class Random:
    """Random numbers."""

    seed: int


@dataclass(frozen=True)
class Simulate:
    """The simulated demo."""

    n_stations: int
    n_scans: int
    scan_s: int
    channels_per_band: int
    pulse_snr: float
    final_flux_fraction: float
    sensitivity_spread: float
    interference_per_s: float
    interference_kinds: Sequence[str]
    lost_fraction: float


@dataclass(frozen=True)
class Study:
    """The paper's simulation study."""

    station_counts: Sequence[int]
    events: int
    noise: str
    noise_dof: int
    transient_amplitude: Sequence[float]
    rfi_amplitude: Sequence[float]
    trim: int
    ecdf_reference: str


@dataclass(frozen=True)
class Config(Record):
    """Every setting, by section: `config.search.dm_max`.

    No two sections share a key, so it also reads as one flat mapping: `config["dm_max"]`.
    """

    read: Read
    voltages: Voltages
    fringes: Fringes
    highpass: Highpass
    label: Label
    train: Train
    discriminants: Discriminants
    evaluate: Evaluate
    search: Search
    candidates: Candidates
    injection: Injection
    catalogue: Catalogue
    plots: Plots
    storage: Storage
    jobs: Jobs
    random: Random
    simulate: Simulate
    study: Study

    @classmethod
    def of(cls, stored: Mapping[str, Any]) -> Self:
        """The defaults, changed by a mapping that is flat or in sections. Nothing is checked."""
        if isinstance(stored, cls):
            return stored
        sections: dict[str, Any] = {}
        for field in fields(cls):
            kind: Any = field.type
            given = {**stored, **stored.get(field.name, {})}
            defaults = schema.defaults(field.name)
            sections[field.name] = kind(**{k: given.get(k, v) for k, v in defaults.items()})
        return cls(**sections)

    @property
    def fits_injections(self) -> bool:
        """Whether the search's discriminant has parameters that injected pulses must give."""
        name = self.search.discriminant
        return name == "quadratic" or (name == "robust" and self.discriminants.k is None)

    def part(self, *choices: str) -> dict[str, Any]:
        """Some sections, or single settings as `section.key`, as a product records them."""
        flat = self._flat() | {"method": VFASTR if self.search.is_papers else QUORUM}
        return {key: flat[key] for choice in choices for key in schema.keys(choice)}

    def __getitem__(self, key: str) -> Any:
        return self._flat()[key]

    def __iter__(self) -> Iterator[str]:
        return iter(self._flat())

    def __len__(self) -> int:
        return len(self._flat())

    def _flat(self) -> dict[str, Any]:
        return {key: value for part in vars(self).values() for key, value in vars(part).items()}


# What functions take: a `Config`, or a plain mapping of settings for `Config.of`.
AnyConfig = Config | Mapping[str, Any]
