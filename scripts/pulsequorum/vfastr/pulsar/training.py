"""Fit the free parameters of the discriminants to the labels of one scan."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from itertools import islice
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from pulsequorum.base.compat import renamed
from pulsequorum.config.settings import AnyConfig, Config
from pulsequorum.dsp import boxcar, highpass, robust
from pulsequorum.errors import InputError
from pulsequorum.vfastr.discriminants import quadratic, trimmed
from pulsequorum.vfastr.discriminants.background import Background
from pulsequorum.vfastr.discriminants.evidence import Evidence, quorum_snr
from pulsequorum.vfastr.discriminants.parameters import Fitted, Parameters
from pulsequorum.vfastr.discriminants.table import DISCRIMINANTS
from pulsequorum.vfastr.evaluation.roc import Ranking
from pulsequorum.vfastr.pulsar.labels import LabelSummary
from pulsequorum.vfastr.pulsar.series import PulsarSeries, SeriesSegment

T = TypeVar("T")

TRAINING_FPR = 0.01  # where the paper's partial AUC ends
_MAX_SEGMENTS = 4  # a quarter of an hour at 1 ms is ample for a few parameters
_INJECTED_SNR = (4.0, 16.0)  # from mostly missed to nearly always found
# The mask thresholds to try, as quantiles of the negatives, up to the highest that a scan resolves.
_MASK_QUANTILES = (0.5, 0.8, 0.9, 0.95, 0.98, 0.99, 0.995)
_LEAST_GAIN = 0.1  # so that a station which saw little in training still counts in later scans


@dataclass(frozen=True, kw_only=True)
class Training(Fitted):
    """The fitted parameters with the boxcar's width, and the scans that train and test them."""

    width_ms: float = 0.0
    training_scan: str | None = None
    test_scans: list[str] = field(default_factory=list)
    injected: bool = False  # whether the pulses were injected, for want of a second scan


@renamed(stretches="segments")
@dataclass(frozen=True)
class Examples:
    """Segments of series, with the times (in samples) of pulses and of negatives in them."""

    segments: list[SeriesSegment]
    position: np.ndarray
    phase: np.ndarray
    pulse_phase: float

    @property
    def is_pulse(self) -> np.ndarray:
        """Which examples are pulses."""
        return np.isclose(self.phase, self.pulse_phase)

    def snr(self, width: int) -> np.ndarray:
        """The response by example and station."""
        snr = np.full((self.position.size, len(self.segments[0].series)), np.nan, np.float32)
        for segment in self.segments:
            inside = segment.holds(self.position)
            starts = segment.boxcar_starts(self.position[inside], width)
            snr[inside] = boxcar.filtered(segment.series, width).take(starts, 1, mode="clip").T
        return snr


def labelled_examples(series: PulsarSeries, labels: pd.DataFrame, margin: int) -> Examples:
    """The labels of a scan as they are."""
    segments = list(islice(series.segments(margin), _MAX_SEGMENTS))
    position = labels["time_s"].to_numpy() / series.timeline.sample_s
    inside = position < segments[-1].span[1]
    return Examples(segments, position[inside], labels["phase"].to_numpy()[inside], 0.0)


def injected_examples(real: Examples, fwhm: float, window: int, seed: int) -> Examples:
    """Pulses added to a copy of a scan between its real ones, and negatives between its labels."""
    spacing = np.median(np.diff(real.position)) if real.position.size > 1 else 0.0
    used = np.isin(np.rint(10 * real.phase), (1, 2, 4, 6, 7, 8))  # clear of both kinds of pulse
    copy = Examples([], real.position[used] + spacing / 2, real.phase[used] + 0.05, 0.45)
    position, is_pulse = copy.position, copy.is_pulse
    low, high = np.log(_INJECTED_SNR)
    snr = np.exp(np.random.default_rng(seed).uniform(low, high, int(is_pulse.sum())))
    sigma = max(fwhm / 2.355, 0.4)
    for segment in real.segments:
        n_stations, length = segment.series.shape
        signal = np.zeros(length + window - 1, np.float32)
        centres = position[is_pulse] - segment.start + highpass.margins(window)[0]
        for centre, amplitude in zip(centres, snr / np.sqrt(n_stations), strict=True):
            near = np.arange(
                max(0, int(centre - 4 * sigma)), min(signal.size, int(centre + 4 * sigma) + 1)
            )
            shape = np.exp(-0.5 * ((near + 0.5 - centre) / sigma) ** 2)
            signal[near] += amplitude * shape / np.sqrt(sigma * np.sqrt(np.pi))
        series = segment.series + highpass.highpass(signal[None], window)
        copy.segments.append(replace(segment, series=series))
    return copy


