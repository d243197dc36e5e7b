import numpy as np
import pytest

from pulsequorum.astro.radiometer import minimum_flux_density_jy

ONE_STATION_JY = 5 * 300 / np.sqrt(2 * 32e6 * 0.01)


def limit(rule, sefds, **more):
    return minimum_flux_density_jy(rule, sefds, 32, 2, 10, 5, **more)


@pytest.mark.parametrize(
    ("rule", "factor"), [("single", 1), ("mask", 1), ("sum", 3), ("ecdf", 3), ("quadratic", 3)]
)
def test_the_papers_equations(rule, factor):
    assert limit(rule, [300] * 9) == pytest.approx(ONE_STATION_JY / factor)


def test_the_robust_rule_pays_for_trimming():
    # The median of three unit Gaussians has variance 1 - sqrt(3) / pi.
    assert limit("robust", [300] * 3) == pytest.approx(
        ONE_STATION_JY * np.sqrt(1 - 3**0.5 / np.pi), rel=0.005
    )
    assert limit("robust", [300] * 9, k=0) == pytest.approx(ONE_STATION_JY / 3, rel=0.005)


def test_unequal_stations():
    assert limit("mask", [30, 300, 3000]) == pytest.approx(ONE_STATION_JY)
    assert limit("likelihood", [100, 300]) == pytest.approx(ONE_STATION_JY / np.sqrt(10))
    with pytest.raises(ValueError, match="no rule"):
        limit("mask", [300])
