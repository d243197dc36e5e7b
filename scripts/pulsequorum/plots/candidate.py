"""One candidate: each station's waterfall and time series, and the plane of DM and time."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from pulsequorum.astro.dispersion import delay_s, shifts
from pulsequorum.discriminants.evidence import combined_snr
from pulsequorum.dsp import boxcar
from pulsequorum.dsp.streams import SeriesStream, Spectra
from pulsequorum.formats.exports import utc
from pulsequorum.plots import style
from pulsequorum.products.hdf5 import StationFile
from pulsequorum.search.refine import cutout
from pulsequorum.search.summary import SearchSummary

_WIDTHS_SHOWN = 16  # on each side
_ROWS = 16
_PLANE_DMS = 49
_NOISE_SAMPLES = 2000


def draw_searched(
    candidate: Mapping[Any, Any], files: Sequence[StationFile], summary: SearchSummary
) -> Figure:
    """`draw`, for those of a scan's stations that its search used."""
    stations = [file for file in files if file.station in summary.stations]
    return draw(candidate, stations, np.array(summary.gains))


def draw(
    candidate: Mapping[Any, Any], stations: Sequence[StationFile], gains: np.ndarray
) -> Figure:
    """The figure of one row of the candidate table."""
    timeline = stations[0].timeline
    sample_ms = 1e3 * timeline.sample_s
    width = max(1, round(candidate["width_ms"] / sample_ms))
    centre, reach = candidate["time_s"] / timeline.sample_s, _WIDTHS_SHOWN * max(width, 2)
    first = round(centre) - reach
    extent_ms = tuple((np.array([first, first + 2 * reach]) - centre) * sample_ms)
    per_dm = float(delay_s(1, timeline.low_freq_mhz, timeline.ref_freq_mhz)) / timeline.sample_s
    dms = candidate["dm"] + np.linspace(-1, 1, _PLANE_DMS) * (reach / per_dm if per_dm else 1)
    cube = np.array([_snr(station, dms, first, 2 * reach, width) for station in stations])
    time_ms = (first + np.arange(2 * reach) + width / 2 - centre) * sample_ms

    names = [station.station for station in stations]
    shown = [names.index(name) for name in style.some(names)]
    columns = len(shown) if len(shown) <= 5 else -(-len(shown) // -(-len(shown) // 5))
    rows = -(-len(shown) // columns)
    drawn = style.figure(2.9 + 2.4 * rows)
    top, bottom = drawn.subfigures(2, 1, squeeze=False, height_ratios=[2.6, 2.4 * rows])[:, 0]
    summed, plane = top.subplots(1, 2)
    total = combined_snr(np.moveaxis(cube, 0, -1), gains)
    summed.plot(time_ms, total[_PLANE_DMS // 2], color=style.INK, lw=1)
    summed.set(xlim=extent_ms, xlabel="time (ms)", ylabel="S/N of all stations")
    image = plane.pcolormesh(time_ms, dms, total, cmap="viridis", rasterized=True)
    plane.set(xlim=extent_ms, xlabel="time (ms)", ylabel="DM (pc/cm³)")
    top.colorbar(image, ax=plane, label="S/N", pad=0.02)

    grid = bottom.subplots(2 * rows, columns, squeeze=False, height_ratios=[1, 2] * rows)
    traces = np.nan_to_num(cube[shown, _PLANE_DMS // 2])
    for place in range(rows * columns):
        series, waterfall = grid[2 * (place // columns) :, place % columns][:2]
        if place >= len(shown):
            series.remove(), waterfall.remove()
            continue
        station = stations[shown[place]]
        snr = candidate[f"snr_{station.station}"]
        series.plot(time_ms, cube[shown[place], _PLANE_DMS // 2], color=style.INK, lw=0.8)
        series.set(
            xlim=extent_ms, ylim=(min(-3, traces.min()), 1.1 * max(4, traces.max())), xticks=[]
        )
        series.set_title(f"{station.station}: " + (f"S/N {snr:.1f}" if snr == snr else "no data"))
        _waterfall(waterfall, station, candidate["dm"], first, 2 * reach, width, extent_ms)
    bottom.supxlabel("time (ms)", size=9)
    bottom.supylabel("MHz, gaps closed up", size=9)
    drawn.suptitle(
        f"Candidate {candidate['rank']}: {candidate['scan']}, {utc(candidate['mjd'])} UTC, "
        f"DM {candidate['dm']:.1f}, {candidate['width_ms']:.3g} ms, S/N {candidate['snr']:.1f}"
    )
    return drawn


def _snr(station: Spectra, dms: np.ndarray, first: int, length: int, width: int) -> np.ndarray:
    margin = max(_NOISE_SAMPLES, 30 * width) // 2
    window = max(100, 3 * width)
    series = SeriesStream(station, dms).highpassed(first - margin, first + length + margin, window)
    return boxcar.filtered(series, width)[:, margin : margin + length]


def _waterfall(
    axes: Any, station: Spectra, dm: float, first: int, length: int, width: int, extent_ms: Any
) -> None:
    timeline, freq_mhz = station.timeline, station.freq_mhz
    delay = shifts([dm], freq_mhz, timeline.ref_freq_mhz, timeline.sample_s)[0]
    values = cutout(station, first + delay, length)
    groups = np.arange(0, freq_mhz.size, -(-freq_mhz.size // _ROWS))
    steps = np.arange(0, length, max(1, width // 2))
    sums, counts = (
        np.add.reduceat(np.add.reduceat(part, groups, 0, float), steps, 1)
        for part in (np.nan_to_num(values), np.isfinite(values))
    )
    image = np.ma.masked_where(counts == 0, sums / np.sqrt(np.maximum(counts, 1)))
    limit = max(3.0, float(np.quantile(image.filled(0), 0.998)))
    extent = (*extent_ms, 0, groups.size)
    axes.imshow(image, "viridis", aspect="auto", origin="lower", extent=extent, vmin=-2, vmax=limit)
    ticks = np.unique(np.linspace(0, groups.size - 1, 4).round().astype(int))
    middles = np.add.reduceat(freq_mhz, groups) / np.diff(np.r_[groups, freq_mhz.size])
    axes.set_yticks(ticks + 0.5, [f"{middles[tick]:.0f}" for tick in ticks])
    axes.tick_params(labelsize=7)
