"""The look that all figures share."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import matplotlib as mpl
import matplotlib.ticker
import numpy as np
from matplotlib.figure import Figure

WIDTH_IN = 10.0
# The Okabe-Ito colours, which readers with colour blindness can tell apart.
COLOURS = {
    "single": "#888888",
    "sum": "#E69F00",
    "mask": "#56B4E9",
    "robust": "#009E73",
    "ecdf": "#0072B2",
    "quadratic": "#CC79A7",
    "likelihood": "#D55E00",
    # The shapes of injected bursts, which are never drawn beside discriminants.
    "plain": "#222222",
    "narrow_band": "#D55E00",
    "scattered": "#009E73",
    "drifting": "#CC79A7",
    "wide": "#0072B2",
    "staircase": "#E69F00",
}
PULSE, OTHER, INK = "#D55E00", "#0072B2", "#222222"
MAX_PANELS = 12  # of scans or stations in one figure

mpl.rcParams.update(
    {
        "font.size": 9,
        "axes.titlesize": 10,
        "axes.spines.top": False,
        "axes.spines.right": False,
        "axes.formatter.useoffset": False,
        "legend.frameon": False,
        "lines.linewidth": 1.4,
        "text.parse_math": False,  # names of scans and stations are users' text
    }
)

Figures = Iterable[tuple[str, Figure]]


def line(name: str) -> dict[str, Any]:
    """The look of a discriminant's line. The sum's is wide, since others often lie on it."""
    size = 2.5 if name == "sum" else 1
    return {"color": COLOURS[name], "label": name, "lw": 1.4 * size, "ms": 2 + 2 * size}


def figure(height_in: float, width_in: float = WIDTH_IN) -> Figure:
    """An empty figure."""
    return Figure(figsize=(width_in, height_in), layout="constrained")


def panels(count: int, columns: int, height_in: float, **share: Any) -> tuple[Figure, list[Any]]:
    """A figure with `count` axes, in rows of up to `columns` that are each `height_in` tall."""
    columns = min(columns, count)
    rows = -(-count // columns)
    drawn = figure(height_in * rows + 0.5)
    axes = list(drawn.subplots(rows, columns, squeeze=False, **share).ravel())
    for position, spare in enumerate(axes[count:], count):
        spare.remove()
        axes[position - columns].tick_params(labelbottom=True)
    return drawn, axes[:count]


def log_scale(axis: Any) -> None:
    """Make an x or y axis logarithmic, with plain numbers as its labels."""
    getattr(axis.axes, f"set_{axis.axis_name}scale")("log")
    axis.set_major_formatter(mpl.ticker.FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_formatter(mpl.ticker.NullFormatter())


def some(names: Iterable[str]) -> list[str]:
    """Up to `MAX_PANELS` of `names`, evenly spread."""
    listed = list(dict.fromkeys(names))
    picks = np.linspace(0, len(listed) - 1, min(len(listed), MAX_PANELS)).round().astype(int)
    return [listed[i] for i in picks]


def save(figures: Figures, folder: Path, *, simulated: bool) -> None:
    """Write each figure as a PNG file."""
    for name, drawn in figures:
        if simulated:
            drawn.get_layout_engine().set(rect=(0, 0, 1, 1 - 0.15 / drawn.get_figheight()))  # type: ignore[union-attr, call-arg]
            drawn.text(
                0.997, 0.997, "simulated data", ha="right", va="top", color="#777777", size=8
            )
        drawn.savefig(folder / f"{name}.png", dpi=110)
