"""The pages, in headless Chromium."""

import csv

import matplotlib.image
import numpy as np
import pandas as pd
import pytest

from pulsequorum.followup.campaign.known import identify
from pulsequorum.products.tables import read_table, write_table

REVIEWING = "candidates bursts cutouts"
MARKUP = '</script><img src=x onerror="document.title=1">'
# The column of a canvas with the most yellow, as a share of the picture's width.
BRIGHTEST = """[...document.querySelectorAll("canvas")].map((canvas) => {
  const width = canvas.width - 58;
  const { data } = canvas.getContext("2d").getImageData(50, 0, width, canvas.height);
  const sums = Array(width).fill(0);
  for (let i = 0; i < data.length; i += 4) {
    sums[(i / 4) % width] += data[i + 1] > 190 && data[i + 2] < 110;
  }
  return sums.indexOf(Math.max(...sums)) / width;
})"""


def rewritten(campaign, folder, change):
    """The tables of candidates and bursts, each changed, as the flags of a stage."""
    for name in ("candidates", "bursts"):
        table, record = read_table(campaign.folder / f"{name}.parquet", name)
        settings = record.pop("settings")
        del record["product"], record["units"]
        write_table(folder / name, change(table), name, settings, **record)
    return {name: folder / name for name in ("candidates", "bursts")}


@pytest.fixture
def opened(browser):
    def open_anew(path):
        browser.open(path)
        browser.value("localStorage.clear()")
        browser.reload()
        return browser

    return open_anew


def test_keys_give_verdicts_that_survive_a_reload_and_reach_the_catalogue(
    campaign, stage, opened, tmp_path
):
    page = opened(stage("review", campaign.folder, tmp_path / "review.html", REVIEWING))
    ids = list(pd.read_parquet(campaign.folder / "candidates.parquet")["id"])
    page.press("s", "i", "ArrowRight", "u", "s", "k", "x", "Home", "c", *"=1+1, sí", "Enter", "n")
    assert ids[2] in page.text("#heading")
    page.reload()
    assert ids[2] in page.text("#heading") and page.text("#progress").startswith("3 of")
    assert "Confirmed" in page.text("#reasons") and "Jy ms" in page.text("#facts")
    assert {e["request"]["url"][:5] for e in page.seen("Network.requestWillBeSent")} == {"file:"}
    saved = page.download("d", tmp_path / "night_verdicts.csv")
    rows = list(csv.DictReader(saved.read_text("utf-8-sig").splitlines()))
    assert [row["id"] for row in rows] == ids and rows[0]["note"] == "'=1+1, sí"
    verdicts = f"--verdicts=night={saved}"
    path = stage("catalogue", campaign.folder, tmp_path / "all", "bursts completeness", verdicts)
    table = pd.read_parquet(path).set_index("id").loc[ids]
    assert list(table["verdict"][:5]) == ["sky", "interference", "", "unsure", ""]
    assert table["verdict_note"].iloc[0] == "=1+1, sí"

    # A later edit of the file wins over the browser's memory, and a stranger's row is kept.
    edited = saved.read_text("utf-8-sig").replace("interference", "sky") + "gone,unsure,,,\n"
    saved.write_text(edited, "utf-8")
    stage("review", campaign.folder, tmp_path / "review.html", REVIEWING, verdicts=saved)
    page.reload()
    assert "interference" not in page.text("#list") and "fit no one" in page.text("#cuts")
    assert "gone,unsure" in page.download("d", tmp_path / "2" / saved.name).read_text("utf-8")


def test_every_panel_shows_the_burst_in_its_middle(campaign, stage, opened, tmp_path):
    first = pd.read_parquet(campaign.folder / "candidates.parquet")["id"][0]
    matplotlib.image.imsave(tmp_path / f"{first}.png", np.eye(7))
    path = stage("review", campaign.folder, tmp_path / "r.html", REVIEWING, fringes=tmp_path)
    page = opened(path)
    assert page.value(BRIGHTEST) == pytest.approx([0.5] * 4, abs=0.06)  # all, DM plane, 2 stations
    fringes = "document.getElementById('fringes')"
    assert page.value(f"[{fringes}.hidden, {fringes}.naturalWidth]") == [False, 7]
    page.press("j")
    assert page.value(f"{fringes}.hidden")


