"""Write an observation's candidates for FETCH."""

from collections.abc import Sequence
from pathlib import Path

from pulsequorum.formats.export import fetch
from pulsequorum.products.cutouts import WHY_NONE, each_planes
from pulsequorum.products.files import atomic_folder
from pulsequorum.products.tables import read_table
from pulsequorum.rank.summary import SearchSummary


def run(candidates: Path, cutouts: Sequence[Path], output: Path) -> list[str]:
    """Write a file for each candidate with a cut-out, and their list, into the folder `output`."""
    table, record = read_table(candidates, "candidates")
    timelines = {s.timeline.scan: s.timeline for s in map(SearchSummary.of, record["scans"])}
    listed, absent = {}, []
    with atomic_folder(output) as folder:
        for row, planes in each_planes(table, list(timelines), cutouts):
            if planes is None:
                absent.append(row["id"])
                continue
            attrs = fetch.attributes(row, timelines[row["scan"]], planes.freq_mhz)
            attrs["image_tsamp"], name = planes.sample_s, f"{attrs['cand_id']}.h5"
            fetch.write_candidate(folder / name, planes.freq_time, planes.dm_time, attrs)
            listed[row["rank"]] = attrs | {"h5": name}
        text = fetch.listing(listed[rank] for rank in sorted(listed))
        (folder / "candidates.csv").write_text(text, encoding="utf-8")
        notes = [f"{len(absent)} candidate(s) are left out for FETCH, as {WHY_NONE}"] * bool(absent)
        if absent:
            (folder / "left_out.txt").write_text("\n".join([*notes, *absent, ""]), encoding="utf-8")
    return notes
