"""The fringe test on one calibrator: find the clocks, mend the wiring, and solve the bands."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import combinations

import numpy as np

from pulsequorum.astro import sites
from pulsequorum.astro.delay_model import EARTH_RAD_S
from pulsequorum.followup.fringes.budget import ARCSEC, EARTH_RADIUS_S
from pulsequorum.followup.fringes.calibration import bands, wiring
from pulsequorum.followup.fringes.calibration.lags import LagSearch, Link, Peak
from pulsequorum.followup.fringes.calibration.pairs import MIN_SNR, Pair, measure
from pulsequorum.followup.fringes.calibration.sight import Calibrator, Sight
from pulsequorum.followup.fringes.calibration.solution import Calibration, StationSolution, label
from pulsequorum.followup.fringes.model import Voltages, hand

_GLANCE = 1 / 8  # of the time, in which a fringe finder shows at once
_REWIRING = 1 / 4  # of the time, for each of the many things that a band might hold
_LEADING = 5  # of the largest dishes, between which a scan is first looked at
_PATIENT = 2  # baselines that are searched for the whole time, as the best may be broken
_LINKS = 4  # pairs of bands in a search for a clock
_USUAL_RATE = 2e-11  # masers drift less. So does a source 5 arcseconds off, on 3,000 km.
_STEADY_SHARE = 0.5  # of its mean, which a steady fringe exceeds in most bins of time


@dataclass(frozen=True, kw_only=True)
class FringeTest:
    """A `calibration`, or else the `refusal` of fringes that were found, or neither.

    `peaks` has each station's partner and wide search, and `pairs` the fringes that were fitted.
    Both number the stations as `stations` does.
    """

    stations: list[str]
    calibration: Calibration | None = None
    refusal: str = ""
    peaks: dict[int, tuple[int, Peak]] = field(default_factory=dict)
    pairs: list[Pair] = field(default_factory=list)


def calibrate(array: Sequence[Voltages], calibrator: Calibrator) -> FringeTest:
    """Solve every station that has fringes. Their bands may differ, and be wrongly listed."""
    names, tester = [own.station.name for own in array], _Tester(Sight(array, calibrator))
    if not (pairs := tester.run()):
        return FringeTest(stations=names)
    fit = bands.fit(tester.sight, pairs)
    if not calibrator.is_named and (doubt := _doubt(fit, calibrator)):
        return FringeTest(stations=names, refusal=doubt)
    found = _calibration(tester.sight, fit)
    return FringeTest(stations=names, calibration=found, peaks=tester.peaks, pairs=fit.pairs)


class _Tester:
    """From the quickest search to the slowest, so that a scan without a source costs little."""

    def __init__(self, sight: Sight) -> None:
        self.sight, self._search = sight, LagSearch(sight)
        self.peaks: dict[int, tuple[int, Peak]] = {}
        self._order = sorted(range(len(sight.array)), key=lambda i: -_diameter_m(sight.array[i]))
        self._tried: set[tuple[frozenset[Link], float]] = set()

    def run(self) -> list[Pair]:
        """The pairs of like hands that have fringes."""
        sight, is_named = self.sight, self.sight.calibrator.is_named
        if not (self._first_fringes() or is_named):
            return []
        pairs = self._measure()
        for _ in range(3):  # a station that is mended can be the partner of the next
            if not (self._rewire_by_others(pairs) or self._rewire_one_of_two(pairs)):
                break
            pairs = self._measure()
        return [pair for pair in pairs if pair.snr > MIN_SNR and wiring.is_parallel(sight, pair)]

    def _first_fringes(self) -> bool:
        """Most scans have no calibrator, so unless one is named only the best dishes are tried."""
        is_named, order = self.sight.calibrator.is_named, self._order
        order = order if is_named else order[:_LEADING]
        baselines = [own for own in combinations(order, 2) if self._links(*own, None)]
        if self.sight.calibrator.burst:  # only the first is gated, and its clock may be the bad one
            baselines += [(b, a) for a, b in baselines]
        patient = baselines[: 2 * len(order) if is_named else _PATIENT]
        return any(self._tie(*own, _GLANCE) for own in baselines) or any(
            self._tie(*own, 1.0, (False, True)[: 1 + is_named]) for own in patient
        )

    def _measure(self) -> list[Pair]:
        clocks_s, count = self.sight.clocks_s, 0
        while count < len(clocks_s):  # a new station may be the only one with another's bands
            count = len(clocks_s)
            for station in (s for s in self._order if s not in clocks_s):
                partners = [s for s in self._order if s in clocks_s]
                partners = [s for s in partners if self._links(s, station, None)][:_PATIENT]
                any(self._tie(s, station, share) for share in (_GLANCE, 1.0) for s in partners)
        pairs = measure(self.sight)
        wiring.unswap(self.sight, pairs)
        return pairs

    def _tie(
        self, partner: int, station: int, share: float, crossings: Sequence[bool] = (False, True)
    ) -> bool:
        """Search for a station's clock, with like hands and then with crossed ones."""
        share = 1.0 if self.sight.calibrator.burst else share
        for links in (self._links(partner, station, is_crossed) for is_crossed in crossings):
            if (key := (frozenset(links), share)) not in self._tried:
                self._tried.add(key)
                if peak := self._search.find(links, share):
                    self._set_clock(station, partner, peak)
                    return True
        return False

    def _set_clock(self, station: int, partner: int, peak: Peak) -> None:
        self.sight.clocks_s.setdefault(partner, 0.0)
        self.sight.clocks_s[station], self.peaks[station] = peak.delay_s, (partner, peak)

    def _links(self, a: int, b: int, is_crossed: bool | None) -> list[Link]:
        links = [
            (one, other)
            for one in self.sight.feeds(a)
            for other in self.sight.feeds(b)
            if is_crossed in (None, hand(one.band) != hand(other.band))
            and self._search.span(one, other)
        ]
        picks = np.linspace(0, len(links) - 1, min(len(links), _LINKS)).round().astype(int)
        return [links[i] for i in picks]

    def _rewire_by_others(self, pairs: list[Pair]) -> bool:
        """Compare bands without fringes to those that have some."""
        sight, live = self.sight, wiring.strengths(self.sight, pairs)
        feeds = [feed for station in self._order for feed in sight.feeds(station)]
        changed = False
        for station in self._order:
            lacking = [f for f in feeds if f.station == station and f[:2] not in live]
            partners = {f: live[f[:2]] for f in feeds if f.station != station and f[:2] in live}
            found = wiring.rewire(sight, self._search, lacking, partners, _REWIRING)
            changed |= self._apply(station, found)
        return changed

    def _rewire_one_of_two(self, pairs: list[Pair]) -> bool:
        """With two stations neither band has fringes. The right mend gives the stronger ones."""
        sight, live = self.sight, wiring.strengths(self.sight, pairs)
        if len(sight.clocks_s) > 2:
            return False
        two = list(sight.clocks_s) or self._order[:2]
        lacking = {s: [feed for feed in sight.feeds(s) if feed[:2] not in live] for s in two}
        found = {
            a: wiring.rewire(sight, self._search, lacking[a], dict.fromkeys(lacking[b], 1.0), 1.0)
            for a, b in (two, two[::-1])
        }
        return self._apply(*max(found.items(), key=lambda item: item[1].power))

    def _apply(self, station: int, found: wiring.Rewiring) -> bool:
        own = self.sight.bands[station]
        mended = [found.bands.get(number, band) for number, band in enumerate(own)]
        self.sight.bands[station] = mended
        if found.clock:
            self._set_clock(station, *found.clock)
        return mended != own or bool(found.clock)


