import numpy as np
import pandas as pd
import pytest

from pipeline import read, script


def test_the_reader_recovers_what_the_simulator_states(tmp_path):
    flags = ("--scan-s", 20, "--n-stations", 4, "--interference-per-s", 0, "--lost-fraction", 0.01)
    script("simulate", "--output", tmp_path / "a", *flags)
    truth, result = (
        pd.read_parquet(tmp_path / "a/truth.parquet"),
        read(tmp_path, tmp_path / "a/demo_0.sta"),
    )
    quality = result.quality("BR")
    assert quality["lost_records"] / quality["records"] == pytest.approx(0.01, rel=0.15)
    assert 0.01 < quality["calibration_fraction"] < 0.03
    assert len(quality["flagged_mhz"]["tone"]) == 1
    assert result.notes == []
    found = pd.merge_asof(
        result.search().candidates.sort_values("mjd"), truth, on="mjd", direction="nearest"
    )
    assert len(found) > 20
    assert np.abs(found["time_s_x"] - found["time_s_y"]).median() < 0.001
    # A boxcar recovers 94% of a Gaussian's S/N.
    assert (found["snr_x"] / found["snr_y"]).median() == pytest.approx(0.94, abs=0.05)
