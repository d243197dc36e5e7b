"""Every baseline and band of a calibrator, once the clocks are known to a microsecond."""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations, pairwise

import numpy as np
import scipy.fft

from pulsequorum.followup.fringes.align import phasor
from pulsequorum.followup.fringes.calibration.lags import MOST_RATE_HZ, TIME_BINS
from pulsequorum.followup.fringes.calibration.sight import BIN_GROUP, Sight, Span
from pulsequorum.followup.fringes.solve import amplitude_snr

BAND_REACH_S = 3e-6  # of a band's delay from its station's; filters differ by up to a microsecond
MIN_SNR = 5.5  # noise gives it once in 10,000 searches of one band
_HELD_VALUES = 2**23  # complex voltages of all stations at once
_GATE_FWHMS = 1.5  # to each side of a burst
# Of a cross spectrum. With n of them a delay is drawn towards zero by up to 0.3 / n of a sample.
# A burst has too few samples to weigh so many, and its noise is the larger error.
_MIN_CHANNELS = 128
_SHOWN_POINTS = 16  # of a band's phase

Node = tuple[int, int]  # a station, and the number of one of its bands


@dataclass(frozen=True, kw_only=True)
class Pair:
    """The fringe of two bands. Delay, rate and phase are those of `b` less those of `a`."""

    a: Node
    b: Node
    freq_hz: float  # the middle of what they share, to which the phase refers
    width_hz: float
    snr: float
    delay_s: float
    phase_rad: float
    rate_s_per_s: float  # of all bands of the baseline together
    rate_error: float  # from this pair alone
    by_time: np.ndarray  # the share of the fringe in each bin of time
    by_freq: np.ndarray  # the cross spectrum, in a few points

    @property
    def delay_error_s(self) -> float:
        """One sigma."""
        return math.sqrt(12) / (2 * math.pi * self.width_hz * max(self.snr, 1))


@dataclass(frozen=True)
class _Cross:
    a: Node
    b: Node
    freq_hz: np.ndarray
    values: np.ndarray  # by time and channel; a sum over both has unit noise


def measure(sight: Sight) -> list[Pair]:
    """All products of polarisation, between the stations that have clocks."""
    calibrator = sight.calibrator
    count = 1 if calibrator.burst else TIME_BINS
    bin_s = 2 * _GATE_FWHMS * calibrator.burst.width_s if calibrator.burst else 0
    bin_s = bin_s or calibrator.duration_s / count
    times_s = (np.arange(count) - (count - 1) / 2) * bin_s
    by_baseline = defaultdict(list)
    for span, nodes in _slices(sight):
        for cross in _correlate(sight, span, nodes, times_s, bin_s):
            by_baseline[cross.a[0], cross.b[0]].append(cross)
    pairs = []
    for crosses in by_baseline.values():
        rate = _rate(crosses, times_s)
        pairs += [_fit(cross, times_s, rate) for cross in crosses]
    return pairs


def _slices(sight: Sight) -> Iterator[tuple[Span, list[Node]]]:
    """The ranges between all edges of bands, and the bands that hold each."""
    feeds = [feed for station in sorted(sight.clocks_s) for feed in sight.feeds(station)]
    edges = sorted({round(f, 6) for *_, band in feeds for f in (band.low_mhz, band.high_mhz)})
    for low, high in pairwise(edges):
        nodes = [(s, i) for s, i, band in feeds if band.low_mhz < (low + high) / 2 < band.high_mhz]
        if len({station for station, _ in nodes}) > 1 and (span := sight.span(low, high)):
            yield span, nodes


