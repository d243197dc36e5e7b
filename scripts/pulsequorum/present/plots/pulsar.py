"""The equivalents of the paper's Figures 10 to 14, and the folded profile."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from pulsequorum.dsp import boxcar
from pulsequorum.present.plots import style
from pulsequorum.products.tables import POOLED
from pulsequorum.vfastr.pulsar.series import PulsarSeries

_PERIODS_SHOWN = 10
_CLASSES = [Patch(color=style.PULSE, label="pulses"), Patch(color=style.OTHER, label="negatives")]


def stations(series: PulsarSeries, labels: pd.DataFrame, width_ms: float) -> Figure:
    """Figure 10: a few periods of every station's filtered series."""
    pulses_s = labels.loc[labels["is_pulse"], "time_s"].to_numpy()[:_PERIODS_SHOWN]
    sample_s, width = series.timeline.sample_s, series.samples(width_ms)
    segment = next(series.segments(0))
    first = int(labels["time_s"].iloc[0] / sample_s)
    stop = int(labels["time_s"].iloc[: 10 * _PERIODS_SHOWN].max() / sample_s) + width
    snr = boxcar.filtered(segment.series, width)[:, first:stop]
    time_s = (first + np.arange(snr.shape[1]) + width / 2) * sample_s
    spacing = float(np.clip(np.nanquantile(snr, 0.999) + 5, 10, 30))
    drawn = style.figure(1.6 + 0.42 * len(snr))
    axes = drawn.subplots()
    for i, row in enumerate(snr):
        axes.plot(
            time_s, np.clip(row, -spacing, 1.5 * spacing) - i * spacing, lw=0.6, color=style.INK
        )
    for pulse_s in pulses_s:
        axes.axvline(pulse_s, color=style.PULSE, alpha=0.2, lw=3, zorder=0)
    axes.plot(pulses_s, np.full(pulses_s.size, 1.6 * spacing), "v", color=style.PULSE)
    axes.set_yticks(-spacing * np.arange(len(snr)), series.stations)
    axes.set_xlabel(f"time in {series.timeline.scan} (s)")
    axes.set_ylabel(f"S/N, stations {spacing:.0f} apart")
    axes.margins(x=0.005)
    return drawn


def profile(solutions: Mapping[str, Mapping[str, Any]]) -> Figure:
    """Each scan folded at its fitted period, with the phases of the labels."""
    drawn = style.figure(3.4)
    whole, close = drawn.subplots(1, 2, width_ratios=[2, 1], sharey=True)
    names = style.some(solutions)
    for name, shade in zip(names, np.linspace(0.1, 0.75, len(names)), strict=True):
        values = np.array(solutions[name]["profile"])
        phase = (np.arange(values.size) + 0.5) / values.size - 0.5
        whole.plot(phase, values, lw=0.9, color=str(shade), label=name)
        close.plot(phase * 1e3 * solutions[name]["period_s"], values, lw=0.9, color=str(shade))
    for tenth in range(-5, 6):
        colour, label = (style.OTHER, "negatives") if tenth else (style.PULSE, "positives")
        whole.axvline(tenth / 10, color=colour, ls=":", label=label if tenth in (0, 1) else None)
    close.axvline(0, color=style.PULSE, ls=":")
    reach_ms = 3 * max(solution["fwhm_ms"] for solution in solutions.values())
    close.set(xlim=(-reach_ms, reach_ms), xlabel="time from the positive label (ms)")
    whole.set(xlabel="pulse phase", ylabel="mean S/N of one sample")
    drawn.legend(loc="outside right center")
    return drawn


def station_spread(responses: pd.DataFrame) -> Figure:
    """Figure 11: pulses and negatives at each station, scan by scan."""
    scans, names = style.some(responses["scan"]), sorted(responses["station"].unique())
    drawn, panels = style.panels(len(scans), 3, 2.4, sharey=True, sharex=True)
    for axes, scan in zip(panels, scans, strict=True):
        _boxes(axes, responses[responses["scan"] == scan], "station", names)
        axes.set_title(scan)
    drawn.supylabel("S/N at the station", size=9)
    drawn.legend(handles=_CLASSES, loc="outside lower center", ncols=2)
    return drawn


