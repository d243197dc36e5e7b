"""When each row of a PSRFITS file starts."""

import numpy as np

from pulsequorum.formats.fits_tables import Table

_MAX_ROWS = 1e7  # since the start of the observation: months of any real backend
_ROUNDING = 0.75  # in samples: a row this near its expected place has not moved


def row_starts(
    table: Table, sample_s: float, row_samples: int, rows_before: int
) -> tuple[float, list[int], list[str]]:
    """The first row's start in s, every row's start in samples from there, and any warning.

    Times are those of OFFS_SUB, to the sample. Without them, rows follow each other.
    """
    row_s, notes = sample_s * row_samples, []
    stored = table.column("OFFS_SUB") if "OFFS_SUB" in (table.dtype.names or ()) else np.zeros(1)
    offsets = stored.astype(float) / sample_s
    is_set = offsets.any() and (offsets.size == 1 or np.ptp(offsets) != 0)
    in_range = offsets[0] >= 0 and offsets[-1] < _MAX_ROWS * row_samples
    if not (is_set and in_range and np.all(np.diff(offsets) > row_samples / 2)):
        if is_set:
            notes.append(
                f"{table.path}: its OFFS_SUB times are impossible, so its rows are taken to follow "
                "each other; a lost row would make all later times wrong"
            )
        return rows_before * row_s, list(range(0, table.n_rows * row_samples, row_samples)), notes
    slack = max(_ROUNDING, 2 * float(np.spacing(stored[-1])) / sample_s)

    def snapped(samples: float, unit: float) -> float:
        nearest = round(samples / unit) * unit
        return nearest if abs(samples - nearest) <= min(slack, unit / 2) else samples

    # OFFS_SUB should be the centre of a row. If it is a whole number of rows, it gives the start.
    first = snapped(offsets[0], row_samples / 2)
    first -= row_samples / 2 if first % row_samples else 0
    starts = [0]
    for offset in (offsets[1:] - offsets[0]).tolist():
        starts.append(starts[-1] + round(snapped(offset - starts[-1], row_samples)))
    if hidden := int(np.maximum(row_samples - np.diff(starts), 0).sum()):
        notes.append(
            f"{table.path}: its rows overlap in time according to OFFS_SUB, so {hidden} of its "
            f"{table.n_rows * row_samples} samples are unused"
        )
    return float(first * sample_s), starts, notes
