"""Test signals, from formulas and apart from the project's simulator."""

from dataclasses import dataclass

import numpy as np

MJD = 58000


@dataclass
class Pulse:
    """A Gaussian that peaks at `time_s` at `ref_mhz`, `height` noise sigma high in each channel."""

    time_s: float
    dm: float
    height: float
    ref_mhz: float
    sigma_s: float = 0.0015
    stations: tuple = ()

    def at(self, station, time_s, freq_mhz):
        if self.stations and station not in self.stations:
            return 0.0
        delay_s = self.dm / 2.41e-4 * (freq_mhz**-2.0 - self.ref_mhz**-2.0)
        return self.height * np.exp(
            -0.5 * ((time_s[:, None] - self.time_s - delay_s) / self.sigma_s) ** 2
        )


def sky(station, time_s, freq_mhz, pulses, rng):
    """Unit noise plus pulses, by time and channel."""
    noise = rng.standard_normal((time_s.size, freq_mhz.size))
    return noise + sum(pulse.at(station, time_s, freq_mhz) for pulse in pulses)


def height_for(snr, n_channels, n_stations=1, sigma_s=0.0015, sample_s=0.001):
    """The height at which an ideal filter over all stations gives `snr`."""
    return snr / np.sqrt(n_channels * n_stations * np.sqrt(np.pi) * sigma_s / sample_s)


def one_channel_per_mhz(count=64, low=1400.5):
    return low + np.arange(count)
