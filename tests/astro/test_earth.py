import numpy as np
import pytest
from astropy.utils import iers

from pulsequorum.astro.earth import barycentric_offset_s, geometric_delay_s, orientation_table

LEAP_DAY = 57753  # 2016-12-31, which had 86,401 seconds
ECLIPTIC_POLE = np.radians([270, 66.5607])  # towards which the Earth's orbit adds almost nothing


def test_tdb_minus_utc_steps_at_a_leap_second_and_does_not_drift_before_it():
    def offset_s(mjd, *seconds):
        return barycentric_offset_s(ECLIPTIC_POLE, mjd, np.array(seconds, float))

    before = offset_s(LEAP_DAY - 1, 43200)[0]
    np.testing.assert_allclose(offset_s(LEAP_DAY, 0, 43200, 86399), before, atol=0.002)
    assert offset_s(LEAP_DAY + 1, 600)[0] == pytest.approx(before + 1, abs=0.002)
    assert offset_s(LEAP_DAY - 3, 4 * 86400 + 600)[0] == pytest.approx(before + 1, abs=0.002)
    # The samples of a scan keep their pace as it crosses the leap second.
    assert np.ptp(offset_s(LEAP_DAY, 86300, 86399, 86402)) < 1e-4


def test_the_earth_turns_at_its_usual_rate_on_that_day():
    def delay_s(mjd, seconds):
        return geometric_delay_s([6.378e6, 0, 0], (0.0, 0.0), mjd, np.array([seconds]))[0]

    # Near the horizon a second is 1.5 microseconds, and a sidereal day brings the same delay.
    same_s = delay_s(LEAP_DAY - 1, 83000 + 86400 - 86164.0905)
    assert delay_s(LEAP_DAY, 83000.0) == pytest.approx(same_s, abs=1e-7)


def test_the_quick_table_of_the_earths_orientation_is_astropys():
    ours, theirs = orientation_table(), iers.IERS_B.open()
    for name in ours.colnames:
        np.testing.assert_array_equal(ours[name], theirs[name])
