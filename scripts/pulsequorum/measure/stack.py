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
    waterfalls = cutout.stations.values()

    def column(name: str) -> np.ndarray:
        return np.concatenate([vars(waterfall)[name] for waterfall in waterfalls], dtype=float)

    power, number = column("power"), column("row").astype(int)
    snr = column("weight") * np.repeat(
        [response.get(name, 0) for name in cutout.stations], [w.row.size for w in waterfalls]
    )
    rows, row_of = np.unique(number // joined, return_inverse=True)
    member = row_of == np.arange(rows.size)[:, None]
    weight = (member * snr**2) @ np.isfinite(power)
    share = member * np.maximum(snr**2, 1e-9 * snr.max() ** 2 or 1)
    share /= share.sum(axis=1, keepdims=True)
    widest = np.zeros(number.max() + 1)
    np.maximum.at(widest, number, column("width_mhz"))
    return Stack(
        flux=(member * snr) @ np.nan_to_num(power) / np.where(weight > 0, weight, 1),
        weight=weight,
        freq_mhz=share @ column("freq_mhz"),
        width_mhz=np.bincount(np.arange(widest.size) // joined, widest)[rows],
        channel_mhz=share @ column("channel_mhz"),
        time=np.arange(power.shape[1]) + 0.5,
    )


def relative_response(cutout: Cutout, gains: Mapping[str, float]) -> dict[str, float]:
    """From the search's gains, which are for each station's whole band. The scale is arbitrary."""
    return {
        name: gains[name] / float(np.linalg.norm(waterfall.weight))
        for name, waterfall in cutout.stations.items()
        if name in gains
    }
