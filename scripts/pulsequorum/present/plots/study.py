"""The equivalents of the paper's Figures 2 to 9."""

from collections.abc import Mapping
from typing import Any

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from pulsequorum.present.plots import style

Study = Mapping[str, Any]


def single_station(study: Study) -> Figure:
    """Figure 2: one station can only tell interference from transients by their strength."""
    drawn = style.figure(3.8, 6.5)
    axes = drawn.subplots()
    for curve, colour in zip(
        study["single_station"], _shades(len(study["single_station"])), strict=True
    ):
        axes.plot(study["fpr"], curve["tpr"], color=colour, label=f"{curve['ratio']:g}")
    _roc_frame(axes)
    axes.set(xlabel="false positive rate", ylabel="true positive rate")
    drawn.legend(title="RFI amplitude\nover transient's", loc="outside right center")
    return drawn


def boundaries(study: Study) -> Figure:
    """Figure 3: where each discriminant draws the line, for two stations."""
    plane, drawn = study["boundaries"], style.figure(5.2, 7.2)
    axes = drawn.subplots()
    marks = {
        "noise": ("#BBBBBB", "."),
        "interference": (style.INK, "x"),
        "transient": (style.PULSE, "."),
    }
    handles = []
    for name, (colour, marker) in marks.items():
        handles += axes.plot(
            *np.transpose(plane["points"][name]), marker, ms=3, mew=0.5, color=colour, label=name
        )
    for name, rule in plane["rules"].items():
        look: dict[str, Any] = {
            "ls": "--" if name == "robust" else "-",
            "color": style.COLOURS[name],
        }
        axes.contour(
            plane["axis"],
            plane["axis"],
            rule["scores"],
            [rule["level"]],
            colors=look["color"],
            linestyles=look["ls"],
        )
        handles.append(Line2D([], [], label=name, **look))
    limits = plane["axis"][0], plane["axis"][-1]
    axes.set(xlim=limits, ylim=limits, xlabel="station 1", ylabel="station 2", aspect="equal")
    drawn.legend(handles=handles, loc="outside right center")
    return drawn


def classification(study: Study) -> Figure:
    """Figures 4 to 8: the ROC curve of each discriminant, by number of stations."""
    curves = pd.DataFrame(study["classification"])
    drawn, panels = style.panels(curves["detector"].nunique(), 3, 2.9, sharex=True, sharey=True)
    for axes, (name, rows) in zip(panels, curves.groupby("detector", sort=False), strict=True):
        for n, tpr, colour in zip(rows["n_stations"], rows["tpr"], _shades(len(rows)), strict=True):
            axes.plot(study["fpr"], tpr, color=colour, lw=1.1, label=n)
        _roc_frame(axes)
        axes.set_title(name)
    drawn.supxlabel("false positive rate", size=9)
    drawn.supylabel("true positive rate", size=9)
    handles = panels[0].get_legend_handles_labels()
    drawn.legend(*handles, title="stations", loc="center", bbox_to_anchor=(0.85, 0.27), ncols=2)
    return drawn


def sensitivity(study: Study) -> Figure:
    """Figure 9: the weakest detectable transient against the number of stations."""
    table, drawn = pd.DataFrame(study["sensitivity"]), style.figure(3.8, 7.2)
    axes = drawn.subplots()
    for name, rows in table.groupby("detector", sort=False):
        axes.plot(rows["n_stations"], rows["relative_flux"], "o-", **style.line(str(name)))
    n = np.linspace(1, table["n_stations"].max(), 100)
    axes.plot(n, n**-0.5, "--", color=style.INK, label="1/√n")
    axes.set(xlabel="stations", ylabel="detectable flux over one station's", ylim=(0, 1.02))
    drawn.legend(loc="outside right center")
    return drawn


def _shades(count: int) -> np.ndarray:
    return mpl.colormaps["viridis"](np.linspace(0.9, 0, count))


def _roc_frame(axes: Any) -> None:
    axes.plot([0, 1], [0, 1], ":", color="#888888", lw=0.8)
    axes.set(xlim=(-0.01, 1), ylim=(0, 1.01))
