"""Time slides: shift the stations against each other, so that any coincidence is by chance."""

import math

import numpy as np

# Regridding leaves a pattern in the noise that all stations share, and that repeats with the
# correlator's subintegration. Offsets in whole multiples of it keep it aligned in every slide.
_QUANTA = (200, 40, 1)
MIN_SLIDES = 10  # so that counted rates reach a tenth of one event a scan


def slide_count(duration_s: float, background_hours: float, max_slides: int) -> int:
    """How many slides of a scan give the background that was asked for."""
    return min(max_slides, max(MIN_SLIDES, math.ceil(3600 * background_hours / duration_s)))


def draw_offsets(
    n_slides: int, n_stations: int, length: int, separation: int, rng: np.random.Generator
) -> tuple[np.ndarray, int]:
    """Offsets by slide and station, starting with the unshifted slide 0.

    On a circle of `length` samples, all stations are over `separation` apart, or as far as
    leaves room for different slides. The second result is the separation that was reached.
    """
    separation = min(separation + 1, max(1, int(0.8 * length) // n_stations))
    for quantum in _QUANTA:
        gap = -(-separation // quantum)
        slack = length // quantum - n_stations * gap
        if slack >= 0 and (slack + 1) ** (n_stations - 1) >= 4 * n_slides:
            break
    extra = np.sort(rng.integers(0, max(slack, 0) + 1, (4 * n_slides, n_stations - 1)), axis=1)
    places = rng.permuted(extra + gap * np.arange(1, n_stations), axis=1) * quantum
    first_seen = np.sort(np.unique(places, axis=0, return_index=True)[1])[:n_slides]
    return np.pad(places[first_seen], ((1, 0), (1, 0))), gap * quantum
