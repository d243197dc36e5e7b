"""Templates into pages that need no other file."""

import base64
from pathlib import Path
from typing import Any

import jinja2

from pulsequorum import __version__
from pulsequorum.base.bundle import WORKFLOW
from pulsequorum.formats.export.candidates import utc
from pulsequorum.products.files import atomic


def figures(folder: Path) -> dict[str, str]:
    """The PNG files in `folder` as data URIs, by name."""
    return {
        path.stem: "data:image/png;base64," + base64.b64encode(path.read_bytes()).decode()
        for path in sorted(folder.glob("*.png"))
    }


def number(value: float | None, form: str = ".3g") -> str:
    """`value` in the given format, or a dash if there is none."""
    return "\N{EN DASH}" if value is None or value != value else format(value, form)


def fill(template: str, **values: Any) -> str:
    """Render a template of `workflow/report`. Every value is escaped."""
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(WORKFLOW / "report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(number=number, utc=utc)
    return environment.get_template(template).render(version=__version__, **values)


def write(path: Path, text: str) -> None:
    """Write a page, which appears only when complete."""
    with atomic(path) as partial:
        partial.write_text(text, encoding="utf-8", errors="replace")
