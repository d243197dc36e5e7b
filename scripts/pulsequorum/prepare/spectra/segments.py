"""The segments in which a scan is read, and how its spectra are stored."""

from dataclasses import dataclass

_BASELINE_S = 0.5  # follows gain drift, and takes under 2% off a pulse of 16 ms
_SEGMENT_SAMPLES = 8192  # gives a channel's noise to 1%
SEGMENT_VALUES = 2**25  # bounds memory where there are very many channels
_WINDOWS = 8  # in a segment, where memory allows; one more on each side is read twice
_SMALL_BYTES = 2**24  # spectra under this keep all 16 bits, whatever their input
PACKED_BYTES = 0.875  # of a sample, in `dsp.packing`


@dataclass(frozen=True)
class Segments:
    """In samples: the length of a segment, and the window over which a baseline is taken."""

    length: int
    window: int


def plan_segments(sample_s: float, n_channels: int) -> Segments:
    """For `n_channels` that are in memory at once."""
    affordable = max(1024, SEGMENT_VALUES // n_channels)
    most = min(affordable, _SEGMENT_SAMPLES) // 1024
    window = 256 * min(max(round(_BASELINE_S / sample_s / 256), 1), most)
    unit = max(window, 512) if window % 512 == 0 or window == 256 else 2 * window
    length = min(affordable, max(_SEGMENT_SAMPLES, _WINDOWS * window))
    return Segments(length // unit * unit, window)  # whole windows, and whole packed blocks


def is_packed(n_values: float, input_bytes: float) -> bool:
    """Whether spectra are stored in 7 bits, because 16 would outweigh their input."""
    return 2 * n_values > max(_SMALL_BYTES, input_bytes)
