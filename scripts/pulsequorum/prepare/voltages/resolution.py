"""How finely to divide voltages in frequency and in time."""

import math
from dataclasses import dataclass

import numpy as np

from pulsequorum.astro.dispersion import smear_s
from pulsequorum.config.settings import Config
from pulsequorum.errors import InputError
from pulsequorum.formats.model import MAX_CHANNELS, Band
from pulsequorum.formats.voltage.frames import Baseband
from pulsequorum.prepare.voltages.stream import Stream

_SAMPLES_S = (
    125e-6,
    250e-6,
    500e-6,
    1e-3,
)  # finer costs more than it finds; bursts last about 1 ms
_USUAL_SPECTRA = 64  # summed in one sample: then spectra take a quarter of the room of 2-bit data
_MIN_SPECTRA = 16  # with fewer, the noise of a sample is too far from Gaussian for cleaning
_MIN_CHANNELS = 8  # in a band, of which half a channel at the far edge is lost
_USUAL_CHANNEL_MHZ = 1.0  # at most, so that interference in one channel costs little


@dataclass(frozen=True)
class Resolution:
    """The length of a sample, and the widest channel."""

    sample_s: float
    channel_mhz: float


def highest_dm(config: Config) -> float:
    """The DM of the search that smears most."""
    return max(abs(config.search.dm_min), abs(config.search.dm_max))


def choose(bands: list[Baseband], config: Config) -> Resolution:
    """The shortest sample for which channels can be narrow enough to smear by under a sample."""
    options = config.voltages
    s_per_mhz = float(smear_s(highest_dm(config), 1, min(band.low_mhz for band in bands)))
    narrowest_mhz = min(band.width_mhz for band in bands) / _MIN_CHANNELS

    def channel_mhz(sample_s: float) -> float:
        wanted = options.voltage_channel_mhz or min(
            _USUAL_CHANNEL_MHZ, sample_s / max(s_per_mhz, 1e-12)
        )
        return min(wanted, narrowest_mhz)

    if options.voltage_sample_ms:
        sample_s = options.voltage_sample_ms / 1e3
    else:
        ample = (s for s in _SAMPLES_S if 1e6 * channel_mhz(s) * s >= _USUAL_SPECTRA)
        sample_s = next(ample, _SAMPLES_S[-1])
    # Bands divide by powers of two, which can make a channel half as wide as was asked.
    floor_mhz = 2e-6 * _MIN_SPECTRA / sample_s
    width_mhz = channel_mhz(sample_s)
    if not options.voltage_channel_mhz:
        width_mhz = min(max(width_mhz, floor_mhz), narrowest_mhz)
    while not options.voltage_sample_ms and 2e-6 * _MIN_SPECTRA / sample_s > width_mhz:
        sample_s *= 2
    return Resolution(sample_s, width_mhz)


def block_length(stream: Stream, resolution: Resolution) -> int:
    """The samples in each Fourier transform of a station."""
    length = 2 ** math.ceil(math.log2(stream.rate_hz / 1e6 / resolution.channel_mhz) - 1e-9)
    step_mhz = stream.rate_hz / 1e6 / length
    if 1e6 * step_mhz * resolution.sample_s < _MIN_SPECTRA - 1e-6:
        cause = (
            f"channels of {step_mhz:g} MHz and samples of {1e3 * resolution.sample_s:g} ms "
            f"hold under {_MIN_SPECTRA} independent values each"
        )
        raise InputError("voltages", cause, "raise voltage_channel_mhz or voltage_sample_ms")
    if (count := round(sum(band.width_mhz for band in stream.bands) / step_mhz)) > MAX_CHANNELS:
        cause = f"{stream.station} would have {count} channels, over the limit of {MAX_CHANNELS}"
        raise InputError("voltages", cause, "raise voltage_channel_mhz")
    return length


def kept_bins(stream: Stream, band: Baseband, length: int) -> np.ndarray:
    """The bins of a transform that lie in a band, by ascending sky frequency."""
    count = int(band.width_mhz * 1e6 * length / stream.rate_hz + 1e-6)
    bins = np.arange(count) - band.is_centred * (count // 2)
    return bins[::-1] if band.is_lower else bins


def channels(stream: Stream, length: int) -> list[Band]:
    """The channels that a station's bands become."""
    step_mhz, made = stream.rate_hz / 1e6 / length, []
    for band in stream.bands:
        bins = kept_bins(stream, band, length)
        made.append(
            Band(
                station=stream.station,
                polarisation=band.polarisation,
                first_mhz=band.zero_mhz + step_mhz * int(-bins[0] if band.is_lower else bins[0]),
                step_mhz=step_mhz,
                n_channels=bins.size,
            )
        )
    return made
