"""From the fringes of pairs of bands to each station's clock and each band's delay and phase."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse.csgraph import connected_components

from pulsequorum.followup.fringes.calibration.pairs import Node, Pair
from pulsequorum.followup.fringes.calibration.sight import Sight
from pulsequorum.followup.fringes.model import Response

_OUTLIER = 0.5  # in resolution elements; a pair further from the others is on a peak of noise


@dataclass(frozen=True, kw_only=True)
class BandFit:
    """By station, what is left of its clock and rate; and by band, the rest."""

    clocks_s: dict[int, float]
    rates: dict[int, float]
    rate_errors: dict[int, float]
    responses: dict[Node, Response]
    delay_errors_s: dict[Node, float]
    pairs: list[Pair]  # those that were used


def fit(sight: Sight, pairs: Sequence[Pair]) -> BandFit:
    """Least squares over `pairs`, which all have fringes.

    Baselines cannot see a delay that a band has at every station. It is chosen so that the median
    station has none, which puts an odd delay at the station that has it.
    """
    used = list(pairs)
    while True:
        used = _largest_group(used)
        nodes = sorted({node for pair in used for node in (pair.a, pair.b)})
        index = {node: i for i, node in enumerate(nodes)}
        ends = np.array([(index[pair.a], index[pair.b]) for pair in used])
        measured_s, errors_s = np.array([(p.delay_s, p.delay_error_s) for p in used]).T
        delays_s, spreads_s = _network(ends, measured_s, errors_s)
        misfit = abs(measured_s - np.diff(delays_s[ends])[:, 0]) * [p.width_hz for p in used]
        if misfit.max() < _OUTLIER:
            break
        del used[int(misfit.argmax())]

    stations, owner = np.unique([station for station, _ in nodes], return_inverse=True)
    group = _groups(ends)
    for _ in range(20):  # a median polish, which settles in a few rounds
        clocks_s = np.bincount(owner, delays_s) / np.bincount(owner)
        for own in (group == g for g in range(group.max() + 1)):
            delays_s[own] -= np.median((delays_s - clocks_s[owner])[own])
    clocks_s = np.bincount(owner, delays_s) / np.bincount(owner)

    bands = [sight.bands[station][number] for station, number in nodes]
    middles_hz = np.array([5e5 * (band.low_mhz + band.high_mhz) for band in bands])
    phases = _phases(used, ends, group, delays_s, middles_hz)
    phases = np.angle(np.exp(1j * phases + 2j * np.pi * middles_hz * clocks_s[owner]))

    rates, rate_errors = np.zeros(stations.size), np.full(stations.size, math.inf)
    if not sight.calibrator.burst:
        measured, errors = np.array([(p.rate_s_per_s, p.rate_error) for p in used]).T
        rates, rate_errors = _network(owner[ends], measured, errors)
    return BandFit(
        clocks_s=dict(zip(stations.tolist(), clocks_s.tolist(), strict=True)),
        rates=dict(zip(stations.tolist(), (rates - np.median(rates)).tolist(), strict=True)),
        rate_errors=dict(zip(stations.tolist(), rate_errors.tolist(), strict=True)),
        responses={
            node: Response(float(delays_s[i] - clocks_s[owner[i]]), float(phases[i]))
            for node, i in index.items()
        },
        delay_errors_s=dict(zip(nodes, spreads_s.tolist(), strict=True)),
        pairs=used,
    )


def _groups(ends: np.ndarray) -> np.ndarray:
    """A number for each point, which is the same for those that are linked."""
    links = np.zeros((ends.max() + 1,) * 2, bool)
    links[ends[:, 0], ends[:, 1]] = True
    return connected_components(links, directed=False)[1]


def _largest_group(pairs: list[Pair]) -> list[Pair]:
    group = _groups(np.array([(pair.a[0], pair.b[0]) for pair in pairs]))
    return [pair for pair in pairs if group[pair.a[0]] == np.bincount(group).argmax()]


def _network(
    ends: np.ndarray, differences: np.ndarray, errors: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The values whose differences were measured, and the error of each if the rest were known."""
    weights, size = (errors.min() / errors) ** 2, ends.max() + 1
    normal, right = np.zeros((size, size)), np.zeros(size)
    for (a, b), difference, weight in zip(ends, differences, weights, strict=True):
        normal[[a, b, a, b], [a, b, b, a]] += weight * np.array([1, 1, -1, -1])
        right[[a, b]] += weight * difference * np.array([-1, 1])
    values = np.linalg.pinv(normal, 1e-10, hermitian=True) @ right
    return values, errors.min() / np.sqrt(normal.diagonal())


def _phases(
    pairs: list[Pair],
    ends: np.ndarray,
    group: np.ndarray,
    delays_s: np.ndarray,
    middles_hz: np.ndarray,
) -> np.ndarray:
    """The phase at each band's middle. An eigenvector needs no count of whole turns."""
    matrix = np.zeros((group.size, group.size), complex)
    for pair, own in zip(pairs, ends, strict=True):
        slopes = (pair.freq_hz - middles_hz[own]) * delays_s[own]
        turned = pair.phase_rad + 2 * np.pi * (slopes[1] - slopes[0])
        matrix[own[1], own[0]] += pair.snr**2 * np.exp(1j * turned)
    matrix += matrix.conj().T
    scale, phases = abs(matrix).sum(axis=1) ** -0.5, np.zeros(group.size)
    for own in (np.flatnonzero(group == g) for g in range(group.max() + 1)):
        vector = np.linalg.eigh((matrix * np.outer(scale, scale))[np.ix_(own, own)])[1][:, -1]
        phases[own] = np.angle(vector / vector[0])
    return phases
