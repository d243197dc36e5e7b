"""The rows of a FITS-IDI UV_DATA table: their times, stations, power and weights."""

from dataclasses import dataclass

import numpy as np

from pulsequorum.formats.fits_tables import Table
from pulsequorum.formats.model import DAY_S

_CHUNK_BYTES = 4 * 2**20
_JD_OF_MJD_0 = 2400000.5
_CLEAR_STEP = 5.0  # a change of weight is tested only if it is this many times the power's scatter


@dataclass(frozen=True)
class Matrix:
    """The shape of the data matrix of a UV_DATA table, and how to read power from it."""

    shape: list[int]  # bands, channels, Stokes products, complex parts
    power_products: list[int]
    scaled_by_weight: bool
    weight_is_fraction: bool = False  # of the integration, although power is not scaled by it

    def unpack(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The stored power and its weights, by row, band, channel (or one for all) and product."""
        n_bands, _, n_stokes, n_parts = self.shape
        flux = rows["FLUX"].reshape(rows.size, *self.shape)
        if n_parts == 3:
            return flux[..., 0], flux[..., 2]
        return flux[..., 0], rows["WEIGHT"].reshape(rows.size, n_bands, -1, n_stokes)

    def weighting(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The times at which a weight clearly changes, and whether the power follows it then."""
        if rows.size < 3:
            return np.zeros(0), np.zeros(0, bool)
        rows = rows[np.argsort(antenna_of(rows), kind="stable")]
        same = (np.diff(antenna_of(rows)) == 0) & (np.diff(setup_of(rows)) == 0)
        with np.errstate(all="ignore"):
            power, weight = (
                np.diff(np.log(values[..., self.power_products].mean(axis=2)), axis=0)[same]
                for values in self.unpack(rows)
            )
            valid = np.isfinite(power + weight)
            unexplained = np.minimum(np.abs(power), np.abs(power - weight))[valid]
            usual = np.median(unexplained) if valid.any() else np.inf
            clear = valid & (np.abs(weight) > _CLEAR_STEP * usual)
            follows = power[clear] / weight[clear] > 0.5
        return rows["TIME"][1:, 0][same][np.nonzero(clear)[0]], follows


def rows_per_chunk(table: Table) -> int:
    """How many rows are read at once."""
    return max(1, _CHUNK_BYTES // table.dtype.itemsize)


def autocorrelations(table: Table, first: int) -> np.ndarray:
    """The rows of one chunk that pair a station with itself."""
    rows = table.rows(first, rows_per_chunk(table))
    return rows[rows["BASELINE"][:, 0] % 257 == 0]


def integers(rows: np.ndarray, *names: str) -> np.ndarray:
    """The first of the named columns that exists, or 1 for every row."""
    name = next((name for name in names if name in (rows.dtype.names or ())), None)
    return rows[name][:, 0].astype(np.int64) if name else np.ones(rows.size, np.int64)


def antenna_of(rows: np.ndarray) -> np.ndarray:
    """The number of the station of each autocorrelation."""
    return integers(rows, "BASELINE") // 257


def setup_of(rows: np.ndarray) -> np.ndarray:
    """Source and frequency setup, in one integer."""
    return integers(rows, "SOURCE", "SOURCE_ID") << 32 | integers(rows, "FREQID")


def seconds(rows: np.ndarray, mjd: int) -> np.ndarray:
    """The centre of each row, from the start of day `mjd`."""
    days = rows["DATE"][:, 0].astype(float) - _JD_OF_MJD_0 - mjd
    return (days + rows["TIME"][:, 0]) * DAY_S


def spacing_s(tables: list[Table], mjd: int) -> tuple[np.ndarray, np.ndarray]:
    """Every distinct time, and its distance to the nearest other: what stands in for INTTIM."""
    days = [t.column("DATE").astype(float) - _JD_OF_MJD_0 - mjd + t.column("TIME") for t in tables]
    times_s = np.unique(np.concatenate(days) * DAY_S)
    times_s = times_s[np.isfinite(times_s)]
    if times_s.size < 2:
        raise ValueError("it has neither INTTIM nor two integrations")
    gaps_s = np.r_[np.inf, np.diff(times_s), np.inf]
    return times_s, np.minimum(gaps_s[:-1], gaps_s[1:])
