"""Warnings are shown once for an observation, and a run ends with what it found."""

import logging
import os

import pandas as pd

from pulsequorum.base.notes import fact, once_each
from pulsequorum.products.tables import write_table
from pulsequorum.run import stage
from pulsequorum.run.planning.closing import findings, held_warnings


def test_warnings_of_one_kind_are_one_line_that_names_every_station():
    lost = "scan{}: {} loses {}% of its data: {}% in {} channels"
    warnings = [
        lost.format(i, name, 10 + i, i, "dead") for i, name in enumerate(["KP", "O8", "KP"])
    ]
    other = lost.format(5, "KP", 20, 20, "noisy")
    assert once_each([*warnings, other]) == [
        f"{warnings[0]} [2 more like this, also for O8; the report has all]",
        other,
    ]


def test_facts_are_no_warnings(caplog):
    caplog.set_level(logging.INFO)
    stage.warn([f"s1: {fact('KP starts late')}", "s1: KP is deaf"])
    assert [record.levelname for record in caplog.records] == ["INFO", "WARNING"]


def test_held_warnings_are_shown_once_and_again_after_a_rerun(tmp_path):
    logs = [tmp_path / "a" / f"scan{i}" / "read.log" for i in range(3)]
    for i, log in enumerate(logs):
        log.parent.mkdir(parents=True)
        log.write_text(f"reading: 50%\nnote: KP starts late\nwarning: scan{i}: KP has no data\n")
    (line,) = held_warnings(tmp_path, ["a", "not begun"])
    assert line.startswith("warning: a: scan0: KP has no data [2 more")
    assert held_warnings(tmp_path, ["a"]) == []
    os.utime(logs[1], (later := logs[1].stat().st_mtime + 60, later))
    assert held_warnings(tmp_path, ["a"]) == ["warning: a: scan1: KP has no data"]


def test_findings_name_only_pages_that_exist(tmp_path):
    assert findings(tmp_path, ["a"]) == []
    table = pd.DataFrame({"is_confirmed": [True, False], "matches_pulsar": False})
    write_table(tmp_path / "a/candidates.parquet", table, "candidates", {}, rejected={"id": "xyz"})
    (tmp_path / "a/review.html").touch()
    assert findings(tmp_path, ["a"]) == [
        "a: 2 candidates, 1 confirmed by a second station; 3 rejected events are kept for review.",
        f"Open {tmp_path}/a/review.html.",
    ]
