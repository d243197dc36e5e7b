"""The last lines of a run: the warnings of its scans, what it found, and which page to open."""

from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from pulsequorum.base.notes import WARNING, once_each
from pulsequorum.errors import InputError

_TOLD = ".told"  # beside an observation's logs, dated to when their warnings were last shown
_MAX_LISTED = 8  # observations; the campaign's page has the rest


def held_warnings(logs: Path, names: Iterable[str]) -> list[str]:
    """What the jobs of single scans have logged since this was last asked, each kind once.

    A campaign has thousands of such jobs, so they keep their warnings off the console.
    """
    lines = []
    for name in names:
        told = logs / name / _TOLD
        since = told.stat().st_mtime_ns if told.exists() else 0
        new = [log for log in sorted(told.parent.glob("*/*.log")) if log.stat().st_mtime_ns > since]
        logged = (line for log in new for line in log.read_text(errors="replace").splitlines())
        warnings = (line.removeprefix(WARNING) for line in logged if line.startswith(WARNING))
        lines += [f"{WARNING}{name}: {warning}" for warning in once_each(warnings)]
        if new:
            told.touch()
    return lines


def findings(results: Path, names: Iterable[str]) -> list[str]:
    """A line on each observation that has been searched, and one on the pages that exist."""
    names = list(names)
    tables = [path for name in names if (path := results / name / "candidates.parquet").exists()]
    lines = []
    for path in tables[:_MAX_LISTED]:
        with suppress(InputError):  # an unreadable table that this run did not need is no error
            lines.append(f"{path.parent.name}: {_counted(path)}")
    if len(tables) > _MAX_LISTED:
        lines.append(f"... and {len(tables) - _MAX_LISTED} more observations.")
    own = [results / names[0] / page for page in ("report.html", "review.html")]
    pages = [*own * (len(names) == 1), results / "index.html"]
    if made := [str(page) for page in pages if page.exists()]:
        lines.append(f"Open {made[0]}{', then ' * (len(made) > 1)}{' or '.join(made[1:])}.")
    return lines


def _counted(candidates: Path) -> str:
    from pulsequorum.products.tables import read_table  # pandas is slow to import

    table, record = read_table(candidates, "candidates")
    words = [f"{len(table)} candidate{'s' * (len(table) != 1)}"]
    for column, what in (
        ("is_confirmed", "confirmed by a second station"),
        ("matches_pulsar", "from the known pulsar"),
    ):
        if column in table and table[column].any():
            words.append(f"{table[column].sum()} {what}")
    if n_rejected := len(record.get("rejected", {}).get("id", ())):
        events = "event is" if n_rejected == 1 else "events are"
        return f"{', '.join(words)}; {n_rejected} rejected {events} kept for review."
    return f"{', '.join(words)}."
