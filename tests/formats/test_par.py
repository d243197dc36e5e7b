import numpy as np
import pytest

from pipeline import refusal
from pulsequorum.astro.sky import separation_deg
from pulsequorum.formats.ephemeris.par import read_par

CLEAN = """PSRB B0329+54
RAJ 03:32:59.4096
DECJ +54:34:43.329
F0 1.399541538720
F1 -4.011970e-15
PEPOCH 46473.0
DM 26.7641
"""


def parse(tmp_path, text, encoding="utf-8"):
    (tmp_path / "a.par").write_bytes(text.encode(encoding))
    return read_par(tmp_path / "a.par")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_files_as_people_save_them(tmp_path, encoding):
    untidy = CLEAN.replace("e-15", "D-15 1 1.4D-20").replace("DM 26.7641", "dm\t26.7641  # \xb10.1")
    untidy = ("# comment\nC F0 9.9\n\nJUMP -fe L 0.1\n" + untidy).replace("\n", "\r\n")
    assert parse(tmp_path, untidy, encoding) == parse(tmp_path, CLEAN)


@pytest.mark.parametrize("rate", ["2.04827e-15", "2.04827"])
def test_period_for_frequency(tmp_path, rate):
    text = CLEAN.replace("F0 1.399541538720", "P0 0.714519699726").replace(
        "F1 -4.011970e-15", f"P1 {rate}"
    )
    np.testing.assert_allclose(parse(tmp_path, text).spin[0], 1.399541538720, rtol=1e-11)
    np.testing.assert_allclose(parse(tmp_path, text).spin[1], -4.01197e-15, rtol=1e-5)


def test_ecliptic_coordinates(tmp_path):
    ra, dec = parse(tmp_path, CLEAN).direction
    tilt = np.radians(23.4392911)
    latitude = np.arcsin(np.sin(dec) * np.cos(tilt) - np.cos(dec) * np.sin(tilt) * np.sin(ra))
    longitude = np.arctan2(np.sin(ra) * np.cos(tilt) + np.tan(dec) * np.sin(tilt), np.cos(ra))
    text = CLEAN.replace("RAJ 03:32:59.4096", f"ELONG {np.degrees(longitude)}")
    text = text.replace("DECJ +54:34:43.329", f"ELAT {np.degrees(latitude)}")
    assert separation_deg(parse(tmp_path, text).direction, (ra, dec)) < 1e-4


def test_tcb_is_converted(tmp_path):
    ratio = parse(tmp_path, CLEAN + "UNITS TCB\n").spin[0] / parse(tmp_path, CLEAN).spin[0]
    assert ratio - 1 == pytest.approx(1.5505e-8, rel=1e-4)


def test_declination_just_south_of_the_equator(tmp_path):
    assert parse(tmp_path, CLEAN.replace("+54:34:43.329", "-00:30:00")).direction[1] == np.radians(
        -0.5
    )


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("DM 26", "BINARY ELL1\nDM 26", "neither T0 nor TASC"),
        ("DM 26", "BINARY BT_piecewise\nDM 26", "BINARY model BT_piecewise"),
        ("DM 26.7641", "", "no DM"),
        ("DM 26.7641", "DM 26,7641", "26,7641"),
        ("F0 1.399541538720", "F0 0", "F0"),
        ("F0 1.399541538720", "", "neither F0 nor P0"),
        ("PEPOCH 46473.0", "", "PEPOCH"),
        ("03:32:59.4096", "33:32:59", "position"),
    ],
)
def test_refusals(tmp_path, old, new, words):
    refusal(lambda: parse(tmp_path, CLEAN.replace(old, new)), "a.par", words)
