"""What the stations together say of each event: its S/N, and whether the others bear it out."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from pulsequorum.bursts.stations import UNKNOWN
from pulsequorum.search.columns import CONFIRMING_SNR

_UNDENIABLE_SNR = 5.0  # support this strong refutes nothing, however much more was expected
_BEST_OF_SEVERAL = 0.6  # what the best of a few stations gains by chance, in sigma
# The others refute an event if, with gains that are 1.6 scatters against them, they fall short by
# 2 sigma. A true burst suffers that about once in 300 at an S/N of 7.5, and less when brighter.
_GAIN_SCATTERS, _SHORTFALL_SNR = 1.6, 2.0
_ONE_DISH_SHARE = 0.7  # of the squared S/N: a slide would leave such an event nearly as it is
# Of its S/N, a burst keeps 87% without the best quarter of its band if its spectrum is even, and
# over 65% in all but one case in 1,000 at an S/N of 8. Narrow interference keeps none.
_FILLING_SHARE = 0.65
_FLANK_SLACK = 2.5  # in sigma: the higher of two flanks of noise stays under it
_OUTSHINING = 2.0  # times what the others allow: 1.6 errors of two nominal gains
_STEP_SHARE = 0.6  # of an event, in its flank: a scattered tail has 0.25, and a step at least this
_FIT_MISMATCH = 0.05  # of the S/N, by which a boxcar may miss the true shape of a bright event


@dataclass(frozen=True, eq=False)
class Evidence:
    """Arrays are by event, or by event and station with NaN where a station has no data."""

    events: pd.DataFrame
    snr: np.ndarray
    response: np.ndarray  # S/N for a burst of unit flux in the event's band, at unit gain
    gains: np.ndarray  # by station
    gain_scatter: np.ndarray

    @classmethod
    def of(
        cls, events: pd.DataFrame, names: list[str], gains: np.ndarray, gain_scatter: np.ndarray
    ) -> "Evidence":
        """From the table of a segment's search."""
        snr, response = (
            events[[f"{what}_{name}" for name in names]].to_numpy(float)
            for what in ("snr", "response")
        )
        return cls(events, snr, response, gains, gain_scatter)

    def take(self, index: np.ndarray) -> "Evidence":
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
    def loudest(self) -> np.ndarray:
        """The station with the highest S/N."""
        return np.argmax(np.nan_to_num(self.snr, nan=-np.inf), axis=1)

    @cached_property
    def loudest_snr(self) -> np.ndarray:
        """Its S/N."""
        return np.nan_to_num(self._of_loudest(self.snr))

    @cached_property
    def _others(self) -> np.ndarray:
        return np.where(np.arange(self.gains.size) == self.loudest[:, None], 0, self.expected)

    @cached_property
    def others_snr(self) -> np.ndarray:
        """The S/N of the weighted sum of all stations but the loudest."""
        return weighted_snr(self.snr, self._others)

    @cached_property
    def others_ratio(self) -> np.ndarray:
        """What a true burst gives the others, over what it gives the loudest."""
        return np.linalg.norm(self._others, axis=1) / np.maximum(
            self._of_loudest(self.expected), 1e-30
        )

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
        known = self._others * (self.gain_scatter < UNKNOWN)
        total, own = np.linalg.norm(known, axis=1), self.gain_scatter[self.loudest]
        theirs = np.sqrt(known**4 @ self.gain_scatter**2) / np.maximum(total**2, 1e-300)
        ratio = total / np.maximum(self._of_loudest(self.expected), 1e-30)
        least = np.where(own < UNKNOWN, ratio * np.exp(-_GAIN_SCATTERS * np.hypot(own, theirs)), 0)
        falls_short = weighted_snr(self.snr, known) + _SHORTFALL_SNR < least * self.loudest_snr
        # Stations too weak to see an event would refute it only by a dip in their own noise.
        could_see = least * self.loudest_snr > _SHORTFALL_SNR
        return falls_short & could_see & (self.support < _UNDENIABLE_SNR)

    @property
    def leans_on(self) -> np.ndarray:
        """By event, two stations whose interference could account for it, or -1.

        They are the loudest twice if it stands alone, or the two loudest if the rest refute those.
        """
        events, snr = np.arange(len(self.snr)), np.nan_to_num(self.snr)
        second = np.argmax(np.where(self._others > 0, snr, -np.inf), axis=1)
        rest = np.where(np.arange(self.gains.size) == second[:, None], 0, self._others)
        rest *= self.gain_scatter < UNKNOWN
        flux = snr[events, second] / np.maximum(self.expected[events, second], 1e-30)
        least = flux * np.linalg.norm(rest, axis=1) / _OUTSHINING
        is_pair = least > np.maximum(weighted_snr(self.snr, rest), 0) + _SHORTFALL_SNR
        is_alone = self.support < _UNDENIABLE_SNR
        both = np.column_stack([self.loudest, np.where(is_alone, self.loudest, second)])
        return np.where((is_alone | is_pair)[:, None], both, -1)

    @cached_property
    def is_one_dish(self) -> np.ndarray:
        """Whether one station carries the event, so that slides cannot give its background."""
        power = np.clip(np.nan_to_num(self.snr), 0, None) ** 2
        seen = self.loudest_snr**2 / np.maximum(power.sum(axis=1), 1e-30)
        is_unknown = self.gain_scatter[self.loudest] >= UNKNOWN
        is_only = np.count_nonzero(self.expected, axis=1) == 1
        return is_only | (
            np.where(is_unknown, seen, self.expected.max(axis=1) ** 2) > _ONE_DISH_SHARE
        )

    @cached_property
    def total_snr(self) -> np.ndarray:
        """The S/N of the array: its weighted sum, or more where that would bury a station."""
        seen = np.where(np.nan_to_num(self.snr) > _UNDENIABLE_SNR, self.snr, 0)
        return np.maximum(weighted_snr(self.snr, self.expected), np.linalg.norm(seen, axis=1))

    def without_excess(self) -> "Evidence":
        """The same events, with `allowed_snr` in those that several known stations have."""
        is_shared = (self.support >= _UNDENIABLE_SNR) & (self.gain_scatter[self.loudest] < UNKNOWN)
        allowed = np.where(np.isnan(self.snr), np.nan, allowed_snr(self.snr, self.expected))
        return replace(self, snr=np.where(is_shared[:, None], allowed, self.snr))

    @cached_property
    def trust(self) -> np.ndarray:
        """From 0 to 1: the share of its S/N that stands, if an event fails to fill its band or
        does not fall again."""
        snr = self.column("fitted_snr")
        filling = self.column("filling_snr") / _FILLING_SHARE
        standing_out = snr - (self.column("flank_snr") - _FLANK_SLACK) / _STEP_SHARE
        return np.clip(np.minimum(filling, standing_out) / snr, 0, 1)

    @cached_property
    def dispersion_sigma(self) -> np.ndarray:
        """How much better the track fits than anything at DM 0 does."""
        return self.column("dispersed_snr") / np.hypot(1, _FIT_MISMATCH * self.column("fitted_snr"))

    def _of_loudest(self, values: np.ndarray) -> np.ndarray:
        return values[np.arange(len(values)), self.loudest]


def allowed_snr(snr: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """`snr` by event and station. A station that far outshines all others has interference on top
    of any burst, or a wrong gain, so it gets the most that they allow."""
    snr, events = np.nan_to_num(snr), np.arange(len(snr))
    loudest = np.argmax(snr, axis=1)
    flux = np.divide(snr.clip(0) + 1, expected, out=np.zeros(snr.shape), where=expected > 0)
    flux[events, loudest] = 0
    most = flux.max(axis=1) * expected[events, loudest]
    rows = np.flatnonzero((most > 0) & (snr[events, loudest] > _OUTSHINING * most))
    snr[rows, loudest[rows]] = most[rows]
    return snr


def weighted_snr(snr: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """By event, the S/N of a weighted sum of the stations; 0 where all weights are."""
    norm = np.maximum(np.linalg.norm(weight, axis=1), 1e-300)
    return (np.nan_to_num(snr) * weight).sum(axis=1) / norm


def upper_tail(sigma: np.ndarray) -> np.ndarray:
    """The chance that Gaussian noise exceeds `sigma`."""
    return np.vectorize(math.erfc, otypes=[float])(np.asarray(sigma) / math.sqrt(2)) / 2
