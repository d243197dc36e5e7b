"""One candidate: the array's waterfall and series, the plane of DM and time, and each station."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from pulsequorum.astro.dispersion import delay_s
from pulsequorum.formats.export.candidates import utc
from pulsequorum.present.plots import style
from pulsequorum.products.cutouts import Cutout, Waterfall
from pulsequorum.products.hdf5 import StationFile

_WIDTHS_SHOWN = 14  # on each side
_ROWS = 16
_PLANE_DMS = 49


def draw(
    candidate: Mapping[Any, Any], stations: Sequence[StationFile], gains: np.ndarray
) -> Figure:
    """The figure of one row of the candidate table, from its scan's spectra."""
    from pulsequorum.followup.cutouts.cut import cut_out  # its kernels are slow to load

    by_name = {file.station: gain for file, gain in zip(stations, gains.tolist(), strict=True)}
    return draw_cutout(candidate, cut_out(candidate, stations, {}), by_name)


def draw_cutout(candidate: Mapping[Any, Any], cutout: Cutout, gains: Mapping[str, float]) -> Figure:
    """The same from its cut-out. Series are those of the candidate's own band and boxcar."""
    view, names = _View(candidate, cutout), style.some(n for n in cutout.stations if n in gains)
    waterfalls = {n: view.scaled(w) for n, w in cutout.stations.items() if n in gains}
    weights = {n: gains[n] * w.weight / np.linalg.norm(w.weight) for n, w in waterfalls.items()}
    weighted = [vars(replace(w, weight=weights[n])) for n, w in waterfalls.items()]
    keys = weighted[0].keys() - {"clipped"}
    array = Waterfall(**{key: np.concatenate([w[key] for w in weighted]) for key in keys})
    columns = len(names) if len(names) <= 5 else -(-len(names) // -(-len(names) // 5))
    rows = -(-len(names) // columns) * (len(names) > 1)
    drawn = style.figure(3.3 + 2.4 * rows)
    parts = drawn.subfigures(
        1 + bool(rows), 1, squeeze=False, height_ratios=[3, 2.4 * rows][: 1 + bool(rows)]
    )
    summed, waterfall, plane = parts[0, 0].subplots(1, 3)
    summed.plot(view.time_ms, view.series(array), color=style.INK, lw=1)
    summed.set(xlim=view.extent_ms, xlabel="time (ms)", ylabel="S/N of all stations")
    view.show(waterfall, array, 2 * _ROWS)
    waterfall.set(xlabel="time (ms)", ylabel="MHz, gaps closed up")
    offsets = view.dm_offsets(array)
    series = [view.series(array, offset) for offset in offsets]
    image = plane.pcolormesh(view.time_ms, cutout.dm + offsets, series, rasterized=True)
    plane.set(
        xlim=view.extent_ms, xlabel="time at the middle of the band (ms)", ylabel="DM (pc/cm³)"
    )
    parts[0, 0].colorbar(image, ax=plane, label="S/N", pad=0.02)
    if rows:
        grid = parts[1, 0].subplots(2 * rows, columns, squeeze=False, height_ratios=[1, 2] * rows)
        traces = {name: view.series(waterfalls[name]) for name in names}
        top = max(4.0, np.nan_to_num(list(traces.values())).max())
        for place in range(rows * columns):
            trace, own = grid[2 * (place // columns) :, place % columns][:2]
            if place >= len(names):
                trace.remove(), own.remove()
                continue
            name, snr = names[place], candidate[f"snr_{names[place]}"]
            trace.plot(view.time_ms, traces[name], color=style.INK, lw=0.8)
            trace.set(xlim=view.extent_ms, ylim=(-3.5, 1.1 * top), xticks=[])
            trace.set_title(f"{name}: " + (f"S/N {snr:.1f}" if snr == snr else "no data there"))
            view.show(own, waterfalls[name], _ROWS)
        parts[1, 0].supxlabel("time (ms)", size=9)
        parts[1, 0].supylabel("MHz, gaps closed up", size=9)
    drawn.suptitle(
        f"Candidate {candidate['rank']}: {candidate['scan']}, {utc(candidate['mjd'])} UTC, "
        f"DM {candidate['dm']:.1f}, {candidate['width_ms']:.3g} ms, S/N {candidate['snr']:.1f}"
    )
    return drawn


class _View:
    """A cut-out through the candidate's boxcar and band."""

    def __init__(self, candidate: Mapping[Any, Any], cutout: Cutout) -> None:
        self._sample_s = cutout.sample_s
        self._width = max(1, round(candidate["width_ms"] / 1e3 / cutout.sample_s))
        self._band = (
            candidate.get("freq_low_mhz", 0) - 1e-6,
            candidate.get("freq_high_mhz", np.inf) + 1e-6,
        )
        n_samples = next(iter(cutout.stations.values())).power.shape[1]
        starts_s = cutout.start_s + cutout.sample_s * np.arange(n_samples) - candidate["time_s"]
        self._edges_ms = 1e3 * starts_s[0], 1e3 * (starts_s[-1] + cutout.sample_s)
        self.time_ms = 1e3 * (starts_s + cutout.sample_s * (0.5 - (self._width + 1) % 2 / 2))
        reach_ms = (
            1e3 * cutout.sample_s * min(_WIDTHS_SHOWN * max(self._width, 2), 0.45 * n_samples)
        )
        self.extent_ms = -reach_ms, reach_ms

    def scaled(self, waterfall: Waterfall) -> Waterfall:
        """With unit noise in the candidate's boxcar."""
        return replace(waterfall, power=waterfall.power / _noise(waterfall, self._width))

    def dm_offsets(self, array: Waterfall) -> np.ndarray:
        """DMs about the candidate's, up to those that sweep across the plot."""
        per_dm_ms = 1e3 * np.ptp(delay_s(1, array.freq_mhz[self._inside(array)], np.inf))
        return np.linspace(-1, 1, _PLANE_DMS) * (self.extent_ms[1] / per_dm_ms if per_dm_ms else 1)

    def series(self, waterfall: Waterfall, dm_offset: float = 0.0) -> np.ndarray:
        """The S/N of a `scaled` waterfall against time."""
        inside, n_samples = self._inside(waterfall), self.time_ms.size
        lag = delay_s(dm_offset, waterfall.freq_mhz[inside], np.inf) / self._sample_s
        index = (
            np.arange(n_samples)
            + np.rint(lag - lag.mean() if lag.size else lag).astype(int)[:, None]
        )
        values = np.take_along_axis(waterfall.power[inside], index % n_samples, axis=1)
        weight, boxcar = waterfall.weight[inside], np.ones(self._width)
        total = np.convolve(weight @ np.nan_to_num(values), boxcar, "same")
        variance = np.convolve(weight**2 @ np.isfinite(values), boxcar, "same")
        return np.where(variance > 0, total, np.nan) / np.sqrt(np.maximum(variance, 1e-30))

    def show(self, axes: Any, waterfall: Waterfall, n_rows: int) -> None:
        """Draw a waterfall in about `n_rows`, and mark the candidate's band on its edge."""
        centres = np.unique(waterfall.freq_mhz)
        row = (
            np.searchsorted(centres, waterfall.freq_mhz) * min(n_rows, centres.size) // centres.size
        )
        mix = (row == np.arange(row.max() + 1)[:, None]) * waterfall.weight
        steps = np.arange(0, self.time_ms.size, max(1, self._width // 2))
        sums = np.add.reduceat(mix @ np.nan_to_num(waterfall.power), steps, 1)
        variance = np.add.reduceat(mix**2 @ np.isfinite(waterfall.power), steps, 1)
        image = np.ma.masked_where(variance == 0, sums / np.sqrt(np.maximum(variance, 1e-30)))
        limit = max(3.0, float(np.quantile(image.filled(0), 0.999)))
        axes.imshow(
            image,
            aspect="auto",
            origin="lower",
            extent=(*self._edges_ms, 0, len(mix)),
            vmin=-2,
            vmax=limit,
        )
        if (lit := row[self._inside(waterfall)]).size:
            axes.plot(
                [self.extent_ms[0]] * 2,
                [lit.min(), lit.max() + 1],
                color=style.PULSE,
                lw=7,
                solid_capstyle="butt",
            )
        ticks = np.unique(np.linspace(0, len(mix) - 1, 4).round().astype(int))
        axes.set_yticks(
            ticks + 0.5, [f"{waterfall.freq_mhz[row == tick].mean():.0f}" for tick in ticks]
        )
        axes.set_xlim(self.extent_ms)
        axes.tick_params(labelsize=7)

    def _inside(self, waterfall: Waterfall) -> np.ndarray:
        return (waterfall.freq_mhz >= self._band[0]) & (waterfall.freq_mhz <= self._band[1])


def _noise(waterfall: Waterfall, width: int) -> float:
    """Of a boxcar in one row. Regridding correlates neighbouring samples, which raises it."""
    n_rows, n_samples = waterfall.power.shape
    sums = waterfall.power[:, : n_samples // width * width].reshape(n_rows, -1, width).sum(axis=2)
    sizes = np.abs(sums[sums == sums]) / np.sqrt(width)
    return float(np.median(sizes) / 0.6745 or 1) if sizes.size else 1.0
