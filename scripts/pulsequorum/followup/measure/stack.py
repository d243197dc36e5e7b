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
    clipped: np.ndarray  # the share of each sample that was clipped

    def between(self, start: float, stop: float) -> "Stack":
        """The samples from one time to another."""
        near = slice(*np.searchsorted(self.time, [start, stop]))
        flux, weight, clipped = (each[:, near] for each in (self.flux, self.weight, self.clipped))
        return replace(self, flux=flux, weight=weight, clipped=clipped, time=self.time[near])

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
        divisor, time = np.where(weight > 0, weight, 1), np.arange(weight.shape[1]) + 0.5
        flux, clipped = member @ np.where(has_data, own.power, 0) / divisor, np.zeros(weight.shape)
        if own.clipped is not None:
            clipped = (member * snr[name]) @ (own.clipped * has_data) / divisor
        found[name] = Stack(flux=flux, weight=weight, clipped=clipped, time=time, **shared)
    return found


def combined(stations: Collection[Stack]) -> Stack:
    """The weighted mean of stations on the same rows."""
    weight = np.sum([each.weight for each in stations], axis=0)
    divisor = np.where(weight > 0, weight, 1)
    flux = np.sum([each.flux * each.weight for each in stations], axis=0) / divisor
    clipped = np.sum([each.clipped * each.weight for each in stations], axis=0) / divisor
    return replace(next(iter(stations)), flux=flux, weight=weight, clipped=clipped)


def relative_response(cutout: Cutout, gains: Mapping[str, float]) -> dict[str, float]:
    """From the search's gains, which are for each station's whole band. The scale is arbitrary."""
    return {
        name: gains[name] / float(np.linalg.norm(waterfall.weight))
        for name, waterfall in cutout.stations.items()
        if name in gains
    }
