"""The pulse phase that an ephemeris predicts at the geocentre."""

import math
from dataclasses import dataclass

import numpy as np

from pulsequorum.astro.dispersion import delay_s
from pulsequorum.astro.earth import barycentric_offset_s
from pulsequorum.astro.sky import separation_deg
from pulsequorum.astro.timeline import DAY_S, Timeline
from pulsequorum.formats.ephemeris.par import Ephemeris

_KNOT_STEP_S = 30.0  # the Earth's acceleration then costs nanoseconds
_ORBIT_ERROR_S = 1e-6  # between knots: under a thousandth of the shortest period
_LEAST_STEP_S = 0.05  # bounds the knots; the most compact known orbit needs about 1 s


@dataclass(frozen=True)
class PhaseModel:
    """Pulse phase in cycles against time from the start of a scan, linear between knots."""

    knots_s: np.ndarray
    cycles: np.ndarray

    def phase(self, time_s: np.ndarray | float) -> np.ndarray:
        """The phase at times within a minute of the scan."""
        return np.interp(time_s, self.knots_s, self.cycles)

    def time_s(self, cycles: np.ndarray) -> np.ndarray:
        """The inverse of `phase`."""
        return np.interp(cycles, self.cycles, self.knots_s)

    @property
    def period_s(self) -> float:
        """The mean apparent period."""
        return float(np.ptp(self.knots_s) / np.ptp(self.cycles))

    def corrected(self, offset: float, stretch: float, pivot: float) -> "PhaseModel":
        """A model with whole phases where this has `offset` + `stretch` x (phase - `pivot`)."""
        return PhaseModel(self.knots_s, pivot + (self.cycles - pivot - offset) / (1 + stretch))


def predict(ephemeris: Ephemeris, timeline: Timeline) -> PhaseModel:
    """The phase at the scan's reference frequency. Scans share one, unknown, zero of phase."""
    margin_s = max(60.0, 3 / ephemeris.spin[0])
    # A line between knots h apart misses a curve by its second derivative times h^2 / 8.
    curvature = sum(orbit.greatest_acceleration for orbit in ephemeris.orbits)
    step_s = math.sqrt(8 * _ORBIT_ERROR_S / curvature) if curvature else math.inf
    step_s = min(max(step_s, _LEAST_STEP_S), _KNOT_STEP_S)
    knots_s = np.arange(-margin_s, timeline.duration_s + margin_s + step_s, step_s)
    utc_s = timeline.start_s + knots_s
    coarse_s = np.arange(utc_s[0], utc_s[-1] + _KNOT_STEP_S, _KNOT_STEP_S)
    offset_s = barycentric_offset_s(ephemeris.direction, timeline.mjd, coarse_s)
    tdb_s = utc_s + np.interp(utc_s, coarse_s, offset_s)
    tdb_s -= delay_s(ephemeris.dm, timeline.ref_freq_mhz, np.inf)
    for orbit in reversed(ephemeris.orbits):
        tdb_s -= orbit.delay_s(timeline.mjd, tdb_s)
    elapsed_s = (timeline.mjd - ephemeris.epoch_mjd) * DAY_S + tdb_s
    terms = enumerate(ephemeris.spin, 1)
    cycles = np.sum([term * elapsed_s**n / math.factorial(n) for n, term in terms], axis=0)
    return PhaseModel(knots_s, cycles)


def is_on_pulsar(ephemeris: Ephemeris, timeline: Timeline, radius_deg: float) -> bool:
    """Whether a scan points at the pulsar, bears its name, or does not say where it points."""

    def bare(name: str) -> str:
        return name.upper().removeprefix("PSR").strip(" _").lstrip("BJ")

    if timeline.direction is None or bare(timeline.source) in map(bare, ephemeris.names):
        return True
    return separation_deg(ephemeris.direction, timeline.direction) <= radius_deg
