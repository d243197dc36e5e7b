"""The fringe test of raw voltages, and the fringes and positions of candidates."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from pulsequorum.api.bursts import SearchResult, searched
from pulsequorum.api.scans import PathLike, Scans, Workspace, checked_settings, split_options
from pulsequorum.config import schema
from pulsequorum.config.observation import Observation
from pulsequorum.config.settings import Config
from pulsequorum.errors import InputError
from pulsequorum.followup.fringes.calibration.calibrate import FringeTest
from pulsequorum.prepare.voltages.survey_file import read_survey
from pulsequorum.present.plots.calibration import calibrator_figure
from pulsequorum.present.plots.fringes import fringe_figure
from pulsequorum.products.fringe_parts import BASELINES, CALIBRATION, FRINGES
from pulsequorum.products.tables import read_table
from pulsequorum.run.stage import warn
from pulsequorum.run.stages import calibrate, correlate, cut_out, survey

_CUTOUTS = "cutouts"


@dataclass(frozen=True, kw_only=True)
class FringeTestResult:
    """Each station's clock and bands on each calibrator, as docs/fringes.md describes them."""

    calibration: pd.DataFrame = field(repr=False)
    # What to read the voltages with: the offsets that they had, and the wrong ones mended.
    clock_offsets_ms: dict[str, float]
    notes: list[str]
    folder: Path
    tests: Mapping[str, FringeTest] = field(repr=False)  # by scan, of those with a calibration
    workspace: Workspace = field(repr=False)

    def plot(self, scan: str | None = None) -> Figure:
        """The clocks and bands in one calibrator's scan, by default the first."""
        if not self.tests:
            raise InputError("plot", "no scan gave a calibration", "see the notes for the cause")
        if (scan := scan or next(iter(self.tests))) not in self.tests:
            remedy = f"use one of {', '.join(self.tests)}"
            raise InputError("plot", f"the scan {scan} gave no calibration", remedy)
        return calibrator_figure(self.tests[scan], scan)


@dataclass(frozen=True, kw_only=True)
class FringeResult:
    """Whether each candidate is coherent, and where it is, as docs/fringes.md describes it."""

    fringes: pd.DataFrame
    baselines: pd.DataFrame = field(repr=False)
    notes: list[str]
    folder: Path
    test: FringeTestResult = field(repr=False)
    found: SearchResult = field(repr=False)
    config: Config = field(repr=False)

    def plot(self, rank: int = 1) -> Figure:
        """One candidate's gate, position and baselines, for which it is correlated again."""
        name, table = self.found.ranked(rank, "plot")["id"], self.test.folder / CALIBRATION
        found = correlate.one_candidate(self.folder / _CUTOUTS, name, self.config, table)
        if isinstance(found, str):
            raise InputError("plot", f"{name} cannot be correlated: {found}", "give another rank")
        return fringe_figure(found, name)


def fringe_test(
    scans: Scans | None = None, *, folder: PathLike | None = None, **options: Any
) -> FringeTestResult:
    """Find each station's clock, and each band's delay and phase, on calibrators.

    Give `scans` of raw voltages, or else the `options` of `read_archive`, in which case only some
    seconds of each scan are read. Either way it takes `calibrators` and `calibrator_s`.
    """
    if scans is None:
        observation, config = split_options(options, "fringe_test")
        _check_voltages(observation, "fringe_test")
        workspace = Workspace(folder)
        workspace.path.mkdir(parents=True, exist_ok=True)
        path = workspace.fresh("survey") / "survey.json"
        return _test(path, observation, config, workspace, survey.run(observation, path, config))
    if not isinstance(scans, Scans):
        cause = f"scans is a {type(scans).__name__}"
        raise InputError("fringe_test", cause, "give the result of read_archive, or stations=")
    _check_voltages(scans.observation, "fringe_test")
    if others := [*(options.keys() - {"calibrators", "calibrator_s"}), *["folder"] * bool(folder)]:
        cause = f"{min(others)} cannot change scans that are read already"
        raise InputError("fringe_test", cause, "give it to read_archive")
    given = {key: scans.observation[key] for key in ("stations", "schedule", "bands")}
    given = {key: value for key, value in given.items() if value}
    given["calibrators"] = scans.observation.calibrators
    observation, config = split_options(given | options, "fringe_test")
    return _test(scans.workspace.survey, observation, config, scans.workspace, [])


def find_fringes(
    found: SearchResult, *, test: FringeTestResult | None = None, **settings: Any
) -> FringeResult:
    """Cut out, correlate and localise the candidates of a search of raw voltages.

    The clocks are those of a fringe `test`, which is run here unless it is given.
    """
    scans, where = searched(found, "find_fringes").scans, "find_fringes"
    _check_voltages(scans.observation, where)
    config = checked_settings({**found.settings, **settings}, where)
    if others := settings.keys() - schema.keys("fringes").keys():
        cause = f"{min(others)} is not a setting of the fringes"
        raise InputError(where, cause, "give it to find_bursts, whose settings are used here")
    if test is None:
        test = _test(scans.workspace.survey, scans.observation, config, scans.workspace, [])
    elif not isinstance(test, FringeTestResult):
        cause = f"test is a {type(test).__name__}"
        raise InputError(where, cause, "give the whole result of fringe_test")
    folder, candidates = scans.workspace.fresh("fringes"), found.folder / "candidates.parquet"
    notes = cut_out.run(scans.workspace.survey, candidates, folder / _CUTOUTS, config)
    output = correlate.Outputs(folder / FRINGES, folder / BASELINES)
    notes += correlate.run(folder / _CUTOUTS, output, config, calibration=test.folder / CALIBRATION)
    warn(notes)
    return FringeResult(
        fringes=read_table(folder / FRINGES, "fringes")[0],
        baselines=read_table(folder / BASELINES, "baselines")[0],
        notes=test.notes + notes,
        folder=folder,
        test=test,
        found=found,
        config=config,
    )


def _test(
    path: Path, observation: Observation, config: Config, workspace: Workspace, notes: list[str]
) -> FringeTestResult:
    stored, named = read_survey(path), observation.calibrators
    tests = {
        name: list(calibrate.fringe_tests(stored, name, config, named))
        for name in calibrate.scans_to_test(named, stored)
    }
    output = workspace.fresh("fringe-test") / CALIBRATION
    results = [calibrate.tabulate(name, own) for name, own in tests.items()]
    notes = notes + calibrate.gather(stored, results, output, config)
    warn(notes)
    table, record = read_table(output, calibrate.PRODUCT)
    return FringeTestResult(
        calibration=table,
        clock_offsets_ms=record["mended_ms"],
        notes=notes,
        folder=output.parent,
        tests={name: test for name, own in tests.items() for _, test in own if test.calibration},
        workspace=workspace,
    )


def _check_voltages(observation: Observation, where: str) -> None:
    if not (observation.schedule or observation.bands):
        remedy = "give VDIF or Mark5B files as stations, with a schedule or bands"
        raise InputError(where, "fringes need raw voltages", remedy)
