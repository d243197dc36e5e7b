"""One scan of an archive, span by span, as clean spectra of unit noise for each station."""

from collections.abc import Iterable

import numpy as np

from pulsequorum.astro.timeline import Timeline
from pulsequorum.config.settings import AnyConfig, Config
from pulsequorum.dsp import quantise, robust
from pulsequorum.formats import archive, difx_dump
from pulsequorum.formats.model import Scan
from pulsequorum.parallel import spans
from pulsequorum.reading import bandpass, calibration, flagging, kurtosis
from pulsequorum.reading.channel_map import ChannelMap
from pulsequorum.reading.quality import SpanQuality
from pulsequorum.reading.regrid import Regridded

_BASELINE_S = 0.5
_SPAN_SAMPLES = 8192
_SPAN_VALUES = 2**25  # bounds memory where there are very many channels


class Cleaner:
    """Spans depend on the scan alone, and can be cleaned in any order or at once."""

    def __init__(self, scan: Scan, settings: AnyConfig) -> None:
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
        affordable = _SPAN_VALUES // sum(band.n_channels for band in scan.bands)
        span = int(np.clip(affordable, 1024, _SPAN_SAMPLES))
        self.window = 256 * int(np.clip(round(_BASELINE_S / sample_s / 256), 1, span // 1024))
        self.spans = spans(self.timeline.n_samples, span // self.window * self.window)

    def clean(self, span: tuple[int, int]) -> dict[str, tuple[np.ndarray, SpanQuality]]:
        """Each station's stored spectra for one of `self.spans`, and their quality."""
        # A window to each side makes the baseline continuous from span to span.
        first = max(0, span[0] - self.window)
        stop = min(self.timeline.n_samples, span[1] + self.window)
        core = slice(span[0] - first, span[1] - first)
        grid = self._regrid(self.scan, first, stop)
        self._apply_archive_flags(grid)
        kurtosis_flagged = self._apply_kurtosis(grid, first, stop, core)
        channels = [bandpass.subtract_baseline(power, self.window) for power in grid.power]
        verdicts = [flagging.classify(c, self._options.noisy_channel_ratio) for c in channels]
        heights, errors = self._remove_calibration(grid, channels, verdicts)
        records, repeats = grid.tally(core.start, core.stop)
        result = {}
        for station, layout in self.maps.items():
            own = list(layout.rows)
            sigma = {
                i: bandpass.noise(grid.power[i]) if station in heights else channels[i].sigma
                for i in own
            }
            merged = layout.merge(
                {i: grid.power[i][core] for i in own},
                {i: np.where(verdicts[i] == flagging.GOOD, 1 / sigma[i], np.nan) for i in own},
                grid.exposure[:, core],
            )
            present = merged != quantise.MISSING
            times = np.flatnonzero(present.any(axis=0))
            quality = SpanQuality(
                n_samples=span[1] - span[0],
                has_data=np.r_[times[:1], times[-1:]],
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
                usable=present.sum(axis=1, dtype=np.int32),
                calibration_fraction=heights.get(station),
                calibration_error=errors.get(station),
            )
            result[station] = merged, quality
        return result

    def _regrid(self, scan: Scan, first: int, stop: int) -> Regridded:
        sample_s = self.timeline.sample_s
        return Regridded(
            archive.records(scan, first * sample_s, stop * sample_s),
            [band.n_channels for band in scan.bands],
            first * sample_s,
            sample_s,
            stop - first,
            scan.resolution_s,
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
            calibration.quiet_series(power, np.where(verdict == flagging.GOOD, 1 / stats.sigma, 0))
            for power, stats, verdict in zip(grid.power, channels, verdicts, strict=True)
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
