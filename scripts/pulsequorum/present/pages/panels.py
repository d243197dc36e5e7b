"""A cut-out as the few kB from which the review page draws a candidate's panels."""

import base64
from collections.abc import Mapping
from typing import Any

import numpy as np

from pulsequorum.followup.measure.stack import Stack, combined, relative_response, stacks
from pulsequorum.products.cutouts import Cutout
from pulsequorum.rank.summary import SearchSummary

_COLUMNS = 63  # of the summed waterfall, each half a width; a station has half as many
_BRIGHT_SNR = 15.0  # from here a burst shows in 32 rows, and under it only in 16
_MISSING, _LIMIT, _STEP = -128, 127, 1 / 16


def panels(candidate: Mapping[Any, Any], cutout: Cutout, summary: SearchSummary) -> dict[str, Any]:
    """The waterfall of all stations and that of each, as `review.js` takes them."""
    response = relative_response(cutout, dict(zip(summary.stations, summary.gains, strict=True)))
    centre = (candidate["time_s"] - cutout.start_s) / cutout.sample_s
    width = max(1, round(candidate["width_ms"] / 1e3 / cutout.sample_s))
    coarse = stacks(cutout, response, 4)
    is_bright, own = candidate["snr"] >= _BRIGHT_SNR, coarse if len(coarse) > 1 else {}
    summed = combined((stacks(cutout, response, 2) if is_bright else coarse).values())
    room = 2 * min(centre, summed.time.size - centre)
    if room < _COLUMNS * width / 4:  # a train, framed more closely than the search's boxcar
        width = max(1, int(2 * room / _COLUMNS))
    size, sample_ms = max(1, width // 2), 1e3 * cutout.sample_s
    return {
        "sum": _image(summed, centre, size, _COLUMNS, sample_ms) | _axis(summed),
        "stations": [
            _image(data, centre, width, _COLUMNS * size // width, sample_ms) | {"name": name}
            for name, data in own.items()
        ],
        "axis": _axis(next(iter(own.values()))) if own else None,
    }


def _axis(data: Stack) -> dict[str, Any]:
    return {"mhz": data.freq_mhz.round(2).tolist()}


def _image(data: Stack, centre: float, size: int, count: int, sample_ms: float) -> dict[str, Any]:
    """In sigma, in `count` columns of `size` samples. Each row starts with its weight in a sum."""
    first = round(centre - size / 2)
    half = min(count // 2, first // size, (data.time.size - first) // size - 1)
    span = slice(first - half * size, first + (half + 1) * size)
    total, weight = (
        values[:, span].reshape(len(values), -1, size).sum(axis=2)
        for values in (data.flux * data.weight, data.weight)
    )
    sigma = total / np.sqrt(np.where(weight > 0, weight, 1))
    step = float(f"{max(_STEP, 1.01 * np.abs(sigma).max() / _LIMIT):.3g}")
    share = np.sqrt(weight.max(axis=1) / (weight.max() or 1))
    stored = np.c_[_LIMIT * share, np.where(weight > 0, sigma / step, _MISSING)]
    return {
        "data": base64.b64encode(np.rint(stored).astype(np.int8).tobytes()).decode(),
        "step": step,
        "columnMs": float(f"{size * sample_ms:.5g}"),
    }
