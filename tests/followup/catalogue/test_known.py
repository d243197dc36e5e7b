"""Naming the known source that fits a candidate."""

import math
import sys

import astropy.units as u
import numpy as np
import pandas as pd
import pytest
from astropy.coordinates import SkyCoord

import pulsequorum as pq
from pipeline import refusal
from pulsequorum.followup.campaign.known import BLANK, identify
from pulsequorum.followup.campaign.sources import LISTS, known_sources
from pulsequorum.formats.lists.sources import read_sources

PULSAR = SkyCoord("03h32m59.41s +54d34m43.3s")  # B0329+54, at DM 26.76
ROW = {
    "source": "target",
    "dm": 26.8,
    "dm_error": 0.3,
    "is_measured": True,
    "width_ms": 4.0,
    "freq_low_mhz": 1300.0,
    "freq_high_mhz": 1500.0,
    "snr_KP": 12.0,
    "is_coherent": False,
    "ra_deg": math.nan,
    "dec_deg": math.nan,
    "error_arcsec": math.nan,
}
HEADER = "name,ra,dec,dm\n"


def table(pointing=PULSAR, **changes):
    where = {"pointing_ra_deg": pointing.ra.deg, "pointing_dec_deg": pointing.dec.deg}
    return pd.DataFrame([ROW | where | changes])


def named(pointing=PULSAR, own=None, **changes):
    return identify(table(pointing, **changes), own)[0].iloc[0]


def away(arcmin, centre=PULSAR):
    return centre.directional_offset_by(70 * u.deg, arcmin * u.arcmin)


@pytest.fixture(autouse=True)
def without_mwprop(monkeypatch):
    monkeypatch.setitem(sys.modules, "mwprop", None)


@pytest.fixture
def saved(tmp_path):
    def save(text, encoding="utf-8"):
        (tmp_path / "own.csv").write_text(text, encoding)
        return tmp_path / "own.csv"

    return save


def test_a_name_needs_both_the_beam_and_the_dm():
    found = named(away(10))
    assert (found["known_source"], found["known_source_kind"]) == ("B0329+54", "pulsar")
    assert found["known_source_offset_arcmin"] == pytest.approx(10, abs=0.01)
    assert "Manchester" in found["known_source_reference"]
    # A dish of 25 m has its first null 39 arcminutes out at 1300 MHz, and 10 at 5000.
    assert [named(away(far))["known_source"] for far in (38, 41)] == ["B0329+54", ""]
    assert named(away(12), freq_low_mhz=5000, freq_high_mhz=5200)["known_source"] == ""
    assert named(dm=35)["known_source"] == ""
    assert named(dm=35, dm_error=3)["known_source"] == "B0329+54"
    unmeasured = {"is_measured": False, "dm_error": math.nan}
    assert [named(dm=dm, **unmeasured)["known_source"] for dm in (32, 50)] == ["B0329+54", ""]


def test_a_bright_burst_in_a_narrow_band_does_not_hide_behind_a_pulsar():
    assert named(dm=50, dm_error=1.5, freq_high_mhz=1332)["known_source"] == ""


def test_the_beam_is_that_of_the_dishes_that_saw_it():
    assert named(away(20), snr_KP=0.5, snr_EF=15)["known_source"] == ""
    assert named(away(20), snr_KP=8, snr_EF=4)["known_source"] == "B0329+54"
    at_effelsberg = {"KP": [4033947, 486991, 4900431]}
    assert identify(table(away(20)), None, at_effelsberg)[0]["known_source"][0] == ""


def test_fringes_confirm_or_refute_a_name():
    def placed(at, error_arcsec=2.0):
        fringes = {"ra_deg": at.ra.deg, "dec_deg": at.dec.deg, "error_arcsec": error_arcsec}
        return named(away(10), is_coherent=True, **fringes)

    assert placed(away(0.1))["known_source_offset_arcmin"] == pytest.approx(0.1, abs=0.01)
    assert placed(away(2), error_arcsec=40)["known_source"] == "B0329+54"
    refuted = placed(away(2))
    assert refuted["known_source"] == "" and "B0329+54" in refuted["known_source_note"]
    assert "120 arcsec" in refuted["known_source_note"]


