"""A candidate in plain words: why it passed, and what was measured."""

import math
from collections.abc import Mapping
from typing import Any

from pulsequorum.astro import sites
from pulsequorum.formats.export.candidates import utc
from pulsequorum.rank import columns
from pulsequorum.rank.shape import DISPERSED_SIGMA

_REJECTIONS = {
    columns.NARROW: (
        "Its power lies in a few patches of its sweep, or it is a step that does not return to the "
        "baseline."
    ),
    columns.BENT: "Another curve fits its sweep better than dispersion does, as with a chirp.",
    columns.NOISY: "The data around it are much noisier than usual.",
    columns.COMMON: "Interference of its width and bandwidth is common in these data.",
}
_PERIODS = (("years", 8766.0), ("days", 24.0), ("hours", 1.0), ("minutes", 1 / 60))
_LONGEST_HOURS = 1000 * 8766.0  # no background that was measured says more than this


def reasons(row: Mapping[Any, Any], threshold: float) -> list[str]:
    """Why a row of the table of bursts is a candidate, or was rejected."""
    if row.get("rejected_as") == columns.REFUTED:
        found = _unseen(row)
    else:
        found = [_chance(row, threshold), _support(row)]
        found[:0] = [text] if (text := _REJECTIONS.get(row.get("rejected_as", ""))) else []
    if (sigma := row["dispersion_sigma"]) >= DISPERSED_SIGMA:
        found.append(
            f"It is dispersed: its track fits better than any at DM 0, by {sigma:.0f} sigma."
        )
    elif math.isfinite(sigma):
        found.append("It is not clearly dispersed: a pulse at DM 0 fits about as well.")
    if row["matches_pulsar"]:
        found.append("It arrives with a pulse of the known pulsar, and at its DM.")
    return found


def _unseen(row: Mapping[Any, Any]) -> list[str]:
    snr = station_snr(row)
    loudest = max(snr, key=snr.__getitem__)
    found = [
        f"Only {loudest} saw it (S/N {snr[loudest]:.1f}). The others should have seen a burst too, "
        f"but together they give S/N {row['support_snr']:.1f}. It is local interference, unless a "
        "wrong clock or pointing made them miss it."
    ]
    size_m = {name: site.diameter_m for name in snr if (site := sites.identify(name))}
    if larger := [name for name in size_m if size_m[name] > size_m.get(loudest, math.inf)]:
        ratios = (f"{size_m[name] / size_m[loudest]:.2g} times that of {name}" for name in larger)
        found.append(
            f"The beam of {loudest} is wider: {', '.join(ratios)}. A burst from outside the "
            "narrower beam would look just like this."
        )
    return found


def _chance(row: Mapping[Any, Any], threshold: float) -> str:
    rate = row["false_alarms_per_hour"]
    if rate * _LONGEST_HOURS < 1:
        often = "less than once in 1,000 years"
    else:
        unit, hours = next((p for p in _PERIODS if 2 * rate * p[1] <= 1), _PERIODS[-1])
        often = f"about once in {float(f'{1 / rate / hours:.2g}'):g} {unit}"
    text = f"Chance gives an event this strong {often}; the threshold is {threshold:g} an hour."
    if not row["is_confirmed"]:
        text += " This rate does not include interference at one dish that sweeps like a burst."
    if row["is_extrapolated"]:
        text += " The rate is extrapolated, since no chance event in the data was this strong."
    return text


def station_snr(row: Mapping[Any, Any]) -> dict[str, float]:
    """By station, for those that had data."""
    return {k[4:]: v for k, v in row.items() if k.startswith("snr_") and math.isfinite(v)}


def _support(row: Mapping[Any, Any]) -> str:
    snr = station_snr(row)
    loudest = max(snr, key=snr.__getitem__, default="one station")
    own = f"{loudest} (S/N {snr.get(loudest, row['snr']):.1f})"
    if not math.isfinite(support := row["support_snr"]):
        return f"Unconfirmed: only {own} had data there, so it could be dispersed interference."
    if row["is_confirmed"]:
        return f"Confirmed: without the loudest station, {own}, the others give S/N {support:.1f}."
    return (
        f"Unconfirmed: it rests on {own}. The others give S/N {support:.1f}, "
        "which neither confirms nor refutes it."
    )


def with_error(value: float, error: float) -> str:
    """A value to the second digit of its error, or a dash if there is none."""
    if not math.isfinite(value):
        return "\N{EN DASH}"
    if not 0 < error < math.inf:
        return f"{value:.4g}"
    digits = min(8, max(0, 1 - math.floor(math.log10(error))))
    return f"{value:.{digits}f} ± {error:.{digits}f}"


def width(row: Mapping[Any, Any]) -> str:
    """In ms, as observed. An unresolved burst may itself be narrower."""
    return "≤ " * row["is_width_limit"] + with_error(row["width_ms"], row["width_error_ms"])


def fluence(row: Mapping[Any, Any]) -> str:
    """In Jy ms. That of a clipped burst is a lower limit."""
    text = with_error(row["fluence_jy_ms"], row["fluence_error_jy_ms"])
    return "≥ " * (row.get("is_clipped") is True and math.isfinite(row["fluence_jy_ms"])) + text


def facts(row: Mapping[Any, Any]) -> list[tuple[str, str]]:
    """The measurements of a row, each with its name."""
    found = [
        ("UTC", f"{utc(row['mjd'])} at {row['ref_freq_mhz']:.6g} MHz"),
        ("Scan", f"{row['scan']}, {row['time_s']:.3f} s in, on {row['source']}"),
        ("S/N", f"{row['snr']:.1f}"),
        ("DM", with_error(row["dm"], row["dm_error"]) + " pc/cm³"),
        (
            "Width",
            width(row) + " ms" + f", {row['n_components']} parts" * (row["n_components"] > 1),
        ),
        ("Band", f"{row['freq_low_mhz']:.0f} to {row['freq_high_mhz']:.0f} MHz"),
    ]
    if row["scattering_ms"] > 0:
        decay = with_error(row["scattering_ms"], row["scattering_error_ms"])
        found.append(("Scattering", f"{decay} ms at {row['scattering_freq_mhz']:.0f} MHz"))
    if row["sefd_origin"]:
        found.append(("Fluence", f"{fluence(row)} Jy ms (SEFDs {row['sefd_origin']})"))
        if isinstance(assumed := row.get("quantisation"), str):
            found.append(("Sampling", assumed))
    return found + [("Caution", row["measure_note"])] * bool(row["measure_note"])
