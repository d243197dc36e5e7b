"""What a station's samplers did to its spectra, and how measuring can undo it.

The search is best served by the spectra as they are, whose channels have independent noise. So they
stay, and each sampler's band gets a gain and an offset for every sample, which make it linear.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from pulsequorum.base.jit import summing_kernel
from pulsequorum.clean.bandpass import Channels
from pulsequorum.dsp import robust, sampler
from pulsequorum.formats.model import DYNAMIC, HEADER, LINEAR, MEASURED, Band, Sampler, Scan
from pulsequorum.formats.voltage import vdif
from pulsequorum.prepare.spectra.channel_map import ChannelMap
from pulsequorum.products.linearity import COMPRESSED, Sampling

_MOST_BITS = 4  # with more, a sampler at its usual level loses under 0.3%
_SPECTRA = 512  # differences of neighbouring ones, which give the channels' noise to under 1%
# The noise of a band's sum over what its channels give. 2 bits have 0.8, and flicker adds to that.
_INDEPENDENT, _LEAST_CHANNELS = (0.92, 1.08), 8
_LEAST_EFFICIENCY = 0.1  # of a channel that the filter has all but shut
# What a faint burst keeps of its S/N where the power itself is stored in so few bits.
_STORED_EFFICIENCY = {1: 0.798, 2: 0.939}


class Figures(NamedTuple):
    """Of one sampler's band. Noise is that of the corrected spectra, in the stored ones' sigma."""

    band_efficiency: float  # what the stored spectra keep of a faint burst that fills the band
    channel_noise: float
    band_noise: float  # of the sum, over that of independent channels
    sampler_mhz: float
    is_blind: float  # 1 if its power does not follow the input's, as with 1 bit
    stored_band_noise: float


@dataclass(frozen=True)
class Correction:
    """One station's segment."""

    series: np.ndarray = field(repr=False)  # as `products.linearity.write` takes them
    efficiency: np.ndarray  # by row: the S/N that the corrected spectra have, over the radiometer's
    figures: list[Figures]


@dataclass
class _Part:
    """One polarisation of one sampler's band. Series are by time, and in sigma."""

    gain: np.ndarray
    linear: np.ndarray  # the mean of its channels, as it should be
    is_saturated: np.ndarray
    efficiency: np.ndarray  # by channel
    figures: Figures
    stored: np.ndarray = field(default_factory=lambda: np.empty(0))  # the same mean, as it is


def sampler_of(scan: Scan, station: str) -> Sampler | None:
    """The station's, if there is anything to undo."""
    if station not in scan.samplers or (own := Sampler.of(scan.samplers[station])).levels == LINEAR:
        return None
    return own if own.origin == MEASURED or own.bits <= _MOST_BITS else None


def _edges(band: Band, own: Sampler) -> np.ndarray:
    size = max(1, round(own.band_mhz / band.step_mhz)) if own.band_mhz else band.n_channels
    return np.r_[0 : band.n_channels : size, band.n_channels]


def _sampler_bands(bands: Sequence[Band], layout: ChannelMap, own: Sampler) -> np.ndarray:
    """For each row, a number that it shares with the neighbours that have the same samplers."""
    is_first = np.zeros(layout.freq_mhz.size + 1, bool)
    for i, rows in layout.rows.items():
        for part in np.split(rows, _edges(bands[i], own)[1:-1]):
            if (part := part[part >= 0]).size:
                is_first[[part.min(), part.max() + 1]] = True
    return np.cumsum(is_first[:-1]) - 1


