"""Results against the sky that the fixture `recorded` was made from."""

import numpy as np
from astropy.coordinates import EarthLocation, SkyCoord
from astropy.time import Time

from pulsequorum.astro.sky import separation_deg


def miss_arcsec(row, sky):
    found = np.radians([row.ra_deg, row.dec_deg])
    return 3600 * separation_deg(found, np.radians(sky["burst_deg"]))


def wrong_ns(calibration, sky):
    """How far each band's delay is from the truth, up to a constant."""
    truths = [(sky["stations"][row.station], row.band) for row in calibration.itertuples()]
    true_ns = [1e3 * s["clock_early_us"] + s.get("delay_ns", [0] * 4)[band] for s, band in truths]
    wrong = calibration["delay_ns"] - true_ns
    return abs(wrong - wrong.median())


def late_s(mjd_tdb, sky):
    """How much later a barycentric time is than the burst's."""
    days = (3600 + sky["events"][0]["time_at_infinity_s"]) / 86400
    at = Time(59283, days, format="mjd", location=EarthLocation(0, 0, 0, unit="m"))
    true = at.tdb + at.light_travel_time(SkyCoord(*sky["burst_deg"], unit="deg"))
    return 86400 * (mjd_tdb - true.mjd)
