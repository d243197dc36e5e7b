"""A table of channel centres, in any order and with gaps, as evenly spaced bands."""

from dataclasses import replace

import numpy as np

from pulsequorum.errors import InputError
from pulsequorum.formats.model import Filterbank, even_runs

# In channels: above the rounding of 32-bit floats, and well below the smearing of one channel.
_OFF_GRID = 0.1
_MAX_BANDS = 1024  # every band costs a pass in reading, and no backend splices so many

_Run = tuple[np.ndarray, float]  # columns of the file in ascending frequency, and their step


def with_channels(file: Filterbank, freq_mhz: np.ndarray) -> Filterbank:
    """`file` with the channels of a table, which is in the order of the file's columns."""
    if not np.all((freq_mhz > 0) & (freq_mhz < 1e7)) or np.ptp(freq_mhz) == 0:
        raise InputError(file.path, "its table of frequencies is impossible", "mend the header")
    rising = np.arange(freq_mhz.size)[:: -1 if np.median(np.diff(freq_mhz)) < 0 else 1]
    # Sorting would interleave bands that overlap, and the file's order may mix sidebands.
    orders = (rising, np.argsort(freq_mhz, kind="stable"))
    runs = min((_runs(freq_mhz, order) for order in orders), key=len)
    if len(runs) > _MAX_BANDS:
        cause = f"its channels make {len(runs)} evenly spaced bands, over the limit of {_MAX_BANDS}"
        raise InputError(file.path, cause, "mend its table of frequencies")
    bands = [(float(freq_mhz[columns[0]]), step, columns.size) for columns, step in runs]
    columns = np.concatenate([columns for columns, _ in runs])
    order = {} if np.array_equal(columns, rising) else {"columns": columns.tolist()}
    return replace(
        file,
        first_mhz=bands[0][0],
        step_mhz=bands[0][1],
        spliced=bands if len(bands) > 1 else [],
        layout=file.layout | {"descending": bool(rising[0])} | order,
    )


def ascending(file: Filterbank, power: np.ndarray) -> np.ndarray:
    """Spectra in the order of the file's columns, put in that of its bands."""
    if "columns" in file.layout:
        return power[..., file.layout["columns"]]
    return power[..., :: -1 if file.layout["descending"] else 1]


def _runs(freq_mhz: np.ndarray, order: np.ndarray) -> list[_Run]:
    if _is_even(freq_mhz[order]):
        return [(order, float(np.ptp(freq_mhz)) / (order.size - 1))]
    pieces = np.split(order, np.flatnonzero(np.diff(freq_mhz[order]) <= 0) + 1)
    if len(pieces) > _MAX_BANDS:
        return [(piece, 1.0) for piece in pieces]
    steps = np.abs(np.diff(freq_mhz))
    usual = float(np.median(steps[steps > 0]))
    columns = [piece[run] for piece in pieces for run, _ in even_runs(freq_mhz[piece])]
    return [run for own in columns for run in _halved(freq_mhz, own, usual)]


def _halved(freq_mhz: np.ndarray, columns: np.ndarray, usual_step: float) -> list[_Run]:
    """A step that changes slowly adds up to whole channels, so such a run is cut until even."""
    if columns.size == 1:
        return [(columns, usual_step)]
    if _is_even(freq_mhz[columns]):
        return [(columns, float(np.ptp(freq_mhz[columns])) / (columns.size - 1))]
    halves = np.array_split(columns, 2)
    return [run for half in halves for run in _halved(freq_mhz, half, usual_step)]


def _is_even(freq_mhz: np.ndarray) -> bool:
    grid, step = np.linspace(freq_mhz[0], freq_mhz[-1], freq_mhz.size, retstep=True)
    return bool(np.abs(freq_mhz - grid).max() < _OFF_GRID * step)
