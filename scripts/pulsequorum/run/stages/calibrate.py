"""The fringe test: correlate calibrators' scans, and write `calibration.parquet`."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pulsequorum.astro.sky import parse_direction
from pulsequorum.base.parallel import progress
from pulsequorum.config.calibrators import Entries, in_scan, tested_scans
from pulsequorum.config.observation import Observation
from pulsequorum.config.settings import Config
from pulsequorum.errors import InputError
from pulsequorum.followup.fringes.array import station_voltages
from pulsequorum.followup.fringes.calibration import notes, solution
from pulsequorum.followup.fringes.calibration.calibrate import FringeTest, calibrate
from pulsequorum.followup.fringes.calibration.sight import Calibrator
from pulsequorum.followup.fringes.model import Burst, Pointing, Voltages
from pulsequorum.prepare.voltages.frame_table import FrameTable
from pulsequorum.prepare.voltages.setting import Setting
from pulsequorum.prepare.voltages.stream import Stream
from pulsequorum.prepare.voltages.survey_file import read_survey
from pulsequorum.present.plots import style
from pulsequorum.present.plots.calibration import calibrator_figure
from pulsequorum.products import fringe_parts
from pulsequorum.products.files import atomic_folder
from pulsequorum.products.tables import read_table, stacked, write_table
from pulsequorum.products.voltage_cutouts import file_name
from pulsequorum.run.planning.voltages import CALIBRATION_SETTINGS

PRODUCT = "calibration"
_MARGIN_S = 0.1  # of frames to each side: the Earth's radius, a wrong clock, and a transform
_BREAK_S = 0.035  # kept from a clock's break: the Earth's radius, and the reach of the search

Faults = list[tuple[str, str]]  # each with its scan


def run(
    survey: Path,
    output: Path,
    config: Config,
    calibrators: Entries | None = None,
    plots: Path | None = None,
    parts: Sequence[Path] | None = None,
) -> list[str]:
    """Write the table of all scans. `parts` are the folders of `run_scan`, if that has run."""
    stored = read_survey(survey)
    names = scans_to_test(calibrators, stored)
    with ExitStack() as stack:
        folder = stack.enter_context(atomic_folder(plots)) if plots else None
        if parts is None:
            results = [
                tabulate(name, fringe_tests(stored, name, config, calibrators), folder)
                for name in progress(names, "looking for fringes")
            ]
        else:
            read = [read_table(part / fringe_parts.CALIBRATION, PRODUCT) for part in parts]
            results = [(table, record["faults"]) for table, record in read]
            fringe_parts.copy_figures(parts, folder)
    return gather(stored, results, output, config)


def gather(
    stored: Mapping[str, Any],
    results: Sequence[tuple[pd.DataFrame, Faults]],
    output: Path,
    config: Config,
) -> list[str]:
    """Write what `tabulate` gave for each scan as one table, and return the notes of all."""
    table = stacked([own for own, _ in results], _table([]))
    scans = defaultdict(list)
    for scan, text in (fault for _, own in results for fault in own):
        scans[text].append(scan)
    told = [
        f"{own[0]}{f' and {len(own) - 1} other scan(s)' * (len(own) > 1)}: {text}"
        for text, own in scans.items()
    ]
    corrections_s = table.groupby("station")["clock_correction_ns"].median() / 1e9
    given_ms = stored["observation"].get("clock_offsets_ms", {})
    mended_ms, advice = notes.clock_advice({str(k): v for k, v in corrections_s.items()}, given_ms)
    told += advice
    if results and table.empty:
        told.append(
            f"none of the {len(results)} scan(s) tried serves as a calibrator, so positions rest "
            "on the clocks that were given; add the files of a fringe finder's scan"
        )
    settings = config.part(*CALIBRATION_SETTINGS)
    details = {"notes": told, "n_tested": len(results), "mended_ms": mended_ms}
    write_table(output, table, PRODUCT, settings, **details)
    return told


def run_scan(
    survey: Path, name: str, output: Path, config: Config, calibrators: Entries | None = None
) -> None:
    """Write one scan's table and figures into the folder `output`."""
    stored = read_survey(survey)
    if name not in tested_scans(None, stored):
        remedy = f"give one of {', '.join(tested_scans(None, stored)[:20])}"
        raise InputError(survey, f"it has no scan {name} with two stations", remedy)
    with atomic_folder(output) as folder:
        (figures := folder / fringe_parts.FIGURES).mkdir()
        table, faults = tabulate(name, fringe_tests(stored, name, config, calibrators), figures)
        settings = config.part(*CALIBRATION_SETTINGS)
        write_table(folder / fringe_parts.CALIBRATION, table, PRODUCT, settings, faults=faults)


def fringe_tests(
    stored: Mapping[str, Any], name: str, config: Config, calibrators: Entries | None = None
) -> Iterator[tuple[Calibrator, FringeTest]]:
    """Test each calibrator in one scan of a survey. It writes nothing."""
    scan, setting = stored["scans"][name], Setting(Observation.of(stored["observation"]))
    streams = [Stream.of(own) for own in stored["streams"][name].values()]
    for entry in [None] if calibrators is None else in_scan(calibrators, name, scan):
        calibrator = _calibrator(entry, name, scan, streams, setting, config)
        array = [_voltages(stream, calibrator, scan, setting) for stream in streams]
        yield calibrator, calibrate(array, calibrator)


