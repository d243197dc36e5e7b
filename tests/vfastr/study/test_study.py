import numpy as np
import pytest

from pulsequorum.config.schema import defaults
from pulsequorum.vfastr.study import experiments

SETTINGS = defaults("study", "random")


def test_all_forty_cells_are_near_the_papers():
    table, _ = experiments.classification(SETTINGS)
    assert len(table) == 40
    assert table["difference"].abs().max() < 0.02


def test_another_array_against_the_formula_for_the_sum():
    other = {
        "noise": "gaussian",
        "station_counts": [16],
        "transient_amplitude": [1, 1],
        "rfi_amplitude": [8, 8],
    }
    table, _ = experiments.classification(SETTINGS | other | {"events": 20000})
    # The sums differ by 16 - 8, and each has variance 16: the area is Phi(sqrt(2)).
    assert table.set_index("detector").loc["sum", "auc"] == pytest.approx(0.9214, abs=0.005)
    assert table["published_auc"].isna().all()


def test_sensitivity_of_the_sum_follows_the_root_of_n():
    rows = experiments.sensitivity(SETTINGS | {"noise": "gaussian", "station_counts": [4, 9]})
    flux = {(row["detector"], row["n_stations"]): row["relative_flux"] for row in rows}
    np.testing.assert_allclose(
        [flux["sum", n] for n in (2, 4, 9)], np.array([2, 4, 9]) ** -0.5, rtol=0.05
    )
    assert flux["mask", 9] > 1.2 * flux["sum", 9]
