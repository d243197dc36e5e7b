"""One scan of an archive, segment by segment, as clean spectra of unit noise for each station."""

from collections.abc import Callable, Iterable, Mapping, Sequence

import numpy as np

from pulsequorum.astro.timeline import Timeline
from pulsequorum.base.jit import kernel
from pulsequorum.base.parallel import spans
from pulsequorum.clean import bandpass, compression, flagging, kurtosis
from pulsequorum.clean import diode as calibration
from pulsequorum.config.settings import AnyConfig, Config
from pulsequorum.dsp import quantise, robust
from pulsequorum.formats.difx import dump as difx_dump
from pulsequorum.formats.model import Scan
from pulsequorum.prepare.scans import archive
from pulsequorum.prepare.spectra.channel_map import DROPOUT_SIGMA, ChannelMap
from pulsequorum.prepare.spectra.losses import Losses
from pulsequorum.prepare.spectra.quality import SpanQuality
from pulsequorum.prepare.spectra.quantisation import Lineariser, sampler_of
from pulsequorum.prepare.spectra.regrid import Regridded
from pulsequorum.prepare.spectra.segments import plan_segments

Masks = Mapping[str, Sequence[Sequence[float]]]  # ranges in MHz, by station or for `ALL`
# A station's signal from one sample to another, in units of its noise, by time and by its rows.
Signal = Callable[[str, int, int], np.ndarray]
ALL = "ALL"
# The scatter of a band's sum over what its channels' noise gives. Independent channels have 1.
_NORMALISED_SCATTER = 0.3