def _correlate(
    sight: Sight, span: Span, nodes: list[Node], times_s: np.ndarray, bin_s: float
) -> Iterator[_Cross]:
    group = BIN_GROUP
    while span.n_bins < group * _MIN_CHANNELS and group > 1 and not sight.calibrator.burst:
        group //= 2
    n_channels, blocks = span.n_bins // group, max(1, int(bin_s / sight.block_s))
    steps = 1 if sight.calibrator.burst else -(-blocks * span.n_bins * len(nodes) // _HELD_VALUES)
    n_blocks = max(1, blocks // steps)
    gate = np.sqrt(sight.gate(span, n_blocks), dtype=np.float32)
    sums = np.zeros((times_s.size, n_channels, len(nodes), len(nodes)), np.complex64)
    spectra = np.empty((n_channels, len(nodes), n_blocks * group), np.complex64)
    for total, time_s in zip(sums, times_s, strict=True):
        for middle_s in time_s + (np.arange(steps) - (steps - 1) / 2) * bin_s / steps:
            for row, (station, number) in enumerate(nodes):
                series = sight.series(sight.feeds(station)[number], span, middle_s, n_blocks)
                series *= gate
                spectra[:, row] = scipy.fft.fft(series.reshape(-1, n_channels), norm="forward").T
            total += spectra.conj() @ spectra.swapaxes(1, 2)
    sums = sums[:, 1:-1]  # the outer channels hold some of each other
    freq_hz = span.low_hz + np.arange(1, n_channels - 1) * group / sight.block_s
    power = np.einsum("tfnn->nf", sums).real
    usual = np.median(power, axis=1, keepdims=True)
    # Channels with interference count for less.
    weights = np.sqrt(usual) / np.maximum(np.maximum(power, usual), 1e-30)
    for i, j in combinations(range(len(nodes)), 2):
        if nodes[i][0] != nodes[j][0]:
            values = sums[:, :, i, j] * weights[i] * weights[j]
            # Few delays and rates hold the source, and the median of noise is ln 2 of its mean.
            if noise := np.median(abs(scipy.fft.fft2(values)) ** 2) / math.log(2):
                yield _Cross(nodes[i], nodes[j], freq_hz, values / np.sqrt(noise))


def _by_delay(cross: _Cross, spectra: np.ndarray, fine: int) -> tuple[np.ndarray, np.ndarray]:
    """The delays within reach, and the amplitude of some spectra at them."""
    size, step_hz = fine * cross.freq_hz.size, cross.freq_hz[1] - cross.freq_hz[0]
    most = math.ceil(BAND_REACH_S * size * step_hz)
    lags = np.arange(-most, most + 1)
    amplitude = abs(scipy.fft.ifft(spectra, size, norm="forward").take(lags, -1, mode="wrap"))
    return lags / (size * step_hz), amplitude


def _rate(crosses: list[_Cross], times_s: np.ndarray) -> float:
    if times_s.size == 1:
        return 0.0
    freq_hz = np.mean([cross.freq_hz.mean() for cross in crosses])
    step_hz = 1 / (8 * np.ptp(times_s))
    most = min(math.ceil(MOST_RATE_HZ / step_hz) + 8, 4 * (times_s.size - 1))
    rates, power = np.arange(-most, most + 1) * step_hz / freq_hz, np.zeros(2 * most + 1)
    for cross in crosses:
        turned = phasor(np.outer(rates * cross.freq_hz.mean(), times_s)) @ cross.values
        power += _by_delay(cross, turned, 4)[1].max(axis=1) ** 2
    return _summit(rates, power)


def _fit(cross: _Cross, times_s: np.ndarray, rate: float) -> Pair:
    middle_hz = float(cross.freq_hz.mean())
    values = cross.values * phasor(rate * np.outer(times_s, cross.freq_hz))
    spectrum = values.sum(axis=0)
    delay_s = _summit(*_by_delay(cross, spectrum, 16))
    by_time = values @ phasor((cross.freq_hz - middle_hz) * delay_s)
    total = complex(by_time.sum())
    snr = amplitude_snr(abs(total) ** 2, 1)
    slope = 2 * math.pi * middle_hz * float(times_s.std()) * snr
    parts = np.array_split(spectrum, min(_SHOWN_POINTS, spectrum.size))
    return Pair(
        a=cross.a,
        b=cross.b,
        freq_hz=middle_hz,
        width_hz=float(np.ptp(cross.freq_hz)),
        snr=snr,
        delay_s=delay_s,
        phase_rad=float(np.angle(total)),
        rate_s_per_s=rate,
        rate_error=1 / slope if slope else math.inf,
        by_time=(by_time / (total or 1)).real,
        by_freq=np.array([part.sum() for part in parts]),
    )


def _summit(places: np.ndarray, heights: np.ndarray) -> float:
    """The top of a parabola through the highest point and its neighbours."""
    at = 1 + int(heights[1:-1].argmax())
    low, top, high = heights[at - 1 : at + 2].astype(float)
    shift = np.clip((high - low) / max(2 * (2 * top - low - high), 1e-30), -1, 1)
    return float(places[at] + shift * (places[1] - places[0]))
