"""The bandpass of each station, with the channels that were flagged."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from pulsequorum.present.plots import style


def bandpasses(quality: pd.DataFrame) -> Figure:
    """Channels are drawn side by side, so that gaps between bands take no room."""
    names = style.some(sorted(quality["station"]))
    drawn, panels = style.panels(len(names), 3, 1.7 if len(names) > 1 else 2.5)
    for axes, name in zip(panels, names, strict=True):
        scans = quality[quality["station"] == name].head(style.MAX_PANELS)
        freq_mhz = np.unique(np.concatenate(list(scans["freq_mhz"])))
        steps = np.diff(freq_mhz)
        breaks = (
            np.flatnonzero(steps > 3 * np.median(steps)) + 1 if steps.size else steps.astype(int)
        )
        for scan in scans.to_dict("records"):
            x, power = np.searchsorted(freq_mhz, scan["freq_mhz"]), np.nan_to_num(scan["bandpass"])
            for band in np.split(np.arange(x.size), np.searchsorted(x, breaks)):
                axes.plot(
                    x[band], power[band], "-" if band.size > 1 else "o", color=style.INK, lw=0.7
                )
            flagged = scan["flagged_fraction"] >= 0.2
            axes.plot(x[flagged], power[flagged], "x", color=style.PULSE, ms=5)
        ticks = np.r_[0, breaks] if 0 < breaks.size < 6 else np.linspace(0, freq_mhz.size - 1, 4)
        ticks = np.unique(ticks.astype(int))
        axes.set_xticks(ticks, [f"{freq_mhz[tick]:.0f}" for tick in ticks])
        axes.set_title(name)
    drawn.supxlabel("sky frequency (MHz), gaps closed up", size=9)
    drawn.supylabel("mean power", size=9)
    return drawn
