"""The radiometer equation: stations' gains, and the paper's sensitivities."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from pulsequorum.errors import InputError

_ROBUST_DRAWS = 200_000


def minimum_flux_density_jy(
    rule: str,
    sefd_jy: Sequence[float],
    bandwidth_mhz: float,
    n_polarisations: float,
    width_ms: float,
    threshold_sigma: float,
    k: int = 1,
) -> float:
    """The peak flux density that reaches `threshold_sigma` under a discriminant, in pure noise.

    `sefd_jy` has one value for each station. For equal stations this is the paper's
    S = threshold x SEFD / sqrt(polarisations x bandwidth x width), as it stands for `single` and
    `mask`, over sqrt(n) for `sum`, `ecdf` and `quadratic`, and times the measured noise of the
    trimmed mean for `robust`. For unequal stations, `single` has the best and `mask` the second
    best, `likelihood` and `quadratic` weight them, and the others average them.
    """
    if not len(sefd_jy) or min(*sefd_jy, bandwidth_mhz, n_polarisations, width_ms) <= 0:
        raise ValueError("SEFDs, bandwidth, polarisations and width must be positive")
    # The S/N that 1 Jy gives each station, best first.
    snr = math.sqrt(n_polarisations * bandwidth_mhz * width_ms * 1e3) / np.sort(sefd_jy)
    n = snr.size
    if rule == "single" or (rule == "mask" and n > 1):
        response = snr[int(rule == "mask")]
    elif rule in ("likelihood", "quadratic"):
        response = np.linalg.norm(snr)
    elif rule in ("sum", "ecdf"):
        response = snr.sum() / math.sqrt(n)
    elif rule == "robust" and n > 1:
        trim = min(k, (n - 1) // 2)
        kept = slice(min(k, 1), None) if n == 2 else slice(trim, n - trim)
        noise = np.sort(np.random.default_rng(0).standard_normal((_ROBUST_DRAWS, n)), axis=1)
        response = snr[kept].mean() / noise[:, kept].mean(axis=1).std()
    else:
        raise ValueError(f"there is no rule {rule!r} for {n} station(s)")
    return float(threshold_sigma / response)


def sefd_gains(
    sefd_jy: Mapping[str, float] | None, bandwidth_mhz: Mapping[str, float]
) -> dict[str, float]:
    """Each station's gain, given its bandwidth times polarisations; none without SEFDs."""
    if not sefd_jy:
        return {}
    if absent := sorted(bandwidth_mhz.keys() - sefd_jy.keys()):
        cause = f"there is no SEFD for {', '.join(absent)}"
        raise InputError("sefd_jy", cause, "give one for every station, or for none")
    return {name: width**0.5 / sefd_jy[name] for name, width in bandwidth_mhz.items()}
