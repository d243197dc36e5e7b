"""Overviews of the blind search."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from pulsequorum.present.plots import style
from pulsequorum.rank.summary import SearchSummary

Accounts = Sequence[Mapping[str, Any]]
_MAX_POINTS = 3000


def overview(candidates: pd.DataFrame, events: pd.DataFrame, accounts: Accounts) -> Figure:
    """DM against time, with scans side by side. Events under the threshold are grey."""
    summaries = [SearchSummary.of(stored) for stored in accounts]
    names = [summary.timeline.scan for summary in summaries]
    lengths = [summary.timeline.duration_s for summary in summaries]
    edges = np.r_[0, np.cumsum(lengths)]
    origin = dict(zip(names, edges, strict=False))
    drawn = style.figure(4.0)
    axes = drawn.subplots()
    weak = events.nsmallest(_MAX_POINTS, "false_alarms_per_hour")
    axes.plot(
        weak["time_s"] + weak["scan"].map(origin).astype(float),
        weak["dm"],
        ".",
        ms=2,
        color="#BBBBBB",
        label="under the threshold",
    )
    shown = candidates.head(_MAX_POINTS)
    for matches, colour, label in (
        (True, style.OTHER, "the pulsar"),
        (False, style.PULSE, "candidate"),
    ):
        if len(rows := shown[shown["matches_pulsar"] == matches]):
            size = 4 * rows["snr"].clip(3, 60)
            x = rows["time_s"] + rows["scan"].map(origin)
            axes.scatter(x, rows["dm"], size, "none", edgecolors=colour, label=label, zorder=3)
    for edge in edges[1:-1][:200]:
        axes.axvline(edge, color="#DDDDDD", lw=0.8, zorder=0)
    if 1 < len(names) <= 8:
        top = axes.secondary_xaxis("top")
        top.set_xticks((edges[1:] + edges[:-1]) / 2, names, size=7)
        top.tick_params(length=0)
    dms = np.array([dm for summary in summaries for dm in summary.dms] or [0])
    margin = max(0.05 * float(np.ptp(dms)), 1)
    axes.set(xlim=(0, edges[-1]), ylim=(dms.min() - margin, dms.max() + margin))
    axes.set(xlabel="observing time (s)", ylabel="DM (pc/cm³)")
    drawn.legend(loc="outside lower center", ncols=3)
    return drawn


def chance(events: pd.DataFrame, accounts: Accounts, threshold: float) -> Figure:
    """The rate of events above each score, as observed and in the background."""
    slid = {s.timeline.scan: s for s in map(SearchSummary.of, accounts) if s.chance_scores}
    names = style.some(slid)
    drawn, panels = style.panels(len(names), 3, 2.4, sharey=True)
    for axes, name in zip(panels, names, strict=True):
        summary = slid[name]
        own = events.loc[(events["scan"] == name) & np.isfinite(events["score"]), "score"]
        scores = np.sort(own.to_numpy())[::-1]
        observed = np.arange(1, scores.size + 1) * 3600 / summary.searched_s
        axes.plot(scores, observed, ".", ms=3, color=style.PULSE, label="observed")
        rate = np.array(summary.chance_counts) / summary.slid_hours
        axes.plot(summary.chance_scores, rate, color=style.INK, label="background")
        axes.axhline(threshold, color="#888888", ls=":", label="threshold")
        style.log_scale(axes.yaxis)
        if not summary.is_papers:  # bright bursts score in the thousands
            axes.set_xscale("symlog", linthresh=20, linscale=2)
            axes.set_xlim(left=-12)
            axes.set_xticks(
                [tick for tick in (-10, 0, 10, 20, 100, 1000) if tick < axes.get_xlim()[1]]
            )
            axes.xaxis.set_major_formatter("{x:g}")
        axes.set(title=name, xlabel="score")
    drawn.supylabel("events per hour above the score", size=9)
    drawn.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
    return drawn


def completeness(table: pd.DataFrame) -> Figure:
    """The share of injected bursts found, against S/N and against DM.

    There is a line for each shape, or in the paper's search for each discriminant.
    """
    drawn = style.figure(3.5)
    by_snr, by_dm = drawn.subplots(1, 2, sharey=True)
    # Scans with different grids have slightly different DMs, so these are put in a few bins.
    bins = pd.cut(table["dm"], 12) if table["dm"].nunique() > 12 else table["dm"]
    table = table.assign(dm=table.groupby(bins, observed=True)["dm"].transform("mean"))
    kind = "shape" if "width_ms" in table else "detector"
    for name in (name for name in style.COLOURS if name in set(table[kind])):
        for axes, key in ((by_snr, "injected_snr"), (by_dm, "dm")):
            totals = table[table[kind] == name].groupby(key)[["n_found", "n_injected"]].sum()
            found = totals["n_found"] / totals["n_injected"]
            axes.plot(totals.index, found, "o-", **style.line(name))
    by_snr.set(xlabel="injected S/N, all DMs", ylabel="fraction found", ylim=(-0.03, 1.03))
    by_dm.set(xlabel="injected DM (pc/cm³), all S/N")
    drawn.legend(*by_snr.get_legend_handles_labels(), loc="outside right center")
    return drawn
