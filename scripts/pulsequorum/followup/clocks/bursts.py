"""The delays between stations that the bright bursts of an observation show."""

import math
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path

import numpy as np

from pulsequorum.followup.clocks.delay import Delay, Sighting
from pulsequorum.followup.clocks.follow import Followed, channels_in, follow
from pulsequorum.followup.clocks.matching import Look, match
from pulsequorum.followup.clocks.seeds import ANCHOR_SNR, Seed
from pulsequorum.products import hdf5

_MAX_ANCHORS = 2  # a seed's loudest stations serve as anchors; more would repeat the same delays
# Two stations are compared in their common channels if those are at least this share of the
# anchor's. Fewer would lose over half of the S/N.
_COMMON_SHARE = 0.25
# The error of a seed's DM, in units of `Seed.dm_tolerance`: a bias from scattering and drift, and a
# term that is divided by the S/N.
_DM_BIAS, _DM_NOISE = 0.5, 3.0
_DM_SPREAD = 3.0  # the DMs of unrelated events are taken to cover at least this range in log(DM)
_SEEN_SNR = 3.0  # a scan supports a delay if the other station shows a burst this bright there


class BurstDelays:
    """Follows seeds one by one, and gives the delays that they show so far."""

    def __init__(
        self, spectra: Mapping[str, Path], seeds: Sequence[Seed], searched_s: float, n_stations: int
    ) -> None:
        self._spectra, self._seeds, self._searched_s = spectra, seeds, searched_s
        self._n_pairs = math.comb(n_stations, 2)
        self.looks: dict[tuple[str, str], list[Look]] = defaultdict(list)

    def add(self, seed: Seed, wanted: Collection[str]) -> None:
        """Compare a seed's loudest stations with the others, where either is `wanted`."""
        with hdf5.read_folder(self._spectra[seed.scan], hdf5.SPECTRA) as opened:
            files = {file.station: file for file in opened}
            traces: dict[tuple[str, bytes], Followed] = {}

            def followed(station: str, channels: np.ndarray) -> Followed:
                if (key := (station, channels.tobytes())) not in traces:
                    traces[key] = follow(files[station], seed, channels)
                return traces[key]

            for anchor in list(seed.snr)[:_MAX_ANCHORS]:
                for other in files:
                    if other == anchor or not seed.stands_without(other):
                        continue
                    if anchor not in wanted and other not in wanted:
                        continue
                    own, theirs = _channels(files[anchor], files[other], seed)
                    if min(own.size, theirs.size) < 2:
                        continue
                    ends = followed(anchor, own), followed(other, theirs)
                    if look := self._look(seed, *ends, other):
                        self.looks[anchor, other].append(look)

    def delays(self) -> list[Delay]:
        """The delay of each pair of stations for which one is significant."""
        found = (self._match(pair, looks) for pair, looks in self.looks.items())
        return [each for each in found if each]

    def changes(self, known: Sequence[Delay]) -> list[tuple[list[str], Delay]]:
        """Scans whose bursts lack a pair's `known` delay, and the delay that they do show."""
        changes = []
        for usual in known:
            looks = self.looks.get(pair := (usual.anchor, usual.other), [])
            agree = {k.seed.scan for k in looks if k.sighting.other_snr(usual.delay_s) > _SEEN_SNR}
            rest = [look for look in looks if look.seed.scan not in agree]
            new = self._match(pair, rest) if rest else None
            if new and not usual.agrees(new.delay_s, new.error_s, new.ambiguity_s):
                shown = (k for k in rest if k.sighting.other_snr(new.delay_s) > _SEEN_SNR)
                changes.append((sorted({k.seed.scan for k in shown}), new))
        return changes

    def _match(self, pair: tuple[str, str], looks: Sequence[Look]) -> Delay | None:
        n_seeds = sum(pair[0] in seed.snr for seed in self._seeds)
        return match(pair, looks, n_seeds, self._n_pairs)

    def _look(self, seed: Seed, anchor: Followed, other: Followed, station: str) -> Look | None:
        peak_s = anchor.whole.peak_s(seed.time_s, max(seed.width_s, 2 * anchor.whole.step_s))
        if not (snr := float(anchor.whole.at(peak_s))) >= ANCHOR_SNR:
            return None
        dm_error = seed.dm_tolerance * math.hypot(_DM_BIAS, _DM_NOISE / snr)
        band_error_s = dm_error * abs(anchor.lag_s - other.lag_s)
        dms = np.array([each.dm for each in self._seeds if station in each.snr])
        # Count the other station's events of similar DM, less one, which may be this very burst.
        alike = int(np.sum(np.abs(dms - seed.dm) < 2 * seed.dm_tolerance)) - 1
        share = min(1.0, 2 * seed.dm_tolerance / (_DM_SPREAD * seed.dm))
        return Look(
            seed=seed,
            sighting=Sighting(anchor.whole, other.whole, peak_s, band_error_s),
            anchor=anchor,
            other=other,
            rate_hz=max(alike, share * max(1, dms.size)) / self._searched_s,
        )


def _channels(
    anchor: hdf5.StationFile, other: hdf5.StationFile, seed: Seed
) -> tuple[np.ndarray, np.ndarray]:
    """Each station's channels for the comparison: common ones if possible, so DM errors cancel."""
    own, theirs = channels_in(anchor, seed.band_mhz), channels_in(other, seed.band_mhz)
    if own.size and theirs.size:
        ends = np.array([anchor.freq_mhz[own[[0, -1]]], other.freq_mhz[theirs[[0, -1]]]])
        common = float(ends[:, 0].max()), float(ends[:, 1].min())
        if (shared := channels_in(anchor, common)).size >= _COMMON_SHARE * own.size:
            return shared, channels_in(other, common)
    return own, theirs if theirs.size >= own.size / 2 else channels_in(other, (0, math.inf))
