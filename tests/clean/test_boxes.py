"""The boxes and tracks that stand out of one station's noise, against brute force."""

from itertools import product

import numpy as np
import pytest

from pulsequorum.clean import boxes


def plane_of(rng, n_rows, n_samples):
    values = np.rint(32 * rng.standard_normal((n_rows, n_samples))).astype(np.int16)
    return boxes.Plane(values, np.full(n_rows, 1 / 32), np.ones(n_rows + 1))


@pytest.mark.parametrize("seed", range(10))
def test_the_best_box_is_the_best_of_all_that_hold_its_sample(seed):
    rng = np.random.default_rng(seed)
    plane, at, box = plane_of(rng, 11, 20), rng.choice([0, 9, 19]), np.zeros(4, np.int64)
    first = rng.integers(8)  # up to 11 rows, every size is tried
    plane.values[first : first + rng.integers(1, 9), at : at + 2] += rng.choice([-200, 200])
    spans = [(at + a, at + b) for a, b in ((0, 1), (1, 2), (0, 2), (-1, 1), (-1, 2), (0, 3))]
    every = {
        (low, high, a, b): plane.values[low:high, a:b].sum() / 32 / ((high - low) * (b - a)) ** 0.5
        for low, high, (a, b) in product(range(11), range(12), spans)
        if low < high and a >= 0 and b <= 20
    }
    best = max(every, key=lambda each: abs(every[each]))
    assert boxes.best_box(plane, at, np.ones(11), 4.0, box) == pytest.approx(every[best], rel=1e-5)
    assert tuple(box) == best
    assert boxes.best_box(plane, at, np.ones(11), 1.01 * abs(every[best]), box) == 0


@pytest.mark.parametrize("n_rows", [1, 37, 128])
def test_a_pulse_in_any_rows_gives_a_peak_at_any_sample(n_rows):
    rng = np.random.default_rng(n_rows)
    for at in [*range(1005, 1030), 0, 2499]:  # around the end of a chunk, and those of the data
        plane = plane_of(rng, n_rows, 2500)
        first = rng.integers(n_rows)
        plane.values[first : rng.integers(first, n_rows) + 1, at] += 640
        peak = boxes.peaks(plane, 8.0)
        assert peak[at] > 15
        assert set(np.flatnonzero(peak)) <= {at - 1, at}


def test_a_sweep_through_a_box_is_followed_on_its_own_side_only():
    plane, lag = plane_of(np.random.default_rng(0), 48, 200), np.linspace(0.4, 0, 48)
    plane.values[np.arange(48), np.rint(90 + 60 * lag).astype(int)] += 160
    box = np.array([23, 25, 102, 103])
    assert boxes.best_track(plane, box, 24, lag, 100.0) > 0.7 * 5 * 48**0.5
    assert boxes.best_track(plane, box, 24, lag, -100.0) < 0.4 * 5 * 48**0.5
