"""Mend a station's gain where the scan's own bursts show that it is not what was assumed."""

from dataclasses import replace

import numpy as np

from pulsequorum.rank.evidence import NOMINAL, UNKNOWN, Quorum

_CLEAR_SNR = 8.0  # at the loudest station; such an event was placed by that station alone
_DISPERSED_SIGMA = 4.0
_SIGNIFICANT = 4.5  # interference gives the other stations this much about once in 300,000 scans


def remeasured(evidence: Quorum, names: list[str]) -> tuple[Quorum, list[str]]:
    """`evidence` of distinct events with better gains, and a note on each that was far off.

    A large dish that passes for a small one sees bursts that the others seem to refute. But added
    over many such events, the others do see them, which interference never brings about.
    """
    is_clear = (evidence.loudest_snr * evidence.trust > _CLEAR_SNR) & (evidence.others_ratio > 0)
    is_clear &= evidence.dispersion_sigma > _DISPERSED_SIGMA
    predicted = evidence.others_ratio * evidence.loudest_snr
    gains, scatter, notes = evidence.gains.copy(), evidence.gain_scatter.copy(), []
    for station, name in enumerate(names):
        own = is_clear & (evidence.loudest == station) & evidence.falls_short
        # Each counts the same, so that two bursts of interference that coincide do not decide.
        seen = np.minimum(evidence.others_snr[own], 3)
        if own.any() and seen.sum() > _SIGNIFICANT * np.sqrt(own.sum()):
            share = float(evidence.others_snr[own].sum() / predicted[own].sum())
            gains[station] /= share
            notes.append(
                f"{name} sees bursts {1 / share:.0f} times as well as expected beside the others, "
                "and was weighted so; give sefd_jy for a better search"
            )
    if np.any(scatter >= UNKNOWN):
        _fit_unknown(
            evidence.take(np.flatnonzero(is_clear & (evidence.support > 5))), gains, scatter
        )
    return replace(evidence, gains=gains, gain_scatter=scatter), notes


def _fit_unknown(bursts: Quorum, gains: np.ndarray, scatter: np.ndarray) -> None:
    """From bursts that two stations saw clearly, the gains of stations that had none."""
    if len(bursts.snr) < 3:
        return
    strength = np.linalg.norm(np.nan_to_num(bursts.snr), axis=1, keepdims=True)
    has_data = np.nan_to_num(bursts.response) > 0
    measured = np.full(gains.size, np.nan)
    for station in np.flatnonzero(has_data.sum(axis=0) >= 3):
        rows = has_data[:, station]
        if bursts.snr[rows, station].sum() > 5 * np.sqrt(rows.sum()):  # good to 20%
            shares = bursts.snr[rows, station] / bursts.response[rows, station] / strength[rows, 0]
            measured[station] = np.median(shares)
    is_known, is_measured = scatter < UNKNOWN, measured > 0
    anchors = is_measured & (is_known if is_known.any() else True)
    if anchors.any():
        learnt = is_measured & ~is_known
        gains[learnt] = measured[learnt] * gains[anchors].max() / measured[anchors].max()
        scatter[learnt] = NOMINAL
