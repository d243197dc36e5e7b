"""Count the groups in which candidates are correlated, so that their jobs can be planned."""

import math
from pathlib import Path

from pulsequorum.config.settings import Config
from pulsequorum.products.documents import write_document
from pulsequorum.products.voltage_cutouts import read_candidates
from pulsequorum.run.planning.voltages import GROUP_SIZE


def run(candidates: Path, output: Path, config: Config) -> None:
    """Group `i` has the `GROUP_SIZE` candidates from rank `i` times that."""
    count = min(len(read_candidates(candidates)), config.fringes.max_correlated)
    content = {"n_groups": math.ceil(count / GROUP_SIZE)}
    write_document(output, "groups of candidates", config.part("fringes.max_correlated"), content)
