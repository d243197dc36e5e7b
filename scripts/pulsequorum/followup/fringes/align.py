"""A station's voltages as the geocentre would have had them, coherently dedispersed.

Each channel becomes a complex series of unit noise, with the burst in its middle.
"""

import math
from dataclasses import dataclass

import numpy as np
import scipy.fft

from pulsequorum.astro.delay_model import stamp_delay_s
from pulsequorum.astro.dispersion import DISPERSION_CONSTANT
from pulsequorum.followup.fringes.model import Burst, Pointing, Voltages
from pulsequorum.formats.voltage.frames import Baseband

TONE_POWER = 14.0  # times the mean of a bin; noise exceeds it once in a million
_BATCH_SAMPLES = 2**21  # of sweep, for which channels share one transform of the raw voltages
_GUARD = 32  # samples at each end of a channel's series, where transforms wrap around


@dataclass(frozen=True)
class Aligned:
    """Voltages by channel and sample, which are zero where they do not exist."""

    values: np.ndarray
    exists: np.ndarray


class Aligner:
    """For one station and burst. Times count from the whole second before the burst."""

    def __init__(
        self, voltages: Voltages, burst: Burst, pointing: Pointing, width_hz: float, n_samples: int
    ) -> None:
        self._voltages, self._burst = voltages, burst
        self._width_hz, self._n_samples = width_hz, n_samples
        self._epoch = math.floor(burst.time_s)
        sweeps_s = burst.sweep_s([f for b in voltages.bands for f in (b.low_mhz, b.high_mhz)])
        knots_s = np.linspace(sweeps_s.min() - 2, sweeps_s.max() + 3, 8)
        delays_s = stamp_delay_s(
            voltages.station,
            pointing.direction,
            pointing.orientation,
            burst.mjd,
            self._epoch + knots_s,
        )
        self._delay_s = np.polynomial.Polynomial.fit(knots_s, delays_s, 3)

    def channels(self, band: int, centres_hz: np.ndarray) -> Aligned:
        """Some ascending channels of one band."""
        burst, width_hz = self._burst, self._width_hz
        arrivals_s = burst.time_s - self._epoch + burst.sweep_s(centres_hz / 1e6)
        smear_s = np.ptp(burst.sweep_s((centres_hz[0] + np.array([-0.5, 0.5]) * width_hz) / 1e6))
        # Dedispersion moves the edges of a channel by half of its smearing, each way.
        length = _fast_even(self._n_samples + 1.1 * smear_s * width_hz + 2 * _GUARD)
        batch_s = max(length / width_hz / 2, _BATCH_SAMPLES / self._voltages.rate_hz)
        batch = np.floor(abs(arrivals_s - arrivals_s[0]) / batch_s)
        parts = [
            self._batch(band, centres_hz[own], arrivals_s[own], length)
            for own in np.split(np.arange(batch.size), np.flatnonzero(np.diff(batch)) + 1)
        ]
        values, exists = (np.concatenate(part) for part in zip(*parts, strict=True))
        values *= exists
        for series, own in zip(values, exists, strict=True):
            # The power of complex noise has a median of ln 2 times its mean.
            noise = np.median(abs(series[own]) ** 2) / math.log(2) if own.any() else 0
            series *= noise**-0.5 if noise else 0
            own &= bool(noise)
        return Aligned(values, exists)

    def _batch(
        self, band: int, centres_hz: np.ndarray, arrivals_s: np.ndarray, length: int
    ) -> tuple[np.ndarray, np.ndarray]:
        width_hz, rate_hz = self._width_hz, self._voltages.rate_hz
        zero_hz = 1e6 * self._voltages.bands[band].zero_mhz
        stamps_s = arrivals_s - self._delay_s(arrivals_s)
        size = _one_of_few(length + np.ptp(stamps_s) * width_hz + 2 * _GUARD)
        first = round(((stamps_s.min() + stamps_s.max()) / 2 - size / width_hz / 2) * rate_hz)
        start_s, step_hz = first / rate_hz, width_hz / size
        raw, exists = self._voltages.read(
            band, first + self._epoch * rate_hz, size * round(rate_hz / width_hz)
        )
        # The station moves, so it sees each channel at a slightly different frequency.
        seen_hz = centres_hz * (1 + self._delay_s.deriv()(arrivals_s)) - zero_hz
        middle = np.rint(seen_hz / step_hz).astype(np.int64)
        bins = np.rint(scipy.fft.fftfreq(size, 1 / size)).astype(np.int64)
        spectra = sky_bins(raw, self._voltages.bands[band], middle[:, None] + bins)
        power = abs(spectra) ** 2
        spectra[power > TONE_POWER / math.log(2) * np.median(power, axis=1, keepdims=True)] = 0

        # Delay: each channel's series starts half of `length` before the burst.
        lead_s = stamps_s - length / width_hz / 2 - start_s
        spectra *= phasor(bins * step_hz * lead_s[:, None])
        series = scipy.fft.ifft(spectra, overwrite_x=True)[:, :length]

        # Fringe rotation: undo the station's mixing, and mix down from the channel's centre.
        times_s = arrivals_s[:, None] + (np.arange(length) - length // 2) / width_hz
        stamps_s = times_s - self._delay_s(times_s)
        turns = middle[:, None] * step_hz * (stamps_s - start_s) + zero_hz * stamps_s
        series = series * phasor(turns - centres_hz[:, None] * times_s)

        # Dispersion within the channel; that between channels is in `arrivals_s`.
        offset_hz, centre_hz = scipy.fft.fftfreq(length, 1 / width_hz), centres_hz[:, None]
        turns = chirp_turns(self._burst.dm, centre_hz, offset_hz)
        if response := self._voltages.responses.get(band):
            turns += response.turns(self._voltages.bands[band], centre_hz + offset_hz)
        series = scipy.fft.ifft(scipy.fft.fft(series) * phasor(-turns))
        kept = np.s_[:, (length - self._n_samples) // 2 : (length + self._n_samples) // 2]
        return series[kept], exists[((stamps_s[kept] - start_s) * rate_hz).astype(np.int64)]


def sky_bins(raw: np.ndarray, band: Baseband, bins: np.ndarray) -> np.ndarray:
    """The spectrum along the last axis, in bins that count upwards in sky frequency from zero."""
    bins = -bins if band.is_lower else bins
    if np.iscomplexobj(raw):
        lowest = -(raw.shape[-1] // 2) * band.is_centred
        spectrum = scipy.fft.fft(raw, overwrite_x=True)
    else:
        spectrum, lowest = scipy.fft.rfft(raw), 0
    values = spectrum.take(bins, axis=-1, mode="wrap")
    values[..., (bins < lowest) | (bins >= lowest + spectrum.shape[-1])] = 0
    return np.conjugate(values, out=values) if band.is_lower else values


def phasor(turns: np.ndarray) -> np.ndarray:
    """Complex numbers of unit size and these phases, in single precision."""
    angle = (2 * np.pi * (turns - np.rint(turns))).astype(np.float32, copy=False)
    out = np.empty(angle.shape, np.complex64)
    out.real, out.imag = np.cos(angle), np.sin(angle)
    return out


def chirp_turns(dm: float, centre_hz: np.ndarray | float, offset_hz: np.ndarray) -> np.ndarray:
    """The phase that dispersion gives, less the delay and phase at `centre_hz`."""
    return 1e12 * DISPERSION_CONSTANT * dm * offset_hz**2 / centre_hz**2 / (centre_hz + offset_hz)


def _one_of_few(length: float) -> int:
    """SciPy keeps a table as large as the data for each length that it has lately transformed."""
    unit = 2 ** (math.floor(math.log2(length)) - 2)
    return unit * next(factor for factor in (4, 5, 6, 8) if unit * factor >= length)


def _fast_even(length: float) -> int:
    return 2 * int(scipy.fft.next_fast_len(math.ceil(length / 2), real=True))