def tabulate(
    name: str, tests: Iterable[tuple[Calibrator, FringeTest]], figures: Path | None = None
) -> tuple[pd.DataFrame, Faults]:
    """The rows and faults of one scan's tests. Their figures go into the folder `figures`."""
    rows, faults = list[dict[str, Any]](), Faults()
    for number, (calibrator, test) in enumerate(tests):
        faults += [(name, text) for text in notes.faults(test, calibrator)]
        if test.calibration:
            rows += solution.rows(test.calibration, name)
            if figures:
                stem = file_name(name) + f".{number}" * bool(number)
                style.save([(stem, calibrator_figure(test, name))], figures, simulated=False)
    return _table(rows), faults


def scans_to_test(calibrators: Entries | None, stored: Mapping[str, Any]) -> list[str]:
    """The scans that `calibrators` name, or all. An entry that names none is refused."""
    for entry in calibrators or []:
        if not tested_scans([entry], stored):
            given = entry if isinstance(entry, str) else entry.get("mjd") or entry["source"]
            sources = ", ".join(sorted({scan["source"] for scan in stored["scans"].values()})[:20])
            remedy = f"give a time in a scan, the name of a scan, or one of the sources {sources}"
            raise InputError("calibrators", f"no scan of two stations has {given}", remedy)
    return tested_scans(calibrators, stored)


def _calibrator(
    entry: Mapping[str, Any] | None,
    name: str,
    scan: Mapping[str, Any],
    streams: list[Stream],
    setting: Setting,
    config: Config,
) -> Calibrator:
    given, burst = entry or {}, None
    if "mjd" in given:
        time_s, duration_s = 86400 * (given["mjd"] - scan["mjd"]), 0.0
        burst = Burst(
            mjd=scan["mjd"],
            time_s=time_s,
            ref_freq_mhz=given["ref_freq_mhz"],
            dm=given["dm"],
            width_s=given["width_ms"] / 1e3,
            sample_s=0.0,
        )
    else:
        time_s, duration_s = _stretch(scan, streams, setting, config.fringes.calibrator_s)
    ra, dec = parse_direction(*given["position"]) if "position" in given else scan["direction"]
    source = name if scan["source"] == "unknown" else scan["source"]
    return Calibrator(
        source=given.get("source", f"a burst in {source}") if burst else source,
        pointing=Pointing((ra, dec), setting.orientation(scan["mjd"], time_s)),
        mjd=scan["mjd"],
        time_s=time_s,
        duration_s=duration_s,
        burst=burst,
        is_named=entry is not None,
        error_arcsec=given.get("error_arcsec", Calibrator.error_arcsec),
    )


def _stretch(
    scan: Mapping[str, Any], streams: list[Stream], setting: Setting, most_s: float
) -> tuple[float, float]:
    """The middle and length of the time to use, in which no station's clock has a break."""
    spans_s = np.array([np.array([s.first_frame, s.stop_frame]) / s.frame_rate for s in streams])
    spans_s += [
        [_delay_s(scan, s, t) for t in own] for s, own in zip(streams, spans_s, strict=True)
    ]
    breaks_s = {at_s for s in streams for at_s in setting.clock_breaks_s(s.station, scan["mjd"])}
    sides_s = [
        np.clip(spans_s, since_s + _BREAK_S, until_s - _BREAK_S)
        for since_s, until_s in pairwise([-math.inf, *sorted(breaks_s), math.inf])
    ]
    return _best_covered(max(sides_s, key=lambda own: np.diff(own).sum()), most_s)


def _best_covered(spans_s: np.ndarray, most_s: float) -> tuple[float, float]:
    """The middle and length of a stretch amid the time in which most stations recorded."""
    length_s = min(most_s, float(np.median(np.diff(spans_s))))
    middles_s = np.linspace(spans_s.min() + length_s / 2, spans_s.max() - length_s / 2, 1001)
    ends_s = np.clip(
        middles_s[:, None, None] + [-length_s / 2, length_s / 2], *spans_s.T[..., None]
    )
    covered_s = np.diff(ends_s).sum(axis=(1, 2))
    best = np.flatnonzero(covered_s >= 0.999 * covered_s.max())
    return float(middles_s[best[best.size // 2]]), length_s


def _delay_s(scan: Mapping[str, Any], stream: Stream, time_s: float) -> float:
    return float(np.interp(time_s - scan["start_s"], *scan["delays"][stream.station]))


def _voltages(
    stream: Stream, calibrator: Calibrator, scan: Mapping[str, Any], setting: Setting
) -> Voltages:
    low_s, high_s = -calibrator.duration_s / 2, calibrator.duration_s / 2
    if burst := calibrator.burst:
        sweeps_s = burst.sweep_s([f for b in stream.bands for f in (b.low_mhz, b.high_mhz)])
        low_s, high_s = sweeps_s.min() - burst.window_s, sweeps_s.max() + burst.window_s
    stamp_s = calibrator.time_s - _delay_s(scan, stream, calibrator.time_s)
    first = math.floor((stamp_s + low_s - _MARGIN_S) * stream.frame_rate)
    stop = math.ceil((stamp_s + high_s + _MARGIN_S) * stream.frame_rate)
    return station_voltages(FrameTable(stream, first, stop), setting, calibrator.time_s)


def _table(rows: list[dict[str, Any]]) -> pd.DataFrame:
    return pd.DataFrame(rows, columns=list(solution.COLUMNS)).astype(solution.COLUMNS)
