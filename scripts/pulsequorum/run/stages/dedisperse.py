"""Dedisperse each station of one scan into HDF5."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from pulsequorum.base.parallel import ordered_map, progress, spans
from pulsequorum.config.schema import DM_GRID
from pulsequorum.config.settings import Config
from pulsequorum.dsp.streams import SeriesStream
from pulsequorum.formats.ephemeris.par import read_par
from pulsequorum.products import hdf5
from pulsequorum.vfastr.pulsar import wide
from pulsequorum.vfastr.search.trials import plan_dms

BLOCK_VALUES = 2**22  # 16 MB of series at a time


def run(
    spectra: Path,
    output: Path,
    config: Config,
    threads: int = 1,
    *,
    par: Path | None = None,
    dms: Sequence[float] | None = None,
) -> list[str]:
    """At DM 0 and the DM in `par`, else at `dms`, else at the search's trial DMs."""
    ephemeris = read_par(par) if par else None
    given = [0.0, ephemeris.dm] if ephemeris else dms
    with hdf5.read_folder(spectra, hdf5.SPECTRA) as stations:
        trials, notes = (np.unique(given), []) if given else plan_dms(stations, config)
        settings = {"dm": given} if given else config.part(*DM_GRID)
        with hdf5.write_folder(output, hdf5.DEDISPERSED, settings) as folder:
            outputs = {station: folder.create_like(station, trials) for station in stations}

            def dedisperse(station: hdf5.StationFile) -> None:
                if ephemeris:  # what the high-pass stage needs to keep wide pulses
                    period = {"period_s": wide.spin_period_s(ephemeris, station.timeline)}
                    baseline = wide.removed_baseline(station, trials)
                    hdf5.annotate(outputs[station].file, period, baseline)
                stream = SeriesStream(station, trials)
                block = max(4096, BLOCK_VALUES // max(trials.size, station.freq_mhz.size))
                for start, stop in spans(station.timeline.n_samples, block):
                    outputs[station].write(start, stream.dedispersed(start, stop))

            todo = progress(stations if trials.size else [], "dedispersing")
            list(ordered_map(dedisperse, todo, threads))
    return notes
