"""The stations of a cut-out as one waterfall of flux density, with the weight of each sample."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from pulsequorum.products.cutouts import Cutout


@dataclass(frozen=True, kw_only=True)
class Stack:
    """Arrays are by row, or by row and sample. `weight` is one over the variance of `flux`."""

    flux: np.ndarray
    weight: np.ndarray
    freq_mhz: np.ndarray
    width_mhz: np.ndarray
    channel_mhz: np.ndarray
    time: np.ndarray  # of each sample's middle, in samples from the start of the cut-out

    def around(self, centre: float, reach: float) -> "Stack":
        """The samples within `reach` of `centre`."""
        near = np.abs(self.time - centre) <= reach
        flux, weight = self.flux[:, near], self.weight[:, near]
        return replace(self, flux=flux, weight=weight, time=self.time[near])


def stack(cutout: Cutout, response: Mapping[str, float], joined: int = 1) -> Stack:
    """Join the stations, and `joined` neighbouring rows, which may be up to 4.

    `response` is a station's S/N in one sample and a weight of 1, for a unit of flux density.
    The rows are those of all stations; one without a response adds no weight to them.
    """
    number, freq_mhz, width_mhz, channel_mhz = (
        np.concatenate([vars(waterfall)[name] for waterfall in cutout.stations.values()])
        for name in ("row", "freq_mhz", "width_mhz", "channel_mhz")
    )
    rows, row_of = np.unique(number // joined, return_inverse=True)
    n_samples = next(iter(cutout.stations.values())).power.shape[1]
    (total, weight), shares = np.zeros((2, rows.size, n_samples)), []
    for name, waterfall in cutout.stations.items():
        snr = response.get(name, 0.0) * waterfall.weight.astype(float)
        shares.append(snr**2)
        if name in response:
            member = (waterfall.row // joined == rows[:, None]) * snr
            has_data = np.isfinite(waterfall.power)
            total += member @ np.where(has_data, waterfall.power, 0)
            weight += (member * snr) @ has_data
    share = np.concatenate(shares)
    share = np.maximum(share, 1e-9 * share.max() or 1)
    share /= np.bincount(row_of, share)[row_of]
    widest = np.zeros(number.max() + 1)
    np.maximum.at(widest, number, width_mhz)
    return Stack(
        flux=total / np.where(weight > 0, weight, 1),
        weight=weight,
        freq_mhz=np.bincount(row_of, share * freq_mhz),
        width_mhz=np.bincount(np.arange(widest.size) // joined, widest)[rows],
        channel_mhz=np.bincount(row_of, share * channel_mhz),
        time=np.arange(n_samples) + 0.5,
    )


def relative_response(cutout: Cutout, gains: Mapping[str, float]) -> dict[str, float]:
    """From the search's gains, which are for each station's whole band. The scale is arbitrary."""
    return {
        name: gains[name] / float(np.linalg.norm(waterfall.weight))
        for name, waterfall in cutout.stations.items()
        if name in gains
    }