@pytest.mark.parametrize(
    ("position", "dms", "name"),
    [
        ("05h31m58.7s +33d08m52.5s", (552, 565, 572), "FRB 20121102A"),
        ("01h58m00.75s +65d43m00.3s", (349, 353), "FRB 20180916B"),
        ("05h08m03.5s +26d03m38.4s", (410, 420), "FRB 20201124A"),
        ("23h09m04.9s +48d42m25.4s", (218, 224), "FRB 20220912A"),
        ("21h27m39.83s +04d19m46.0s", (524, 533), "FRB 20240114A"),
        ("19h34m55.68s +21d53m48.2s", (332.7,), "SGR 1935+2154"),
    ],
)
def test_repeaters_are_known_over_the_range_of_their_dms(position, dms, name):
    at = SkyCoord(position)
    for dm in dms:
        found = named(at, dm=dm)
        assert (found["known_source"], found["known_source_kind"]) == (name, "repeater")
        assert found["known_source_offset_arcmin"] < 0.1 and found["known_source_reference"]


def test_the_other_pulsars_of_a_cluster_are_noted():
    found = named(SkyCoord("00h24m05s -72d04m53s"), dm=24.4)
    assert found["known_source"][1:8] in ("0024-72", "0021-72")
    assert "also fits" in found["known_source_note"] and "more" in found["known_source_note"]


def test_a_pulsar_with_a_rough_position_is_known_outside_a_narrow_beam():
    rough = SkyCoord(310, -21, unit="deg")
    assert named(away(25, rough), dm=24, snr_KP=np.nan, snr_GB=9)["known_source"] == "J2040-21"


def test_without_a_pointing_the_scans_name_stands_in():
    lost = {"pointing_ra_deg": math.nan, "pointing_dec_deg": math.nan}
    assert named(source="PSR_0329+54", **lost)["known_source"] == "B0329+54"
    assert named(source="FRB121102", dm=560, **lost)["known_source"] == "FRB 20121102A"
    assert named(source="B0329+54", dm=300, **lost)["known_source"] == ""
    assert "pointing is unknown" in named(**lost)["known_source_note"]


def test_a_users_sources_add_to_the_built_in_ones_and_replace_them(saved):
    own = saved(HEADER + "mine,03:33:00,+54:35:00,400\n")
    assert named(own=own, dm=402)[["known_source", "known_source_kind"]].tolist() == [
        "mine",
        "repeater",
    ]
    assert named(own=own)["known_source"] == "B0329+54"
    own = saved(HEADER + "PSR B0329+54,53.2475,54.5787,90\n")
    assert [named(own=own, dm=dm)["known_source_kind"] for dm in (26.8, 90)] == ["", "pulsar"]


def test_a_table_without_rows_gets_the_columns():
    found = identify(table()[:0])[0]
    assert dict(found[list(BLANK)].dtypes) == dict(identify(table())[0][list(BLANK)].dtypes)


def test_the_built_in_pulsars_are_those_of_the_catalogue(shared):
    listed = pd.read_csv(shared / "pulsars.csv")
    pulsars = [source for source in known_sources() if source.kind == "pulsar"]
    assert [source.name for source in pulsars] == listed["name"].tolist()
    figures = [(*np.degrees(source.direction), source.dm) for source in pulsars]
    np.testing.assert_allclose(figures, listed[["ra_deg", "dec_deg", "dm"]], atol=1e-9)
    assert all(source.reference for source in read_sources(LISTS / "repeaters.csv"))


def test_real_giant_pulses_are_the_crabs(shared):
    files = [shared / "real" / f"crab_{i}.fil" for i in (1, 2)]
    found = pq.find_bursts(pq.read_archive(stations={"PA": files}), dm_max=100)
    assert set(pq.measure_bursts(found).bursts["known_source"]) == {"B0531+21"}


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("Source;RA (deg);Dec (deg);DM (pc/cm³)\r\nA;82,5;-0,5;1.205\r\n;;;\r\n", "cp1252"),
        ('My list\n\nDM\tName\tRAJ\tDECJ\n"1,205.0"\tA\t5:30:00\t-0:30:00\n', "utf-16"),
        (
            "name,ra,dec,dm,\n# a note\n A ,05h30m00s,\N{MINUS SIGN}00°30'00\",1.205E+03,\n",
            "utf-8-sig",
        ),
        ('sep=,\nname,RA (h),dec,dm\nA,5.5,\'-00 30 00,"1,205"\nA,5.5,-.5,1205\n', "utf-8"),
    ],
)
def test_a_list_as_spreadsheets_save_it(saved, text, encoding):
    (source,) = read_sources(saved(text, encoding))
    assert (source.name, source.dm) == ("A", 1205)
    assert np.degrees(source.direction) == pytest.approx([82.5, -0.5])