def train_on_labels(
    scans: Mapping[str, PulsarSeries], labels: pd.DataFrame, summary: LabelSummary, config: Config
) -> Training:
    """Train on one labelled scan, or with only one, on pulses injected into a copy of it."""
    names = list(labels.loc[labels["is_pulse"], "scan"].unique())
    if not names:
        return Training()
    name = config.train.training_scan or names[0]
    if name not in names:
        cause = f"it is {name}, which has no labels"
        raise InputError("train.training_scan", cause, f"use one of {', '.join(names)}")
    _check_station_names(config, {station for scan in scans.values() for station in scan.stations})
    series, others = scans[name], [other for other in names if other != name]
    fwhm = summary.solutions[name]["fwhm_ms"] / 1e3 / series.timeline.sample_s
    examples = labelled_examples(series, labels[labels["scan"] == name], int(4 * fwhm) + 1)
    if not others:
        examples = injected_examples(examples, fwhm, series.window, config.random.seed)
    if examples.is_pulse.all() or not examples.is_pulse.any():
        remedy = "set train.training_scan to a longer one"
        raise InputError(name, "this scan is too short to train on", remedy)
    fitted = train(series, examples, fwhm, config, real=bool(others))
    return replace(fitted, training_scan=name, injected=not others, test_scans=others or [name])


def _check_station_names(config: Config, known: set[str]) -> None:
    thresholds = config.discriminants.mask_thresholds
    named = {config.train.single_station, *(thresholds if isinstance(thresholds, Mapping) else ())}
    if unknown := sorted(name for name in named - known if name):
        cause = f"the settings name station {unknown[0]}, which has no data"
        raise InputError("config", cause, f"use one of {', '.join(sorted(known))}")


def train(
    series: PulsarSeries, examples: Examples, fwhm: float, settings: AnyConfig, *, real: bool
) -> Training:
    """Fit the parameters that the settings leave free. Gains are fitted only to `real` pulses."""
    config, is_pulse, stations = Config.of(settings), examples.is_pulse, series.stations
    if config.train.width_ms:
        width = series.samples(config.train.width_ms)
    else:
        widths = np.unique(np.maximum(1, np.rint(fwhm * np.geomspace(0.5, 2.5, 12)))).astype(int)
        width = _best(widths.tolist(), lambda w: _level(quorum_snr(examples.snr(w)[is_pulse])))
    snr = examples.snr(width)
    evidence, base = Evidence.of(snr), Parameters.from_fitted(stations, Fitted())

    def merit(name: str, **changes: Any) -> tuple[float, float]:
        scores = DISCRIMINANTS[name].score(evidence, Background(evidence), replace(base, **changes))
        ranking = Ranking(np.nan_to_num(scores, nan=-np.inf), is_pulse)
        return ranking.area(TRAINING_FPR), ranking.area(1.0)

    ordered = np.sort(np.nan_to_num(snr[~is_pulse]), axis=0)
    levels = [ordered[int(share * len(ordered))].astype(float) for share in _MASK_QUANTILES]
    thresholds = _best(levels, lambda t: merit("mask", mask_rule="printed", mask_thresholds=t))
    return Training(
        width_ms=1e3 * width * series.timeline.sample_s,
        k=_best(trimmed.choices(len(stations)), lambda k: merit("robust", k=k)),
        mask_thresholds=dict(zip(stations, thresholds.tolist(), strict=True)),
        single_station=config.train.single_station
        or _best(stations, lambda name: merit("single", single_station=name)),
        quadratic=quadratic.fit(stations, snr[is_pulse], snr[~is_pulse]),
        gains=_gains(stations, snr[is_pulse]) if real else None,
    ).overridden(config.discriminants)


def _best(choices: Iterable[T], merit: Callable[[T], Any]) -> T:
    """The first of the choices with the highest merit."""
    return max(choices, key=merit)


def _level(values: np.ndarray) -> float:
    """The mean without the top and the bottom tenth, or -inf of no values."""
    ordered = np.sort(values[np.isfinite(values)])
    trim = (ordered.size + 4) // 10
    return float(ordered[trim : ordered.size - trim].mean()) if ordered.size else -np.inf


def _gains(stations: list[str], snr: np.ndarray) -> dict[str, float] | None:
    """Each station's mean response to the pulses, drawn towards equal as far as it is uncertain."""
    typical = robust.median(snr)[:, None]
    strength = np.nanmean(np.maximum(typical, 0))
    # Reckoned against the typical station in the same pulse, so a station may miss some pulses.
    levels = strength + np.array([_level(column) for column in (snr - typical).T])
    seen = np.isfinite(levels)
    if seen.sum() < 2 or levels[seen].max() <= 0:
        return None
    levels, variance = levels[seen], 1.2 / np.isfinite(snr[:, seen]).sum(axis=0)
    spread = max(0.0, levels.var(ddof=1) - variance.mean())
    gains = levels.mean() + spread / (spread + variance) * (levels - levels.mean())
    if gains.max() <= 0:
        return None
    names = [name for name, keep in zip(stations, seen, strict=True) if keep]
    return dict(zip(names, np.maximum(gains / gains.max(), _LEAST_GAIN).tolist(), strict=True))