def _diameter_m(own: Voltages) -> float:
    site = sites.identify(own.station.name, own.station.antenna.position_m)
    return own.station.antenna.diameter_m or (site.diameter_m if site else 0.0)


def _doubt(fit: bands.BandFit, calibrator: Calibrator) -> str:
    """Why fringes may not come from the pointing centre, which would spoil every position."""
    weights = np.array([pair.snr**2 for pair in fit.pairs])
    by_time = weights @ np.array([pair.by_time for pair in fit.pairs]) / weights.sum()
    if np.median(by_time) < _STEADY_SHARE * by_time.mean():
        return "they come and go, as those of a burst or pulsar do"
    turn = calibrator.pointing.orientation.error_arcsec * ARCSEC
    excess = [abs(rate) - 3 * fit.rate_errors[station] for station, rate in fit.rates.items()]
    # Among many stations, one may have a poor clock.
    if (
        np.quantile(excess, 0.75, method="higher")
        > _USUAL_RATE + turn * EARTH_RAD_S * EARTH_RADIUS_S
    ):
        return "their rates are those of a source away from the pointing centre"
    return ""


def _calibration(sight: Sight, fit: bands.BandFit) -> Calibration:
    calibrator = sight.calibrator
    corrections_s = {s: sight.clocks_s[s] + left_s for s, left_s in fit.clocks_s.items()}
    # Fringes give only differences. The median of the clocks that were given stays as it is.
    known = [s for s in corrections_s if sight.array[s].station.has_clock] or list(corrections_s)
    common_s = float(np.median([corrections_s[s] for s in known]))
    strengths, stations = wiring.strengths(sight, fit.pairs), {}
    for number, correction_s in corrections_s.items():
        own, model_s = sight.array[number], sight.models_s[number]
        station, drift = own.station, float(model_s.deriv()(0))
        correction_s -= common_s * (1 - drift)  # the Earth turns in that time
        since_s = calibrator.time_s - station.clock_epoch_s
        nodes = [node for node in fit.responses if node[0] == number]
        stations[station.name] = StationSolution(
            listed=[label(band) for band in own.bands],
            bands=sight.bands[number],
            responses={node[1]: fit.responses[node] for node in nodes},
            snrs={node[1]: math.sqrt(strengths[node]) for node in nodes},
            delay_errors_s={node[1]: fit.delay_errors_s[node] for node in nodes},
            clock_s=station.clock_early_s + station.clock_rate * since_s + correction_s,
            correction_s=correction_s,
            rate=station.clock_rate + fit.rates[number],
            rate_error=fit.rate_errors[number],
            total_s=float(model_s(0)) - correction_s,
            total_rate=drift - fit.rates[number],
        )
    return Calibration(
        source=calibrator.source,
        direction=calibrator.pointing.direction,
        error_arcsec=calibrator.error_arcsec,
        mjd=calibrator.mjd,
        time_s=calibrator.time_s,
        stations=stations,
    )