def test_2000_candidates_are_all_listed_with_the_pulsars_last(campaign, stage, opened, tmp_path):
    def many(table):
        rank = np.arange(1, 2001)
        copies = table.iloc[rank % len(table)]
        return copies.assign(id=[f"c{i}" for i in rank], rank=rank, matches_pulsar=rank <= 1990)

    swapped = rewritten(campaign, tmp_path, many)
    flags = "cutouts", "--max-reviewed=20"
    page = opened(stage("review", campaign.folder, tmp_path / "r.html", *flags, **swapped))
    assert page.text("#heading") == "1 of 2000: c1991"
    assert "only the first 20 are drawn" in page.text("#cuts")
    assert page.value("document.querySelectorAll('canvas').length") == 4  # not all at once
    page.press("End", "i")
    assert page.text("#heading") == "2000 of 2000: c1990 (known pulsar)"
    assert not page.value("document.getElementById('undrawn').hidden")
    assert page.text("#progress") == "1 of 2000 marked"


def test_a_listed_pulsar_comes_last_and_is_not_counted(campaign, stage, opened, tmp_path):
    bursts = pd.read_parquet(campaign.folder / "bursts.parquet")
    best = bursts.iloc[0]
    other = bursts[abs(bursts["dm"] - best["dm"]) > 30].iloc[0]
    with (own := tmp_path / "own.csv").open("w") as file:
        at = best["pointing_ra_deg"], best["pointing_dec_deg"]
        rows = [(MARKUP, *at, best["dm"], "pulsar"), ("R", *at, other["dm"], "repeater")]
        csv.writer(file).writerows([("name", "ra", "dec", "dm", "kind"), *rows])
    swapped = rewritten(campaign, tmp_path, lambda t: identify(t, own)[0] if "dm_error" in t else t)
    n_pulsar = (pd.read_parquet(swapped["bursts"])["known_source"] == MARKUP).sum()
    flags = "cutouts", "--max-reviewed=1"
    page = opened(stage("review", campaign.folder, tmp_path / "r.html", *flags, **swapped))
    assert best["id"] not in page.text("#heading") and "repeater" in page.text("#list")
    assert page.value("document.getElementById('undrawn').hidden")
    page.press("End")
    assert f"(known pulsar {MARKUP})" in page.text("#heading") and MARKUP in page.text("#facts")
    index = f"--index={tmp_path / 'i.html'}"
    stage(
        "catalogue",
        campaign.folder,
        tmp_path / "all",
        "completeness",
        index,
        bursts=swapped["bursts"],
    )
    page.open(tmp_path / "i.html")
    assert f"{len(bursts) - n_pulsar}\ncounted as bursts" in page.text(".tiles")
    assert page.text("#bursts").count(MARKUP) == n_pulsar > 0


def test_users_text_stays_text(campaign, stage, opened, tmp_path):
    swapped = rewritten(campaign, tmp_path, lambda t: t.assign(source=MARKUP, id="-" + t["id"]))
    first = pd.read_parquet(swapped["bursts"])["id"][0]
    with (verdicts := tmp_path / "v.csv").open("w") as file:
        csv.writer(file).writerows([("id", "verdict", "note"), (first, "sky", MARKUP)])
    path = stage(
        "review", campaign.folder, tmp_path / "r.html", "cutouts", verdicts=verdicts, **swapped
    )
    page = opened(path)
    assert MARKUP in page.text("#facts")
    assert page.value("document.getElementById('note').value") == MARKUP
    assert f"\n'{first},sky" in page.download("d", tmp_path / "night_verdicts.csv").read_text(
        "utf-8"
    )
    more = f"--verdicts=night={tmp_path / 'night_verdicts.csv'}", f"--index={tmp_path / 'i.html'}"
    stage(
        "catalogue",
        campaign.folder,
        tmp_path / "all",
        "completeness",
        *more,
        bursts=swapped["bursts"],
    )
    page.open(tmp_path / "i.html")
    assert page.value("document.images.length") == 0
    assert page.text("#bursts").count(MARKUP) == len(pd.read_parquet(tmp_path / "all")) + 1
    folder = stage(
        "fetch", campaign.folder, tmp_path / "f", "cutouts", candidates=swapped["candidates"]
    )
    assert pd.read_csv(folder / "candidates.csv")["id"][0] == f"'{first}"
