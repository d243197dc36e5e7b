import pytest

from prepare.voltages.simulated import true_delays
from pulsequorum.astro.antenna import Orientation
from pulsequorum.prepare.voltages import setting


@pytest.fixture(scope="session")
def delays(shared):
    return true_delays(shared)


@pytest.fixture
def quick_earth(monkeypatch):
    """The IERS values of the simulated day, which spares reading Astropy's table."""
    known = Orientation(-0.171088, 0.058767, 0.385269)
    monkeypatch.setattr(setting, "tabulated_orientation", lambda mjd: known)
