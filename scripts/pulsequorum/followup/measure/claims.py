"""The flux that a row has taken, which is subtracted from the cut-outs of the rows after it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from pulsequorum.astro.dispersion import delay_s
from pulsequorum.followup.measure.axes import Axes
from pulsequorum.followup.measure.stack import Stack, combined
from pulsequorum.products.cutouts import Cutout

_TAKEN_SNR = 3.0  # of a later event's boxcar, for a row to be named as having its flux
_PARTS_OF_ROW = np.linspace(-0.4, 0.4, 5)  # at another DM, a burst is smeared across a row


@dataclass(frozen=True, kw_only=True)
class Claim:
    """The flux that one row has taken, on the rows and samples of its own fit."""

    name: str
    flux: np.ndarray
    freq_mhz: np.ndarray
    width_mhz: np.ndarray
    edges_s: np.ndarray  # of the samples, at the scan's reference frequency
    dm: float
    response: Mapping[str, float]  # by station, the S/N that a unit of flux gives in a second

    def seen_in(self, data: Stack, cutout: Cutout, ref_mhz: float) -> np.ndarray:
        """The same flux on the rows and samples of another cut-out."""
        running = np.pad(self.flux * np.diff(self.edges_s), ((0, 0), (1, 0))).cumsum(axis=1)
        edges_s = cutout.start_s + cutout.sample_s * np.r_[data.time - 0.5, data.time[-1] + 0.5]
        freq_mhz = data.freq_mhz[:, None] + data.width_mhz[:, None] * _PARTS_OF_ROW
        nearest = np.abs(freq_mhz[..., None] - self.freq_mhz).argmin(axis=2)
        is_covered = np.abs(freq_mhz - self.freq_mhz[nearest]) <= self.width_mhz[nearest]
        lag_s, flux = delay_s(cutout.dm - self.dm, freq_mhz, ref_mhz), np.zeros(data.flux.shape)
        is_covered &= (edges_s[0] + lag_s < self.edges_s[-1]) & (
            edges_s[-1] + lag_s > self.edges_s[0]
        )
        for row, part in np.argwhere(is_covered):
            own = running[nearest[row, part]]
            flux[row] += np.diff(np.interp(edges_s + lag_s[row, part], self.edges_s, own))
        return flux / (_PARTS_OF_ROW.size * cutout.sample_s)


def unclaimed(
    stations: Mapping[str, Stack],
    claims: Sequence[Claim],
    per_second: Mapping[str, float],
    axes: Axes,
    centre: float,
    width: float,
) -> tuple[dict[str, Stack], list[str]]:
    """The stations less what other rows have taken, and those that took much at the event."""
    left, takers, data = dict(stations), [], combined(stations.values())
    at_event = data.weight * axes.inside[:, None] * (np.abs(data.time - centre) <= width / 2 + 0.5)
    for claim in claims:
        if not (flux := claim.seen_in(data, axes.cutout, axes.ref_mhz)).any():
            continue
        for name in left.keys() & claim.response.keys():
            own = left[name]
            left[name] = replace(
                own, flux=own.flux - flux * claim.response[name] / per_second[name]
            )
        rest = combined(left.values())
        if ((data.flux - rest.flux) * at_event).sum() > _TAKEN_SNR * np.sqrt(at_event.sum()):
            takers.append(claim.name)
        data = rest
    return left, takers