class Cleaner:
    """Segments depend on the scan alone, and can be cleaned in any order or at once."""

    def __init__(self, scan: Scan, settings: AnyConfig, mask_mhz: Masks | None = None) -> None:
        self.scan, self.settings = scan, settings
        self._options = Config.of(settings).read
        sample_s = max(scan.resolution_s, (self._options.sample_ms or 0) / 1e3)
        self.timeline = Timeline(
            scan=scan.name,
            source=scan.source,
            direction=scan.direction,
            mjd=scan.mjd,
            start_s=scan.start_s,
            sample_s=sample_s,
            n_samples=max(1, round(scan.duration_s / sample_s)),
            ref_freq_mhz=round(scan.ref_freq_mhz, 7),
            low_freq_mhz=round(min(band.first_mhz for band in scan.bands), 7),
            geocentric=scan.geocentric,
        )
        self.maps = {station: ChannelMap(scan.bands, station) for station in scan.stations}
        usual_hz = self._options.calibration_hz
        declared = scan.calibration_hz if usual_hz else {}
        self.calibration_hz = {
            station: declared.get(station, usual_hz) for station in scan.stations
        }
        masks = mask_mhz or {}
        self._masked = [
            flagging.is_masked(band, [*masks.get(ALL, ()), *masks.get(band.station, ())])
            for band in scan.bands
        ]
        segments = plan_segments(sample_s, sum(band.n_channels for band in scan.bands))
        self.window = segments.window
        self.spans = spans(self.timeline.n_samples, segments.length)
        # By segment and band: each channel's noise, and what its sampler passes.
        self._responses: dict[int, dict[int, tuple[np.ndarray, compression.Compression]]] = {}

    def clean(
        self, span: tuple[int, int], added: Signal | None = None
    ) -> dict[str, tuple[np.ndarray, SpanQuality]]:
        """Each station's stored spectra for one of `self.spans`, and their quality.

        A signal that is `added` goes through all of the cleaning, as one from the sky would.
        """
        if added and span[0] not in self._responses:
            self.clean(span)
        # A window to each side makes the baseline continuous from segment to segment.
        first = max(0, span[0] - self.window)
        stop = min(self.timeline.n_samples, span[1] + self.window)
        core = slice(span[0] - first, span[1] - first)
        grid = self._regrid(self.scan, first, stop)
        if added:
            self._add(grid, added, first, self._responses[span[0]])
        losses, responses = Losses(grid, core), {}
        if self.scan.flags:
            self._apply_archive_flags(grid)
            losses.count("archive_flags")
        kurtosis_flagged = self._apply_kurtosis(grid, first, stop, core)
        if self.scan.kurtosis:
            losses.count("kurtosis")
        channels = [
            bandpass.subtract_baseline(power, self.window, band.step_mhz)
            for power, band in zip(grid.power, self.scan.bands, strict=True)
        ]
        verdicts = [
            np.where(
                masked, flagging.MASKED, flagging.classify(c, self._options.noisy_channel_ratio)
            )
            for c, masked in zip(channels, self._masked, strict=True)
        ]
        heights, errors = self._remove_calibration(grid, channels, verdicts)
        records, repeats = grid.tally(core.start, core.stop)
        result = {}
        for station, layout in self.maps.items():
            own, scale, floor = list(layout.rows), {}, {}
            sampler = None if added else sampler_of(self.scan, station)
            linear = Lineariser(self.scan, layout, sampler, grid.sample_s) if sampler else None
            for i in own:
                sigma = bandpass.noise(grid.power[i]) if station in heights else channels[i].sigma
                scale[i] = np.where(verdicts[i] == flagging.GOOD, 1 / sigma, np.nan)
                # A level that wanders faster than the baseline follows is not lost data.
                floor[i] = DROPOUT_SIGMA * np.fmax(1, channels[i].wander * scale[i])
                good = (1 / scale[i]).astype(np.float32)
                if linear:
                    linear.before(i, grid.power[i], channels[i], good)
                responses[i] = sigma, _decompress(grid.power[i], channels[i], good)
                if linear:
                    linear.after(i, grid.power[i], good, responses[i][1].passed)
            power = {i: grid.power[i][core] for i in own}
            merged, used = layout.merge_counting(power, scale, grid.exposure[:, core], floor)
            usable, has_data = _presence(merged, used, layout.n_polarisations)
            quality = SpanQuality(
                n_samples=span[1] - span[0],
                has_data=has_data,
                records=int(records[own].sum()),
                repeated_records=int(repeats[own].sum()),
                exposure=float(np.minimum(grid.exposure[own, core], 1).sum(dtype=float)) / len(own),
                kurtosis_flagged=float(kurtosis_flagged[own].mean()),
                level=layout.total({i: channels[i].level for i in own}) / layout.n_polarisations,
                verdicts={
                    code: layout.total({i: verdicts[i] == code for i in own})
                    / layout.n_polarisations
                    for code in flagging.REASONS
                },
                usable=usable,
                calibration_fraction=heights.get(station),
                calibration_error=errors.get(station),
                shares=losses.shares(layout, verdicts, used),
                baseline_rises=self._rises(layout, channels, scale, core),
                is_normalised=all(_is_normalised(power[i], channels[i].sigma) for i in own),
                excess=layout.excess(merged, power, scale, grid.exposure[:, core], floor),
                clipped=layout.any_of({i: grid.clipped[i][core] for i in own if i in grid.clipped}),
                is_compressed=2 * sum(responses[i][1].passed < 1 for i in own) > len(own),
                correction=linear.correction(grid.exposure, core) if linear else None,
            )
            result[station] = merged, quality
        self._responses.setdefault(span[0], responses)
        return result

    def _add(
        self,
        grid: Regridded,
        added: Signal,
        first: int,
        responses: Mapping[int, tuple[np.ndarray, compression.Compression]],
    ) -> None:
        for station, layout in self.maps.items():
            signal = added(station, first, first + grid.exposure.shape[1])
            signal /= np.sqrt(layout.n_polarisations)
            for i, rows in layout.rows.items():
                sigma, sampler = responses[i]
                own = np.ascontiguousarray(signal[:, rows] * np.nan_to_num(sigma) * (rows >= 0))
                if station in self.scan.normalised_stations or _is_normalised(grid.power[i], sigma):
                    own -= own.mean(axis=1, keepdims=True)
                elif sampler.passed < 1:
                    compression.scale_means(own, sigma, sampler.n_bands, sampler.passed)
                grid.power[i] += own

    def _rises(
        self,
        layout: ChannelMap,
        channels: list[bandpass.Channels],
        scale: dict[int, np.ndarray],
        core: slice,
    ) -> np.ndarray:
        """By window of `core` and by row, the baseline's rise since the window before, in sigma."""
        windows = slice(core.start // self.window, -(-core.stop // self.window))
        total = np.zeros((windows.stop - windows.start, layout.freq_mhz.size), np.float32)
        for i, rows in layout.rows.items():
            knots = bandpass.smooth_baseline(np.asarray(channels[i].knots) * scale[i])
            rises = np.diff(knots, axis=0, prepend=knots[:1])[windows]
            total[:, rows[rows >= 0]] += np.nan_to_num(rises)[:, rows >= 0]
        count = layout.total({i: np.isfinite(scale[i]) for i in layout.rows})
        return total / np.sqrt(np.maximum(count, 1))

    def _regrid(self, scan: Scan, first: int, stop: int) -> Regridded:
        sample_s, recordings = self.timeline.sample_s, scan.location.get("recordings", [])
        return Regridded(
            archive.records(scan, first * sample_s, stop * sample_s),
            [band.n_channels for band in scan.bands],
            first * sample_s,
            sample_s,
            stop - first,
            min((entry["file"]["sample_s"] for entry in recordings), default=scan.resolution_s),
        )

    def _apply_archive_flags(self, grid: Regridded) -> None:
        for flag in self.scan.flags:
            begin, end = ((t - grid.start_s) / grid.sample_s for t in (flag.start_s, flag.stop_s))
            samples = slice(max(0, round(begin - 0.4)), max(0, round(end + 0.4)))
            grid.power[flag.band][samples, flag.first_channel : flag.stop_channel] = np.nan

    def _apply_kurtosis(self, grid: Regridded, first: int, stop: int, core: slice) -> np.ndarray:
        """Flag from the kurtosis dump, and return by band the samples flagged in a mean channel."""
        flagged = np.zeros(len(grid.power))
        if self.scan.kurtosis:
            values = self._regrid(difx_dump.kurtosis_of(self.scan), first, stop).power
            masks = kurtosis.flags(values, self.scan.bands, self._options.kurtosis_sigma)
            for band, mask in enumerate(masks):
                grid.power[band][mask] = np.nan
                flagged[band] = mask[core].sum() / mask.shape[1]
        return flagged

    def _remove_calibration(
        self, grid: Regridded, channels: list[bandpass.Channels], verdicts: list[np.ndarray]
    ) -> tuple[dict[str, float], dict[str, float]]:
        """Return by station the wave's height over the mean power, and the model's phase error."""
        series = [
            calibration.quiet_series(
                power, 1 / np.where(verdict == flagging.GOOD, own.sigma, np.inf)
            )
            for power, own, verdict in zip(grid.power, channels, verdicts, strict=True)
        ]
        freq_hz, cycles = np.zeros(len(series)), np.zeros(len(series))
        heights, errors = {}, {}
        for station, layout in self.maps.items():
            own = list(layout.rows)
            phase = self._calibration_phase(station, grid, (series[i] for i in own))
            if phase is not None:
                freq_hz[own], cycles[own] = self.calibration_hz[station], phase.cycles
                if phase.model_error is not None:
                    errors[station] = phase.model_error
        waves = grid.square_wave(freq_hz, cycles)
        for station, layout in self.maps.items():
            own = list(layout.rows)
            if calibration.is_present([series[i] for i in own], waves[own]):
                with np.errstate(divide="ignore", invalid="ignore"):
                    fractions = [
                        calibration.subtract(grid.power[i], series[i], waves[i]) / channels[i].level
                        for i in own
                    ]
                heights[station] = float(robust.median(np.concatenate(fractions)))
        return heights, errors

    def _calibration_phase(
        self, station: str, grid: Regridded, series: Iterable[np.ndarray]
    ) -> calibration.Phase | None:
        if not (freq_hz := self.calibration_hz[station]):
            return None
        model = None
        if station in self.scan.delays:
            middle_s = grid.start_s + grid.sample_s * grid.exposure.shape[1] / 2
            delay_s = float(np.interp(middle_s, *self.scan.delays[station]))
            model = freq_hz * (self.scan.start_s + grid.start_s - delay_s) % 1
        return calibration.find_phase(np.sum(list(series), axis=0), freq_hz * grid.sample_s, model)


def _decompress(
    power: np.ndarray, channels: bandpass.Channels, sigma: np.ndarray
) -> compression.Compression:
    if (found := compression.measure(power, sigma)).passed < 1:
        for values in (power, np.asarray(channels.knots)):
            compression.scale_means(values, sigma, found.n_bands, 1 / found.passed)
    return found


def _presence(
    merged: np.ndarray, used: np.ndarray, n_polarisations: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The samples with data in each row, and the first and last sample with any."""
    n_samples = merged.shape[1]
    usable, is_whole = np.where(used > 0, n_samples, 0), used == n_samples * n_polarisations
    has_data = np.full(n_samples, is_whole.any())
    _count_present(merged, quantise.MISSING, (used > 0) & ~is_whole, usable, has_data)
    times = np.flatnonzero(has_data)
    return usable, np.r_[times[:1], times[-1:]]


@kernel
def _count_present(
    merged: np.ndarray, missing: int, is_wanted: np.ndarray, usable: np.ndarray, times: np.ndarray
) -> None:
    for row in range(len(merged)):
        if is_wanted[row]:
            own, count = merged[row], np.int32(0)
            for i in range(own.size):
                is_present = own[i] != np.int16(missing)
                count, times[i] = np.int32(count + is_present), times[i] | is_present
            usable[row] = count


def _is_normalised(power: np.ndarray, sigma: np.ndarray) -> bool:
    """Whether each spectrum of a band was divided by its mean, which leaves its sum constant."""
    if power.shape[1] < 4:
        return False
    sums = np.nansum(power[:: 1 + len(power) // 256], axis=1, dtype=float)
    noise = np.sqrt(np.nansum(sigma.astype(float) ** 2))
    return bool(sums.any() and sums[sums != 0].std() < _NORMALISED_SCATTER * noise)
