"""The delay of a pulsar's signal across its own Keplerian orbit."""

import math
from dataclasses import dataclass

import numpy as np

DAY_S = 86400.0
SUN_S = 4.925490947e-6  # the Sun's mass times G / c^3
_KEPLER_STEPS = 50  # Newton's method from pi needs under 20, even at an eccentricity of 0.9999
_LIGHT_STEPS = 4  # each gains the ratio of orbital speed to that of light, at most about 0.003


@dataclass(frozen=True, kw_only=True)
class Orbit:
    """An orbit in TDB, seconds and radians. Rates are per second from `epoch_mjd`.

    The epoch is a passage of periastron, or with `from_node` one of the ascending node, as in the
    ELL1 models. Those give the eccentricity as a vector, whose drift is `vector_rate`.
    """

    epoch_mjd: float
    frequency: tuple[float, ...]  # in orbits per second, and its derivatives
    axis_s: float  # the projected semi-major axis
    axis_rate: float = 0.0
    eccentricity: float = 0.0
    eccentricity_rate: float = 0.0
    periastron: float = 0.0  # its longitude
    periastron_rate: float = 0.0
    advances_evenly: bool = False  # with time, as in BT, and not with the true anomaly, as in DD
    from_node: bool = False
    vector_rate: complex = 0j  # of the eccentricity times exp(i periastron)
    gamma_s: float = 0.0  # the amplitude of the Einstein delay
    companion_s: float = 0.0  # the range of the Shapiro delay
    sin_inclination: float = 0.0
    # Wander of the orbital phase: the amplitude in orbits, angular frequency and phase of cosines.
    waves: tuple[tuple[float, float, float], ...] = ()

    @property
    def greatest_acceleration(self) -> float:
        """A bound on the second derivative of the delay, which is reached at periastron."""
        return self.axis_s * (2 * math.pi * self.frequency[0] / (1 - self.eccentricity)) ** 2

    def delay_s(self, mjd: float, seconds: np.ndarray) -> np.ndarray:
        """The delay of what reaches the solar system's barycentre `seconds` of TDB after `mjd`."""
        arrival_s = (mjd - self.epoch_mjd) * DAY_S + seconds
        delay_s = np.zeros_like(arrival_s)
        for _ in range(_LIGHT_STEPS):
            delay_s = self._delay_at_emission_s(arrival_s - delay_s)
        return delay_s

    def _delay_at_emission_s(self, time_s: np.ndarray) -> np.ndarray:
        terms = enumerate(self.frequency, 1)
        orbits = np.sum([term * time_s**n / math.factorial(n) for n, term in terms], axis=0)
        orbits += sum(size * np.cos(rate * time_s + start) for size, rate, start in self.waves)
        axis_s = self.axis_s + self.axis_rate * time_s
        e = self.eccentricity + self.eccentricity_rate * time_s
        periastron = self.periastron + self.periastron_rate * time_s
        if self.from_node:
            vector = e * np.exp(1j * periastron) + self.vector_rate * time_s
            e, periastron = np.abs(vector), np.angle(vector)
            orbits = orbits - periastron / (2 * np.pi)
        e = np.clip(e, 0, 1 - 1e-9)
        anomaly = _eccentric_anomaly(2 * np.pi * (orbits % 1), e)
        along, across = np.cos(anomaly) - e, np.sqrt(1 - e**2) * np.sin(anomaly)
        if not (self.advances_evenly or self.from_node):
            turns = np.floor(orbits) + np.arctan2(across, along) % (2 * np.pi) / (2 * np.pi)
            periastron = self.periastron + self.periastron_rate * turns / self.frequency[0]
        depth = np.sin(periastron) * along + np.cos(periastron) * across
        clearance = 1 - e * np.cos(anomaly) - self.sin_inclination * depth
        shapiro_s = -2 * self.companion_s * np.log(np.maximum(clearance, 1e-9))
        # ELL1 leaves out the mean of the delay, unless periastron advances and so changes it.
        is_centred = self.from_node and not self.periastron_rate
        mean_s = -1.5 * axis_s * e * np.sin(periastron) * is_centred
        return axis_s * depth - mean_s + self.gamma_s * np.sin(anomaly) + shapiro_s


def _eccentric_anomaly(mean_anomaly: np.ndarray, e: np.ndarray) -> np.ndarray:
    """Solve Kepler's equation, for anomalies from 0 to 2 pi."""
    anomaly = np.full_like(mean_anomaly, np.pi)
    for _ in range(_KEPLER_STEPS):
        step = (anomaly - e * np.sin(anomaly) - mean_anomaly) / (1 - e * np.cos(anomaly))
        anomaly -= step
        if np.abs(step).max(initial=0) < 1e-13:
            break
    return anomaly
