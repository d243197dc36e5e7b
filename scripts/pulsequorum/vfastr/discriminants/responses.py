"""Each station's matched-filter response at chosen times, DMs and widths."""

import numpy as np

from pulsequorum.clean.zero_dm import ZeroDM
from pulsequorum.dsp import boxcar
from pulsequorum.vfastr.discriminants.evidence import Evidence


class Responses:
    """High-passed series by station, DM and time, seen through boxcars."""

    def __init__(
        self, series: np.ndarray, zero_dm: ZeroDM | None, noise: dict[int, np.ndarray]
    ) -> None:
        """`noise` maps each width to the noise of its boxcar, by station and DM."""
        self.series, self.zero_dm, self.noise = series, zero_dm, noise

    def at(self, rows: np.ndarray, starts: np.ndarray, width: int) -> Evidence:
        """The evidence of boxcars in DM `rows`, from `starts` by event or by event and station."""
        shape = (len(rows), len(self.series))
        starts = np.broadcast_to(starts[:, None], shape) if starts.ndim == 1 else starts
        noise = self.noise[width].T[rows]
        snr = boxcar.boxcar(self.series, rows, starts, width) / noise
        if self.zero_dm is None:
            return Evidence.of(snr)
        zero_dm_snr = self.zero_dm.predicted_snr(rows, starts, width, snr, noise)
        return Evidence(snr, zero_dm_snr, *boxcar.flanks(self.series, rows, starts, width) / noise)

    def sample(self, rows: np.ndarray, width: int, count: int) -> Evidence:
        """The evidence at up to `count` places, spread evenly over time and over `rows`."""
        n_samples = self.series.shape[2]
        index = np.arange(min(count, n_samples * rows.size))
        return self.at(rows[index % rows.size], index * n_samples // index.size, width)