class Lineariser:
    """Shown each band of a segment `before` and `after` its compression is undone for the search.

    Power is by time and channel, less the baseline. A channel's `sigma` is NaN if it is left out.
    """

    def __init__(self, scan: Scan, layout: ChannelMap, own: Sampler, sample_s: float) -> None:
        self._scan, self._layout, self._sampler, self._sample_s = scan, layout, own, sample_s
        self._curves = sampler.curves(tuple(vdif.levels(own.bits).tolist()), own.levels == DYNAMIC)
        self._parts: dict[tuple[int, int, int], _Part] = {}

    def before(self, i: int, power: np.ndarray, channels: Channels, sigma: np.ndarray) -> None:
        """Find what band `i` would be behind a linear sampler."""
        band, edges = self._scan.bands[i], _edges(self._scan.bands[i], self._sampler)
        with np.errstate(all="ignore"):  # damaged data may hold any value
            step = max(2, len(power) // _SPECTRA)
            changes = np.clip((power[1::step] - power[:-1:step]) / sigma, -6, 6)
            changes = changes[np.isfinite(changes)]
            change = float(np.sqrt(changes @ changes / max(changes.size, 1))) or 2**0.5
            level = np.where(channels.level > 0, channels.level, np.nan).astype(float)
            shape = level
            if "recordings" in self._scan.location:
                # A filterbank's zero and scale mean nothing, but its noise gives its level.
                # Regridding makes neighbours share their noise, which lowers a sample's.
                count = 1e6 * band.step_mhz * self._sample_s * (1 + (band.polarisation == "total"))
                shared = np.clip(1 - change**2 / 2, 0, 0.5)
                level, shape = sigma * np.sqrt(count * (1 + 2 * shared)), 1 + 0 * sigma
            weights = np.nan_to_num(shape * np.isfinite(level))
            totals = 1 + _means(power, _f4(weights / level), _f4(weights), edges)
            means = _means(power, _f4(1 / sigma), _f4(np.isfinite(sigma)), edges)
            for low, high, total, mean in zip(edges[:-1], edges[1:], totals, means, strict=True):
                if np.isfinite(level_sigma := level[low:high] / sigma[low:high]).any():
                    part = self._part(band, shape[low:high], level_sigma, total, mean, change)
                    self._parts[i, low, high] = part

    def _part(
        self,
        band: Band,
        shape: np.ndarray,
        level_sigma: np.ndarray,
        total: np.ndarray,
        mean: np.ndarray,
        change: float,
    ) -> _Part:
        own, usual, is_good = self._sampler, np.nanmean(shape), np.isfinite(level_sigma)
        power = usual / (1 + own.is_complex) if own.origin == MEASURED else None
        response = sampler.Response(self._curves, power, own.filled)
        narrow = 1 - response.noise
        efficiency = np.maximum(1 - response.noise * usual / shape, _LEAST_EFFICIENCY)
        # The band's mean is quieter than its channels, which shows in each of a few.
        quieter = np.sqrt(max(1 - (1 - response.scatter**2) / shape.size, 0.25))
        louder = 1.0 if response.is_blind else response.scatter * narrow / response.slope
        level = np.mean(level_sigma[is_good])
        gain, added, is_saturated = response.undone(total)
        added *= np.average((usual / shape)[is_good], weights=efficiency[is_good])
        if own.origin == MEASURED and not own.is_complex:
            # The channel at zero frequency is the noisier end: it has half the independent values.
            efficiency[-int(np.nan_to_num(level_sigma[[0, -1]]).argmin())] /= 2**0.5
        count, rises = int(is_good.sum()), np.diff(mean)
        figures = Figures(
            band_efficiency=(response.slope or narrow) / quieter,
            channel_noise=np.sqrt(1 + (louder**2 - 1) / shape.size) / quieter,
            band_noise=louder / quieter,
            sampler_mhz=band.step_mhz * shape.size,
            is_blind=float(response.is_blind),
            stored_band_noise=(
                float(robust.sigma(rises)) * count**0.5 / change
                if count >= _LEAST_CHANNELS
                else np.nan
            ),
        )
        linear = gain * mean + level * (gain - 1 - added)
        return _Part(gain, linear, is_saturated, efficiency / quieter, figures)

    def after(self, i: int, power: np.ndarray, sigma: np.ndarray, passed: float) -> None:
        """Note what band `i` is now that its mean has been divided by `passed`."""
        edges = _edges(self._scan.bands[i], self._sampler)
        means = _means(power, _f4(1 / sigma), _f4(np.isfinite(sigma)), edges)
        for low, high, mean in zip(edges[:-1], edges[1:], means, strict=True):
            if part := self._parts.get((i, low, high)):
                wide = part.figures.band_efficiency / passed
                part.stored, part.figures = mean, part.figures._replace(band_efficiency=wide)

    def correction(self, exposure: np.ndarray, core: slice) -> Correction:
        """For the merged polarisations. They count by how much of a burst each has."""
        number = _sampler_bands(self._scan.bands, self._layout, self._sampler)
        efficiency, members = np.zeros((2, number.size)), defaultdict(list)
        for (i, low, high), part in self._parts.items():
            rows = self._layout.rows[i][low:high]
            is_used = (rows >= 0) & np.isfinite(part.efficiency)
            efficiency[:, rows[is_used]] += [part.efficiency[is_used], np.ones(is_used.sum())]
            trust = np.sqrt(np.minimum(exposure[i, core], 1))
            own = [part.gain[core], part.linear[core] * trust, part.stored[core] * trust]
            for each in np.unique(number[rows[rows >= 0]]).tolist():
                members[each].append([*own, part.is_saturated[core]])
        series = np.zeros((2, number[-1] + 1, core.stop - core.start))
        series[0] = 1
        with np.errstate(all="ignore"):
            for each, parts in members.items():
                values = np.swapaxes(parts, 0, 1)
                has_data = np.isfinite(values).all(axis=0)
                gain, linear, stored, is_saturated = np.where(has_data, values, 0)
                weight = has_data * (np.maximum(linear, 0) + 1e-3)
                gain = np.nan_to_num((gain * weight).sum(axis=0) / weight.sum(axis=0), nan=1)
                offset = (linear - gain * stored).sum(axis=0) / np.sqrt(has_data.sum(axis=0))
                series[:, each] = np.where(is_saturated.any(axis=0), -gain, gain), offset
            by_row = efficiency[0] / efficiency[1]
        series = np.nan_to_num(series).clip(-6e4, 6e4).astype(np.float16)
        return Correction(series, by_row, [part.figures for part in self._parts.values()])


def summarise(
    scan: Scan,
    station: str,
    layout: ChannelMap,
    corrections: Sequence[Correction],
    is_compressed: bool,
) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """What goes into a station's `quality` record, and its datasets by row."""
    figures = [each for correction in corrections for each in correction.figures]
    record: dict[str, Any] = dict(Sampling())
    efficiency, own = np.ones(layout.freq_mhz.size), sampler_of(scan, station)
    columns = {"sampler_band": _sampler_bands(scan.bands, layout, own)} if own else {}
    words = "taken as linear" + f", {COMPRESSED}" * is_compressed
    if own and figures:
        usual = Figures(*robust.median(np.transpose(figures).copy()).tolist())
        bits = f"{own.bits} bit{'s' * (own.bits > 1)}"
        is_independent = _INDEPENDENT[0] < usual.stored_band_noise < _INDEPENDENT[1]
        if own.origin == HEADER and own.bits <= 2 and is_independent:
            words = f"taken as linear, as its noise is not that of the header's {bits}"
        else:
            levels = {MEASURED: "measured"}.get(own.origin, "usual")
            words = f"corrected for {bits} at {DYNAMIC if own.levels == DYNAMIC else levels} levels"
            is_summed = any(scan.bands[i].polarisation == "total" for i in layout.rows)
            words += " in both polarisations alike" * (is_summed and own.levels != DYNAMIC)
            record |= {key: getattr(usual, key) for key in record.keys() & Figures._fields}
            record |= {"is_linearised": True, "is_blind": any(each.is_blind for each in figures)}
            efficiency = robust.median(np.array([c.efficiency for c in corrections]), axis=0)
            efficiency = np.nan_to_num(efficiency, nan=float(robust.median(efficiency)))
    if kept := _STORED_EFFICIENCY.get(bits_stored := _stored_bits(scan, station)):
        words += f", with the loss of {bits_stored}-bit power allowed for"
        record["band_efficiency"], efficiency = record["band_efficiency"] * kept, efficiency * kept
    record |= {"quantisation": words, "efficiency": float(efficiency.mean())}
    return record, columns | {"efficiency": efficiency}


def _stored_bits(scan: Scan, station: str) -> int:
    files = (r["file"] for r in scan.location.get("recordings", []) if r["station"] == station)
    return min((f["layout"].get("nbits", f["layout"].get("n_bits", 32)) for f in files), default=32)


def _f4(values: np.ndarray) -> np.ndarray:
    return np.nan_to_num(values.astype(np.float32), posinf=0, neginf=0)


@summing_kernel
def _means(
    power: np.ndarray, scale: np.ndarray, weight: np.ndarray, edges: np.ndarray
) -> np.ndarray:
    """By part of the band and time, the sum of power times `scale` over the sum of `weight`."""
    means = np.empty((edges.size - 1, len(power)))
    for sample in range(len(power)):
        for part in range(edges.size - 1):
            low = edges[part]
            values, scales, weights = power[sample, low:], scale[low:], weight[low:]
            total, count = np.float32(0), np.float32(0)
            for c in range(edges[part + 1] - low):
                total += values[c] * scales[c] if values[c] == values[c] else np.float32(0)
                count += weights[c] if values[c] == values[c] else np.float32(0)
            means[part, sample] = total / count
    return means
