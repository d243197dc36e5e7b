"""The stations of a cut-out as one waterfall of flux density, with the weight of each sample."""

from collections.abc import Collection, Mapping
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
        near = slice(*np.searchsorted(self.time, [centre - reach, centre + reach]))
        flux, weight = self.flux[:, near], self.weight[:, near]
        return replace(self, flux=flux, weight=weight, time=self.time[near])

    def scaled(self, factor: float) -> "Stack":
        """In another unit of flux."""
        return replace(self, flux=self.flux * factor, weight=self.weight / factor**2)


def stacks(cutout: Cutout, response: Mapping[str, float], joined: int = 1) -> dict[str, Stack]:
    """Each station with a `response`, on rows that they share. Up to 4 rows may be `joined`.

    A response is a station's S/N in one sample and a weight of 1, for a unit of flux density.
    """
    waterfalls = {name: cutout.stations[name] for name in response}
    number, freq_mhz, width_mhz, channel_mhz = (
        np.concatenate([vars(waterfall)[column] for waterfall in waterfalls.values()])
        for column in ("row", "freq_mhz", "width_mhz", "channel_mhz")
    )
    rows, row_of = np.unique(number // joined, return_inverse=True)
    snr = {name: response[name] * own.weight.astype(float) for name, own in waterfalls.items()}
    share = np.concatenate(list(snr.values())) ** 2 + 1e-300
    share /= np.bincount(row_of, share)[row_of]
    widest = np.zeros(number.max() + 1)
    np.maximum.at(widest, number, width_mhz)
    shared = {
        "freq_mhz": np.bincount(row_of, share * freq_mhz),
        "width_mhz": np.bincount(np.arange(widest.size) // joined, widest)[rows],
        "channel_mhz": np.bincount(row_of, share * channel_mhz),
    }
    found = {}
    for name, own in waterfalls.items():
        member, has_data = (own.row // joined == rows[:, None]) * snr[name], np.isfinite(own.power)
        weight = (member * snr[name]) @ has_data
        flux = member @ np.where(has_data, own.power, 0) / np.where(weight > 0, weight, 1)
        found[name] = Stack(flux=flux, weight=weight, time=np.arange(flux.shape[1]) + 0.5, **shared)
    return found


def combined(stations: Collection[Stack]) -> Stack:
    """The weighted mean of stations on the same rows."""
    weight = np.sum([each.weight for each in stations], axis=0)
    total = np.sum([each.flux * each.weight for each in stations], axis=0)
    return replace(
        next(iter(stations)), flux=total / np.where(weight > 0, weight, 1), weight=weight
    )


def relative_response(cutout: Cutout, gains: Mapping[str, float]) -> dict[str, float]:
    """From the search's gains, which are for each station's whole band. The scale is arbitrary."""
    return {
        name: gains[name] / float(np.linalg.norm(waterfall.weight))
        for name, waterfall in cutout.stations.items()
        if name in gains
    }
