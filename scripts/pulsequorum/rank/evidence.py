"""What the stations together say of each event: its S/N, and whether the others bear it out."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from pulsequorum.rank import shape
from pulsequorum.rank.columns import CONFIRMING_SNR

FOREGROUND, MIRROR = 0, -1  # in the column `slide`, where slides count from 1
LOUD_SNR = 7.5  # noise reaches it about once a day in the finest search
# How far a gain may be off, as the scatter of its logarithm. Given or trained gains still vary
# with elevation and scintillation. Nominal SEFDs are good to about a factor of 1.4.
GIVEN, NOMINAL, UNKNOWN = 0.2, 0.3, 1.5
_CLEAR_SNR = 5.0  # at one station, for its S/N to count in full whatever its gain
_BEST_OF_SEVERAL = 0.6  # what the best of a few stations gains by chance, in sigma
# The others refute an event if noise alone is this much likelier than a burst to give what they
# saw. By the likelihood ratio's own bound, that befalls under one true burst in 50.
REFUTING_ODDS = 50.0
MISS_PROBABILITY = 0.03  # that a station misses a burst altogether: off source, or a wrong clock
_SHARED_MISS = 1e-4  # that any number do, since one mistake in a schedule can be theirs in common
_FAR_SHORT = 0.35  # of what the others should have seen: 2.5 errors of two nominal gains
_FAR_OFF = 0.01  # the chance that a gain is nothing like the one assumed
_GAIN_ERRORS = np.linspace(-4, 4, 65)  # in units of the scatter
_SECOND_LOWEST_SIGMA = 2.5  # in noise, two of ten stations are so low once in 600 times
_ONE_DISH_SHARE = 0.7  # of the squared S/N: a slide would leave such an event nearly as it is


@dataclass(frozen=True, eq=False)
class Quorum:
    """Arrays are by event, or by event and station with NaN where a station has no data."""

    events: pd.DataFrame
    snr: np.ndarray
    response: np.ndarray  # S/N for a burst of unit flux in the event's band, at unit gain
    gains: np.ndarray  # by station
    gain_scatter: np.ndarray

    @classmethod
    def of(
        cls, events: pd.DataFrame, names: list[str], gains: np.ndarray, gain_scatter: np.ndarray
    ) -> "Quorum":
        """From the table of a segment's search."""
        snr, response = (
            events[[f"{what}_{name}" for name in names]].to_numpy(float)
            for what in ("snr", "response")
        )
        return cls(events, snr, response, gains, gain_scatter)

    def take(self, index: np.ndarray) -> "Quorum":
        """Some of the events."""
        events = self.events.iloc[index].reset_index(drop=True)
        return replace(self, events=events, snr=self.snr[index], response=self.response[index])

    def column(self, name: str) -> np.ndarray:
        """A column of `events`."""
        return self.events[name].to_numpy(float)

    @cached_property
    def expected(self) -> np.ndarray:
        """Each station's share of the S/N of a true burst. The squares sum to one."""
        each = np.nan_to_num(self.response) * self.gains
        return each / np.maximum(np.linalg.norm(each, axis=1, keepdims=True), 1e-300)

    @cached_property
    def by_loudness(self) -> np.ndarray:
        """By event, the stations from the highest S/N down."""
        return np.argsort(-self.snr, axis=1, kind="stable")

    @property
    def loudest(self) -> np.ndarray:
        """The station with the highest S/N."""
        return self.by_loudness[:, 0]

    @property
    def second(self) -> np.ndarray:
        """The next, if there is one."""
        return self.by_loudness[:, min(1, self.gains.size - 1)]

    @cached_property
    def loudest_snr(self) -> np.ndarray:
        """Its S/N."""
        return np.nan_to_num(self._of_loudest(self.snr))

    @cached_property
    def _others(self) -> np.ndarray:
        return self._beyond(1)

    @cached_property
    def _others_share(self) -> np.ndarray:
        return np.asarray(np.linalg.norm(self._others, axis=1))

    @cached_property
    def others_snr(self) -> np.ndarray:
        """The S/N of the weighted sum of all stations but the loudest."""
        return weighted_snr(self.snr, self._others)

    @cached_property
    def others_ratio(self) -> np.ndarray:
        """What a true burst gives the others, over what it gives the loudest."""
        return self._others_share / np.maximum(self._of_loudest(self.expected), 1e-30)

    @cached_property
    def support(self) -> np.ndarray:
        """`others_snr`, or that of the best other station if most of them missed the event."""
        each = np.where(self._others > 0, self.snr, -np.inf)
        several = np.count_nonzero(self._others, axis=1) > 1
        return np.maximum(self.others_snr, each.max(axis=1) - _BEST_OF_SEVERAL * several)

    @property
    def is_confirmed(self) -> np.ndarray:
        """Whether a second station, or the others together, support the event beyond chance."""
        return self.support > CONFIRMING_SNR

    @cached_property
    def is_refuted(self) -> np.ndarray:
        """Whether the others should have seen the event, and did not."""
        return self.odds_of_others < 1 / REFUTING_ODDS

    @property
    def is_shared(self) -> np.ndarray:
        """Whether it is confirmed, and no group of stations speaks against it."""
        return self.is_confirmed & ~self.is_refuted & (self.odds_of_rest > 1 / REFUTING_ODDS)

    @cached_property
    def falls_short(self) -> np.ndarray:
        """Whether the others saw far less than a burst would give them, be it something or not."""
        is_known = self.gain_scatter[self.loudest] < UNKNOWN
        return is_known & (self.others_snr + 2 < _FAR_SHORT * self.others_ratio * self.loudest_snr)

    @cached_property
    def odds_of_others(self) -> np.ndarray:
        """How much likelier the other stations' data are from a burst that gave the loudest its
        S/N than from noise. All of them may see it, or only the second loudest."""
        rest = self._beyond(2)
        every, second = (
            self._odds(self.loudest, stations, _FAR_OFF)
            for stations in (self._others, self._others - rest)
        )
        return (1 - _miss(rest)) * every + _miss(rest) * second

    @cached_property
    def odds_of_rest(self) -> np.ndarray:
        """The same for all but the two loudest, and a burst that gave the second its S/N."""
        return self.odds_beyond(2)

    def odds_beyond(self, count: int) -> np.ndarray:
        """The same for all but the `count` loudest, and a burst like that at the last of those."""
        rest, last = self._beyond(count), self.by_loudness[:, :count][:, -1]
        return (1 - _miss(rest)) * self._odds(last, rest, _FAR_OFF**2) + _miss(rest)

    def _beyond(self, count: int) -> np.ndarray:
        """`expected`, without the `count` loudest stations."""
        return np.where(np.argsort(self.by_loudness, axis=1) < count, 0, self.expected)

    def _odds(self, reference: np.ndarray, stations: np.ndarray, far_off: float) -> np.ndarray:
        """For the sum of some `stations`, which are given by their `expected` shares."""
        events, share = np.arange(reference.size), np.linalg.norm(stations, axis=1)
        parts = (stations / np.maximum(share, 1e-300)[:, None]) ** 2
        scatter = np.sqrt(self.gain_scatter[reference] ** 2 + parts**2 @ self.gain_scatter**2)
        mean = share / np.maximum(self.expected[events, reference], 1e-30)
        mean *= np.nan_to_num(self.snr[events, reference]).clip(0)
        seen, prior = weighted_snr(self.snr, stations).clip(0), np.exp(-0.5 * _GAIN_ERRORS**2)

        def odds(spread: np.ndarray) -> np.ndarray:
            means = mean[:, None] * np.exp(np.outer(spread, _GAIN_ERRORS))
            gain = np.minimum(seen[:, None] * means - means**2 / 2, 100)
            return np.asarray(np.exp(gain) @ prior / prior.sum())

        return (1 - far_off) * odds(scatter) + far_off * odds(np.maximum(scatter, UNKNOWN))

    @cached_property
    def snr_without(self) -> np.ndarray:
        """By event and station, the S/N of the weighted sum of all the other stations."""
        left_out = np.eye(self.gains.size, dtype=bool)
        each = [weighted_snr(self.snr, np.where(own, 0, self.expected)) for own in left_out]
        return np.column_stack(each)

    @cached_property
    def is_one_dish(self) -> np.ndarray:
        """Whether one station carries the event, so that slides cannot give its background."""
        power = np.clip(np.nan_to_num(self.snr), 0, None) ** 2
        seen = self.loudest_snr**2 / np.maximum(power.sum(axis=1), 1e-30)
        is_unknown = self.gain_scatter[self.loudest] >= UNKNOWN
        return np.where(is_unknown, seen, self._of_loudest(self.expected) ** 2) > _ONE_DISH_SHARE

    @cached_property
    def total_snr(self) -> np.ndarray:
        """The S/N of the array: its weighted sum, or more where that would bury a station."""
        seen = np.where(np.nan_to_num(self.snr) > _CLEAR_SNR, self.snr, 0)
        return np.maximum(weighted_snr(self.snr, self.expected), np.linalg.norm(seen, axis=1))

    @cached_property
    def shape_weights(self) -> pd.DataFrame:
        """From each test of shape."""
        # The sky only adds power, so two stations far below zero show how noisy the data are here.
        lowest = np.sort(np.nan_to_num(self.snr), axis=1)[:, 1:2].min(axis=1, initial=0)
        noise = np.maximum(self.column("local_noise"), -lowest / _SECOND_LOWEST_SIGMA)
        return shape.weights(self.events.assign(local_noise=noise))

    @cached_property
    def trust(self) -> np.ndarray:
        """From 0 to 1: the share of its S/N that stands after the tests of shape."""
        return np.asarray(self.shape_weights.to_numpy().prod(axis=1))

    @cached_property
    def dispersion_sigma(self) -> np.ndarray:
        """How much better the track fits than anything at DM 0 does."""
        return shape.dispersion_sigma(self.column("dispersed_snr"), self.column("fitted_snr"))

    @property
    def bandwidth_mhz(self) -> np.ndarray:
        """Of the band in which the event is strongest."""
        return self.column("freq_high_mhz") - self.column("freq_low_mhz")

    def _of_loudest(self, values: np.ndarray) -> np.ndarray:
        return values[np.arange(len(values)), self.loudest]


def _miss(shares: np.ndarray) -> np.ndarray:
    """By event, the chance that all the stations with a share miss a burst."""
    return np.maximum(MISS_PROBABILITY ** np.count_nonzero(shares, axis=1), _SHARED_MISS)


def weighted_snr(snr: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """By event, the S/N of a weighted sum of the stations; 0 where all weights are."""
    norm = np.maximum(np.linalg.norm(weight, axis=1), 1e-300)
    return (np.nan_to_num(snr) * weight).sum(axis=1) / norm