def test_positions_as_text_say_nothing_of_the_decimal_mark(saved):
    rows = "name;ra;dec;dm\nA;5:30:00.5;1:00:00.5;26,764\nB;5:30:00.5;1:00:00.5;2,969\n"
    assert [source.dm for source in read_sources(saved(rows))] == [26.764, 2.969]


def test_positions_in_astropys_forms_come_back(saved):
    rng = np.random.default_rng(3)
    sky = SkyCoord(rng.uniform(0, 360, 60), rng.uniform(-1, 1, 60) ** 3 * 90, unit="deg")
    forms = [("decimal", {}), ("dms", {}), ("hmsdms", {}), ("hmsdms", {"sep": ":"})]
    for style, options in forms:
        cells = (text.replace(" ", ",") for text in sky.to_string(style, precision=6, **options))
        sources = read_sources(saved(HEADER + "".join(f"{i},{c},5\n" for i, c in enumerate(cells))))
        found = SkyCoord([source.direction for source in sources], unit="rad")
        assert found.separation(sky).arcsec.max() < 0.01


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("name,ra,dec\nA,1,2\n", "column dm"),
        ("name,ra,raj,dec,dm\n", "two columns"),
        (HEADER + "A,1,2,\n", "line 2 has no dm"),
        (HEADER + "A,1,2,nine\n", "nine"),
        (HEADER + "A,1,95,9\n", "not on the sky"),
        (HEADER + "A,31:58.7,08:52.5,9\n", "spreadsheet"),
        (HEADER + "A,5:31:59 PM,33:08:52,9\n", "formatted as text"),
        (HEADER + "A,5.5,33:08:52,9\n", "hours or in degrees"),
        (HEADER + "A,82,5,33,1,9\n", "more cells"),
        (HEADER + 'A,82,33,"1,205"\n', "two ways"),
        (HEADER + '"A,1,2,3\nB,1,2,3\n', "not closed"),
        (HEADER + "A,1,2,3\na,1,2,4\n", "lines 2 and 3"),
        ("name,ra (rad),dec (rad),dm\nA,1,1,3\n", "radians"),
        ("name,ra,dec,dm,kind\nA,1,2,3,star\n", "star"),
    ],
)
def test_a_doubtful_list_is_refused(saved, text, words):
    refusal(lambda: read_sources(saved(text)), "own.csv", words)


def test_the_galaxys_dm_is_asked_for_once_a_pointing(tmp_path, monkeypatch):
    assert math.isnan(named()["galactic_dm_max"])
    monkeypatch.delitem(sys.modules, "mwprop")
    (folder := tmp_path / "mwprop" / "nemod").mkdir(parents=True)
    (folder.parent / "__init__.py").touch()
    (folder / "NE2025.py").write_text(  # a stand-in, which gives the latitude and counts its calls
        "calls = []\n"
        "def ne2025(l, b, kpc, direction, classic):\n"
        "    calls.append(print('chatter', end=''))\n"
        "    return {}, {'DM': 1000 * len(calls) + b}, {}, {}\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    pole = SkyCoord(0, 90, unit="deg", frame="galactic").icrs
    rows = pd.concat([table(), table(pole), table(), table(pointing_ra_deg=math.nan)])
    found, notes = identify(rows.reset_index(drop=True))
    expected = [1000 - 1.22, 2090, 1000 - 1.22, math.nan]
    assert found["galactic_dm_max"].tolist() == pytest.approx(expected, abs=0.02, nan_ok=True)
    assert not notes
    (folder / "NE2025.py").write_text("raise PermissionError('read-only')")
    found, (note,) = identify(table())
    assert found["known_source"][0] == "B0329+54" and "mwprop" in note and "read-only" in note
