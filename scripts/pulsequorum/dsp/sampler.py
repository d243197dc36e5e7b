"""How the spectrum behind a sampler of few bits follows the one before it, for Gaussian voltages.

The output is the input times a gain, plus white noise (Bussgang's theorem). Both depend on the
power in the sampler's whole band at that instant, so a burst in a few channels lowers the others.
"""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np

# Of the output's power, for a share of the input's. Below it the band's power is known too poorly:
# 2 bits at their usual levels get there at 25 times the noise.
LEAST_SLOPE = 0.08
_SIGMAS = np.geomspace(0.1, 3000, 1500)  # of the voltage, in steps between thresholds
_STEP = math.log(_SIGMAS[1] / _SIGMAS[0])
_erfc = np.frompyfunc(math.erfc, 1, 1)  # SciPy's would take longer to import than this to run


@dataclass(frozen=True)
class Curves:
    """By the voltage's sigma, in `_SIGMAS`. Powers are in squared levels."""

    gain: np.ndarray  # of power
    noise: np.ndarray  # the power that the sampler adds
    slope: np.ndarray  # of the output's power against the input's, in logarithms
    scatter: np.ndarray  # of the output's power, over that of unquantised noise
    is_dynamic: bool  # then the last two are those of fixed levels, from which the power is found


@cache
def curves(levels: tuple[float, ...], is_dynamic: bool = False) -> Curves:
    """For rising `levels` and evenly spaced thresholds.

    Levels that are dynamic follow the power, so as to keep it (Jenet and Anderson 1998).
    """
    level = np.array(levels)
    # Zero is a threshold, unless it is a level.
    z = (np.arange(1, level.size) - (level < 0).sum() - 0.5 * (0 in levels)) / _SIGMAS[:, None]
    ends = ((0, 0), (1, 1))
    below = np.pad(_erfc(-z / 2**0.5).astype(float) / 2, ends, constant_values=(0, 1))
    bell = np.exp(-np.minimum(z * z / 2, 600)) / np.sqrt(2 * np.pi)
    share, mean = np.diff(below), -np.diff(np.pad(bell, ends))
    power, rise = share @ level**2, -np.diff(np.pad(z * bell, ends))
    slope = rise @ level**2 / (2 * power.clip(1e-30))
    scatter = np.sqrt(np.maximum(share @ level**4 - power**2, 0) / 2) / power.clip(1e-30)
    values = np.broadcast_to(level, share.shape)
    if is_dynamic:
        values = np.sign(level) * _SIGMAS[:, None] * np.sqrt(1 + rise / share.clip(1e-30))
        power = _SIGMAS**2
    passed = np.vecdot(values, mean) ** 2
    return Curves(passed / _SIGMAS**2, power - passed, slope, scatter, is_dynamic)


class Response:
    """A sampler at its usual input. Powers are shares of the usual mean of the channels."""

    def __init__(self, own: Curves, power: float | None = None, filled: float = 1.0) -> None:
        """That mean is `power` squared levels, or else the one at which least S/N is lost.

        The channels, and all of the signal, lie in the share `filled` of the sampled band.
        """
        signal = own.gain * _SIGMAS**2 / filled
        total = signal + own.noise
        usable = np.flatnonzero(own.slope >= LEAST_SLOPE)
        at = int(np.argmax(signal / total.clip(1e-30) * (own.slope >= LEAST_SLOPE)))
        if power is not None:
            at = int(np.abs(total - power).argmin())
        self.noise = float(own.noise[at] / total[at])
        self.is_blind = not (usable.size and usable[0] + 1 < at < usable[-1] - 1)
        # What a small rise of the whole band gives, and the noise of the band's mean.
        self.slope, self.scatter = 0.0, float(own.scatter[at])
        if self.is_blind:
            self._total, self._scale, self._added = np.array([[0.0, 1], [1, 1], [0, 0]])
            self._ceiling = np.inf
            return
        self.slope = float(np.log(total[at + 1] / total[at - 1]) / _STEP / 4)
        self.scatter *= self.slope / own.slope[at]
        self._ceiling = total[usable[-1]] / total[at]
        known = slice(usable[0], None if own.is_dynamic else usable[-1] + 1)
        self._total, self._scale = total[known] / total[at], own.gain[at] / own.gain[known]
        self._added = self._scale * own.noise[known] / total[at] - self.noise

    def undone(self, total: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For each `total` of the band, a scale, an offset, and whether the sampler saturates.

        A channel times the scale, less the offset, is what it would be at the usual gain and noise.
        """
        scale, added = (np.interp(total, self._total, y) for y in (self._scale, self._added))
        return scale, added, total > self._ceiling
