"""The page of one observation."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pulsequorum.astro.radiometer import minimum_flux_density_jy
from pulsequorum.base.notes import is_fact
from pulsequorum.followup.measure.array import summed_stations
from pulsequorum.present.pages import fringes, page
from pulsequorum.products.documents import read_document
from pulsequorum.products.tables import read_table
from pulsequorum.rank.summary import SearchSummary
from pulsequorum.vfastr.discriminants.table import DISCRIMINANTS

MAX_LISTED = 1000  # a browser sorts so many rows at once
FLUX_WIDTHS_MS, FLUX_SIGMA = (1, 4, 16), 7
SHARES = {
    "share_searched": "searched",
    "share_absent": "not recorded",
    "share_repeated": "repeated or overlapping",
    "share_archive_flags": "flagged in the archive",
    "share_kurtosis": "flagged by kurtosis",
    "share_masked": "in mask_mhz",
    "share_dead": "dead channels",
    "share_tone": "tones",
    "share_noisy": "noisy channels",
    "share_dropouts": "filler or dropouts",
    "share_interference": "cut as interference",
    "share_no_dm_fits": "too short for any DM",
}
# Tables 3 and 4 of Thompson et al. (2011): scans 1 to 5 of the 2010 observation.
PUBLISHED = {
    "partial_auc": {
        "sum": (0.826, 0.747, 0.446, 0.087, 0.279),
        "mask": (0.765, 0.679, 0.312, 0.180, 0.295),
        "robust": (0.823, 0.824, 0.612, 0.388, 0.446),
        "ecdf": (0.900, 0.737, 0.625, 0.406, 0.465),
        "quadratic": (0.913, 0.674, 0.370, 0.427, 0.345),
    },
    "auc": {
        "sum": (0.864, 0.900, 0.877, 0.826, 0.821),
        "mask": (0.969, 0.921, 0.827, 0.847, 0.840),
        "robust": (0.814, 0.920, 0.866, 0.899, 0.881),
        "ecdf": (0.807, 0.936, 0.850, 0.879, 0.895),
        "quadratic": (0.846, 0.834, 0.904, 0.892, 0.845),
    },
}


def render(
    results: Path, sefd_jy: Mapping[str, float] | None, *, pulsar: bool, simulated: bool
) -> str:
    """The page for the products in `results`."""
    index = read_document(results / "index.json", "index")
    candidates, searched = read_table(results / "candidates.parquet", "candidates")
    quality, read = read_table(results / "quality.parquet", "quality")
    injected = read_table(results / "completeness.parquet", "completeness")[1]
    clocks = read_table(path, "clocks") if (path := results / "clocks.parquet").exists() else None
    summed = {station for scan in index["scans"] for station in summed_stations(scan)}
    analysis = _pulsar(results) if pulsar else None
    notes = index["notes"] + [note for notes in quality["notes"] for note in notes]
    scans = [SearchSummary.of(stored) for stored in searched["scans"]]
    notes += [note for scan in scans for note in scan.notes] + searched["notes"]
    calibration = fringes.calibration(results)
    notes += calibration["notes"] if calibration else []
    notes += injected.get("notes", []) + (analysis["notes"] if analysis else [])
    notes = (clocks[1]["notes"] if clocks else []) + notes
    return page.fill(
        "observation.html",
        name=results.resolve().name,
        simulated=simulated,
        warnings=[note for note in notes if not is_fact(note)],
        facts=[note for note in notes if is_fact(note)],
        scans=scans,
        files=sorted({file for scan in index["scans"] for file in scan["files"]}),
        stations=sorted(quality["station"].unique()),
        low_mhz=min(scan.timeline.low_freq_mhz for scan in scans),
        high_mhz=max(scan.timeline.ref_freq_mhz for scan in scans),
        n_candidates=len(candidates),
        n_matching=int(candidates["matches_pulsar"].sum()),
        candidates=_listed(candidates).to_dict("records"),
        known=_known_sources(results / "bursts.parquet"),
        best_k=injected["k"],
        quality=quality.to_dict("records"),
        shares={k: words for k, words in SHARES.items() if k in quality and quality[k].any()},
        flux=_flux_limits(quality, sefd_jy, scans[0].k, summed) if sefd_jy else None,
        pulsar=analysis,
        clocks=clocks and clocks[1] | {"rows": clocks[0].to_dict("records")},
        calibration=calibration,
        fringes=fringes.section(results),
        published=PUBLISHED if simulated else None,
        settings=read["settings"]
        | injected["settings"]
        | searched["scans"][0]["settings"]
        | searched["settings"],
        figures=page.figures(results / "plots" / "search")
        | page.figures(results / "plots" / "quality"),
    )


def _listed(candidates: pd.DataFrame) -> pd.DataFrame:
    """If not all fit on the page, those that are not the known pulsar come first."""
    return candidates.sort_values(["matches_pulsar", "rank"]).head(MAX_LISTED).sort_values("rank")


def _known_sources(path: Path) -> dict[str, str]:
    """By id, for the candidates that have one."""
    if not path.exists() or "known_source" not in (bursts := read_table(path, "bursts")[0]):
        return {}
    return {
        key: name for key, name in zip(bursts["id"], bursts["known_source"], strict=True) if name
    }


def _pulsar(results: Path) -> dict[str, Any]:
    labels, labelled = read_table(results / "labels.parquet", "labels")
    auc, evaluated = read_table(results / "auc.parquet", "auc")
    scored = read_table(results / "scores.parquet", "scores")[1]
    return {
        "name": next(iter(labelled["names"]), "the pulsar"),
        "dm": labelled["dm"],
        "solutions": labelled["solutions"],
        "n_pulses": labels.groupby("scan")["is_pulse"].sum().to_dict(),
        "training": read_document(results / "training.json", "training"),
        "scans": list(auc["scan"].unique()),
        "detectors": list(auc["detector"].unique()),
        "auc": auc.set_index(["detector", "scan"]).to_dict("index"),
        "best": auc.groupby("scan")[["auc", "partial_auc"]].max().to_dict("index"),
        "settings": labelled["settings"] | evaluated["settings"],
        "notes": labelled["notes"] + scored["notes"] + evaluated["notes"],
        "figures": page.figures(results / "plots" / "pulsar"),
    }


def _flux_limits(
    quality: pd.DataFrame, sefd_jy: Mapping[str, float], k: int, summed: set[str]
) -> dict[str, Any]:
    """Each discriminant's limit in Jy. A station with less of the band counts as less sensitive."""
    active = quality[quality["first_s"].notna() & quality["station"].isin(list(sefd_jy))]
    usable = [np.mean(share) for share in active["usable_fraction"]]
    band_mhz = active["bandwidth_mhz"] * active["n_polarisations"] * usable
    band_mhz *= 1 + active["station"].isin(summed)
    band_mhz *= active.get("band_efficiency", 1) ** 2
    by_station = band_mhz.groupby(active["station"]).median()
    sefds = [sefd_jy[str(station)] / width**0.5 for station, width in by_station.items()]
    rules = list(DISCRIMINANTS) if len(sefds) > 1 else ["single"] * len(sefds)
    limits = {
        rule: [minimum_flux_density_jy(rule, sefds, 1, 1, w, FLUX_SIGMA, k) for w in FLUX_WIDTHS_MS]
        for rule in rules
    }
    return {"widths_ms": FLUX_WIDTHS_MS, "sigma": FLUX_SIGMA, "limits": limits, "sefd_jy": sefd_jy}
