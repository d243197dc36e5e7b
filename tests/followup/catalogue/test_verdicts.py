"""Verdicts as people and spreadsheets save them."""

import pandas as pd
import pytest

from pipeline import refusal
from pulsequorum.followup.campaign.verdicts import with_verdicts

IDS = ["a_20201217T210001.3", "a_20201217T210003.3", "a_20201217T210005.3"]
BURSTS = pd.DataFrame(
    {
        "id": IDS,
        "search_mjd": [59200.875 + seconds / 86400 for seconds in (1.2, 3.2, 5.2)],
        "search_dm": 350.5,
        "search_width_ms": 3.0,
        "search_freq_low_mhz": 1254.0,
        "search_freq_high_mhz": 1510.0,
        "ref_freq_mhz": 1510.0,
    }
)
HEADER = "id,verdict,mjd,dm,note\n"
SAVED = (
    HEADER + f"{IDS[0]},sky,59200.8750138889,350.5,'=é\n{IDS[1]},interference,,,\n{IDS[2]},,,,\n"
)


def read(tmp_path, text, encoding="utf-8"):
    (path := tmp_path / "v.csv").write_text(text, encoding=encoding)
    return with_verdicts(BURSTS, path)


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (SAVED.replace("\n", "\r\n"), "utf-8-sig"),
        (SAVED.replace(",", "\t"), "utf-16"),
        ("sep=;\n" + SAVED.replace(",", ";").replace("350.5", "350,5") + ";;;;\n", "cp1252"),
        ("Our verdicts\n\n" + SAVED.replace("sky", " Sky ").replace("id,v", '"ID",V'), "utf-8"),
        (f"note,verdict,by,id\n=é,sky,me,{IDS[0]}\n,RFI,me,{IDS[1]}", "utf-8"),
        (SAVED + SAVED, "utf-8"),
    ],
)
def test_a_resaved_file_gives_the_same_verdicts(tmp_path, text, encoding):
    table, lost, notes = read(tmp_path, text, encoding)
    assert list(table["verdict"]) == ["sky", "interference", ""]
    assert list(table["verdict_note"]) == ["=é", "", ""]
    assert not lost and ["Latin-1" in note for note in notes] == [True] * (encoding == "cp1252")


@pytest.mark.parametrize(
    ("row", "place"),
    [
        ("old_name,sky,59200.8750370370,352", 1),
        (",sky,59200.8750370370,", 1),
        ("a_20201217T210003.4,sky,59200.87504,351", 1),  # rounded, so the id gives the time
        ("a_20201217T210003.4,sky,59200.87504,600", None),
        ("a_20201217T210004.3,sky,59200.87504,351", None),
        ("old_name,sky,59200.87504,351", None),
    ],
)
def test_a_changed_id_is_matched_by_time_and_dm_or_else_reported(tmp_path, row, place):
    table, lost, (note,) = read(tmp_path, HEADER + row)
    assert list(table.index[table["verdict"] == "sky"]) == [place] * (place is not None)
    assert len(lost) == (place is None)
    assert ("line 2" if lost else "by time and DM") in note


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (HEADER + f"{IDS[0]},skye", ["line 2", "skye", "unsure"]),
        (HEADER + f"{IDS[0]},sky\n{IDS[0]},unsure", ["lines 2 and 3"]),
        (HEADER + ",sky", ["line 2", "neither"]),
        (HEADER + f'{IDS[0]},sky,,,"open\n{IDS[1]},sky,,,\n', ["quotation mark"]),
        ("name,class\nx,sky", ["no header"]),
        ("", ["no header"]),
        ("PK\3\4\0\0\0x", ["not a text file"]),
    ],
)
def test_a_bad_file_is_refused_in_one_line(tmp_path, text, words):
    refusal(lambda: read(tmp_path, text), "v.csv", *words)
