"""The records of a simulated scan, as `difxfilterbank` would write them."""

import numpy as np
import pandas as pd

from pulsequorum.astro.dispersion import delay_s
from pulsequorum.formats.difx import dump as difx_dump
from pulsequorum.simulate import array, events
from pulsequorum.simulate.array import Job

_DISORDER_S = 0.05
_REPEATED_RECORDS = 2000


class Dump:
    """Makes any second of a scan, independently of the others."""

    def __init__(self, job: Job, truth: pd.DataFrame, delays_us: np.ndarray) -> None:
        """`delays_us` has, by station, a polynomial in the time from the start of the scan."""
        self.job, self.truth, self.delays_us = job, truth, delays_us
        n_stations, (n_bands, n_channels) = len(job.stations), job.freq_mhz.shape
        rng = job.array_rng(3)
        across = np.linspace(-1, 1, n_channels)
        shape = (n_stations, n_bands, 1)
        bandpass = (1 - 0.6 * across**12) * (1 + rng.uniform(-0.15, 0.15, shape) * across)
        bandpass *= rng.uniform(0.7, 1.4, shape)
        for station in range(0, n_stations, 4):  # steady tones
            bandpass[station, rng.integers(n_bands), rng.integers(1, n_channels - 1)] *= 2
        self.bandpass = bandpass.astype(np.float32)
        self.calibration = rng.uniform(0.01, 0.03, n_stations)
        self.drift = rng.uniform([0.01, 20, 0], [0.04, 120, 2 * np.pi], (n_stations, 3))
        self.sensitivity = events.sensitivities(job)
        self.channel_hz = 1e6 * array.BAND_MHZ / n_channels

    def second(self, second: int) -> bytes:
        """The records whose centres lie in one second of the scan."""
        job = self.job
        width_ns = np.tile(array.RECORD_WIDTHS_NS, array.CYCLES_PER_S)
        centre_ns = np.cumsum(width_ns) - width_ns // 2
        time_s, width_s = second + centre_ns / 1e9, width_ns / 1e9
        shape = (time_s.size, *self.bandpass.shape)
        rng = job.rng(2, second)
        # A record sums hundreds of powers, so its chi-squared noise is all but Gaussian.
        noise = rng.standard_normal(shape, np.float32)
        noise *= (self.channel_hz * width_s).astype(np.float32)[:, None, None, None] ** -0.5
        power = np.ones(shape, np.float32) + self._calibration(time_s, width_s)[:, :, None, None]
        self._add_events(power, time_s, width_s)
        depth, period_s, phase = self.drift.T
        gain = 1 + depth * np.sin(2 * np.pi * (job.start_s + time_s[:, None]) / period_s + phase)
        power *= (1 + noise) * self.bandpass * gain.astype(np.float32)[:, :, None, None]

        records = np.zeros(shape[:3], [("header", difx_dump.HEADER), ("power", "<f4", shape[3])])
        header = records["header"]
        header["marker"], header["seconds"], header["n_channels"] = 0xFFFF, second, shape[3]
        header["datastream"], header["band"] = np.indices(shape[1:3])
        header["nanoseconds"], header["width_ns"] = (
            centre_ns[:, None, None],
            width_ns[:, None, None],
        )
        records["power"] = power
        arrival = np.argsort(time_s + rng.uniform(0, _DISORDER_S, time_s.size))
        order = np.arange(records.size).reshape(time_s.size, -1)[arrival].ravel()
        order = order[rng.random(order.size) >= job.config.simulate.lost_fraction]
        if second == job.duration_s - 1:
            order = np.r_[order, order[-_REPEATED_RECORDS:]]
        return records.view("u1").reshape(records.size, -1)[order].tobytes()

    def _calibration(self, time_s: np.ndarray, width_s: np.ndarray) -> np.ndarray:
        """The noise diode's power by record and station. It switches on station time."""
        delay = 1e-6 * np.polynomial.polynomial.polyval(time_s, self.delays_us.T).T

        def on_since_zero(edge_s: np.ndarray) -> np.ndarray:
            cycles = array.CALIBRATION_HZ * (edge_s[:, None] - delay)
            return (np.floor(cycles) / 2 + np.minimum(cycles % 1, 0.5)) / array.CALIBRATION_HZ

        on_s = on_since_zero(time_s + width_s / 2) - on_since_zero(time_s - width_s / 2)
        return np.asarray(self.calibration * on_s / width_s[:, None], np.float32)

    def _add_events(self, power: np.ndarray, time_s: np.ndarray, width_s: np.ndarray) -> None:
        freq_mhz, stations = self.job.freq_mhz, self.job.stations
        near = self.truth[(self.truth["time_s"] - time_s.mean()).abs() < 1.5]
        for event in near.to_dict("records"):
            sigma_s = np.hypot(event["fwhm_ms"] / 2354.82, width_s.mean() / np.sqrt(12))
            arrival_s = event["time_s"] + delay_s(event["dm"], freq_mhz, freq_mhz.max())
            first, stop = np.searchsorted(
                time_s, [arrival_s.min() - 4 * sigma_s, arrival_s.max() + 4 * sigma_s]
            )
            lit = (freq_mhz >= event["low_mhz"]) & (freq_mhz <= event["high_mhz"])
            shape = lit * np.exp(
                -0.5 * ((time_s[first:stop, None, None] - arrival_s) / sigma_s) ** 2
            )
            # The radiometer equation, for a filter matched to a Gaussian.
            peak = event["snr"] / np.sqrt(lit.sum() * self.channel_hz * sigma_s * np.sqrt(np.pi))
            if event["kind"] == "pulse":
                share = self.sensitivity / np.sqrt(len(stations))
                power[first:stop] += peak * share[:, None, None] * shape[:, None]
            else:
                power[first:stop, stations.index(event["station"])] += max(peak, -0.5) * shape
