"""What the formats of raw voltages share: frames of one size, each with a time in its header."""

from dataclasses import dataclass, field

import numpy as np

from pulsequorum.base.record import Record

FILL_WORD = 0x11223344  # what recorders write in place of data that never arrived
PACKET_NUMBER_BYTES = 8  # a count of network packets, which some recorders keep before each frame
# The four levels of 2-bit samples. The outer ones are the mean of noise beyond one sigma.
TWO_BIT_LEVELS = (-3.3165, -1.0, 1.0, 3.3165)


@dataclass(frozen=True, kw_only=True)
class Layout(Record):
    """What all frames of a file have in common. 0 stands for what the headers do not say."""

    format: str
    frame_bytes: int
    header_bytes: int
    bits: int = 0  # of a real sample, or of each part of a complex one
    n_channels: int = 0  # recorded bands in one frame
    is_complex: bool = False
    coding: str  # the format whose `levels` apply
    near_mjd: int = 0  # a day within 500 of the recording, where headers leave the thousands out
    station: str = field(default="", compare=False)  # the code in the first header, in capitals
    epoch_mjd: int = field(default=0, compare=False)  # from which the first header counts seconds
    gap_bytes: int = field(default=0, compare=False)  # of the packet number before each frame
    is_signed: bool = False  # two's complement, against the format's rule; only the samples tell

    @property
    def payload_bytes(self) -> int:
        """The bytes of a frame that hold samples."""
        return self.frame_bytes - self.header_bytes

    @property
    def sample_bits(self) -> int:
        """The bits of one sample of one band."""
        return self.bits * (1 + self.is_complex)

    @property
    def frame_samples(self) -> int:
        """The samples of each band in one frame."""
        return 8 * self.payload_bytes // (self.sample_bits * self.n_channels)


@dataclass(frozen=True, kw_only=True)
class Headers:
    """Arrays by frame. `second` counts from MJD 0, and `number` from 0 in each second."""

    offset: np.ndarray
    second: np.ndarray
    number: np.ndarray
    thread: np.ndarray
    is_valid: np.ndarray


@dataclass(frozen=True, kw_only=True)
class Baseband(Record):
    """One recorded band. `edge_mhz` is its lower edge, or its upper one in a lower sideband."""

    edge_mhz: float
    width_mhz: float
    is_lower: bool
    polarisation: str
    is_centred: bool = False  # complex samples with the middle of the band at zero frequency

    @property
    def low_mhz(self) -> float:
        """The lowest sky frequency."""
        return self.edge_mhz - self.width_mhz * self.is_lower

    @property
    def high_mhz(self) -> float:
        """The highest sky frequency."""
        return self.low_mhz + self.width_mhz

    @property
    def zero_mhz(self) -> float:
        """The sky frequency that was mixed down to zero."""
        return self.low_mhz + self.width_mhz / 2 if self.is_centred else self.edge_mhz


def words_at(raw: np.ndarray, offsets: np.ndarray, count: int = 4) -> np.ndarray:
    """`count` little-endian 32-bit words from each of `offsets` into bytes."""
    if not offsets.size:
        return np.zeros((0, count), np.int64)
    windows = np.lib.stride_tricks.sliding_window_view(raw, 4 * count)
    return np.ascontiguousarray(windows[offsets]).view("<u4").astype(np.int64)


def find_word(raw: np.ndarray, word: int) -> np.ndarray:
    """Every offset at which bytes hold a little-endian 32-bit `word`."""
    octets = word.to_bytes(4, "little")
    at = np.flatnonzero(raw[:-3] == octets[0])
    for place in (1, 2, 3):
        at = at[raw[at + place] == octets[place]]
    return at