def scan_spread(scores: pd.DataFrame, auc: pd.DataFrame) -> Figure:
    """Figure 12: the summed S/N of each scan, above each discriminant's partial AUC."""
    scans, drawn = style.some(scores["scan"]), style.figure(5.6)
    upper, lower = drawn.subplots(2, sharex=True)
    _boxes(upper, scores[scores["detector"] == "single"], "scan", scans)
    upper.set_ylabel("S/N of the sum")
    upper.legend(handles=_CLASSES, loc="upper left", bbox_to_anchor=(1, 1))
    detectors = auc["detector"].unique()
    for i, name in enumerate(detectors):
        rows = auc[auc["detector"] == name].set_index("scan").reindex(scans)
        x = np.arange(len(scans)) + 0.04 * (i - (len(detectors) - 1) / 2)
        lower.plot(x, rows["partial_auc"], "o-", ms=4, color=style.COLOURS[name], label=name)
        lower.vlines(
            x, rows["partial_auc_low"], rows["partial_auc_high"], style.COLOURS[name], lw=0.8
        )
    lower.set(ylabel="partial AUC", ylim=(-0.03, 1.03))
    lower.tick_params(axis="x", rotation=30 * (len(scans) > 6))
    lower.legend(loc="upper left", bbox_to_anchor=(1, 1))
    return drawn


def roc_curves(roc: pd.DataFrame, max_fpr: float) -> Figure:
    """Figure 13: the pooled ROC curves with their bands, at low rates and whole."""
    drawn = style.figure(3.9)
    low, whole = drawn.subplots(1, 2, width_ratios=[3, 2], sharey=True)
    pooled = roc[roc["scan"] == POOLED]
    resolved = pooled[pooled["is_resolved"]] if "is_resolved" in pooled else pooled
    for name, rows in resolved.groupby("detector", sort=False):
        colour = style.COLOURS[str(name)]
        for axes in (low, whole):
            axes.fill_between(
                rows["fpr"], rows["tpr_low"], rows["tpr_high"], color=colour, alpha=0.13, lw=0
            )
            axes.plot(rows["fpr"], rows["tpr"], color=colour, label=name)
    if (edge := min([max_fpr, *resolved["fpr"]])) > 0:
        low.axvspan(0, edge, color="0.93", lw=0)
        low.text(edge / 2, 0.5, "too few negatives", rotation=90, ha="center", va="center", size=8)
    low.set(
        xlim=(0, max_fpr), ylim=(0, 1.01), xlabel="false positive rate", ylabel="true positive rate"
    )
    whole.set(xlim=(-0.01, 1), xlabel="false positive rate")
    if len(resolved):
        whole.legend(loc="lower right")
    return drawn


def sensitivity(table: pd.DataFrame) -> Figure:
    """Figure 14: the S/N of 90% capture against the false positives allowed."""
    drawn = style.figure(3.9)
    axes = drawn.subplots()
    finite = table["snr"][np.isfinite(table["snr"])]
    top = 1.3 * max(finite.max(), 1) if len(finite) else 1
    for name, rows in table.groupby("detector", sort=False):
        colour, x = style.COLOURS[str(name)], rows["false_positives"]
        band = rows[["snr_low", "snr_high"]].clip(upper=2 * top)
        axes.fill_between(x, band["snr_low"], band["snr_high"], color=colour, alpha=0.1, lw=0)
        axes.plot(x, rows["snr"].replace(np.inf, np.nan), "o-", ms=3, color=colour, label=name)
    axes.set(ylim=(0, top), xlabel="false positives promoted", ylabel="summed S/N of 90% capture")
    drawn.legend(loc="outside right center")
    return drawn


def _boxes(axes: Any, rows: pd.DataFrame, key: str, names: list[str]) -> None:
    for is_pulse, colour, offset in ((True, style.PULSE, 0.17), (False, style.OTHER, -0.17)):
        chosen = rows[rows["is_pulse"] == is_pulse].dropna(subset="snr")
        groups = {name: group.to_numpy() for name, group in chosen.groupby(key)["snr"]}
        places = [i for i, name in enumerate(names) if name in groups]
        if places:
            axes.boxplot(
                [groups[names[i]] for i in places],
                positions=np.array(places) + offset,
                widths=0.3,
                notch=min(map(len, groups.values())) >= 20,
                showfliers=False,
                showcaps=False,
                patch_artist=True,
                manage_ticks=False,
                boxprops={"facecolor": colour, "edgecolor": colour},
                whiskerprops={"color": colour},
                medianprops={"color": "white"},
            )
    axes.set_xticks(range(len(names)), names)
    axes.set_xlim(-0.6, len(names) - 0.4)
