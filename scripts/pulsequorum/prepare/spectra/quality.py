"""What reading found out about a station's data, summed over the segments of a scan."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pulsequorum.clean.flagging import REASONS
from pulsequorum.dsp import robust
from pulsequorum.prepare.spectra.losses import CAUSES, USABLE
from pulsequorum.prepare.spectra.quantisation import Correction

MODEL_MISMATCH_CYCLES = 0.05  # 0.6 ms at 80 Hz: twice the error of a phase fitted at S/N 6


@dataclass(frozen=True, kw_only=True)
class SpanQuality:
    """One station in one segment. Arrays are by row of its `ChannelMap`; counts are in samples."""

    n_samples: int
    has_data: np.ndarray  # the first and the last sample with data, if any
    records: int
    repeated_records: int
    exposure: float  # mean over bands
    kurtosis_flagged: float  # mean over channels
    level: np.ndarray
    verdicts: dict[int, np.ndarray]  # share of the row's polarisations with each reason
    usable: np.ndarray
    calibration_fraction: float | None
    calibration_error: float | None
    shares: dict[str, float] = field(default_factory=dict)  # usable, and lost by cause
    baseline_rises: np.ndarray = field(default_factory=lambda: np.empty((0, 0)))
    is_normalised: bool = False
    excess: np.ndarray = field(default_factory=lambda: np.empty(0))  # as `quantise.EXCESS`
    clipped: np.ndarray | None = None  # by row and time: true where the input was clipped
    is_compressed: bool = False  # its bands pass only part of a rise in their power
    correction: Correction | None = None


def summarise(
    spans: list[SpanQuality], freq_mhz: np.ndarray, sample_s: float, calibration_hz: float
) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """A station's `quality` record, and its datasets by channel."""
    n_samples = sum(span.n_samples for span in spans)
    exposure = sum(span.exposure for span in spans)
    records = sum(span.records for span in spans)
    active = [span for span in spans if span.exposure > 0] or spans
    weights = [span.n_samples for span in active]
    shares = {
        name: np.average([span.verdicts[code] for span in active], axis=0, weights=weights)
        for code, name in REASONS.items()
    }
    heights = [s.calibration_fraction for s in spans if s.calibration_fraction is not None]
    errors = [span.calibration_error for span in spans if span.calibration_error is not None]
    error = float(np.median(np.abs(errors))) if errors else 0.0
    edges = np.cumsum([0] + [span.n_samples for span in spans])
    times = [
        start + at
        for start, span in zip(edges, spans, strict=False)
        for at in span.has_data.tolist()
    ]
    extent = max(times) + 1 - min(times) if times else 0
    record = {
        "records": records,
        "repeated_records": sum(span.repeated_records for span in spans),
        "lost_records": max(0, round(records * (extent / exposure - 1))) if extent else 0,
        "missing_fraction": max(0.0, 1 - exposure / n_samples),
        "first_s": float(min(times) * sample_s) if times else None,
        "last_s": float((max(times) + 1) * sample_s) if times else None,
        "kurtosis_flagged_fraction": sum(span.kurtosis_flagged for span in spans) / n_samples,
        "flagged_mhz": {name: freq_mhz[share >= 0.2].tolist() for name, share in shares.items()},
        "calibration_hz": calibration_hz if heights else None,
        "calibration_fraction": float(np.median(heights)) if heights else None,
        "calibration_error_ms": (
            1e3 * error / calibration_hz if error > MODEL_MISMATCH_CYCLES else None
        ),
        "shares": {
            cause: sum(span.shares.get(cause, 0) * span.n_samples for span in spans) / n_samples
            for cause in (USABLE, *CAUSES)
        },
        "is_normalised": 2 * sum(span.is_normalised for span in active) > len(active),
    }
    levels = np.array([span.level for span in spans])
    columns = {
        "bandpass": robust.median(levels, axis=0),
        "flagged_fraction": sum(shares.values()),
        "usable_fraction": sum(span.usable for span in spans) / n_samples,
    }
    return record, {name: np.asarray(values) for name, values in columns.items()}
