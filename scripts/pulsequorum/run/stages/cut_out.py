"""Copy each candidate's raw voltages into small files, so that the originals can be deleted."""

import os
import shutil
from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from pulsequorum.config.settings import Config
from pulsequorum.errors import InputError
from pulsequorum.followup.fringes.model import Burst
from pulsequorum.formats.voltage.frame_files import FORMATS
from pulsequorum.prepare.voltages.cutout import cut
from pulsequorum.prepare.voltages.stream import Stream
from pulsequorum.prepare.voltages.survey_file import read_survey
from pulsequorum.products import voltage_cutouts as cutouts
from pulsequorum.products.files import atomic_folder

# To each side, beyond what correlation needs: room for a wrong DM or clock, for a scattering
# tail, and for a search of the cut-outs to measure their noise.
MARGIN_S = 0.2


def run(survey: Path, candidates: Path, output: Path, config: Config) -> list[str]:
    """Write a folder for each candidate, and `cutouts.json`, into the folder `output`."""
    stored, entries, notes = read_survey(survey), [], []
    margin_s = max(MARGIN_S, config.candidates.window_margin_ms / 1e3)
    with atomic_folder(output) as folder:
        for candidate in cutouts.read_candidates(candidates):
            if candidate["scan"] not in stored["scans"]:
                cause = f"its scan {candidate['scan']} is not in {survey}"
                raise InputError(candidates, cause, "give the candidates of these voltages")
            entry = _cut_candidate(candidate, stored, margin_s, folder)
            entries.append(entry)
            if lacking := sorted(set(stored["streams"][candidate["scan"]]) - set(entry["streams"])):
                notes.append(f"{candidate['id']}: no voltages to cut out from {', '.join(lacking)}")
        observation = dict(stored["observation"])
        if schedule := observation.pop("schedule", None):
            shutil.copyfile(os.path.expanduser(schedule), folder / cutouts.SCHEDULE)
        cutouts.write_manifest(folder, observation, entries, {"margin_s": margin_s})
    return notes


def _cut_candidate(
    candidate: Mapping[str, Any], stored: Mapping[str, Any], margin_s: float, folder: Path
) -> dict[str, Any]:
    scan = stored["scans"][candidate["scan"]]
    entry = {key: scan[key] for key in ("mjd", "direction")}
    burst, own = burst_of(candidate, entry), folder / cutouts.file_name(candidate["id"])
    own.mkdir()
    streams = {name: Stream.of(s) for name, s in stored["streams"][candidate["scan"]].items()}
    edges_mhz = [f for s in streams.values() for b in s.bands for f in (b.low_mhz, b.high_mhz)]
    arrivals_s, pad_s = burst.time_s + burst.sweep_s(edges_mhz), burst.window_s + margin_s
    span_s = np.array([arrivals_s.min() - pad_s, arrivals_s.max() + pad_s])
    made = {}
    for name, stream in streams.items():
        start_s, stop_s = span_s - np.interp(span_s - scan["start_s"], *scan["delays"][name])
        path = own / (cutouts.file_name(name) + FORMATS[stream.layout.format].SUFFIX)
        if part := cut(stream, start_s, stop_s, path):
            made[name] = asdict(part)
    return entry | {"candidate": candidate, "span_s": span_s, "folder": own.name, "streams": made}


def burst_of(candidate: Mapping[str, Any], entry: Mapping[str, Any]) -> Burst:
    """A row of the candidates, on the day of a cut-out's entry."""
    return Burst(
        mjd=entry["mjd"],
        time_s=86400 * (candidate["mjd"] - entry["mjd"]),
        ref_freq_mhz=candidate["ref_freq_mhz"],
        dm=candidate["dm"],
        width_s=candidate["width_ms"] / 1e3,
        sample_s=candidate["sample_s"],
        low_mhz=candidate["freq_low_mhz"],
        high_mhz=candidate["freq_high_mhz"],
    )
