"""The manual's links, and the files of the package that it names."""

import re
from urllib.parse import unquote

import pytest

from pulsequorum.base.bundle import ROOT, SCRIPTS

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
PACKAGE = SCRIPTS / "pulsequorum"


def prose(page):
    return re.sub(r"^```.*?^```", "", page.read_text("utf-8"), flags=re.DOTALL | re.MULTILINE)


def anchors(page):
    """The ids that GitHub gives the headings, and those that the page sets itself."""
    text = prose(page)
    headings = re.findall(r"^#+ (.*)", text, re.MULTILINE)
    slugs = {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}
    return slugs | set(re.findall(r'<a id="([^"]+)"', text))


def links(page):
    found = re.findall(r"\]\(([^)\s]+)\)", re.sub(r"`[^`]*`", "", prose(page)))
    return [link for link in found if not re.match(r"[a-z]+:", link)]


def broken_links(page):
    broken = []
    for link in links(page):
        path, _, anchor = unquote(link).partition("#")
        target = page.parent / path if path else page
        if not target.exists() or (anchor and anchor not in anchors(target)):
            broken.append(link)
    return broken


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_and_anchor_resolves(page):
    assert broken_links(page) == []


def test_a_missing_file_or_heading_is_found(tmp_path):
    (page := tmp_path / "a.md").write_text(
        "# The paper's `k`, 2.1\n```\n# comment\n```\n"
        "[a](#the-papers-k-21) [b](a.md#comment) ![c](c.png) [d](https://example.org)\n"
    )
    assert broken_links(page) == ["a.md#comment", "c.png"]


def test_the_index_lists_every_page():
    listed = {link.partition("#")[0] for link in links(ROOT / "docs/index.md")}
    assert {page.name for page in PAGES[1:]} - listed == {"index.md"}


def test_the_architecture_lists_every_folder():
    folders = {f"../scripts/pulsequorum/{p.parent.name}" for p in PACKAGE.glob("*/__init__.py")}
    assert folders <= set(links(ROOT / "docs/architecture.md"))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_module_that_a_page_names_exists(page):
    folders = (SCRIPTS, ROOT / "tests", ROOT / "benchmarks")
    files = [path.as_posix() for folder in folders for path in folder.rglob("*.py")]
    named = re.findall(r"`(\w+/[\w/]+\.py)`", prose(page))
    assert [name for name in named if not any(f.endswith(f"/{name}") for f in files)] == []
